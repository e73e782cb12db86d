"""The log-linear (Cox-Lewis) process."""

import numpy as np
import numpyro.distributions as dist

from ...data import Recurrences
from .. import math
from ..hazards.base import LogHazard
from ..math import Array
from ..priors.stated import REAL, PriorsByName, mean_rate
from .base import RecurrenceModel
from .structure import RepairTraits, TrendForm

SERIES_BELOW = 1e-3


class Exponential(LogHazard):
    intercept: Array
    slope: Array

    def log_at(self, t: Array) -> Array:
        return self.intercept + self.slope * t

    def log_between(self, start: Array, end: Array) -> Array:
        length = end - start
        return self.log_at(start) + math.log(length) + _log_exprel(self.slope * length)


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
    hazard_type = Exponential
    traits = RepairTraits(TrendForm.EXPONENTIAL, level_ranges={"intercept": REAL}, per_unit_age=("slope",))

    def default_priors(self, data: Recurrences) -> PriorsByName:
        slope = 10 / (data.end.max() - data.start.min())
        intercept = np.hypot(5.0, 3 * slope * data.start.min())  # Age 0 may be far from what was seen.
        return {
            "intercept": dist.Normal(np.log(mean_rate(data)), intercept),
            "slope": dist.Normal(0.0, slope),
        }


def _log_exprel(x: Array) -> Array:
    """log((exp(x) - 1) / x), smooth through 0 and without overflow."""
    small = abs(x) < SERIES_BELOW
    size = math.where(small, 1.0, abs(x))
    series = x / 2 + x**2 / 24
    direct = math.maximum(x, 0.0) + math.log1mexp(-size) - math.log(size)
    return math.where(small, series, direct)
