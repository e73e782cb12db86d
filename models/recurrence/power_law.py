"""The power-law (Crow-AMSAA) process."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpyro.distributions import Distribution

from ...data import Recurrences
from .. import math
from ..core.model import Values
from ..core.ppl import PPL, Dims
from ..core.priors import POSITIVE, draw
from ..math import Array
from .base import Inputs, RecurrenceModel
from .history import Gaps, History, log_power_difference
from .priors import Noninformative, PowerLawPrior


@dataclass(frozen=True, eq=False, repr=False)
class PowerLaw(RecurrenceModel):
    """A Poisson process with mean count (t / scale)^shape.

    A shape below 1 is a system that improves; above 1, one that wears out. `prior` is one of the
    power-law priors, or a dict of distributions for `shape` and `scale`. Fits also keep `log_scale`,
    because `scale` itself underflows when the shape is small.
    """

    prior: Any = Noninformative()  # noqa: RUF009
    pooled: Any = field(default=None, kw_only=True)

    equations = ("mean count(t) = (t / scale)^shape",)
    ranges = {"shape": POSITIVE, "scale": POSITIVE}

    def __post_init__(self) -> None:
        if isinstance(self.prior, Mapping):
            self._set(priors={**self.prior, **(self.priors or {})}, prior=Noninformative())
        if not isinstance(self.prior, PowerLawPrior):
            raise TypeError(
                "prior must be a power-law prior, such as Noninformative() or Conjugate(m, a), or a dict of "
                f"distributions for shape and scale, not {self.prior!r}."
            )
        super().__post_init__()
        if self.pooled is None:
            self._set(pooled=not self.prior.learnt)

    def _defaults(self) -> dict[str, Any]:
        return {**super()._defaults(), "pooled": not self.prior.learnt}

    def default_priors(self, data: Recurrences) -> Mapping[str, Distribution]:
        return self.prior.default_priors(self._history(data))

    def _log_count(self, start: Array, end: Array, values: Values) -> Array:
        return log_power_difference(values["shape"], start, end) - values["shape"] * values["log_scale"]

    def _log_intensity(self, t: Array, values: Values) -> Array:
        shape = values["shape"]
        return math.log(shape) + (shape - 1) * math.log(t) - shape * values["log_scale"]

    def _declare_parameters(self, ppl: PPL, inputs: Inputs) -> Values:
        def flat_log_scale(shape: Array) -> Array:
            log_eta = self._declare_level(ppl, inputs, {"shape": shape, "log_scale": 0.0})
            ppl.factor("log_scale_jacobian", -math.log(shape))
            log_scale = -log_eta / shape
            ppl.deterministic("scale", math.exp(log_scale), self._dims)
            return log_scale

        shape, log_scale = self.prior.declare(ppl, inputs, self._dims, flat_log_scale)
        return {"shape": shape, "log_scale": ppl.deterministic("log_scale", log_scale, self._dims)}

    def _complete(self, values: Values) -> dict[str, Array]:
        if "log_scale" in values:
            return {"scale": math.exp(values["log_scale"]), **values}
        return {"log_scale": math.log(values["scale"]), **values}

    def _variables(self) -> dict[str, Dims]:
        return dict.fromkeys(self.prior.variables, ()) | dict.fromkeys(
            ["shape", "scale", "log_scale"], self._dims
        )

    def _prior_ranges(self) -> Mapping[str, tuple[float, float]]:
        if self.priors and not self.prior.overridable:
            raise ValueError(f"{self.prior} is the whole prior. Give either it or a dict of distributions.")
        return self.prior.overridable

    def _prior_lines(self, data: Any) -> list[str]:
        return (
            self.prior.lines(self.priors, None)
            if data is None
            else self.prior.lines(self._priors_for(data), self._hyperparameters(data))
        )

    def _hyperparameters(self, data: Recurrences, seen: Gaps | None = None) -> Any:
        whole = self._history(data)
        return self.prior.constants(whole, whole if seen is None else self._history(data, seen))

    def _log_prior(self, data: Recurrences, values: Values) -> np.ndarray:
        if self.prior.overridable:
            return super()._log_prior(data, values)
        return self.prior.log_prior(self._hyperparameters(data), values).sum(axis=1)

    def _improprieties(self, history: History) -> dict[str, np.ndarray]:
        return self.prior.improprieties(history, self.priors)

    def _proper_example(self) -> str:
        return "PowerLaw(prior=Conjugate(m=1, a=1))"

    def _draw_prior(self, data: Recurrences, size: tuple[int, ...], rng: np.random.Generator) -> Values:
        if isinstance(self.prior, Noninformative):
            return self._complete(super()._draw_prior(data, size, rng))
        known, processes = self._hyperparameters(data), 1 if self.pooled else len(data.systems)
        top = {name: draw(self._priors_for(data)[name], size, rng) for name in self.prior.variables}
        source = (
            self.prior.given(known, {name: value[..., None] for name, value in top.items()}) if top else None
        )
        values = (
            self.prior.draw(known, (*size, processes), rng)
            if source is None
            else source.draw((*size, processes), rng)
        )
        return top | self._complete(
            {name: value[..., 0] if self.pooled else value for name, value in values.items()}
        )

    def _draw_new_system(self, data: Recurrences, draws: Values, rng: np.random.Generator) -> Values:
        """Under the two-hyperparameter prior, a new system is like one with the fleet's median end."""
        if not self.prior.learnt:
            return super()._draw_new_system(data, draws, rng)
        known, size = self._hyperparameters(data), (len(draws["shape"]), 1)
        if self.prior.variables:
            return self.prior.given(known, draws).draw(size, rng)
        median = np.argsort(data.windows[1])[[len(data.systems) // 2]]
        return self.prior.draw(self.prior.of_processes(known, median), size, rng)
