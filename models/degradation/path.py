"""Each unit wears along a path of its own, and fails when that reaches a threshold."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import numpyro
import numpyro.distributions as dist

from ...data import DataError, Degradation
from ...data.errors import listing
from ..core import pm
from ..core.model import Model
from ..core.problem import Values
from ..events.model import EventModel
from ..lifetime.base import names_in
from ..math import Array
from ..priors.multilevel import lognormal_around
from ..priors.pymc_bridge import pymc_effects, pymc_variable
from ..priors.stated import POSITIVE, REAL, PriorsByName, is_number
from .readings import Readings

FORMS = {
    "linear": "reading(t) = start +- rate t + Normal(0, noise)",
    "power": "reading(t) = start +- D (rate t / D)^power + Normal(0, noise), with D = |threshold - start|",
    "exponential": "log reading(t) = log start +- rate t + Normal(0, noise)",
}


@dataclass(frozen=True, eq=False, repr=False)
class DegradationPath(EventModel):
    """Each unit wears at a `rate` of its own, and fails when its path reaches the threshold.

    The rates are log-normal, around `rate_typical` by `rate_spread`, and a reading has normal `noise`. A path
    rises or falls, towards the threshold. It takes the options of `LifetimeModel`, for "rate".

    Args:
        threshold: The reading at which a unit has failed.
        form: "linear"; "power", with a `power` of age; or "exponential", whose log reading is linear.
        start: The reading of every new unit. By default it is that at age 0, if the units agree exactly.
            Otherwise each unit has its own, around the parameter `start` by `start_spread`.
        varying: "rate" gives each group a typical rate of its own, by `group_spread`.
        priors: By parameter, a distribution, or a number that fixes it.
        predictors: A formula for "rate", as in `{"rate": "arrhenius(celsius)"}`.

    Examples:
        >>> fit = inference.fit(models.DegradationPath(10), data.lasers())
        >>> round(float(fit.quantile(0.1).median()), -3)
        4000.0
    """

    threshold: float
    form: str = "linear"
    start: float | None = field(default=None, kw_only=True)
    varying: Any = field(default=(), kw_only=True)

    data_type = Degradation
    formula = "numpyro_model"
    default_prior_text = {
        "rate_typical": "LogNormal(log(D / last age), 4)",
        "rate_spread": "HalfNormal(1)",
        "noise": "LogNormal(log(D / 50), 3)",
        "power": "LogNormal(0, 0.7)",
        "start": "Normal(median first reading, D)",
        "start_spread": "HalfNormal(D / 4)",
        "group_spread": "LogNormal(-1, 1)",
    }

    def numpyro_model(self, readings: Readings, priors: PriorsByName) -> None:
        names = [*self.parameters, *readings.design.effects]
        values = {name: numpyro.sample(name, priors[name]) for name in names}
        if self.varying:
            with numpyro.plate("group", readings.n_groups):
                across_groups = lognormal_around(values["rate_typical"], values["group_spread"])
                values["group_rate"] = numpyro.sample("group_rate", across_groups)
        self.numpyro_readings(readings, values)

    def numpyro_readings(self, readings: Readings, values: Values) -> None:
        """Each unit's own rate and start, and its readings. An edited declaration ends with this."""
        values = self.space.completed(values)
        with numpyro.plate("serial", readings.n_units):
            across_units = lognormal_around(readings.usual_rates(values), values["rate_spread"])
            values["rate"] = numpyro.sample("rate", across_units)
            if self.start is None:
                offsets = dist.Normal(0.0, values["start_spread"])
                values["head_start"] = numpyro.sample("head_start", offsets)
        family = dist.LogNormal if readings.is_logged else dist.Normal
        with numpyro.plate("row", readings.total):
            path = readings.path(values, readings.unit, readings.age)
            numpyro.sample("reading", family(path, values["noise"]), obs=readings.values)

    def pymc_model(self, readings: Readings, priors: PriorsByName) -> None:
        values = self.space.completed({name: pymc_variable(name, priors[name]) for name in self.parameters})
        values |= {name: pymc_effects(name, priors[name]) for name in readings.design.effects}
        if self.varying:
            centre = pm.math.log(values["rate_typical"])
            values["group_rate"] = pm.LogNormal("group_rate", centre, values["group_spread"], dims="group")
        centres = pm.math.log(readings.usual_rates(values))
        values["rate"] = pm.LogNormal("rate", centres, values["rate_spread"], dims="serial")
        if self.start is None:
            values["head_start"] = pm.Normal("head_start", 0.0, values["start_spread"], dims="serial")
        family = pm.LogNormal if readings.is_logged else pm.Normal
        path = readings.path(values, readings.unit, readings.age)
        family("reading", path, values["noise"], observed=readings.values, dims="row")

    def default_priors(self, data: Degradation) -> PriorsByName:
        level, start = np.log if self.is_logged else float, self.usual_start(data)
        allowance = abs(level(self.threshold) - level(start))
        priors = {
            "rate_typical": dist.LogNormal(np.log(allowance / data.last_age), 4.0),
            "rate_spread": dist.HalfNormal(1.0),
            "noise": dist.LogNormal(np.log(allowance / 50), 3.0),
            "power": dist.LogNormal(0.0, 0.7),
            "start": (dist.LogNormal if self.is_logged else dist.Normal)(level(start), allowance),
            "start_spread": dist.HalfNormal(allowance / 4),
            "group_spread": dist.LogNormal(-1.0, 1.0),
        }
        return {name: priors[name] for name in self.parameters}

    def simulate(self, like: Degradation, parameters: Values | None = None, *, seed: int = 0) -> Degradation:
        """New readings of new units, at the same ages.

        Args:
            like: The units and their ages. The first readings show on which side of the threshold they start.
            parameters: By name. By default, a draw from the prior.
            seed: The same seed gives the same readings.

        Returns:
            The readings.

        Examples:
            >>> truth = {"rate_typical": 0.002, "rate_spread": 0.2, "noise": 0.2}
            >>> models.DegradationPath(10).simulate(data.lasers(), truth).n_units
            15
        """
        if (placed := self.for_data(like)) is not self:
            return placed.simulate(like, parameters, seed=seed)
        self.require_data(like)
        rng, problem = np.random.default_rng(seed), self.bind(like)
        readings: Any = problem.observed
        if parameters is None:
            values = self.space.completed(problem.draw_prior((), rng))
        else:
            known = {
                name: parameters[name] for name in parameters.keys() & {"group_rate", "rate", "head_start"}
            }
            shared = {name: value for name, value in parameters.items() if name not in known}
            values = self.space.completed(self._checked_numbers(shared, like, 1, "fleets") | known)
        if self.varying and "group_rate" not in values:
            values["group_rate"] = values["rate_typical"] * rng.lognormal(
                0, values["group_spread"], len(like.groups)
            )
        rates = readings.usual_rates(values) * rng.lognormal(0, values["rate_spread"], like.n_units)
        own = {"rate": rates, "head_start": rng.normal(0, values.get("start_spread", 0.0), like.n_units)}
        value = np.full(len(like.value), values["start"], dtype=float)
        value[are_measured(like)] = readings.replicate(self, own | values, rng)
        return like.replaced(value=value)

    def __post_init__(self) -> None:
        if self.form not in FORMS:
            raise ValueError(f"form is one of {listing(map(repr, FORMS))}, not {self.form!r}.")
        for name in ["threshold", *["start"] * (self.start is not None)]:
            number = getattr(self, name)
            if not (is_number(number) and (0 if self.is_logged else -np.inf) < number < np.inf):
                raise ValueError(f"{name} must be a {'positive ' * self.is_logged}number, not {number!r}.")
            self._set(**{name: float(number)})
        if names_in(self.varying) not in ([], ["rate"]):
            raise ValueError(f"varying can name only 'rate', not {self.varying!r}.")
        self._set(varying=tuple(names_in(self.varying)))
        super().__post_init__()

    @property
    def is_logged(self) -> bool:
        return self.form == "exponential"

    @property
    def parameter_ranges(self) -> Mapping[str, tuple[float, float]]:
        names = ["rate_typical", "rate_spread", "noise"]
        names += ["power"] * (self.form == "power") + ["group_spread"] * len(self.varying)
        starts = {"start": POSITIVE if self.is_logged else REAL, "start_spread": POSITIVE}
        return dict.fromkeys(names, POSITIVE) | (starts if self.start is None else {})

    @property
    def equations(self) -> tuple[str, ...]:  # type: ignore[override]
        typical = "group_rate" if self.varying else "rate_typical"
        lines = [FORMS[self.form], f"log rate[serial] ~ Normal(log {typical}, rate_spread)"]
        lines += ["log group_rate[group] ~ Normal(log rate_typical, group_spread)"] * len(self.varying)
        own_start = "a unit starts nearer the threshold by head_start[serial] ~ Normal(0, start_spread)"
        return (*lines, *[own_start] * (self.start is None))

    @property
    def predictable(self) -> Mapping[str, str]:
        return {"rate": "rate_typical"}

    def derived_from(self, values: Values) -> dict[str, Array]:
        return {} if self.start is None else {"start": self.start}

    def for_data(self, data: Any) -> Model:
        if self.start is not None or not isinstance(data, Degradation) or (are := are_measured(data)).all():
            return self
        self.require_data(data)
        return replace(self, start=float(data.value[~are][0]))

    def require_data(self, data: Any) -> None:
        super().require_data(data)
        if self.is_logged and (data.value <= 0).any():
            raise DataError(
                f"An exponential path stays above 0, and {first_reading(data, data.value <= 0)}. Use another "
                "form."
            )
        if self.varying and len(data.groups) < 2:
            raise DataError("The rate cannot vary by group in data with one group. Leave varying out.")
        if not data.last_age:
            raise DataError("Every reading is at age 0, so none shows any wear.")
        if self.usual_start(data) == self.threshold:
            raise DataError(f"The units start at the threshold, {self.threshold:g}. Give the one of failure.")

    def usual_start(self, data: Degradation) -> float:
        return float(np.median(data.value[data.firsts])) if self.start is None else self.start


def are_measured(data: Degradation) -> np.ndarray:
    """Readings at age 0 that agree exactly were set so, and would pass for readings without noise."""
    at_zero = data.value[data.time == 0]
    is_set = len(at_zero) >= min(data.n_units, 2) and not np.ptp(at_zero)
    return (data.time > 0) | (not is_set)


def first_reading(data: Degradation, is_marked: np.ndarray) -> str:
    """Of those that are marked, in words."""
    row = is_marked.argmax()
    return f"unit {data.serials[data.serial[row]]} reads {data.value[row]:.4g} at age {data.time[row]:,.6g}"
