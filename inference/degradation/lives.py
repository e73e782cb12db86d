"""The lives that paths of wear imply: log-normal for a new unit, and its own for each that was measured."""

from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from ...data import Degradation, Lifetimes
from ...models import LogNormal
from ...models.core.problem import Values
from ...models.degradation.readings import Readings
from ...models.hazards.base import Hazard
from ...models.hazards.power import Delayed
from ...models.lifetime.log_normal import LogNormalHazard
from ...models.priors.stated import is_number
from ..lifetime.fit import LifetimeFit
from ..questions.counts import CountTable, poisson_binomial_mixture
from ..questions.drift import Drift
from ..questions.forecasts import Outset
from ..questions.populations import population_as_declared
from ..questions.prior_share import prior_share
from ..questions.prospects import Prospects
from ..questions.service import risk
from ..scoring.loo import chunks

LEAST_DRIFT, LEAST_LIFE = 1e-3, 1e-9
"""The second is a share of the last age: all that is left to a unit whose path is past the threshold."""


class WornLives(LifetimeFit):
    paths: Any

    @classmethod
    def of(cls, paths: Any) -> Self:
        """Own starts widen the lives as they would if they were small beside the wear that is allowed."""
        model, readings, posterior = paths.model, paths.observed, paths.posterior
        values = model.space.completed({str(name): draws for name, draws in posterior.items()})
        allowance = readings.allowance(values)
        by_start = values.get("start_spread", 0.0) / allowance / values.get("power", 1.0)
        draws = {
            "sigma": np.hypot(values["rate_spread"], by_start),
            "scale": allowance / values["rate_typical"],
        }
        if model.varying:
            draws |= {"scale_typical": draws["scale"], "scale_spread": values["group_spread"]}
            draws["scale"] = (allowance / values["group_rate"]).transpose(..., "group")
        if "rate_effect" in values:
            draws["scale_effect"] = -values["rate_effect"].rename(rate_term="scale_term")
        fixed = {name: each for name, each in model.priors.items() if "_effect" in name and is_number(each)}
        life = LogNormal(
            priors={name.replace("rate", "scale", 1): -effect for name, effect in fixed.items()},
            predictors={"scale": model.predictors["rate"]} if model.predictors else {},
            varying=["scale"] * len(model.varying),
        )
        zero = 0.0 * posterior[model.space.free[0]]
        draws = xr.Dataset({name: zero + each for name, each in draws.items()})
        lives = cls(
            life, _lives_in(paths.data, readings), paths.engine, draws, paths.sample_stats, paths.notes
        )
        lives.paths = paths
        return lives

    @cached_property
    def log_prior(self) -> np.ndarray:
        return self.paths.log_prior

    @cached_property
    def learnt_drift(self) -> Drift:
        return self.paths.learnt_drift

    def of_population(self, is_new: bool) -> Values:
        paths = self.paths
        if not paths.problem.is_variant:
            return super().of_population(is_new)
        [rate] = population_as_declared(paths, is_new, ["group_rate"]).values()
        return {"scale": paths.observed.allowance(paths.model.space.completed(paths.draws)) / rate}

    def prospects(self, outset: Outset) -> Prospects:
        """Each unit's pace drifts by a factor of its own."""
        if outset.at is not None or outset.schedule is not None:
            raise ValueError(
                "A unit that was measured wears on as it did. Ask cdf or quantile about a new one."
            )
        usual = super().prospects(outset._replace(drift=0.0))
        readings, drift = self.paths.observed, max(Drift.of(self, outset.drift).size, LEAST_DRIFT)

        def hazard(rows: np.ndarray, draws: np.ndarray) -> Hazard:
            values = self.paths.model.space.completed(self.paths.draws.take(draws))
            head_start = values["head_start"][:, rows] if "head_start" in values else 0.0
            allowance = readings.allowance(values)
            share_left = np.maximum(1 - head_start / allowance, 0.0)
            life = allowance / values["rate"][:, rows] * share_left ** (1 / values.get("power", 1.0))
            left = np.maximum(life - usual.age[rows], LEAST_LIFE * readings.last_age)
            return Delayed(LogNormalHazard(drift, left), usual.age[rows])

        return usual._replace(hazard=hazard)

    def failures_within(self, horizon: float, replace: bool, outset: Outset) -> CountTable:
        if replace:
            raise ValueError(
                "A forecast of wear counts each unit once. Give new units to forecast_by_period."
            )
        prospects, service = self.prospects(outset), outset.service(self, horizon)
        rows, table = np.flatnonzero(service.at_risk), CountTable(np.ones(1))
        if len(rows):
            start, end = prospects.age[rows], np.minimum(prospects.age + horizon, service.limit)[rows]
            blocks = chunks(np.arange(self.draws.count), len(rows))
            risks = [risk(prospects.hazard(rows, draws), start, end) for draws in blocks]
            table = poisson_binomial_mixture(risks, self.data.count[rows])
            table.prior_share = prior_share(1 + np.vstack(risks).sum(axis=1, keepdims=True), self.log_prior)
        table.assumption = service.assumption(" from their last readings", replaced=False)
        return table


def _lives_in(data: Degradation, readings: Readings) -> Lifetimes:
    """A unit has failed if its last reading is past the threshold: where its readings first crossed that."""
    excess = readings.direction * (data.value - readings.threshold)
    failed, age = excess[data.lasts] >= 0, data.time[data.lasts]
    for unit in np.flatnonzero(failed):
        after = data.firsts[unit] + np.argmax(excess[data.firsts[unit] : data.lasts[unit] + 1] >= 0)
        around = slice(max(after - 1, data.firsts[unit]), after + 1)
        age[unit] = np.interp(0.0, excess[around], data.time[around])
    shared = ("group", "groups", "unit", "covariate_values", "covariate_levels")
    return Lifetimes.from_contents(
        entry=np.zeros(data.n_units),
        lower=age,
        upper=np.where(failed, age, np.inf),
        count=np.ones(data.n_units, dtype=np.int64),
        serial=np.arange(data.n_units),
        serials=data.serials,
        **{name: getattr(data, name) for name in shared},
    )
