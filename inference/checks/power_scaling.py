"""What raising the prior, or the likelihood, to a power near 1 shows about each parameter."""

from collections.abc import Mapping

import numpy as np
from scipy import special, stats

from ..questions.prior_share import MOSTLY
from ..scoring.loo import ROUNDING

POWERS = (0.99, 1 / 0.99)
SENSITIVE = 0.05
CONFLICT = 2.5
"""The distance from the prior to the likelihood, in standard deviations of their difference."""
LEAST_SHARE = 0.002
"""So a conflict must also move the posterior by a tenth of its standard deviation."""


def flattest(log_priors: Mapping[str, np.ndarray], draws: Mapping[str, np.ndarray]) -> np.ndarray:
    """The log prior, with each variable on its own, log or logit scale: wherever its density varies least.

    A wide log-normal has the density 1/x. That is no information, but a power of it moves the posterior.
    """
    total = []
    for name, log_prior in log_priors.items():
        x = draws[name].reshape(len(log_prior), -1)
        with np.errstate(all="ignore"):
            forms = [log_prior + np.log(slope).sum(axis=1) for slope in (x, x * (1 - x))]
        total.append(min([log_prior, *(form for form in forms if np.isfinite(form).all())], key=np.var))
    return np.sum(total, axis=0)


def normal_scores(draws: np.ndarray) -> np.ndarray:
    """Of each row. A distance between the draws themselves would rest on the few in a long tail."""
    return special.ndtri((stats.rankdata(draws, axis=1) - 0.5) / draws.shape[1])


def sensitivities(draws: np.ndarray, log_density: np.ndarray) -> np.ndarray:
    """Of each row of draws (Kallioinen et al. 2024)."""
    from arviz_stats.base import array_stats

    if np.ptp(log_density) < ROUNDING:
        return np.zeros(len(draws))
    lower, upper = (
        np.exp(array_stats.power_scale_lw(log_density[None], power, axis=(-2, -1))) for power in POWERS
    )
    return np.array([float(array_stats.power_scale_sense(row[None], lower, upper, *POWERS)) for row in draws])


def diagnosis(scores: np.ndarray, log_prior: np.ndarray, log_likelihood: np.ndarray) -> str:
    """Of a parameter that is sensitive to the prior, from its normal scores.

    Either log density is about pull x - share x^2 / 2 in the score x. If both are normal, the pulls cancel,
    the shares add to 1, and the distance between the two is pull / sqrt(share (1 - share)). So either density
    tells all, and the one that varies less has the less Monte Carlo error.
    """
    calmer = min(log_prior, log_likelihood, key=np.var)
    terms = np.column_stack([np.ones_like(scores), scores, -(scores**2) / 2])
    fitted = np.linalg.lstsq(terms, calmer)[0]
    _, pull, share = fitted
    error = np.std(calmer - terms @ fitted) * np.sqrt(2 / len(scores))
    lesser = np.clip(min(abs(share), abs(1 - share)) + 2 * error, LEAST_SHARE, 0.5)
    if abs(pull) > CONFLICT * np.sqrt(lesser * (1 - lesser)):
        return "prior and data may conflict"
    prior_share = share if calmer is log_prior else 1 - share
    return "the prior decides" if prior_share > MOSTLY else "the prior matters"
