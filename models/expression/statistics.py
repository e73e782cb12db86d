"""What each gene's data say about its coefficients and noise, by weighted least squares."""

from typing import NamedTuple, Self

import numpy as np

from ...data import Expression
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
    def degrees(self) -> int:
        """Of freedom, in a gene's residuals."""
        return int(self.samples[0]) - self.estimate.shape[1]

    @property
    def variance(self) -> np.ndarray:
        """The unbiased estimate of sigma squared, kept above zero."""
        variance = self.squares / self.degrees
        return np.maximum(variance, LEAST_SHARE_OF_MEAN_VARIANCE * variance.mean() + LEAST_VARIANCE)

    @property
    def spread(self) -> np.ndarray:
        """The standard deviation of each coefficient's estimates, and at least their standard error."""
        errors = self.variance.mean() * np.diag(np.linalg.inv(self.information.mean(axis=0)))
        return np.sqrt(np.maximum(self.estimate.var(axis=0, ddof=1), errors))


def level_and_contrasts(design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A basis, and which of its terms stay the same when all of a gene's values are raised alike.

    The mean level takes the place of the intercept, or else of the first group's mean.
    """
    size = design.shape[1]
    raise_all = np.linalg.lstsq(design, np.ones(len(design)))[0]
    if not np.allclose(design @ raise_all, 1.0):
        return np.eye(size), np.zeros(size, dtype=bool)
    level = int(np.abs(raise_all * np.abs(design).max(axis=0)).round(9).argmax())
    basis = np.eye(size)
    basis[:, level] -= raise_all / raise_all[level]
    basis[level] = design.mean(axis=0) * raise_all[level]
    return basis, np.arange(size) != level
