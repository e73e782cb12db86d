"""The homogeneous Poisson process."""

from dataclasses import dataclass

import numpy as np

from .. import math
from ..core.model import Values
from ..core.ppl import PPL
from ..core.priors import POSITIVE
from ..math import Array
from .base import Inputs, RecurrenceModel
from .history import History


@dataclass(frozen=True, eq=False, repr=False)
class ConstantRate(RecurrenceModel):
    """A system that neither improves nor wears: failures arrive at a constant `rate`.

    The default prior is 1/rate, under which n failures in a total time T give rate ~ Gamma(n, T).
    """

    equations = ("intensity(t) = rate",)
    ranges = {"rate": POSITIVE}
    default_prior_text = {"rate": "1/rate (improper)"}

    def _log_count(self, start: Array, end: Array, values: Values) -> Array:
        return math.log(values["rate"]) + math.log(end - start)

    def _log_intensity(self, t: Array, values: Values) -> Array:
        return math.log(values["rate"]) + 0.0 * t

    def _declare_parameters(self, ppl: PPL, inputs: Inputs) -> Values:
        if "rate" in inputs.priors:
            return super()._declare_parameters(ppl, inputs)
        log_rate = self._declare_level(ppl, inputs, {"rate": 1.0})
        return {"rate": ppl.deterministic("rate", math.exp(log_rate), self._dims)}

    def _improprieties(self, history: History) -> dict[str, np.ndarray]:
        return {} if "rate" in self.priors else {"there is no failure": history.failures < 1}

    def _proper_example(self) -> str:
        return "priors={'rate': lognormal_between(low, high)}"
