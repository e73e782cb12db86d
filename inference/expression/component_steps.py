"""The Gibbs steps of normal components, and the moments through which genes and components meet."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular

from ...models.expression.component_prior import Base
from ...models.expression.components import Components
from ...models.math import Array
from ..engines.steps import draw_log_gamma


def moments_of(point: Array) -> Array:
    """One, the point and the triangle of its outer product, by genes."""
    rows, columns = np.tril_indices(len(point))
    products = (point[i] * point[j] for i, j in zip(rows, columns, strict=True))
    return jnp.stack([jnp.ones_like(point[0]), *point, *products])


def natural_parameters(components: Components) -> Array:
    """What multiplies `moments_of` in each component's weighted log density."""
    precision = components.root @ components.root.mT
    shift = (precision @ components.mean[..., None])[..., 0]
    log_determinant = jnp.log(components.root.diagonal(0, 1, 2)).sum(axis=1)
    constant = components.log_weight + log_determinant - (shift * components.mean).sum(axis=1) / 2
    rows, columns = np.tril_indices(shift.shape[1])
    quadratic = -precision[:, rows, columns] * np.where(rows == columns, 0.5, 1.0)
    return jnp.column_stack([constant, shift, quadratic])


def _unstretched(sums: Array, base: Base) -> tuple[Array, Array, Array]:
    """Each component's counts, totals and products, with a gene in a stretched part counting for less."""
    terms = len(base.centre)
    weights = base.blocks.tails[1][:, None, :] ** -2.0
    rows, columns = np.indices((terms, terms))
    high, low = np.maximum(rows, columns), np.minimum(rows, columns)
    counts = weights * sums[..., :1]
    totals = weights * sums[..., 1 : terms + 1]
    products = weights[..., None] * sums[..., 1 + terms + high * (high + 1) // 2 + low]
    return counts.sum(axis=0), totals.sum(axis=0), products.sum(axis=0)


def update_components(key: Array, mean: Array, sums: Array, base: Base) -> tuple[Array, Array]:
    """New means and roots. `sums` is of the genes' moments: parts by components by moments."""
    (size, terms), linked = mean.shape, base.blocks.linked
    gamma_key, normal_key = jax.random.split(key)
    normal = jax.random.normal(normal_key, (size, terms, terms + 1))
    counts, totals, products = _unstretched(sums, base)

    # Given the mean, each block of the precision is Wishart.
    cross = mean[:, :, None] * (totals - counts * mean / 2)[:, None, :]
    scatter = jnp.diag(base.width**2) + (products - cross - cross.mT) * linked
    degrees = base.blocks.degrees + sums[..., :1].sum(axis=0)
    diagonal = jnp.sqrt(2 * jnp.exp(draw_log_gamma(gamma_key, degrees / 2)))
    bartlett = normal[..., :-1] * np.tril(linked, -1) + diagonal[:, :, None] * jnp.eye(terms)
    # Factorising the scatter in reverse order makes the factor of its inverse lower triangular.
    reversed_factor = jnp.linalg.cholesky(scatter[:, ::-1, ::-1])[:, ::-1, ::-1]
    root = solve_triangular(reversed_factor.mT, bartlett, lower=True)

    # Given the precision, the mean is normal.
    precision = root @ root.mT
    factor = jnp.linalg.cholesky(counts[..., None] * precision + jnp.diag(base.scale**-2))
    whitened = solve_triangular(factor, precision @ totals[..., None], lower=True) + normal[..., -1:]
    return solve_triangular(factor.mT, whitened, lower=False)[..., 0], root
