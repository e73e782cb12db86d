"""The power-law (Crow-AMSAA) process."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...data import Recurrences
from .. import math
from ..core.model import Values
from ..core.ppl import PPL, Dims
from ..core.priors import POSITIVE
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

    def call(self) -> str:
        return (
            super()
            .call()
            .replace(", pooled=True", "")
            .replace("pooled=True, ", "")
            .replace("pooled=True", "")
        )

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
        return dict.fromkeys(["shape", "scale", "log_scale"], self._dims)

    def _prior_ranges(self) -> Mapping[str, tuple[float, float]]:
        if self.priors and not self.prior.overridable:
            raise ValueError(f"{self.prior} is the whole prior. Give either it or a dict of distributions.")
        return self.prior.overridable

    def _prior_lines(self, data: Any) -> list[str]:
        return self.prior.lines(self.priors)

    def _hyperparameters(self, data: Recurrences, seen: Gaps) -> Any:
        return self.prior.hyperparameters(self._history(data), self._history(data, seen))

    def _improprieties(self, history: History) -> dict[str, np.ndarray]:
        return self.prior.improprieties(history, self.priors)

    def _proper_example(self) -> str:
        return "PowerLaw(prior=Conjugate(m=1, a=1))"

    def _draw_prior(self, data: Recurrences, size: tuple[int, ...], rng: np.random.Generator) -> Values:
        if isinstance(self.prior, Noninformative):
            return self._complete(super()._draw_prior(data, size, rng))
        history = self._history(data)
        values = self.prior.draw(self.prior.hyperparameters(history, history), (*size, history.size), rng)
        return self._complete(
            {name: value[..., 0] if self.pooled else value for name, value in values.items()}
        )
