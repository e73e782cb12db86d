"""A failure rate that steps up or down, once."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import numpyro.distributions as dist

from ...data import Recurrences
from .. import math
from ..core.model import Model, require_stock_part
from ..core.problem import Values
from ..hazards.base import Hazard
from ..hazards.family import HazardModel, MinimalRepair
from ..math import Array
from ..priors.stated import POSITIVE, PriorsByName
from .base import RecurrenceModel
from .constant_rate import ConstantRate
from .history import History
from .priors import Noninformative
from .structure import PriorStructure, RepairTraits

CHANGE, RATIO = "change", "ratio"


class Step(Hazard):
    """A failure at the very age of the `change` came before it."""

    baseline: Hazard
    change: Array
    ratio: Array

    def cumulative(self, t: Array) -> Array:
        return self.between(0.0 * t, t)

    def between(self, start: Array, end: Array) -> Array:
        turn = math.minimum(math.maximum(self.change, start), end)
        return self.baseline.over(start, turn) + self.ratio * self.baseline.over(turn, end)

    def log_at(self, t: Array) -> Array:
        return self.baseline.log_at(t) + math.where(t > self.change, math.log(self.ratio), 0.0)


@dataclass(frozen=True, eq=False, repr=False)
class ChangePoint(RecurrenceModel):
    """A process whose intensity is multiplied by `ratio` from the unknown age `change`.

    It takes the options of `RecurrenceModel`, but all systems share one change.

    Args:
        model: The process before the change; by default a constant rate. Its priors, predictors and frailty
            become this model's.

    Examples:
        >>> log = data.Recurrences.from_times([*range(1, 31), 40, 52, 61, 73, 85], end=100)
        >>> fit = inference.fit(models.ChangePoint(models.ConstantRate()), log)
        >>> round(float(fit.posterior["change"].median()), -1)
        30.0
    """

    model: RecurrenceModel = ConstantRate()  # noqa: RUF009

    def __post_init__(self) -> None:
        model = MinimalRepair(self.model) if isinstance(self.model, HazardModel) else self.model
        if not isinstance(model, RecurrenceModel) or model.traits.repairs_matter:
            raise TypeError(f"ChangePoint takes a Poisson process, such as ConstantRate(), not {model!r}.")
        require_stock_part(model, self)
        if not isinstance(getattr(model, "prior", Noninformative()), Noninformative):
            raise ValueError("Under ChangePoint, give the power law a dict of distributions as its prior.")
        if not (self.pooled and model.pooled):
            raise ValueError("All systems share one change. Let their levels differ with frailty=True.")
        if {CHANGE, RATIO} & set(model.parameters):
            raise ValueError(f"{model.call()} has a change or a ratio already.")
        self._set(
            model=replace(model, priors={}, predictors={}, frailty=False),
            priors={**model.priors, **(self.priors or {})},
            predictors={**model.predictors, **(self.predictors or {})},
            frailty=self.frailty or model.frailty,
        )
        super().__post_init__()

    def for_data(self, data: Any) -> Model:
        placed = self.model.for_data(data)
        assert isinstance(placed, RecurrenceModel)
        return self if placed is self.model else replace(self, model=placed)

    @property
    def parameters(self) -> tuple[str, ...]:
        return (*self.model.parameters, CHANGE, RATIO)

    @property
    def parameter_ranges(self) -> Mapping[str, tuple[float, float]]:
        return {**self.model.parameter_ranges, CHANGE: POSITIVE, RATIO: POSITIVE}

    @property
    def equations(self) -> tuple[str, ...]:  # type: ignore[override]
        return (*self.model.equations, "after the age change, the intensity is multiplied by ratio")

    @property
    def default_prior_text(self) -> Mapping[str, str]:  # type: ignore[override]
        improper = {name: f"{name}^{power:g} (improper)" for name, power in self.improper_powers.items()}
        own = {CHANGE: "Uniform(first age, last age)", RATIO: "LogNormal(0, 1.5)"}
        return {**improper, **self.model.default_prior_text, **own}

    def default_priors(self, data: Recurrences) -> PriorsByName:
        own = {CHANGE: dist.Uniform(float(data.start.min()), data.last_age), RATIO: dist.LogNormal(0.0, 1.5)}
        return {**self.model.default_priors(data), **own}

    @property
    def improper_powers(self) -> Mapping[str, float]:
        return self.model.improper_powers

    @property
    def traits(self) -> RepairTraits:  # type: ignore[override]
        return RepairTraits(level_ranges=self.model.traits.level_ranges)

    @property
    def prior_structure(self) -> PriorStructure:
        is_known = CHANGE in self.fixed_values
        return PriorStructure(is_smooth=is_known, jumps_in=None if is_known else CHANGE)

    @property
    def predictable(self) -> Mapping[str, str]:
        return {name: moved for name, moved in super().predictable.items() if name != CHANGE}

    @property
    def changeable(self) -> tuple[str, ...]:
        return ("intensity",)

    def rough_estimates(self, history: History) -> dict[str, np.ndarray] | None:
        estimates = self.model.rough_estimates(history)
        return estimates and estimates | {CHANGE: history.last_age / 2, RATIO: np.ones(history.size)}

    def require_sound_formula(self, data: Recurrences) -> None:
        self._before.require_sound_formula(data)

    def call(self) -> str:
        return super().call().replace(f"model={self.model!r}", self.model.call())

    @property
    def _before(self) -> RecurrenceModel:
        own = {name: prior for name, prior in self.priors.items() if name in self.model.parameters}
        return self.model.with_prior(own)

    def improprieties(self, history: History) -> dict[str, np.ndarray]:
        return self._before.improprieties(history)

    def _hazard(self, values: Values) -> Hazard:
        baseline = self.model.hazard_at({name: values[name] for name in self.model.parameters})
        return Step(baseline, values[CHANGE], values[RATIO])


def has_step(model: Model) -> bool:
    return isinstance(model, ChangePoint)
