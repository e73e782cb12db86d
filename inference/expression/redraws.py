"""Fresh draws of the genes, as many as a precise answer needs, made a few genes at a time and not kept.

Given the population, genes are independent. From each stored draw we keep the population and the gene's
sigma, sum over its component, and draw the coefficients again.
"""

from dataclasses import dataclass
from functools import partial
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from ...data import Expression
from ...models.core.tracing import COMPILER_OPTIONS
from ...models.expression.base import ExpressionModel
from ...models.expression.statistics import GeneStatistics
from ...models.math import Array
from ..core.draws import FlatDraws
from ..engines import small_matrices as small
from ..engines.placement import computing_on, device_for
from .allocation import invert_cdf
from .given_sigma import GivenSigma, Standardised

MOST_STORED = 256
"""More stored draws than this are thinned."""
STRATA = 5
"""How many components a gene takes at each stored draw. Each gives a pair of opposite draws."""


@dataclass(frozen=True, eq=False)
class Redraws:
    """`sigma` is stored draws by genes."""

    standard: Standardised
    sigma: np.ndarray
    seed: int

    @classmethod
    def of(cls, model: ExpressionModel, data: Expression, draws: FlatDraws, seed: int) -> Self:
        chosen = draws.spread(MOST_STORED)
        values = {name: draws.shaped(name)[chosen] for name in model.population_dims}
        population = model.population_of(data, values)
        standard = Standardised.of(GeneStatistics.of(data), population, may_round=True)
        with computing_on(device_for(0)):
            standard = standard._replace(components=jax.device_put(standard.components))
        return cls(standard, draws["sigma"][chosen], seed)

    def at(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For these genes, coefficients by draws by genes; and sigma, draws by genes."""
        genes, errors, components, basis = self.standard
        arrays = genes.estimate, genes.information, errors
        by_gene = [np.moveaxis(array[rows], 0, -1) for array in arrays]
        sigma = self.sigma[:, rows]
        log_sigma = np.log(sigma, dtype=errors.dtype)
        back = np.linalg.inv(basis).astype(errors.dtype)
        with computing_on(device_for(0)):
            key = jax.random.fold_in(jax.random.key(self.seed), rows[0])
            coef = _redrawn(key, *by_gene, log_sigma, components, back)
        return np.asarray(coef), np.repeat(sigma, 2 * STRATA, axis=0)


@partial(jax.jit, compiler_options=COMPILER_OPTIONS)
def _redrawn(
    key: Array,
    estimate: Array,
    information: Array,
    errors: Array,
    log_sigma: Array,
    population: GivenSigma,
    back: Array,
) -> Array:
    (size, genes), draws = estimate.shape, len(log_sigma)
    normal_key, uniform_key = jax.random.split(key)
    offsets = jax.random.uniform(uniform_key, log_sigma.shape, jnp.float32)
    # Only each gene's own law is asked about, so the genes of a tile may share their normals.
    normals = jax.random.normal(normal_key, (draws, size, STRATA, 1), errors.dtype)

    def of_draw(stored: tuple[GivenSigma, Array, Array, Array]) -> Array:
        components, log_sigma, offset, normal = stored
        scores = components.against_genes().log_density(estimate, errors, log_sigma)
        masses = jnp.exp((scores - scores.max(axis=0)).astype(jnp.float32))
        strata = (np.arange(STRATA, dtype=np.float32)[:, None] + offset) / STRATA
        member = jax.vmap(partial(invert_cdf, masses))(strata)
        own = GivenSigma(*(array[..., member] for array in components))
        weight = jnp.exp(-2 * log_sigma)
        factor = small.cholesky(
            [[weight * information[i, j] + own.precision[i, j] for j in range(i + 1)] for i in range(size)]
        )
        pull = small.solve_lower(factor, small.times(own.precision, own.distance(estimate, log_sigma)))
        mean = estimate[:, None] + jnp.stack(small.solve_upper(factor, pull))
        deviation = jnp.stack(small.solve_upper(factor, normal))
        terms = jnp.concatenate([mean + deviation, mean - deviation], axis=1)
        return jnp.tensordot(back, terms, 1, precision="highest").astype(jnp.float32)

    coef = jax.lax.map(of_draw, (population, log_sigma, offsets, normals))
    return jnp.moveaxis(coef, 1, 0).reshape(size, -1, genes)
