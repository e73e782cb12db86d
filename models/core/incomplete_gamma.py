"""The tail and the quantiles of a Gamma(shape, 1) variable, in logs.

The libraries' own underflow, and their derivatives by the shape are loops that slow a sampler a hundredfold.
"""

import numpy as np
from scipy import special

from .. import math
from ..math import Array

SERIES_BELOW = 4.0
POWERS = np.arange(30.0)
NODES, WEIGHTS = special.roots_sh_legendre(36)
DEPTH = 36.0
"""An integrand is followed until its log has fallen by this much."""
LEAST_TAIL = 1e-280
NEWTON_STEPS = 6


def log_kernel(shape: Array, x: Array) -> Array:
    """The log of x times the density."""
    return shape * math.log(x) - x - math.gammaln(shape)


def log_gamma_tail(shape: Array, x: Array) -> Array:
    """The log probability of exceeding x."""
    if math.is_traced(shape) or math.is_traced(x):
        near = _log_near_tail(shape, x)
        return math.where(x < shape, math.log1mexp(near), near)
    shape, x = np.broadcast_arrays(shape, x)
    is_low = x < shape
    tail = np.empty(x.shape)
    tail[is_low] = np.log1p(-special.gammainc(shape[is_low], x[is_low]))
    tail[~is_low] = math.log(special.gammaincc(shape[~is_low], x[~is_low]))
    is_far = (tail < np.log(LEAST_TAIL)) & (x < np.inf)
    tail[is_far] = _log_near_tail(shape[is_far], x[is_far])
    return tail


def _log_near_tail(shape: Array, x: Array) -> Array:
    """The log probability of lying beyond x, on the side away from the mean."""
    is_small = (x < shape) & (x < SERIES_BELOW)
    # Each form gets an x that it can take, so that no gradient meets an infinity.
    series = _series(shape, math.where(is_small, x, 1.0))
    integral = _integral(shape, math.where(is_small, SERIES_BELOW, x))
    return log_kernel(shape, x) + math.log(math.where(is_small, series, integral))


def _series(shape: Array, x: Array) -> Array:
    """The lower tail over the kernel."""
    shape, x = _by_node(shape), _by_node(x)
    log_rising = math.gammaln(shape + POWERS + 1) - math.gammaln(shape)
    return math.exp(POWERS * math.log(x) - log_rising).sum(axis=-1)


def _integral(shape: Array, x: Array) -> Array:
    """The near tail over the kernel, by Gauss's rule in the log of the variable."""
    reach = DEPTH / x + math.sqrt(2 * DEPTH / x)
    by_curvature = math.where(x < shape, reach, math.log1p(reach))
    length = DEPTH / math.maximum(abs(x - shape), DEPTH / by_curvature)
    log_ratio = _by_node(math.where(x < shape, -length, length)) * NODES
    heights = math.exp(_by_node(shape) * log_ratio - _by_node(x) * math.expm1(log_ratio))
    return length * (WEIGHTS * heights).sum(axis=-1)


def _by_node(value: Array) -> Array:
    return value[..., None] if hasattr(value, "ndim") else value


def log_gamma_quantile(shape: Array, level: Array) -> Array:
    """The log of the x below which the share `level` lies."""
    log_level = math.constant(np.log(level))
    lower_bound = (log_level + math.gammaln(shape + 1)) / shape
    if not math.is_traced(shape):
        return np.fmax(math.log(special.gammaincinv(shape, level)), lower_bound)
    cube_root = 1 - 1 / (9 * shape) + math.constant(special.ndtri(level)) / (3 * math.sqrt(shape))
    wilson_hilferty = math.log(shape) + 3 * math.log(math.maximum(cube_root, 1e-30))
    log_x = math.maximum(lower_bound, math.where(shape > 0.5, wilson_hilferty, lower_bound))
    for _ in range(NEWTON_STEPS):
        x = math.exp(log_x)
        near = _log_near_tail(shape, x)
        log_below = math.where(x < shape, near, math.log1mexp(near))
        log_x = log_x - (log_below - log_level) * math.exp(log_below - log_kernel(shape, x))
    return log_x
