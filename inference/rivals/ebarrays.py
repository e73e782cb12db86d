"""EBarrays (Kendziorski, Newton, Lan and Gould 2003): the two groups share a mean, or each has its own.

The statistic is the log Bayes factor. The hyperparameters maximise the marginal likelihood.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize, special

LogMarginal = Callable[[np.ndarray], np.ndarray]
"""From hyperparameters to each gene's log density in some samples, with their common mean integrated out."""


def _mixture(
    marginal: Callable[[np.ndarray], LogMarginal], first: np.ndarray, second: np.ndarray, start: list[float]
) -> dict[str, Any]:
    together, one, other = map(marginal, (np.hstack([first, second]), first, second))

    def loss(x: np.ndarray) -> float:
        same = special.log_expit(-x[0]) + together(x[1:])
        different = special.log_expit(x[0]) + one(x[1:]) + other(x[1:])
        return -np.logaddexp(same, different).mean()

    x = optimize.minimize(loss, [-2.0, *start], method="BFGS", jac="3-point", options={"gtol": 1e-7}).x
    log_factor = one(x[1:]) + other(x[1:]) - together(x[1:])
    return {"statistic": log_factor, "probability": special.expit(x[0] + log_factor)}


def gamma_gamma(first: np.ndarray, second: np.ndarray) -> dict[str, Any]:
    """The intensities 2^value are Gamma with one shape, and their rates are Gamma across genes."""
    centre = np.median(first)

    def marginal(values: np.ndarray) -> LogMarginal:
        size = values.shape[1]
        total = (2 ** (values - centre)).sum(axis=1)
        logs = np.log(2) * (values - centre).sum(axis=1)

        def at(x: np.ndarray) -> np.ndarray:
            shape, prior_shape, prior_rate = np.exp(x)
            later_shape = size * shape + prior_shape
            constant = (
                special.gammaln(later_shape) - size * special.gammaln(shape) - special.gammaln(prior_shape)
            )
            return constant + prior_shape * x[2] + shape * logs - later_shape * np.log(prior_rate + total)

        return at

    log_shape = -np.log(np.log(2) ** 2 * first.var(axis=1, ddof=1).mean())
    return _mixture(marginal, first, second, [log_shape, 0.0, -log_shape])


def lognormal_normal(first: np.ndarray, second: np.ndarray) -> dict[str, Any]:
    """The values are normal with one variance, and their means are normal across genes."""

    def marginal(values: np.ndarray) -> LogMarginal:
        size = values.shape[1]
        mean = values.mean(axis=1)
        squares = values.var(axis=1) * size

        def at(x: np.ndarray) -> np.ndarray:
            centre, log_within, log_between = x
            of_mean = np.exp(log_within) + size * np.exp(log_between)
            log_determinant = (size - 1) * log_within + np.log(of_mean)
            deviance = log_determinant + squares / np.exp(log_within) + size * (mean - centre) ** 2 / of_mean
            return -deviance / 2

        return at

    start = [first.mean(), np.log(first.var(axis=1, ddof=1).mean()), np.log(first.var())]
    return _mixture(marginal, first, second, start)
