"""Each gene's estimated effects and probabilities, from stored or fresh draws, a few genes at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from ...data import Expression
from ...models.core.tracing import COMPILER_OPTIONS
from ...models.expression.problem import GeneProblem
from ...models.expression.statistics import GeneStatistics
from ...models.math import Array
from ..core.draws import FlatDraws
from ..engines import small_matrices as small
from .comparisons import contrast_basis
from .devices import genes_last, over_tiles
from .gibbs import coef_precision, invert_cdf
from .given_sigma import GivenSigma, Standardised
from .hypotheses import Hypothesis

MOST_STORED = 256
"""More stored draws than this are thinned, before fresh ones are made."""
STRATA = 5
"""How many components a gene takes at each stored draw. Each gives a pair of opposite draws."""
MOST_SHRINKAGE = 1.25
"""An estimate that is z standard errors from zero loses at most this, divided by z squared, of its size."""
DrawsOfGenes = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""For some genes, coefficients by draws by genes; and sigma, draws by genes."""


@dataclass(eq=False)
class Answers:
    """`names` are those of the coefficients and then of sigma. Fresh draws are dear, so ask all at once."""

    draws_of: DrawsOfGenes
    genes: int
    names: list[str]
    _shares: dict[str, np.ndarray] = field(default_factory=dict, init=False)

    @cached_property
    def moments(self) -> list[np.ndarray]:
        """The means, and the chances of being positive. Each is coefficients by genes."""
        return self._work_out([])

    def probabilities(self, texts: Sequence[str]) -> list[np.ndarray]:
        hypotheses = [Hypothesis(text, self.names) for text in texts]
        if new := [each for each in hypotheses if each.text not in self._shares]:
            self.moments = self._work_out(new)
        return [self._shares[text].copy() for text in texts]

    def _work_out(self, hypotheses: list[Hypothesis]) -> list[np.ndarray]:
        """Remembers the shares of draws in which these hold, and returns the `moments`."""

        def of_tile(rows: np.ndarray) -> np.ndarray:
            coef, sigma = self.draws_of(rows)
            shares = [np.broadcast_to(each.holds([*coef, sigma]), sigma.shape).mean(0) for each in hypotheses]
            return np.vstack([*shares, coef.mean(axis=1, dtype=float), (coef > 0).mean(axis=1)])

        shares, moments = np.split(over_tiles(of_tile, self.genes, self.genes), [len(hypotheses)])
        self._shares |= {each.text: share for each, share in zip(hypotheses, shares, strict=True)}
        return np.split(moments, 2)


def population_at(problem: GeneProblem, draws: FlatDraws, chosen: Any) -> Any:
    """The atoms or the components at the `chosen` draws. A declaration's weights need not add up to 1."""
    values = {name: draws.shaped(name)[chosen] for name in problem.population_dims}
    return problem.population_of(values | {"log_weight": special.log_softmax(values["log_weight"], axis=-1)})


def stored_draws(draws: FlatDraws) -> DrawsOfGenes:
    return lambda rows: (np.moveaxis(draws.shaped("coef")[:, rows], 2, 0), draws["sigma"][:, rows])


def fresh_draws(problem: GeneProblem, draws: FlatDraws, seed: int) -> DrawsOfGenes:
    """As many as a precise answer needs, which are not kept.

    Given the population, genes are independent. From each stored draw we keep the population and the gene's
    sigma, sum over its component, and draw the coefficients again.
    """
    chosen = draws.spread(MOST_STORED)
    population = population_at(problem, draws, chosen)
    genes, errors, components, basis = Standardised.of(
        GeneStatistics.of(problem.data), population, may_round=True
    )
    back = np.linalg.inv(basis).astype(errors.dtype)

    def draws_of(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        key = jax.random.fold_in(jax.random.key(seed), rows[0])
        sigma = draws["sigma"][np.ix_(chosen, rows)]
        log_sigma = np.log(sigma, dtype=errors.dtype)
        coef = _redrawn(key, *genes_last((genes, errors), rows), log_sigma, components, back)
        return np.asarray(coef), np.repeat(sigma, 2 * STRATA, axis=0)

    return draws_of


@partial(jax.jit, compiler_options=COMPILER_OPTIONS)
def _redrawn(
    key: Array, genes: GeneStatistics, errors: Array, log_sigma: Array, population: GivenSigma, back: Array
) -> Array:
    estimate, size = genes.estimate, len(errors)
    normal_key, uniform_key = jax.random.split(key)
    offsets = jax.random.uniform(uniform_key, log_sigma.shape, jnp.float32)
    # Only each gene's own law is asked about, so the genes of a tile may share their normals.
    normals = jax.random.normal(normal_key, (len(log_sigma), size, STRATA, 1), errors.dtype)

    def of_draw(stored: tuple[GivenSigma, Array, Array, Array]) -> Array:
        components, log_sigma, offset, normal = stored
        scores = components.against_genes().log_density(estimate, errors, log_sigma)
        masses = jnp.exp((scores - scores.max(axis=0)).astype(jnp.float32))
        strata = (np.arange(STRATA, dtype=np.float32)[:, None] + offset) / STRATA
        member = jax.vmap(partial(invert_cdf, masses))(strata)
        own = GivenSigma(*(array[..., member] for array in components))
        factor = small.cholesky(coef_precision(genes.information, log_sigma, own.precision))
        pull = small.solve_lower(factor, small.times(own.precision, own.distance(estimate, log_sigma)))
        mean = estimate[:, None] + jnp.stack(small.solve_upper(factor, pull))
        deviation = jnp.stack(small.solve_upper(factor, normal))
        terms = jnp.concatenate([mean + deviation, mean - deviation], axis=1)
        return jnp.tensordot(back, terms, 1, precision="highest").astype(jnp.float32)

    coef = jax.lax.map(of_draw, (population, log_sigma, offsets, normals))
    return jnp.moveaxis(coef, 1, 0).reshape(size, -1, len(genes.squares))


def limited(means: np.ndarray, variance: np.ndarray, data: Expression, most: float) -> np.ndarray:
    """The coefficients nearest to their posterior `means` within a limit, given each gene's `variance`.

    The limit on shrinkage serves the few genes that are unlike the rest (Efron and Morris 1971). It binds
    each group's difference from the baseline, whether or not the design has an intercept.
    """
    basis, is_contrast = contrast_basis(data)
    genes, terms = GeneStatistics.of(data).in_basis(basis), means @ basis.T
    squared_errors = variance[:, None] * np.linalg.inv(genes.information).diagonal(axis1=1, axis2=2)
    with np.errstate(divide="ignore"):
        reach = most * squared_errors / np.abs(genes.estimate)
    change = np.clip(terms, genes.estimate - reach, genes.estimate + reach) - terms
    return means + (change * is_contrast) @ np.linalg.inv(basis).T
