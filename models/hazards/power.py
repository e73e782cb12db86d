"""The cumulative hazard (t / scale)^shape, of a Weibull life and of the power-law process."""

from .. import math
from ..core.problem import Values
from ..math import Array
from .base import Hazard, is_age_zero

MOST_LOG_CUMULATIVE = 50.0


class Power(Hazard):
    """It holds the log of the scale, because the scale itself underflows when the shape is small."""

    shape: Array
    log_scale: Array

    @classmethod
    def of(cls, values: Values) -> "Power":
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


class Limited(Hazard):
    """Only a `share` of the units can fail by the `mode`, so the survival is 1 - share F."""

    mode: Power
    share: Array

    def cumulative(self, t: Array) -> Array:
        return -math.log1p(self.share * math.expm1(-math.exp(self._log_cumulative(t))))

    def log_at(self, t: Array) -> Array:
        log_cumulative = self._log_cumulative(t)
        log_density = math.log(self.mode.shape) + log_cumulative - math.log(t) - math.exp(log_cumulative)
        return math.log(self.share) + log_density + self.cumulative(t)

    def _log_cumulative(self, t: Array) -> Array:
        """Of the mode. Long after the last such unit has failed, an overflow would poison the gradient."""
        return math.minimum(self.mode.log_cumulative(t), MOST_LOG_CUMULATIVE)
