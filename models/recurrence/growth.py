"""Reliability growth of software, whose faults are removed as they are found."""

import numpy as np
import numpyro.distributions as dist

from ...data import Recurrences
from .. import math
from ..hazards.base import Hazard, LogHazard
from ..math import Array
from ..priors.stated import POSITIVE, PriorsByName, mean_rate
from .base import RecurrenceModel

TOTAL_PRIOR_TEXT = "LogNormal(log(2 * failures per system), 1.5)"


def _failures_per_system(data: Recurrences) -> float:
    """By the last age, at the mean rate observed."""
    return mean_rate(data) * data.last_age


def _around(median: float, spread: float = 1.5) -> dist.Distribution:
    return dist.LogNormal(np.log(median), spread)


class FaultsFound(LogHazard):
    """Counts come from the share of faults left, which keeps its digits when nearly all have been found."""

    total: Array
    rate: Array

    def log_share_left(self, t: Array) -> Array:
        return -self.rate * t

    def log_pace(self, t: Array) -> Array:
        """Of finding a fault that is still there."""
        return math.log(self.rate)

    def log_between(self, start: Array, end: Array) -> Array:
        before, after = self.log_share_left(start), self.log_share_left(end)
        return math.log(self.total) + before + math.log1mexp(-math.above_zero(before - after))

    def log_at(self, t: Array) -> Array:
        return math.log(self.total) + self.log_share_left(t) + self.log_pace(t)


class FaultsFoundLate(FaultsFound):
    def log_share_left(self, t: Array) -> Array:
        return math.log1p(self.rate * t) - self.rate * t

    def log_pace(self, t: Array) -> Array:
        return math.log(math.above_zero(self.rate**2 * t)) - math.log1p(self.rate * t)


class Logarithmic(Hazard):
    initial_rate: Array
    decay: Array

    def cumulative(self, t: Array) -> Array:
        return math.log1p(self.initial_rate * self.decay * t) / self.decay

    def log_at(self, t: Array) -> Array:
        return math.log(self.initial_rate) - self.decay * self.cumulative(t)


class GoelOkumoto(RecurrenceModel):
    """A finite number of faults, `total` on average, each of which is found at the same constant `rate`.

    It takes the options of `RecurrenceModel`, and exact times or grouped counts.

    Examples:
        >>> fit = inference.fit(models.GoelOkumoto(), data.musa())
        >>> fit.remaining_faults().median() < 5
        True
    """

    equations = ("mean count(t) = total * (1 - exp(-rate * t))",)
    ranges = {"total": POSITIVE, "rate": POSITIVE}
    default_prior_text = {"total": TOTAL_PRIOR_TEXT, "rate": "LogNormal(log(1 / last age), 1.5)"}
    hazard_type = FaultsFound

    def default_priors(self, data: Recurrences) -> PriorsByName:
        return {"total": _around(2 * _failures_per_system(data)), "rate": _around(1 / data.last_age)}


class DelayedS(RecurrenceModel):
    """Yamada's delayed S-shaped growth: of `total` faults, most are found around the age 1 / `rate`.

    The failure rate rises from zero and then fades, as when testers first have to learn the software. It
    takes the options of `RecurrenceModel`, and exact times or grouped counts.

    Examples:
        >>> weeks = data.Recurrences(start=range(8), end=range(1, 9), failures=[3, 9, 14, 12, 8, 6, 3, 2])
        >>> inference.fit(models.DelayedS(), weeks).remaining_faults().median() < 15
        True
    """

    equations = ("mean count(t) = total * (1 - (1 + rate * t) * exp(-rate * t))",)
    ranges = {"total": POSITIVE, "rate": POSITIVE}
    default_prior_text = {"total": TOTAL_PRIOR_TEXT, "rate": "LogNormal(log(2 / last age), 1.5)"}
    hazard_type = FaultsFoundLate

    def default_priors(self, data: Recurrences) -> PriorsByName:
        return {"total": _around(2 * _failures_per_system(data)), "rate": _around(2 / data.last_age)}


class MusaOkumoto(RecurrenceModel):
    """Growth without an end: the failure rate starts at `initial_rate`, and its log falls by `decay` for each
    failure expected.

    It takes the options of `RecurrenceModel`, and exact times or grouped counts.

    Examples:
        >>> fit = inference.fit(models.MusaOkumoto(), data.musa())
        >>> bool(fit.mtbf().median() > 5000)
        True
    """

    equations = ("mean count(t) = log(1 + initial_rate * decay * t) / decay",)
    ranges = {"initial_rate": POSITIVE, "decay": POSITIVE}
    default_prior_text = {
        "initial_rate": "LogNormal(log(2 * mean rate), 2.5)",
        "decay": "LogNormal(log(1 / failures per system), 1.5)",
    }
    hazard_type = Logarithmic

    def default_priors(self, data: Recurrences) -> PriorsByName:
        failures = _failures_per_system(data)
        return {"initial_rate": _around(2 * failures / data.last_age, 2.5), "decay": _around(1 / failures)}
