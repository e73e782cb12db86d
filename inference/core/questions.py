"""Checks on what a question to a fit is given."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def duration(value: Any, name: str = "horizon") -> float:
    number = np.asarray(value)
    if not (number.ndim == 0 and number.dtype.kind in "iuf" and 0 <= number < np.inf):
        raise ValueError(
            f"{name} must be one finite number, zero or more, in the unit of the data, not {value!r}."
        )
    return float(value)


def ages(t: ArrayLike) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The ages as a vector, and the coordinate that they add to an answer: none for a single number."""
    points = np.asarray(t, dtype=float)
    if points.ndim > 1 or not np.all((points >= 0) & np.isfinite(points)):
        raise ValueError(f"t must be an age or a list of ages, finite and zero or more, not {t!r}.")
    return np.atleast_1d(points), {"time": points} if points.ndim else {}
