"""The log-linear (Cox-Lewis) process."""

from dataclasses import dataclass

import numpy as np
import numpyro
import numpyro.distributions as dist

from ...data import Recurrences
from .. import math
from ..core.priors import FEWEST_FAILURES, REAL, PriorsByName
from ..core.problem import Values
from ..core.pymc_bridge import pymc_variable
from ..math import Array
from .base import RecurrenceModel, WatchedGaps
from .structure import TrendForm

SERIES_BELOW = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class LogLinear(RecurrenceModel):
    """An intensity that grows or fades exponentially with age: exp(intercept + slope t).

    By default the intensity when observation begins is within a factor of about e^10 of the observed mean
    rate, and changes by less than e^20 over the ages observed, each with probability 0.95.

    It takes the options of `RecurrenceModel`.

    Examples:
        >>> bool(inference.fit(models.LogLinear(), data.musa()).posterior["slope"].median() < 0)
        True
    """

    equations = ("intensity(t) = exp(intercept + slope * t)",)
    ranges = {"intercept": REAL, "slope": REAL}
    default_prior_text = {
        "intercept": "Normal(log(mean rate), 5 or more)",
        "slope": "Normal(0, 10 / span of ages)",
    }
    trend_form = TrendForm.EXPONENTIAL
    level_ranges = {"intercept": REAL}
    per_unit_age = ("slope",)

    def numpyro_model(self, gaps: WatchedGaps, priors: PriorsByName, constants: None) -> None:
        with self.numpyro_systems(gaps):
            slope = numpyro.sample("slope", priors["slope"])
            intercept = numpyro.sample("intercept", priors["intercept"])
        self.numpyro_failures(gaps, {"intercept": intercept, "slope": slope}, priors)

    def pymc_model(self, gaps: WatchedGaps, priors: PriorsByName, constants: None) -> None:
        slope = pymc_variable("slope", priors["slope"], self.system_dims)
        intercept = pymc_variable("intercept", priors["intercept"], self.system_dims)
        self.pymc_failures(gaps, {"intercept": intercept, "slope": slope}, priors)

    def default_priors(self, data: Recurrences) -> PriorsByName:
        mean_rate = max(data.n_failures, FEWEST_FAILURES) / data.exposure
        slope = 10 / (data.end.max() - data.start.min())
        intercept = np.hypot(5.0, 3 * slope * data.start.min())  # Age 0 may be far from what was seen.
        return {
            "intercept": dist.Normal(np.log(mean_rate), intercept),
            "slope": dist.Normal(0.0, slope),
        }

    def log_baseline_intensity(self, t: Array, values: Values) -> Array:
        return values["intercept"] + values["slope"] * t

    def log_baseline_count(self, start: Array, end: Array, values: Values) -> Array:
        length = end - start
        return (
            self.log_baseline_intensity(start, values)
            + math.log(length)
            + _log_exprel(values["slope"] * length)
        )


def _log_exprel(x: Array) -> Array:
    """log((exp(x) - 1) / x), smooth through 0 and without overflow."""
    small = abs(x) < SERIES_BELOW
    size = math.where(small, 1.0, abs(x))
    series = x / 2 + x**2 / 24
    direct = math.maximum(x, 0.0) + math.log1mexp(-size) - math.log(size)
    return math.where(small, series, direct)
