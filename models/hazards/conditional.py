"""The hazard of a life of which something is known: that it ends by some age, or outlasts one."""

import numpy as np

from .. import math
from ..math import Array
from .base import Hazard


class Truncated(Hazard):
    """Given a failure by the age `seen_by`, unless that is infinite."""

    whole: Hazard
    seen_by: Array

    def cumulative(self, t: Array) -> Array:
        return self.between(0.0 * self._limit, t)

    def between(self, start: Array, end: Array) -> Array:
        return self.whole.between(start, end) + self._log_chance_from(start) - self._log_chance_from(end)

    def log_at(self, t: Array) -> Array:
        return self._given_failure(self.whole.log_at(t), t)

    def log_failure_within(self, start: Array, end: Array) -> Array:
        return self._given_failure(self.whole.log_failure_within(start, end), start)

    def _given_failure(self, log_value: Array, age: Array) -> Array:
        """A value that has underflowed to its floor stays there: over another such, it would be 1."""
        half = math.exp(math.minimum(log_value, 0.0)) / 2
        return log_value - math.where(math.above_zero(half) > half, 0.0, self._log_chance_from(age))

    @property
    def _limit(self) -> Array:
        return math.where(self.seen_by < np.inf, self.seen_by, 0.0)

    def _log_chance_from(self, age: Array) -> Array:
        """Of failing in time. At the limit itself it has a floor, which cancels in the likelihood."""
        ahead = self.whole.over(math.minimum(age, self._limit), self._limit)
        return math.where(self.seen_by < np.inf, math.log1mexp(-math.above_zero(ahead)), 0.0)


def truncated(hazard: Hazard, seen_by: Array | None) -> Hazard:
    return hazard if seen_by is None else Truncated(hazard, seen_by)


class Remaining(Hazard):
    """Of the further life of a unit that has reached `age`."""

    whole: Hazard
    age: Array

    def cumulative(self, t: Array) -> Array:
        return self.whole.over(self.age, self.age + t)

    def log_at(self, t: Array) -> Array:
        return self.whole.log_at(self.age + t)
