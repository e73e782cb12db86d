"""The cumulative hazard (t / scale)^shape of the Weibull and the power law, and lives built on it."""

from typing import Self

from .. import math
from ..core.problem import Values
from ..math import Array
from .base import Hazard, is_age_zero

MOST_LOG_CUMULATIVE = 50.0
LOG_IMPOSSIBLE = -700.0
"""It is finite, so that a search can tell one impossible failure from several."""


class Power(Hazard):
    """It holds the log of the scale, because the scale itself underflows when the shape is small."""

    shape: Array
    log_scale: Array

    @classmethod
    def of(cls, values: Values) -> Self:
        log_scale = values["log_scale"] if "log_scale" in values else math.log(values["scale"])
        return cls(values["shape"], log_scale)

    def log_cumulative(self, t: Array) -> Array:
        return self.shape * (math.log(t) - self.log_scale)

    def cumulative(self, t: Array) -> Array:
        return math.exp(self.log_cumulative(t))

    def log_at(self, t: Array) -> Array:
        return math.log(self.shape) + (self.shape - 1) * math.log(t) - self.shape * self.log_scale

    def between(self, start: Array, end: Array) -> Array:
        return self.cumulative(end) * self._share_after(start, end)

    def log_between(self, start: Array, end: Array) -> Array:
        return self.log_cumulative(end) + math.log(self._share_after(start, end))

    def _share_after(self, start: Array, end: Array) -> Array:
        """Of the cumulative hazard at `end`, with finite gradients when `start` is 0."""
        if is_age_zero(start):
            return 1.0 + 0.0 * start
        log_ratio = math.log(math.where(start > 0, start / end, 0.5))
        return math.where(start > 0, -math.expm1(self.shape * log_ratio), 1.0)

    def times(self, log_factor: Array) -> "Power":
        return Power(self.shape, self.log_scale - log_factor / self.shape)


class Capped(Power):
    """For one part of a population. Long after it has all failed, an overflow would poison the gradient."""

    def log_cumulative(self, t: Array) -> Array:
        return math.minimum(super().log_cumulative(t), MOST_LOG_CUMULATIVE)

    def log_density(self, t: Array) -> Array:
        return math.log(self.shape) + self.log_cumulative(t) - math.log(t) - self.cumulative(t)


class Limited(Hazard):
    """Only a `share` of the units can fail by the `mode`, so the survival is 1 - share F."""

    mode: Capped
    share: Array

    def cumulative(self, t: Array) -> Array:
        return -math.log1p(self.share * math.expm1(-self.mode.cumulative(t)))

    def log_at(self, t: Array) -> Array:
        return math.log(self.share) + self.mode.log_density(t) + self.cumulative(t)


class Mixed(Hazard):
    """A `share` of the units have the `first` life, and the rest the `second`."""

    first: Capped
    second: Capped
    share: Array

    def cumulative(self, t: Array) -> Array:
        first, second = self.first.cumulative(t), self.second.cumulative(t)
        failed = -self.share * math.expm1(-first) - (1 - self.share) * math.expm1(-second)
        # Each form keeps its digits at one end.
        return -math.where(
            failed < 0.5, math.log1p(-math.minimum(failed, 0.5)), self._log_mean(-first, -second)
        )

    def log_at(self, t: Array) -> Array:
        return self._log_mean(self.first.log_density(t), self.second.log_density(t)) + self.cumulative(t)

    def _log_mean(self, first: Array, second: Array) -> Array:
        """Relative to the greater, since PyTensor's `logaddexp` can underflow."""
        top = math.maximum(first, second)
        return top + math.log(self.share * math.exp(first - top) + (1 - self.share) * math.exp(second - top))


class Delayed(Hazard):
    """Nothing fails before the `threshold`, from which the `mode` counts its age."""

    mode: Hazard
    threshold: Array

    def cumulative(self, t: Array) -> Array:
        return math.where(t > self.threshold, self.mode.cumulative(self._since(t)), 0.0)

    def log_at(self, t: Array) -> Array:
        return math.where(t > self.threshold, self.mode.log_at(self._since(t)), LOG_IMPOSSIBLE)

    def _since(self, t: Array) -> Array:
        return math.where(t > self.threshold, t - self.threshold, t)
