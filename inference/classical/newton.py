"""Maximise a log likelihood that can be evaluated at many points at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Objective = Callable[[np.ndarray], np.ndarray]
"""From points, a row each, to their values."""
MOST_STEPS = 150
LONGEST_STEP = 3.0
FINEST = 1e-9
"""A peak that needs finer differences than this is a spike, on which rounding has stopped the climb."""
FLAT = 1e-6
"""The least curvature of a true maximum: a standard error of 1,000 on a log scale."""


class Peak(NamedTuple):
    point: np.ndarray
    value: float
    information: np.ndarray
    finite: bool


def _derivatives(objective: Objective, point: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and minus the Hessian, by central differences."""
    shifts = np.diag(steps)
    corners = [
        point + first * shifts[:, None] + second * shifts[None] for first in (1, -1) for second in (1, -1)
    ]
    values = objective(np.reshape(corners, (-1, len(point)))).reshape(4, len(point), len(point))
    near = objective(np.vstack([point + shifts, point - shifts])).reshape(2, -1)
    gradient = (8 * (near[0] - near[1]) - np.diag(values[0] - values[3])) / (12 * steps)
    return gradient, -(values[0] - values[1] - values[2] + values[3]) / (4 * np.outer(steps, steps))


def climb(objective: Objective, start: np.ndarray) -> Peak:
    """Newton's method with a line search. The differences shrink with the peak's width in each direction.

    `finite` is false if the climb does not end, or ends on a plateau.
    """
    point, steps, lengths = start, np.full(len(start), 1e-3), 0.5 ** np.arange(-1, 24)
    value, information = float(objective(point[None])[0]), np.zeros((len(start), len(start)))
    for _ in range(MOST_STEPS * bool(len(start))):
        with np.errstate(all="ignore"):
            gradient, information = _derivatives(objective, point, steps)
        if not np.isfinite(information + gradient).all():
            return Peak(point, value, information, False)
        steps, used = np.minimum(1e-3, 0.02 / np.sqrt(np.abs(np.diag(information)) + 1e-300)), steps
        curvatures, axes = np.linalg.eigh(information)
        direction = axes @ (axes.T @ gradient / np.maximum(np.abs(curvatures), 1e-12))
        trials = point + lengths[:, None] * direction * min(
            1, LONGEST_STEP / (np.abs(direction).max() + 1e-300)
        )
        values = objective(trials)
        gain = values.max() - value
        if gain > 0:
            point, value = trials[values.argmax()], float(values.max())
        if gain < 1e-11 and np.all(steps > used / 4):
            return Peak(
                point,
                value,
                information,
                bool(curvatures[0] > FLAT and np.abs(direction).max() < 0.05 and steps.min() > FINEST),
            )
    return Peak(point, value, information, not len(start))
