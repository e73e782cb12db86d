"""Local maxima of a log density, by SciPy's trust-region method, and whether they are true ones."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ...models.math import LEAST_DOUBLE

LONGEST_STEP = 3.0
WIDEST_DIFFERENCE, STEP_PER_WIDTH = 1e-3, 0.02
"""Of a finite difference: in the units of the coordinates, and as a share of the peak's width."""
FINEST_DIFFERENCE = 1e-9
"""A peak that needs finer differences than this is a spike, on which rounding has stopped the climb."""
FLAT = 1e-6
"""The least curvature of a true maximum: a standard error of 1,000 on a log scale."""
NEAR = 0.05
"""At a true maximum, the top of the quadratic is nearer than this."""
LEAST_RELATIVE_CURVATURE = 1e-13
"""As a share of the greatest, so that rounding leaves a matrix positive definite."""
HUGE = 1e90
"""A step takes the cube of a derivative, which must not overflow."""


class Peak(NamedTuple):
    """`finite` is false if the climb did not end, or ended on a plateau or a spike."""

    point: np.ndarray
    value: float
    information: np.ndarray
    finite: bool


class Quadratic(NamedTuple):
    """A log density near one point. The `information` is minus its Hessian."""

    value: float
    gradient: np.ndarray
    information: np.ndarray

    @property
    def is_finite(self) -> bool:
        return all(np.all(np.abs(part) < HUGE) for part in self)


Expansion = Callable[[np.ndarray, np.ndarray], Quadratic]
"""Of a point, and the step along each axis for any finite differences."""


def steps_for(information: np.ndarray) -> np.ndarray:
    """Finite differences shrink with the peak's width in each direction."""
    widths = (np.abs(information.diagonal()) + LEAST_DOUBLE) ** -0.5
    return np.minimum(WIDEST_DIFFERENCE, STEP_PER_WIDTH * widths)


def positive_curvatures(information: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """Its eigenvalues, without their signs and no smaller than `least`; and its eigenvectors."""
    curvatures, axes = np.linalg.eigh(information)
    sizes = np.abs(curvatures)
    return np.maximum(sizes, max(least, LEAST_RELATIVE_CURVATURE * sizes.max())), axes


def maximise(expand: Expansion, start: np.ndarray, least_gain: float, most_steps: int) -> Peak:
    """Climb until the top of the quadratic is less than `least_gain` higher."""
    steps = np.full(len(start), WIDEST_DIFFERENCE)

    @cache
    def expanded(*point: float) -> Quadratic:
        return expand(np.array(point), steps)

    @cache
    def concave(*point: float) -> Quadratic:
        """It leads uphill even where the curvature has the wrong sign."""
        here = expanded(*point)
        if not here.is_finite:
            return Quadratic(-np.inf, np.zeros(len(point)), np.eye(len(point)))
        curvatures, axes = positive_curvatures(here.information, FLAT**2)
        return here._replace(information=(axes * curvatures) @ axes.T)

    def to_top(point: np.ndarray) -> tuple[np.ndarray, float]:
        """The way there, and the gain."""
        _, gradient, information = concave(*point)
        way = np.linalg.solve(information, gradient)
        return way, gradient @ way / 2

    def adapt_or_stop(point: np.ndarray) -> None:
        nonlocal steps
        used, steps = steps, steps_for(expanded(*point).information)
        if to_top(point)[1] < least_gain and np.all(steps > used / 4):
            raise StopIteration

    with np.errstate(all="ignore"):
        if not (len(start) and expanded(*start).is_finite):
            return Peak(start, expanded(*start).value, expanded(*start).information, finite=False)
        result = optimize.minimize(
            lambda point: -concave(*point).value,
            start,
            method="dogleg",
            jac=lambda point: -concave(*point).gradient,
            hess=lambda point: concave(*point).information,
            callback=adapt_or_stop,
            options={"gtol": 0.0, "max_trust_radius": LONGEST_STEP, "maxiter": most_steps},
        )
    value, _, information = expanded(*result.x)
    way, gain = to_top(result.x)
    has_ended = result.nit < most_steps and np.abs(way).max() < NEAR
    finite = bool(has_ended and np.linalg.eigvalsh(information)[0] > FLAT and steps.min() > FINEST_DIFFERENCE)
    return Peak(result.x + way if finite and gain < least_gain else result.x, value, information, finite)
