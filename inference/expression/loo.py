"""LOO for gene expression: a gene is predicted by the population, with its own effects integrated out."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from ...models.core.problem import Values
from ...models.core.tracing import COMPILER_OPTIONS
from ...models.expression.components import Components
from ...models.expression.problem import GeneProblem
from ...models.expression.statistics import GeneStatistics
from ...models.math import Array
from ..engines.settings import Settings
from ..scoring import folds
from ..scoring.loo import Loo, chunks, log_mean_exp, most_pareto_k, pointwise, psis
from ..scoring.scorer import Scorer
from . import allocation
from .answers import population_at
from .devices import for_every_tile, genes_last, over_tiles
from .given_sigma import GivenSigma, Standardised

MOST_ATOM_TERMS, MOST_COMPONENT_TERMS = 3e8, 2e7
FEWEST_LOO_DRAWS = 125
FEWEST_SCREENED = 1000
MOST_RANGE = 2.0
"""A gene whose log likelihood varies less over the draws has weights with no tail to smooth."""
ENOUGH_DEGREES = 8
"""With so many residual degrees of freedom, log sigma is near enough to normal for three nodes."""
NEWTON_STEPS = 5
SMALL_PROBLEM = 2e7
"""Up to this many genes by atoms by draws, no precision is traded for speed."""
ScoreOfRows = Callable[[np.ndarray], np.ndarray]


class ExpressionScorer(Scorer):
    problem: GeneProblem
    units = ("gene", "fold")

    def observations(self) -> np.ndarray:
        return np.arange(len(self.data.genes))

    def log_likelihood(self, positions: np.ndarray, stride: int = 1) -> np.ndarray:
        return log_marginal(self._statistics.take(positions), self.population(stride), len(self.data.genes))

    def population(self, stride: int = 1) -> Any:
        """At every `stride`-th draw."""
        return population_at(self.problem, self.draws, slice(None, None, stride))

    def leave_out(self, by: str) -> Loo:
        return self._by_gene()

    @cached_property
    def _statistics(self) -> GeneStatistics:
        return GeneStatistics.of(self.data)

    @property
    def _index(self) -> pd.Index:
        return pd.Index(self.data.genes, name="gene")

    @property
    def _stride(self) -> int:
        """A large study is scored on fewer draws."""
        terms = len(self.data.genes) * self.draws["log_weight"].size
        most = MOST_ATOM_TERMS if self.problem.has_atoms else MOST_COMPONENT_TERMS
        return int(np.clip(terms // most, 1, max(self.draws.count // FEWEST_LOO_DRAWS, 1)))

    def _by_gene(self) -> Loo:
        stride = self._stride
        count = len(range(0, self.draws.count, stride))
        order = np.argsort(self._statistics.estimate[:, 0])
        limit = most_pareto_k(count)
        parts = [self._scores(self.log_likelihood(chunk, stride)) for chunk in chunks(order, count)]
        scores = np.vstack(parts)
        remedy = "Such genes hold up an atom or component by themselves. by='fold' refits without them."
        return Loo(pointwise(scores[np.argsort(order)], self._index), "gene", limit, remedy)

    def _scores(self, values: np.ndarray) -> np.ndarray:
        """As `psis`, from draws by genes. Among thousands, most genes matter too little to need it."""
        with np.errstate(invalid="ignore"):
            elpd = -log_mean_exp(-values)
            scores = np.column_stack([elpd, log_mean_exp(values) - elpd, np.zeros(len(elpd))])
            is_slight = (np.ptp(values, axis=0) < MOST_RANGE) & (len(self.data.genes) >= FEWEST_SCREENED)
        others = np.flatnonzero(~is_slight)
        scores[others] = psis(lambda chunk: values[:, chunk], others, len(values), self.efficiency)
        return scores

    def dealt(self, by: str) -> folds.Folds:
        return folds.of_genes(self.data, by)

    def of_data_rows(self, rows: np.ndarray) -> np.ndarray:
        return self.log_likelihood(rows, self._stride)

    def without(self, held_out: np.ndarray, settings: Settings) -> folds.Refit:
        problem = self.model.bind(self.data.select(gene=self._index[held_out == 0])).validated()
        draws = self.draws.count // self.chains
        refit = self.refit(problem, Settings(draws, chains=self.chains, seed=settings.seed))
        population = refit.population(self._stride)

        def log_likelihood(rows: np.ndarray) -> np.ndarray:
            return log_marginal(self._statistics.take(rows), population, len(held_out))

        return folds.Refit(log_likelihood, self.draws.count, refit.diagnostics.ok)

    def _by_folds(self, by: str) -> Loo:
        scores = super()._by_folds(by)
        return replace(scores, pointwise=scores.pointwise.set_axis(self._index))


def log_marginal(genes: GeneStatistics, population: Any, total_genes: int) -> np.ndarray:
    """Draws by genes. The `population` is atoms or components, with a first axis of draws."""
    is_mixture = isinstance(population, Components)
    log_weight = population.log_weight if is_mixture else population["log_weight"]
    careful = total_genes * log_weight.size <= SMALL_PROBLEM
    order = np.argsort(genes.estimate[:, 0])
    score = (_by_components if is_mixture else _by_atoms)(genes.take(order), population, careful)
    return over_tiles(score, len(order), total_genes)[:, np.argsort(order)] + genes.constant


def _by_atoms(genes: GeneStatistics, population: Values, careful: bool) -> ScoreOfRows:
    atoms = for_every_tile({name: np.asarray(value, float) for name, value in population.items()})

    def score(rows: np.ndarray) -> np.ndarray:
        centre = np.median(genes.estimate[rows], axis=0)
        features = allocation.features(genes.take(rows), centre).astype(float if careful else np.float32)
        return np.asarray(_over_atoms(features, centre, atoms))

    return score


def _by_components(genes: GeneStatistics, population: Components, careful: bool) -> ScoreOfRows:
    fewest_nodes = 3 if genes.degrees >= ENOUGH_DEGREES else 5
    nodes = 15 if careful else fewest_nodes
    standard = Standardised.of(genes, population, may_round=not careful)
    log_determinant = np.linalg.slogdet(genes.in_basis(standard.basis).information)[1]

    def score(rows: np.ndarray) -> np.ndarray:
        tile = genes_last((standard.genes, standard.errors), rows)
        return np.asarray(_over_components(*tile, standard.components, nodes)) - log_determinant[rows] / 2

    return score


@partial(jax.jit, compiler_options=COMPILER_OPTIONS)
def _over_atoms(features: Array, centre: Array, population: Values) -> Array:
    def of_draw(atoms: Values) -> Array:
        offset, log_sigma = (atoms["atom_coef"] - centre).T, jnp.log(atoms["atom_sigma"])
        dtype = features.dtype
        columns = allocation.coefficients(offset.astype(dtype), log_sigma.astype(dtype)).astype(dtype)
        scores = jnp.matmul(features, columns, precision="highest") + atoms["log_weight"].astype(dtype)
        return jax.nn.logsumexp(scores, axis=1)

    return jax.lax.map(of_draw, population).astype(float)


@partial(jax.jit, static_argnums=3, compiler_options=COMPILER_OPTIONS)
def _over_components(genes: GeneStatistics, errors: Array, population: GivenSigma, nodes: int) -> Array:
    """Given log sigma the estimate is normal. That leaves one dimension, for adaptive Gauss-Hermite."""
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    rule = tuple(np.array([points, np.log(weights / weights.sum()) + points**2 / 2], errors.dtype))
    residual_degrees = genes.samples - len(errors)
    squares = genes.squares + np.finfo(errors.dtype).tiny

    def of_draw(components: GivenSigma) -> Array:
        mean, variance = components.log_sigma_mean, components.log_sigma_variance

        # The residuals and the component place the nodes. Newton's steps converge from the left.
        from_residuals = jnp.log(squares / residual_degrees) / 2
        mode = jnp.maximum(jnp.minimum(mean, from_residuals), mean - residual_degrees * variance)
        for _ in range(NEWTON_STEPS):
            pull = squares * jnp.exp(-2 * mode)
            curvature = 2 * pull + 1 / variance
            mode += (pull - residual_degrees - (mode - mean) / variance) / curvature
        width = jax.lax.rsqrt(curvature)

        def at_node(node: tuple[Array, Array]) -> Array:
            log_sigma = mode + width * node[0]
            of_residuals = -residual_degrees * log_sigma - squares / jnp.exp(2 * log_sigma) / 2
            return node[1] + of_residuals + components.log_density(genes.estimate, errors, log_sigma)

        terms = jax.lax.map(at_node, rule)
        return jax.nn.logsumexp(terms + jnp.log(width), axis=(0, 1))

    return jax.lax.map(of_draw, population.against_genes())
