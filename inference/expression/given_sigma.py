"""Given its log sigma, a gene's coefficients are normal in each component, and so is their estimate."""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from ...models.expression.components import Components
from ...models.expression.statistics import GeneStatistics
from ...models.math import Array, is_traced
from ..engines import small_matrices as small
from .devices import for_every_tile

MOST_IN_SINGLE = 1e4


class GivenSigma(NamedTuple):
    """Components as the law of log sigma, and the regression of the coefficients on it.

    Each array is draws by its own entries by components. Without the draws, the methods apply.
    """

    log_weight: Array
    log_sigma_mean: Array
    log_sigma_variance: Array
    mean: Array
    slope: Array
    covariance: Array
    precision: Array

    @classmethod
    def of(cls, components: Components) -> Self:
        """From components whose arrays have a first axis of draws."""
        xp: Any = jnp if is_traced(components.root) else np
        mean, root = (xp.asarray(array, float) for array in (components.mean, components.root))
        own_root, mixed_root = root[..., :-1, :-1], root[..., -1, :-1]
        precision = own_root @ own_root.mT
        slope = -xp.linalg.solve(own_root.mT, mixed_root[..., None])[..., 0]
        of_log_sigma = xp.asarray(components.log_weight, float), mean[..., -1], root[..., -1, -1] ** -2
        of_coef = mean[..., :-1], slope, xp.linalg.inv(precision), precision
        return cls(*of_log_sigma, *(xp.moveaxis(array, 1, -1) for array in of_coef))

    def against_genes(self) -> "GivenSigma":
        """With a last axis that broadcasts over genes."""
        return GivenSigma(*(array[..., None] for array in self))

    def distance(self, estimate: Array, log_sigma: Array) -> list[Array]:
        """From each gene's estimate to its expected coefficients."""
        shift = log_sigma - self.log_sigma_mean
        return [self.mean[i] + self.slope[i] * shift - estimate[i] for i in range(len(estimate))]

    def log_density(self, estimate: Array, errors: Array, log_sigma: Array) -> Array:
        """Of the component, log sigma and the estimate, but for the powers of 2 pi.

        `errors` is the covariance of the estimate where sigma is 1. Genes lie along the last axis.
        """
        noise = jnp.exp(2 * log_sigma)
        total = [
            [self.covariance[i, j] + noise * errors[i, j] for j in range(i + 1)] for i in range(len(errors))
        ]
        of_estimate = small.normal_log_density(total, self.distance(estimate, log_sigma))
        score = (log_sigma - self.log_sigma_mean) ** 2 / self.log_sigma_variance
        return self.log_weight - (jnp.log(self.log_sigma_variance) + score) / 2 + of_estimate


class Standardised(NamedTuple):
    """Genes and components in a `basis` whose unit is a typical standard error, and in one precision."""

    genes: GeneStatistics
    errors: np.ndarray
    components: GivenSigma
    basis: np.ndarray

    @classmethod
    def of(cls, genes: GeneStatistics, population: Components, may_round: bool) -> Self:
        """If it `may_round`, it takes single precision wherever that keeps about three digits."""
        variance = np.median(genes.variance)
        errors = np.linalg.inv(genes.in_basis(population.basis).information.mean(axis=0))
        unit = np.sqrt(variance * errors.diagonal())
        basis, scaling = population.basis / unit[:, None], np.append(unit, 1.0)
        genes = genes.in_basis(basis)
        scaled = population._replace(mean=population.mean / scaling, root=population.root * scaling[:, None])
        components, errors = GivenSigma.of(scaled), np.linalg.inv(genes.information)
        sizes = (
            np.abs(genes.estimate).max(),
            variance,
            1 / variance,
            _condition(errors),
            _condition(np.moveaxis(components.covariance, -1, 1)),
        )
        precision = np.float32 if may_round and max(sizes) < MOST_IN_SINGLE else np.float64
        genes, errors, components = jax.tree.map(lambda x: x.astype(precision), (genes, errors, components))
        return cls(genes, errors, for_every_tile(components), basis)


def _condition(covariances: np.ndarray) -> float:
    """The greatest factor by which a variable's variance exceeds that given the others."""
    return float((covariances * np.linalg.inv(covariances)).diagonal(axis1=-2, axis2=-1).max())
