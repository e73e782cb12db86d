"""A gene's log likelihood given the population, with its own coefficients and sigma integrated out."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from ...models.core.problem import Values
from ...models.expression.components import Components
from ...models.expression.statistics import GeneStatistics
from ...models.math import Array
from ..engines.driver import COMPILER_OPTIONS
from ..engines.placement import computing_on, device_for
from ..engines.threads import side_by_side
from . import allocation
from .given_sigma import GivenSigma, Standardised

TILE = 128
ENOUGH_DEGREES = 8
"""With so many residual degrees of freedom, log sigma is near enough to normal for three nodes."""
NEWTON_STEPS = 5
SMALL_PROBLEM = 2e7
"""Up to this many genes by atoms by draws, no precision is traded for speed."""
ScoreOfRows = Callable[[np.ndarray], np.ndarray]


def log_marginal(genes: GeneStatistics, population: Values | Components, total_genes: int) -> np.ndarray:
    """Draws by genes. The `population` is atoms or components, with a first axis of draws."""
    order, tile = np.argsort(genes.estimate[:, 0]), min(TILE, total_genes)
    device = device_for(0)  # Tile by tile, the work is small.
    with computing_on(device):
        if isinstance(population, Components):
            score = _by_components(genes, population, total_genes)
        else:
            score = _by_atoms(genes, population, total_genes)

    def of_tile(first: int) -> np.ndarray:
        with computing_on(device):
            return score(order[np.minimum(np.arange(first, first + tile), len(order) - 1)])

    first, *rest = range(0, len(order), tile)
    return np.hstack([of_tile(first), *side_by_side(of_tile, rest)])[:, np.argsort(order)]


def _by_atoms(genes: GeneStatistics, population: Values, total_genes: int) -> ScoreOfRows:
    careful = total_genes * population["log_weight"].size <= SMALL_PROBLEM
    atoms = jax.device_put({name: np.asarray(value, float) for name, value in population.items()})

    def score(rows: np.ndarray) -> np.ndarray:
        some = genes.take(rows)
        centre = np.median(some.estimate, axis=0)
        features = allocation.features(some, centre).astype(float if careful else np.float32)
        return np.asarray(_over_atoms(features, centre, atoms)) + some.constant

    return score


def _by_components(genes: GeneStatistics, population: Components, total_genes: int) -> ScoreOfRows:
    careful = total_genes * population.log_weight.size <= SMALL_PROBLEM
    is_sigma_clear = genes.samples[0] - genes.estimate.shape[1] >= ENOUGH_DEGREES
    if careful:
        nodes = 15
    elif is_sigma_clear:
        nodes = 3
    else:
        nodes = 5
    standard = Standardised.of(genes, population, may_round=not careful)
    components = jax.device_put(standard.components)
    constant = genes.constant - np.linalg.slogdet(genes.in_basis(standard.basis).information)[1] / 2

    def score(rows: np.ndarray) -> np.ndarray:
        errors = np.moveaxis(standard.errors[rows], 0, -1)
        found = _over_components(standard.genes.take(rows), errors, components, nodes)
        return np.asarray(found) + constant[rows]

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
            return node[1] + of_residuals + components.log_density(genes.estimate.T, errors, log_sigma)

        terms = jax.lax.map(at_node, rule)
        return jax.nn.logsumexp(terms + jnp.log(width), axis=(0, 1))

    return jax.lax.map(of_draw, population.against_genes())
