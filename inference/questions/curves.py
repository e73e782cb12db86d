"""Quantiles and integrals of a survival function, for many parameter values at once."""

from collections.abc import Callable

import numpy as np

from ...models.core.numerics import bisect

LogSurvival = Callable[[np.ndarray], np.ndarray]
"""Takes one age for each parameter value."""
LOG_REACH = 200.0
STEP, LOG_NEAREST = 0.2, -13.0
ROUGH_HALVINGS, KNEE_HALVINGS = 12, 22
PEAK_DISTANCES = np.arange(-1.0, 25.0)
"""In log age, from where survival is 1/e."""
MOST_LAST_SHARE = 1e-6
"""An integral whose last term is a greater share of it is taken to diverge."""


def age_at(
    log_survival: LogSurvival, target: np.ndarray | float, typical_age: float, steps: int = 48
) -> np.ndarray:
    """The age at which the log survival falls to `target`; infinite if it never does."""
    shape = np.shape(log_survival(np.array(typical_age)))
    low, high = (np.full(shape, np.log(typical_age) + reach) for reach in (-LOG_REACH, LOG_REACH))
    log_age = bisect(lambda u: log_survival(np.exp(u)) <= target, low, high, steps)
    return np.where(log_age < high, np.exp(log_age), np.inf)


def area(log_survival: LogSurvival, typical_age: float) -> np.ndarray:
    """The integral of survival over all ages, which is the mean life; infinite if it diverges.

    Most of the area lies around the peak of age times survival. The nodes are evenly spaced in the log of
    the log distance from where survival has fallen to 1/e of its value at that peak, so they resolve a
    cliff there and a tail of many decades alike.
    """
    knee = _knee(log_survival, typical_age)
    finite = np.isfinite(knee)
    knee = np.where(finite, knee, typical_age)
    distances = np.exp(np.arange(LOG_NEAREST, np.log(LOG_REACH), STEP))
    total, last = np.zeros(knee.shape), np.zeros(knee.shape)
    for sign in (-1, 1):
        for distance in distances:
            level = np.nan_to_num(log_survival(knee * np.exp(sign * distance)), nan=-np.inf)
            last = np.exp(level + sign * distance) * distance
            total += last
    return np.where(finite & (last < MOST_LAST_SHARE * total), knee * total * STEP, np.inf)


def _knee(log_survival: LogSurvival, typical_age: float) -> np.ndarray:
    """Where survival is 1/e of its value at the peak of age times survival; infinite if it never is."""
    first = age_at(log_survival, -1.0, typical_age, ROUGH_HALVINGS)
    finite = np.isfinite(first)
    first = np.where(finite, first, typical_age)
    peak, at_peak = np.full(first.shape, -np.inf), np.zeros(first.shape)
    for distance in PEAK_DISTANCES:
        level = log_survival(first * np.exp(distance))
        at_peak = np.where(level + distance > peak, level, at_peak)
        peak = np.fmax(peak, level + distance)
    return np.where(finite, age_at(log_survival, at_peak - 1, typical_age, KNEE_HALVINGS), np.inf)
