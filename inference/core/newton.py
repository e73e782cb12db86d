"""Climb a log density that can be evaluated at many points at once, from many starts at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...models.math import LEAST_DOUBLE

Objective = Callable[[np.ndarray], np.ndarray]
"""From points, a row each, to their values."""
LONGEST_STEP = 3.0
WIDEST_DIFFERENCE = 1e-3
FINEST = 1e-9
"""A peak that needs finer differences than this is a spike, on which rounding has stopped the climb."""
FLAT = 1e-6
"""The least curvature of a true maximum: a standard error of 1,000 on a log scale."""
STEP_PER_WIDTH = 0.02
"""The size of a difference, as a share of the peak's width."""
NEAR = 0.05
"""At a true maximum, Newton's step is shorter than this."""


class Effort(NamedTuple):
    """A climb ends after `steps`, or at a gain below `least_gain`. Each step is tried at these `lengths`."""

    steps: int
    least_gain: float
    lengths: np.ndarray


THOROUGH = Effort(150, 1e-11, 0.5 ** np.arange(-1, 24))
ROUGH = Effort(40, 5e-3, np.array([16, 4, 2, 1, 0.4, 0.1, 0.01, 1e-3]))


class Peak(NamedTuple):
    """`finite` is false if the climb did not end, or ended on a plateau."""

    point: np.ndarray
    value: float
    information: np.ndarray
    finite: bool


def _around(objective: Objective, points: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """The value at each of a point's own shifts, as points by shifts."""
    return objective((points[:, None] + shifts).reshape(-1, points.shape[1])).reshape(len(points), -1)


def derivatives(
    objective: Objective, points: np.ndarray, values: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and minus the Hessian at each point, by central differences."""
    size = points.shape[1]
    axes = np.eye(size)
    first, second = np.triu_indices(size, 1)
    along = [length * axes for length in (1, -1, 2, -2)]
    across = [one * axes[first] + other * axes[second] for one in (1, -1) for other in (1, -1)]
    found = _around(objective, points, np.vstack(along + across) * steps[:, None])
    up, down, far_up, far_down = np.split(found[:, : 4 * size], 4, axis=1)
    both_up, up_down, down_up, both_down = np.split(found[:, 4 * size :], 4, axis=1)

    gradient = (8 * (up - down) - (far_up - far_down)) / (12 * steps)
    differences = (far_up - 2 * values[:, None] + far_down)[:, None] * axes
    differences[:, first, second] = differences[:, second, first] = both_up - up_down - down_up + both_down
    return gradient, -differences / (4 * steps[:, None] * steps[:, :, None])


def _newton_direction(gradient: np.ndarray, information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Uphill, even where the curvature has the wrong sign. The least curvature comes with it."""
    curvatures, axes = np.linalg.eigh(information)
    along_axes = np.einsum("nij,ni->nj", axes, gradient) / np.maximum(np.abs(curvatures), 1e-12)
    return np.einsum("nij,nj->ni", axes, along_axes), curvatures[:, 0]


def climb(objective: Objective, starts: np.ndarray, effort: Effort = THOROUGH) -> list[Peak]:
    """Newton's method with a line search. The differences shrink with the peak's width in each direction."""
    count, size = starts.shape
    points, values = starts.copy(), objective(starts).copy()
    steps = np.full((count, size), WIDEST_DIFFERENCE)
    information = np.zeros((count, size, size))
    finite = np.full(count, size == 0)
    going = np.arange(count if size else 0)
    for _ in range(effort.steps):
        if not len(going):
            break
        with np.errstate(all="ignore"):
            gradient, information[going] = derivatives(objective, points[going], values[going], steps[going])
            usable = np.isfinite(information[going] + gradient[:, None]).all(axis=(1, 2))
        going, gradient = going[usable], gradient[usable]
        if not len(going):
            break
        direction, least_curvature = _newton_direction(gradient, information[going])
        distance = np.abs(direction).max(axis=1)
        direction *= np.minimum(1, LONGEST_STEP / (distance + LEAST_DOUBLE))[:, None]
        trials = _around(objective, points[going], effort.lengths[:, None] * direction[:, None])
        gain = trials.max(axis=1) - values[going]
        best_length = np.where(gain > 0, effort.lengths[trials.argmax(axis=1)], 0.0)
        points[going] += best_length[:, None] * direction
        values[going] = np.maximum(values[going], trials.max(axis=1))

        used = steps[going]
        widths = (np.abs(information[going].diagonal(axis1=1, axis2=2)) + LEAST_DOUBLE) ** -0.5
        steps[going] = np.minimum(WIDEST_DIFFERENCE, STEP_PER_WIDTH * widths)
        ended = (gain < effort.least_gain) & np.all(steps[going] > used / 4, axis=1)
        is_resolved = steps[going].min(axis=1) > FINEST
        finite[going] = ended & (least_curvature > FLAT) & (distance < NEAR) & is_resolved
        going = going[~ended]
    return [Peak(*each) for each in zip(points, values.tolist(), information, finite.tolist(), strict=True)]
