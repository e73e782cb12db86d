"""The log-linear (Cox-Lewis) process."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import numpyro.distributions as dist

from ...data import Recurrences
from .. import math
from ..core.model import Values
from ..core.ppl import PPL
from ..core.priors import REAL, is_bounded
from ..math import Array
from .base import Inputs, RecurrenceModel


@dataclass(frozen=True, eq=False, repr=False)
class LogLinear(RecurrenceModel):
    """An intensity that grows or fades exponentially with age: exp(intercept + slope t).

    By default the intensity when observation begins is within a factor of about e^10 of the observed mean
    rate, and changes by less than e^20 over the ages observed, each with probability 0.95.
    """

    equations = ("intensity(t) = exp(intercept + slope * t)",)
    ranges = {"intercept": REAL, "slope": REAL}
    default_prior_text = {
        "intercept": "Normal(log(mean rate), 5 or more)",
        "slope": "Normal(0, 10 / span of ages)",
    }

    def default_priors(self, data: Recurrences) -> Mapping[str, dist.Distribution]:
        mean_rate = max(data.n_failures, 0.5) / (data.end - data.start).sum()
        slope = 10 / (data.end.max() - data.start.min())
        intercept = np.hypot(5.0, 3 * slope * data.start.min())  # Age 0 may be far from what was seen.
        return {"intercept": dist.Normal(np.log(mean_rate), intercept), "slope": dist.Normal(0.0, slope)}

    def _log_intensity(self, t: Array, values: Values) -> Array:
        return values["intercept"] + values["slope"] * t

    def _log_count(self, start: Array, end: Array, values: Values) -> Array:
        length = end - start
        return self._log_intensity(start, values) + math.log(length) + _log_exprel(values["slope"] * length)

    def _declare_parameters(self, ppl: PPL, inputs: Inputs) -> Values:
        def with_prior(name: str, value: Array) -> Array:
            ppl.factor(f"{name}_prior", ppl.log_density(inputs.priors[name], value))
            return ppl.deterministic(name, value, self._dims)

        if is_bounded(self.priors.get("slope"), REAL):
            slope = ppl.sample("slope", inputs.priors["slope"], self._dims)
        else:
            slope = with_prior(
                "slope", ppl.flat("log_growth", self._dims) / (inputs.end.max() - inputs.entry.min())
            )
        if is_bounded(self.priors.get("intercept"), REAL):
            intercept = ppl.sample("intercept", inputs.priors["intercept"], self._dims)
        else:
            intercept = with_prior(
                "intercept", self._declare_level(ppl, inputs, {"intercept": 0.0, "slope": slope})
            )
        return {"intercept": intercept, "slope": slope}


def _log_exprel(x: Array) -> Array:
    """log((exp(x) - 1) / x), smooth through 0 and without overflow."""
    small = abs(x) < 1e-3
    size = math.where(small, 1.0, abs(x))
    return math.where(small, x / 2 + x**2 / 24, math.maximum(x, 0.0) + math.log1mexp(-size) - math.log(size))
