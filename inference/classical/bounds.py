"""One-sided confidence bounds from a test with few failures or none, at a known shape."""

import numpy as np
from scipy import special

from ...data import Lifetimes, Recurrences
from ...models import Weibull
from ...models.hazards.power import Power


def _least_log_scale(
    shape: float, start: np.ndarray, end: np.ndarray, count: np.ndarray, failures: int, level: float
) -> float:
    """With any smaller scale, so few failures would have a probability below 1 - level (Nelson 1985)."""
    watched = end > start
    log_exposures = Power(shape, 0.0).log_between(start[watched], end[watched])
    log_exposure = special.logsumexp(log_exposures, b=count[watched])
    return (log_exposure - np.log(special.gammaincinv(failures + 1, level))) / shape


def least_life(data: Lifetimes, fraction: float, shape: float, level: float) -> float:
    """The lower bound of the age by which `fraction` fail. A unit counts until it was last seen running."""
    log_scale = _least_log_scale(shape, data.entry, data.lower, data.count, data.n_failures, level)
    return float(np.exp(log_scale + Weibull().log_life_per_scale(fraction, {"shape": shape})))


def least_mtbf(data: Recurrences, shape: float, level: float) -> float:
    """The lower bound of the MTBF at the greatest age, under one power law for all systems."""
    log_scale = _least_log_scale(shape, data.start, data.end, np.ones(len(data.end)), data.n_failures, level)
    log_intensity = Power(shape, log_scale).log_at(data.last_age)
    return float(np.exp(-log_intensity))


def most_failing(survivors: int, level: float) -> float:
    """The upper bound of the fraction that fails by an age that all these units reached, for any life."""
    return float(-np.expm1(np.log1p(-level) / survivors))
