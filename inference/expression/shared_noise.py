"""An allowance for noise that whole samples share, which a model of independent genes takes for signal."""

import numpy as np
from scipy import stats

from ...data import Expression
from ...models.expression.statistics import GeneStatistics

CHANCE = 10.0
"""Independent genes show a mean squared correlation well below this, divided by their number."""
ALLOWED_SPREADS = 3.25
"""Set so that 5% of the lists were false on the development draws of `benchmarks/reproduce_yeast.py`."""
WIDEST_SPREAD = 4.0
"""In standard errors. Any wider spread, such as that of the genes' levels, is taken to be real."""


def squared_correlation(data: Expression, genes: GeneStatistics) -> float:
    """The mean over pairs of genes, from how unevenly the residuals spread over the samples (Efron 2009)."""
    degrees = np.subtract(*data.design.shape)
    if degrees < 2:
        return 0.0
    root_weights = np.sqrt(data.weights)
    moderated = genes.variance + np.median(genes.variance)  # So that a few wild genes do not decide it.
    residuals = root_weights * (data.values - genes.estimate @ data.design.T) / np.sqrt(moderated)[:, None]
    share = (residuals**2).sum(axis=1) / (residuals**2).sum()
    expected = np.eye(len(data.samples))
    for direction in np.moveaxis(np.linalg.inv(np.linalg.cholesky(genes.information)), 1, 0):
        fitted = root_weights * (direction @ data.design.T)
        expected -= (share[:, None] * fitted).T @ fitted
    observed = degrees * residuals.T @ residuals / (residuals**2).sum()
    unevenness = ((observed - expected) ** 2).sum() / ((degrees - 1) * (degrees + 2))
    return max(float(unevenness) - CHANCE / len(data.genes), 0.0)


def allowance(data: Expression) -> np.ndarray:
    """The covariance of a further error in every gene's coefficients; zero if the genes are independent.

    Shared noise that lines up with a comparison leaves the residuals and enters the estimates. So its size is
    judged by the spread of the estimates, and it is not scaled by a gene's own residuals: the genes and
    studies that seem the most precise are the ones that it misleads.
    """
    degrees = np.subtract(*data.design.shape)
    genes = GeneStatistics.of(data)
    if not (shared_share := np.sqrt(2 * squared_correlation(data, genes))):
        return np.zeros((len(data.coefficients),) * 2)
    spread = _spread_root(genes)
    return shared_share * (ALLOWED_SPREADS / degrees) ** 2 * spread @ spread.T


def _spread_root(genes: GeneStatistics) -> np.ndarray:
    """A factor of the estimates' robust covariance. It does not depend on how the design is coded."""
    typical_error = np.median(genes.variance) * np.linalg.inv(genes.information.mean(axis=0))
    error_root = np.linalg.cholesky(typical_error)
    scores = np.linalg.solve(error_root, genes.estimate.T)
    axes = np.linalg.eigh(np.atleast_2d(np.cov(scores))).eigenvectors
    spreads = stats.median_abs_deviation(axes.T @ scores, axis=1, scale="normal")
    return error_root @ axes * np.minimum(spreads, WIDEST_SPREAD)


def errors(covariance: np.ndarray, draws: int) -> np.ndarray:
    """Coefficients by draws. They are evenly spread quantiles in a fixed random order, with mean zero."""
    variances, axes = np.linalg.eigh(covariance)
    levels = stats.qmc.LatinHypercube(len(covariance), scramble=False, rng=0).random(draws)
    return (axes * np.sqrt(variances.clip(min=0)) @ stats.norm.ppf(levels).T).astype(np.float32)
