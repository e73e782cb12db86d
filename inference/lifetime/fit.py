"""The questions that a fit of lifetimes answers."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ...data import Lifetimes
from ...data.container import positions
from ...data.errors import warn
from ...data.tables.dates import SECONDS
from ...models import LifetimeModel
from ...models.core.problem import Problem, Values
from ...models.lifetime.weibull import mean_age
from ..core.fit import Fit, tail_levels
from ..core.loo import CHUNK_VALUES
from ..core.questions import ages, duration
from ..engines.settings import Draws
from . import curves
from .compression import of_group
from .engines import engines_for, mention_weak_identification
from .forecast import CountTable, poisson_binomial_mixture, pooled_by_age
from .loo import LifetimeScorer
from .terms import Measure

YEARLY_DEPRECIATION = 0.4
PROBES = 24
"""The draws at which a forecast checks its pooling of ages."""


class LifetimeFit(Fit):
    """A fit of lifetimes.

    If parameters vary, an answer has a `group` dimension, unless `group` names one. `population="average"`
    asks instead about the global average, whose parameters are the medians across groups, and
    `population="new"` about a group that has not been seen.
    """

    model: LifetimeModel
    data: Lifetimes
    _scorer_type = LifetimeScorer
    engines_for = staticmethod(engines_for)

    @classmethod
    def from_draws(cls, problem: Problem, engine: str, draws: Draws) -> Self:
        mention_weak_identification(problem)
        return super().from_draws(problem, engine, draws)

    def cdf(self, t: ArrayLike, *, group: Any = None, population: str | None = None) -> xr.DataArray:
        """Draws of the fraction that fails by age t."""
        return self._answer(
            "cdf",
            lambda t, values: -np.expm1(self.model.log_survival_from_zero(t, values)),
            *ages(t),
            group,
            population,
        )

    def hazard(self, t: ArrayLike, *, group: Any = None, population: str | None = None) -> xr.DataArray:
        """Draws of the failure rate of a unit that has reached age t."""
        points, coords = ages(t)
        if not points.all():
            raise ValueError(
                "The hazard at age 0 is a limit that is usually zero or infinite. Ask at a positive age."
            )
        return self._answer(
            "hazard",
            lambda t, values: np.exp(self.model.log_hazard_at(t, values)),
            points,
            coords,
            group,
            population,
        )

    def quantile(self, p: ArrayLike, *, group: Any = None, population: str | None = None) -> xr.DataArray:
        """Draws of the age by which the fraction p fails; `quantile(0.1)` is the B10 life."""
        levels = np.asarray(p, dtype=float)
        if levels.ndim > 1 or not np.all((levels > 0) & (levels < 1)):
            raise ValueError(f"p must be a fraction between 0 and 1, or a list of them, not {p!r}.")

        def age(level: float, values: Values) -> np.ndarray:
            return curves.age_at(
                lambda t: self.model.log_survival_at(t, values), np.log1p(-level), self._typical_age
            )

        draws = self._answer(
            "quantile", age, np.atleast_1d(levels), {"p": levels} if levels.ndim else {}, group, population
        )
        return _mention_infinite(draws, "so large a fraction never fails")

    def mean_life(self, *, group: Any = None, population: str | None = None) -> xr.DataArray:
        """Draws of the mean age at failure."""
        draws = self._answer("mean_life", self._discounted_life, np.zeros(1), {}, group, population)
        return _mention_infinite(draws, "some units never fail, or the tail is too long; use quantile()")

    def rank(
        self, by: str | float = "b10", *, depreciation: float | None = None, level: float = 0.9
    ) -> pd.DataFrame:
        """The groups, best first: the median and interval of a measure, and the probability of being best.

        `by` is "b10", another fraction failing such as 0.01, "mean_life", or "value": the expected share of
        its price that a unit still has when it fails, for which less is better. Value falls at the rate
        `depreciation` per unit of time, by default 0.4 a year.
        """
        if not self.model.varying:
            raise ValueError(
                "All groups share this model's parameters, so it cannot rank them. Fit one with varying=."
            )
        measure = self._measure(by, depreciation)
        draws = measure.to_numpy().reshape(self.draws.count, -1)
        merit = -draws if by == "value" else draws
        best = merit == merit.max(axis=1, keepdims=True)
        quantiles = np.quantile(draws, [0.5, *tail_levels(level)], axis=0, method="inverted_cdf")
        table = pd.DataFrame(
            quantiles.T, pd.Index(self.data.groups, name="group"), ["median", "lower", "upper"]
        )
        table["p_best"] = (best / best.sum(axis=1, keepdims=True)).mean(axis=0)
        table = table.sort_values("median", ascending=by == "value", kind="stable")
        table.attrs = {
            "measure": str(measure.name),
            "unit": None if by == "value" else self.data.unit,
            "level": level,
        }
        return table

    def forecast(self, horizon: float, *, group: Any = None) -> CountTable:
        """The distribution of failures within `horizon` among the running units, of all groups or the named.

        Every right-censored unit counts as running, and failed units are not replaced.
        """
        horizon, rows = duration(horizon), self.data
        chosen = np.arange(len(rows.groups)) if group is None else positions(rows.groups, group, "group")
        running = ~rows.failed & np.isin(rows.group, chosen)
        if not running.any():
            return CountTable(np.ones(1))
        owner, fleets = rows.group * bool(self.model.varying), {}
        probes = self.draws.take(np.linspace(0, self.draws.count - 1, PROBES).astype(int))
        for position in np.unique(owner[running]):
            mine = running & (owner == position)
            risk = partial(self._risk, of_group(self.model, probes, position), horizon)
            fleets[position] = pooled_by_age(rows.lower[mine], rows.count[mine], risk)
        counts = np.concatenate([fleet.weight for fleet in fleets.values()])
        return poisson_binomial_mixture(self._risks(fleets, horizon), counts)

    def spares(self, horizon: float, service_level: float = 0.95, *, group: Any = None) -> int:
        """The fewest spares that cover the failures within `horizon` with probability `service_level`."""
        if not 0 < service_level < 1:
            raise ValueError(f"service_level must lie between 0 and 1, such as 0.95, not {service_level!r}.")
        return int(self.forecast(horizon, group=group).ppf(service_level))

    def _risk(self, values: Values, horizon: float, age: np.ndarray) -> np.ndarray:
        """The probability that a unit of this age fails within the horizon."""
        with np.errstate(all="ignore"):
            hazard = self.model.hazard_between(age, age + horizon, values)
        return -np.expm1(-np.maximum(np.nan_to_num(hazard, nan=np.inf), 0.0))

    def _risks(self, fleets: Mapping[int, Measure], horizon: float) -> Iterator[np.ndarray]:
        """A block of draws at a time, by the ages of each group."""
        step = int(np.clip(CHUNK_VALUES // sum(len(fleet.age) for fleet in fleets.values()), 1, 500))
        for first in range(0, self.draws.count, step):
            draws = self.draws.take(slice(first, first + step))
            yield np.hstack(
                [
                    self._risk(of_group(self.model, draws, group), horizon, fleet.age)
                    for group, fleet in fleets.items()
                ]
            )

    def _measure(self, by: str | float, depreciation: float | None) -> xr.DataArray:
        if by == "mean_life":
            return self.mean_life().rename("Mean life")
        if by == "value":
            if depreciation is None and self.data.unit not in SECONDS:
                raise ValueError(
                    "The unit of the ages is unknown, so give depreciation= as a rate per unit of time."
                )
            rate = (
                YEARLY_DEPRECIATION * SECONDS[str(self.data.unit)] / SECONDS["years"]
                if depreciation is None
                else duration(depreciation, "depreciation")
            )
            return (
                1 - rate * self._answer("value", self._discounted_life, np.array([rate]), {}, None, None)
            ).rename("Value at failure")
        if isinstance(by, str) and by.lower() != "b10":
            raise ValueError(f"by must be 'b10', a fraction failing, 'mean_life' or 'value', not {by!r}.")
        fraction = 0.1 if isinstance(by, str) else by
        return self.quantile(fraction).rename(f"B{100 * fraction:g} life")

    def _discounted_life(self, rate: float, values: Values) -> np.ndarray:
        return curves.area(lambda t: self.model.log_survival_at(t, values) - rate * t, self._typical_age)

    @cached_property
    def _typical_age(self) -> float:
        return mean_age(self.data)

    def _answer(
        self,
        name: str,
        function: Callable[[Any, Values], np.ndarray],
        points: np.ndarray,
        coords: dict[str, Any],
        group: Any,
        population: str | None,
    ) -> xr.DataArray:
        values, groups = self.parameter_draws(group, population)
        shape = (self.draws.count, len(groups.get("group", [0])))
        with np.errstate(all="ignore"):
            complete = self.model.completed(values)
            draws = np.stack([np.broadcast_to(function(point, complete), shape) for point in points], axis=-1)
        return self.draws.labelled(draws, groups | coords, name)

    def parameter_draws(
        self, group: Any = None, population: str | None = None
    ) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Each parameter as draws by the groups asked about, and those groups' coordinate."""
        if population not in (None, "average", "new") or (population and group is not None):
            raise ValueError("Give either group=, or population='average' or 'new'.")
        values = self.model.parameters_in(self.draws)
        if population:
            return values | self._of_population(population), {}
        if group is None:
            return values, {"group": list(self.data.groups)} if self.model.varying else {}
        chosen = positions(self.data.groups, group, "group")
        values |= {name: values[name][:, chosen] for name in self.model.varying}
        return values, {"group": [self.data.groups[i] for i in chosen]} if np.ndim(group) else {}

    def _of_population(self, population: str) -> dict[str, np.ndarray]:
        """The parameters that vary, for an average group or a new one."""
        model, draws = self.model, self.draws
        if model.has_own_declaration and model.varying and population == "new":
            raise ValueError(
                "population='new' assumes the usual population of groups, which this model redefines."
            )
        if model.has_own_declaration:
            return {name: np.median(draws[name], axis=1, keepdims=True) for name in model.varying}
        rng, values = np.random.default_rng(self._seed), {}
        for effect in model.effects_under(model.priors_for(self.data)):
            if effect.varying:
                level = 0.5 if population == "average" else rng.random((draws.count, 1))
                values[effect.name] = effect.population_quantile(
                    level, draws[effect.typical], draws[effect.spread]
                )
        return values


def _mention_infinite(draws: xr.DataArray, reason: str) -> xr.DataArray:
    if (share := float(np.isinf(draws).mean())) > 0:
        warn(f"The {str(draws.name).replace('_', ' ')} is infinite in {share:.2%} of the draws: {reason}.")
    return draws
