"""A Gamma multiplier of each system's intensity, with mean 1. It can be integrated out exactly."""

from functools import partial

import numpy as np
import numpyro.distributions as dist

from .. import math
from ..core.numerics import draw_log_gamma
from ..core.problem import Values
from ..math import Array
from .structure import Process

FRAILTY, VARIANCE = "frailty", "frailty_variance"
VARIANCE_PRIOR = partial(dist.Exponential, 1.0)
LEAST_VARIANCE = 1e-12
STIRLING_ABOVE = 200.0


def frailty_size(variance: Array) -> Array:
    """The shape of its Gamma distribution, and also the rate."""
    return 1 / (variance + LEAST_VARIANCE)


def log_frailty_integral(variance: Array, failures: Array, expected: Array) -> Array:
    """The log of the mean of frailty^failures exp(-frailty expected)."""
    size = frailty_size(variance)
    return _log_rising_ratio(size, failures) - (size + failures) * math.log1p(expected / size)


def _log_rising_ratio(size: Array, count: Array) -> Array:
    """log(Gamma(size + count) / (Gamma(size) size^count)), whose parts all but cancel for a large size."""
    direct = math.gammaln(size + count) - math.gammaln(size) - count * math.log(size)
    stirling = (size + count - 0.5) * math.log1p(count / size) - count - count / (12 * size * (size + count))
    return math.where(size > STIRLING_ABOVE, stirling, direct)


def draw_frailty(variance: Array, failures: Array, expected: Array, rng: np.random.Generator) -> np.ndarray:
    """Given a system's failures, and those that it would expect with a frailty of 1."""
    size, rate = np.broadcast_arrays(frailty_size(variance) + failures, frailty_size(variance) + expected)
    return math.above_zero(np.exp(draw_log_gamma(size, size.shape, rng)) / rate)


def without_frailties(model: Process, values: Values) -> Values:
    """A user's own parameter may have their name."""
    return {name: value for name, value in values.items() if not (model.frailty and name == FRAILTY)}
