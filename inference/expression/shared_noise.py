"""An allowance for noise that whole samples share, which a model of independent genes takes for signal."""

import numpy as np

from ...data import Expression
from ...models.expression.statistics import GeneStatistics

CHANCE = 10.0
"""Independent genes show a mean squared correlation well below this, divided by their number."""
ALLOWED_SDS = 1.4
"""Set so that 5% of the lists were false on the development draws of `benchmarks/reproduce_yeast.py`."""


def squared_correlation(data: Expression) -> float:
    """The mean over pairs of genes, from how unevenly the residuals spread over the samples (Efron 2009)."""
    genes, degrees = GeneStatistics.of(data), np.subtract(*data.design.shape)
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


def widening(data: Expression) -> float:
    """The factor for each gene's posterior standard deviations; 1 if the genes are independent.

    The noise variance along a comparison is not that of the residuals, but varies about it by a share that is
    proportional to the genes' correlation. Lists are longest where it is high, so we allow for a high value.
    """
    relative_sd = np.sqrt(2 * squared_correlation(data))
    return float(np.sqrt(1 + ALLOWED_SDS * relative_sd))
