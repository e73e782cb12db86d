"""What each gene's data say about its coefficients and noise: weighted least squares, and the likelihood."""

from typing import NamedTuple, Self

import numpy as np

from ...data import Expression
from .. import math
from ..math import Array

LEAST_SHARE_OF_MEAN_VARIANCE = 1e-6
LEAST_VARIANCE = 1e-200


class GeneStatistics(NamedTuple):
    """Sufficient statistics, with a first axis of genes.

    `information` is X'WX, `squares` the weighted residual sum of squares, and `constant` the part of the
    log likelihood that has no parameter.
    """

    estimate: Array
    information: Array
    squares: Array
    constant: Array
    samples: Array

    @classmethod
    def of(cls, data: Expression) -> Self:
        design, weights = data.design, data.weights
        samples, size = design.shape
        products = (design[:, :, None] * design[:, None, :]).reshape(samples, -1)
        information = (weights @ products).reshape(-1, size, size)
        estimate = np.linalg.solve(information, ((weights * data.values) @ design)[..., None])[..., 0]
        squares = (weights * (data.values - estimate @ design.T) ** 2).sum(axis=1)
        constant = np.log(weights / (2 * np.pi)).sum(axis=1) / 2
        return cls(estimate, information, squares, constant, np.full(len(squares), float(samples)))

    def take(self, rows: Array) -> "GeneStatistics":
        return GeneStatistics(*(column[rows] for column in self))

    def in_basis(self, basis: np.ndarray) -> "GeneStatistics":
        """For the coefficients `basis @ coef`."""
        back = np.linalg.inv(basis)
        return self._replace(estimate=self.estimate @ basis.T, information=back.T @ self.information @ back)

    @property
    def variance(self) -> np.ndarray:
        """The unbiased estimate of sigma squared, kept above zero."""
        variance = self.squares / (self.samples - self.estimate.shape[1])
        return np.maximum(variance, LEAST_SHARE_OF_MEAN_VARIANCE * variance.mean() + LEAST_VARIANCE)

    @property
    def spread(self) -> np.ndarray:
        """The standard deviation of each coefficient's estimates, and at least their standard error."""
        errors = self.variance.mean() * np.diag(np.linalg.inv(self.information.mean(axis=0)))
        return np.sqrt(np.maximum(self.estimate.var(axis=0, ddof=1), errors))

    def log_likelihood(self, coef: Array, log_sigma: Array) -> Array:
        """`log_sigma` is genes (or 1) by candidates, and `coef` has a further axis of coefficients."""
        error = coef - self.estimate[:, None, :]
        squares = (error[..., :, None] * self.information[:, None] * error[..., None, :]).sum(axis=(-2, -1))
        return (
            self.constant[:, None]
            - self.samples[:, None] * log_sigma
            - (self.squares[:, None] + squares) * math.exp(-2 * log_sigma) / 2
        )
