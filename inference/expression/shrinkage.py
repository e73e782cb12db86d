"""A limit on shrinkage, for the sake of the few genes that are unlike the rest (Efron and Morris 1971)."""

import numpy as np

from ...data import Expression
from ...models.expression.statistics import GeneStatistics
from .comparisons import contrast_basis

MOST_SHRINKAGE = 1.25
"""An estimate that is z standard errors from zero loses at most this, divided by z squared, of its size."""


def limited(means: np.ndarray, variance: np.ndarray, data: Expression, most: float) -> np.ndarray:
    """The coefficients nearest to their posterior `means` that keep the limit, given each gene's `variance`.

    It binds each group's difference from the baseline, whether or not the design has an intercept.
    """
    basis, is_contrast = contrast_basis(data)
    genes, terms = GeneStatistics.of(data).in_basis(basis), means @ basis.T
    squared_errors = variance[:, None] * np.linalg.inv(genes.information).diagonal(axis1=1, axis2=2)
    with np.errstate(divide="ignore"):
        reach = most * squared_errors / np.abs(genes.estimate)
    change = np.clip(terms, genes.estimate - reach, genes.estimate + reach) - terms
    return means + (change * is_contrast) @ np.linalg.inv(basis).T
