"""A gene's log likelihood given the population, with its own coefficients and sigma integrated out."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from ...models.core.problem import Values
from ...models.expression.statistics import GeneStatistics
from ...models.math import Array
from ..engines import small_matrices as small
from ..engines.driver import WIDE_VECTORS
from ..engines.placement import computing_on, device_for
from ..engines.threads import side_by_side
from . import allocation

TILE = 128
SMALL_PROBLEM = 2e7
"""Up to this many genes by atoms by draws, no precision is traded for speed."""


def log_marginal(genes: GeneStatistics, population: Values, total_genes: int) -> np.ndarray:
    """Draws by genes. Each variable of `population` has a first axis of draws."""
    careful = total_genes * population["log_weight"].size <= SMALL_PROBLEM
    order, tile = np.argsort(genes.estimate[:, 0]), min(TILE, total_genes)
    device = device_for(0)  # Tile by tile, the work is small.
    with computing_on(device):
        population = jax.device_put({name: np.asarray(value, float) for name, value in population.items()})

    def of_tile(first: int) -> np.ndarray:
        some = genes.take(order[np.minimum(np.arange(first, first + tile), len(order) - 1)])
        with computing_on(device):
            if "atom_coef" in population:
                centre = np.median(some.estimate, axis=0)
                features = allocation.features(some, centre).astype(float if careful else np.float32)
                return np.asarray(_over_atoms(features, centre, population)) + some.constant
            errors = np.moveaxis(np.linalg.inv(some.information), 0, -1)
            constant = some.constant - np.linalg.slogdet(some.information)[1] / 2
            return np.asarray(_over_components(some, errors, population, 15 if careful else 5)) + constant

    first, *rest = range(0, len(order), tile)
    return np.hstack([of_tile(first), *side_by_side(of_tile, rest)])[:, np.argsort(order)]


@partial(jax.jit, compiler_options=WIDE_VECTORS)
def _over_atoms(features: Array, centre: Array, population: Values) -> Array:
    def of_draw(atoms: Values) -> Array:
        offset, log_sigma = (atoms["atom_coef"] - centre).T, jnp.log(atoms["atom_sigma"])
        columns = allocation.coefficients(
            offset.astype(features.dtype), log_sigma.astype(features.dtype)
        ).astype(features.dtype)
        return jax.nn.logsumexp(
            jnp.matmul(features, columns, precision="highest") + atoms["log_weight"].astype(features.dtype),
            axis=1,
        )

    return jax.lax.map(of_draw, population).astype(float)


@partial(jax.jit, static_argnums=3, compiler_options=WIDE_VECTORS)
def _over_components(genes: GeneStatistics, errors: Array, population: Values, nodes: int) -> Array:
    """Given log sigma the estimate is normal. That leaves one dimension, for adaptive Gauss-Hermite."""
    size = len(errors)
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    residual_degrees, squares = genes.samples - size, genes.squares + 1e-300

    def of_draw(components: Values) -> Array:
        root, mean = components["component_root"], components["component_mean"][..., None]
        covariance = jnp.linalg.inv(root @ root.mT)[..., None]
        variance, slope = covariance[:, -1, -1], covariance[:, :-1, -1] / covariance[:, -1:, -1]
        given = covariance[:, :-1, :-1] - slope[:, :, None] * covariance[:, None, :-1, -1]

        # The residuals and the component place the nodes. Newton's steps converge from the left.
        mode = jnp.maximum(
            jnp.minimum(mean[:, -1], jnp.log(squares / residual_degrees) / 2),
            mean[:, -1] - residual_degrees * variance,
        )
        for _ in range(5):
            pull = squares * jnp.exp(-2 * mode)
            curvature = 2 * pull + 1 / variance
            mode += (pull - residual_degrees - (mode - mean[:, -1]) / variance) / curvature
        width = curvature**-0.5

        def at_node(node: tuple[Array, Array]) -> Array:
            log_sigma = mode + width * node[0]
            shift, noise = log_sigma - mean[:, -1], jnp.exp(2 * log_sigma)
            factor = small.cholesky(
                [[given[:, i, j] + noise * errors[i, j] for j in range(i + 1)] for i in range(size)]
            )
            scores = small.solve_lower(
                factor, [genes.estimate[:, i] - mean[:, i] - slope[:, i] * shift for i in range(size)]
            )
            quadratic = sum(score**2 for score in scores) + squares / noise + shift**2 / variance
            log_determinant = sum(jnp.log(row[-1]) for row in factor)
            return node[1] - residual_degrees * log_sigma - quadratic / 2 - log_determinant

        terms = jax.lax.map(at_node, (points, np.log(weights / weights.sum()) + points**2 / 2))
        return jax.nn.logsumexp(
            terms + components["log_weight"][:, None] + jnp.log(width) - jnp.log(variance) / 2, axis=(0, 1)
        )

    return jax.lax.map(of_draw, population)
