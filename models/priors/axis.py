"""The coordinate of one bounded number. Unlike NumPyro's transforms, it takes NumPy and PyTensor values."""

from dataclasses import dataclass

import numpy as np

from .. import math
from ..math import Array


@dataclass(frozen=True)
class Axis:
    """The real line laid over the values between `low` and `high`."""

    low: float = -np.inf
    high: float = np.inf

    def value(self, coordinate: Array) -> Array:
        if np.isfinite(self.high - self.low):
            return self.low + (self.high - self.low) * math.sigmoid(coordinate)
        if np.isfinite(self.low):
            return self.low + math.exp(coordinate)
        return self.high - math.exp(coordinate) if np.isfinite(self.high) else coordinate

    def coordinate(self, value: Array) -> Array:
        if np.isfinite(self.high - self.low):
            return math.log(value - self.low) - math.log(self.high - value)
        if np.isfinite(self.low):
            return math.log(value - self.low)
        return math.log(self.high - value) if np.isfinite(self.high) else value

    def log_slope(self, coordinate: Array) -> Array:
        """The log of the size of the value's derivative."""
        if np.isfinite(self.high - self.low):
            return (
                math.log_sigmoid(coordinate)
                + math.log_sigmoid(-coordinate)
                + math.constant(np.log(self.high - self.low))
            )
        return 0.0 * coordinate if self == Axis() else coordinate
