"""Quadrature, root finding and random draws for many one-dimensional problems at once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import jax
import numpy as np
from scipy import integrate, special

from .. import math
from ..math import Array

SCAN_POINTS = 65
MOST_ZOOMS = 12
FARTHEST_STEP = 3.2
NEGLIGIBLE = 60.0
"""How far below its peak a log density is cut off."""
TOLERATED_AT_LIMIT = 14.0
"""How far below its peak a log density must be where the search range ends."""
EARLIEST_SHARE = 1e-250
"""No simulated failure comes before this share of the age at which its watch ends."""


@dataclass(frozen=True)
class Grid:
    """Unimodal densities on the real line, one per row, each on evenly spaced nodes around its peak.

    The trapezoid rule converges exponentially for a smooth density that vanishes at both ends.
    """

    nodes: np.ndarray
    weights: np.ndarray
    log_integral: np.ndarray
    contained: np.ndarray

    @classmethod
    def around_peak(
        cls, log_density: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray, size: int
    ) -> Self:
        """Zoom in from (low, high). `contained` is false for a row whose mass goes on beyond them."""

        def evaluate(points: int) -> tuple[np.ndarray, np.ndarray]:
            nodes = np.linspace(low, high, points, axis=-1)
            with np.errstate(all="ignore"):
                values = log_density(nodes)
            return nodes, np.where(np.isnan(values), -np.inf, values)

        rows = np.arange(len(low))
        for _ in range(MOST_ZOOMS):
            nodes, values = evaluate(SCAN_POINTS)
            matters = values >= values.max(axis=1, keepdims=True) - NEGLIGIBLE
            first = matters.argmax(axis=1)
            last = SCAN_POINTS - 1 - matters[:, ::-1].argmax(axis=1)
            low = nodes[rows, np.maximum(first - 1, 0)]
            high = nodes[rows, np.minimum(last + 1, SCAN_POINTS - 1)]
            if np.all(last - first > SCAN_POINTS // 2):
                break
        nodes, values = evaluate(size)
        total = log_sum_exp(values, axis=1)
        contained = values[:, [0, -1]].max(axis=1) < values.max(axis=1) - TOLERATED_AT_LIMIT
        with np.errstate(all="ignore"):
            weights = np.exp(values - total[:, None])
        return cls(nodes, weights, total + np.log((high - low) / (size - 1)), contained)

    def mean(self, values: np.ndarray) -> np.ndarray:
        return (self.weights * values).sum(axis=1)

    def quantile(self, levels: np.ndarray) -> np.ndarray:
        """Quantiles at `levels`, which has a row for each density."""
        cdf = np.maximum.accumulate(integrate.cumulative_simpson(self.weights, initial=0), axis=1)
        return np.array([np.interp(p * c[-1], c, x) for p, c, x in zip(levels, cdf, self.nodes, strict=True)])

    def exp_summary(self, levels: np.ndarray) -> dict[str, np.ndarray]:
        """The mean, standard deviation and quantiles of the variable's exponential."""
        values = np.exp(self.nodes)
        mean = self.mean(values)
        quantiles = np.exp(self.quantile(np.tile(levels, (len(mean), 1))))
        return {"mean": mean, "sd": np.sqrt(self.mean((values - mean[:, None]) ** 2)), "quantiles": quantiles}


def log_sum_exp(values: np.ndarray, axis: int) -> np.ndarray:
    """SciPy's takes several times as long, and the quantile of a wait needs hundreds."""
    highest = values.max(axis=axis, keepdims=True)
    shift = np.where(np.isfinite(highest), highest, 0.0)
    with np.errstate(divide="ignore", over="ignore"):
        return np.log(np.exp(values - shift).sum(axis=axis)) + shift.squeeze(axis)


def log_integral(
    log_functions: Callable[[Array], list[Array]], start: Array, end: Array, nodes: int
) -> list[Array]:
    """Of each function between two limits, by the tanh-sinh rule, which copes with a pole at either."""
    steps = np.linspace(-FARTHEST_STEP, FARTHEST_STEP, nodes)
    log_odds = np.pi * np.sinh(steps)
    places = special.expit(log_odds)
    log_weights = np.log(np.pi * np.cosh(steps) * (steps[1] - steps[0]) * places * special.expit(-log_odds))

    def terms(place: Array, log_weight: Array) -> list[Array]:
        values = log_functions(start + (end - start) * place)
        return [value + log_weight + math.log(end - start) for value in values]

    totals = terms(places[0], log_weights[0])
    if math.is_traced(totals[0]):
        shape = (nodes,) + (1,) * totals[0].ndim
        by_node = terms(places.reshape(shape), log_weights.reshape(shape))
        return [math.logsumexp(each, axis=0) for each in by_node]
    for place, log_weight in zip(places[1:], log_weights[1:], strict=True):  # In turn, to spare memory.
        totals = list(np.logaddexp(totals, terms(place, log_weight)))
    return totals


def bisect(reached: Callable[[Array], Array], low: Array, high: Array, steps: int = 60) -> Array:
    """Elementwise, the first point in (low, high] where a monotone condition holds; `high` if none."""

    def halve(step: Array, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bounds
        middle = (low + high) / 2
        holds = reached(middle)
        return math.where(holds, low, middle), math.where(holds, middle, high)

    if math.is_traced(high):
        return jax.lax.fori_loop(0, steps, halve, (low, high))[1]
    for step in range(steps):
        low, high = halve(step, (low, high))
    return high


def log_normal_above(value: Array, loc: Array, scale: Array, low: float) -> Array:
    """The log density of a normal cut off below `low`, which may be minus infinity, where it is positive."""
    density = -0.5 * ((value - loc) / scale) ** 2 - math.log(scale) - math.LOG_ROOT_TWO_PI
    return density if low == -np.inf else density - math.log_ndtr((loc - low) / scale)


def draw_log_gamma(size: np.ndarray | float, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Logs of Gamma(size, 1) draws, which do not underflow when the size is small."""
    return np.log(rng.gamma(size + 1, size=shape)) - rng.exponential(size=shape) / size
