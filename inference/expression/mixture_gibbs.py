"""The blocked Gibbs sampler of `MixtureRegression` and `NormalRegression`.

A gene's *point* is its terms, measured from the base's centre. It is a *member* of one part of a component,
numbered as in `Base.components`. Genes and components meet through the moments of the points.
"""

import warnings
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from scipy.cluster.vq import kmeans2

from ...models.core.problem import Values
from ...models.expression.components import Base, Components
from ...models.expression.problem import GeneProblem
from ...models.expression.statistics import GeneStatistics
from ...models.math import Array
from ..engines import small_matrices as small
from ..engines.driver import Arrays
from ..engines.steps import draw_log_gamma
from .devices import EVERYWHERE, Layout, genes_last
from .gibbs import NO_MASS, BlockedGibbs, State, Task, coef_precision, draw_in_blocks

TILE, BLOCK = 1024, 8
LEAST_LOG_MASS = -80.0
"""Smaller masses are subnormal numbers, which are slow."""


class Tiles(NamedTuple):
    """Tiles by entries by genes, or tiles by genes. `estimate` is measured from the base's centre."""

    estimate: Array
    information: Array
    squares: Array
    samples: Array
    is_real: Array

    @classmethod
    def of(cls, genes: GeneStatistics, base: Base, layout: Layout) -> Self:
        genes = genes.in_basis(base.basis)
        rows, is_real = layout.rows(len(genes.squares), TILE)
        triangle = genes.information[:, *np.tril_indices(len(base.basis))]
        columns = genes.estimate - base.centre[:-1], triangle, genes.squares, genes.samples
        return cls._make([*genes_last(columns, rows), is_real])


class MixtureGibbs(BlockedGibbs):
    copies = 4
    """About how many arrays of a tile's genes by components, or by moments, are alive at once."""

    def task(self, problem: GeneProblem) -> Task:
        return self._task(problem, Tiles.of(GeneStatistics.of(problem.data), problem.base, self.layout))

    def start(self, problem: GeneProblem, rng: np.random.Generator) -> State:
        """Genes at their estimates, in clusters by k-means. Those cover the tails, where births are slow."""
        base, size = problem.base, len(problem.coords["component"])
        genes = GeneStatistics.of(problem.data).in_basis(base.basis)
        log_sigma = np.log(genes.variance + np.median(genes.variance) / 20) / 2
        point = np.column_stack([genes.estimate, log_sigma]) - base.centre
        clusters = int(np.clip(np.sqrt(len(point)) / 4, 1, size))
        with warnings.catch_warnings(action="ignore"):  # A cluster may end up empty.
            _, member = kmeans2(point / base.width, clusters, iter=3, minit="++", seed=rng)

        is_member = member == np.arange(size)[:, None]
        counts = is_member.sum(axis=1)
        mean = is_member @ point / np.maximum(counts, 1)[:, None]
        variance = (base.width**2 + is_member @ (point - mean[member]) ** 2) / (counts + 1)[:, None]
        root = np.eye(len(base.centre)) / np.sqrt(variance)[:, None]
        rows, _ = self.layout.rows(len(point), TILE)
        member, point = genes_last((member.astype(np.int32), point), rows)
        return self._start(problem, State(member, point, (mean, root), np.log(counts + 1e-9)), rng)

    def init(self, key: Array, start: State, task: Task) -> State:
        return start

    def step(self, key: Array, state: State, task: Task, iteration: Array) -> tuple[State, Arrays]:
        component_key, stick_key = jax.random.split(key)
        state, sums = self.update_genes(key, state, task, iteration)
        components = _update_components(component_key, state.clusters[0], sums, task.base)
        return self._update_weights(
            stick_key, state._replace(clusters=components), self.counts(sums, task), task
        )

    def update_genes(self, key: Array, state: State, task: Task, iteration: Array) -> tuple[State, Array]:
        """The sums are of the points' moments: parts by components by moments."""
        keys = jax.random.split(key, len(state.point) + 2)[2:]  # The population takes the first two.
        components = task.base.components(state.log_weight, *state.clusters)
        natural = _natural_parameters(components)
        update, given = self._tile_step(components, task, iteration)
        work, shared = (task.tiles, state.point, state.member, keys), (natural, task.base.centre[-1], *given)
        tile_bytes = self.copies * natural.itemsize * TILE * sum(natural.shape)
        point, member, sums = self.layout.map_tiles(update, work, shared, tile_bytes)
        sums = self.layout.constrain(sums.sum(axis=0), EVERYWHERE)
        by_part = sums.reshape(-1, len(state.log_weight), sums.shape[1])
        return state._replace(member=member, point=point), by_part

    def _tile_step(self, components: Components, task: Task, iteration: Array) -> tuple[Any, tuple[Any, ...]]:
        """The function of a tile, and whatever more it shares with the other tiles."""
        return update_tile, ()

    def counts(self, sums: Array, task: Task) -> Array:
        return sums[..., 0].sum(axis=0)

    def log_likelihood(self, sums: Array, values: Values, base: Base) -> Array:
        natural = _natural_parameters(
            base.components(jnp.zeros(sums.shape[1]), *self.clusters_of(values, base))
        )
        return (natural.reshape(sums.shape) * sums).sum(axis=(0, 2))

    def clusters_of(self, values: Values, base: Base) -> tuple[Array, Array]:
        return values["component_mean"] - base.centre, values["component_root"]

    def keep(self, state: State, task: Task) -> Arrays:
        """With the genes that pad the last tile."""
        point = self.layout.constrain(state.point, EVERYWHERE)
        point = point.mT.reshape(-1, point.shape[1]) + task.base.centre
        mean, root = state.clusters
        return {
            "coef": (point[:, :-1] @ jnp.linalg.inv(task.base.basis).T).astype(jnp.float32),
            "sigma": jnp.exp(point[:, -1]).astype(jnp.float32),
            "component_mean": mean + task.base.centre,
            "component_root": root,
            "log_weight": state.log_weight,
            "concentration": state.concentration,
        }


def update_tile(
    work: tuple[Array, ...], shared: tuple[Array, ...], allocates: bool = True
) -> tuple[Array, Array, Array]:
    """A tile's new points and components, and each component's sums of their moments."""
    genes, point, member, key = work
    natural, centre = shared
    normal_key, uniform_key = jax.random.split(key)
    normal = jax.random.normal(normal_key, point.shape, jnp.float32)
    uniform = jax.random.uniform(uniform_key, (3, point.shape[1]), jnp.float32)
    noise = jnp.concatenate([normal, uniform]).astype(float)
    point = _update_points(genes, point, natural.T[:, member], centre, noise)
    point = jax.lax.optimization_barrier(point)  # Or the compiler works it out again for each moment.
    moments, size = _moments_of(point), len(natural)
    if allocates and size > 1:
        member = _allocate(natural, moments, uniform[1:])
    return point, member, jax.ops.segment_sum((moments * genes.is_real).T, member, size)


def _update_points(genes: Tiles, point: Array, natural: Array, centre: Array, noise: Array) -> Array:
    """The coefficients given sigma, exactly; then log sigma by Metropolis. `natural` is each gene's own."""
    size = len(point) - 1
    shift = natural[1 : size + 2]
    triangle = small.from_triangle(natural[size + 2 :], size + 1)
    prior = [[-entry * (2 if i == j else 1) for j, entry in enumerate(row)] for i, row in enumerate(triangle)]
    information = small.from_triangle(genes.information, size)
    weight = jnp.exp(-2 * (centre + point[-1]))
    precision = coef_precision(information, centre + point[-1], prior)
    pull = small.times(information, genes.estimate)
    weighted_mean = [weight * pull[i] + shift[i] - prior[-1][i] * point[-1] for i in range(size)]
    coef = small.normal_draw(precision, weighted_mean, noise[:size])

    error = [a - b for a, b in zip(coef, genes.estimate, strict=True)]
    squares = genes.squares + sum(a * b for a, b in zip(error, small.times(information, error), strict=True))
    slope = shift[-1] - sum(a * b for a, b in zip(prior[-1], coef, strict=False)) - genes.samples
    proposed = point[-1] + 2.4 * noise[size] / jnp.sqrt(2 * genes.samples + prior[-1][-1])
    gain = (proposed - point[-1]) * (slope - prior[-1][-1] * (proposed + point[-1]) / 2)
    gain -= squares * (jnp.exp(-2 * (centre + proposed)) - weight) / 2
    return jnp.stack([*coef, jnp.where(jnp.log(noise[size + 1]) < gain, proposed, point[-1])])


def _allocate(natural: Array, moments: Array, uniform: Array) -> Array:
    """Single precision is enough: points are centred, and the prior keeps components from being narrow."""
    padding = jnp.zeros((-len(natural) % BLOCK, natural.shape[1])).at[:, 0].set(NO_MASS)
    factors = (each.astype(jnp.float32) for each in (jnp.concatenate([natural, padding]), moments))
    scores = jax.lax.optimization_barrier(jnp.matmul(*factors, precision="highest"))
    log_masses = jnp.maximum(scores - jax.lax.optimization_barrier(scores.max(axis=0)), LEAST_LOG_MASS)
    member = draw_in_blocks(jnp.exp(log_masses), lambda mass: mass, BLOCK, uniform)
    return jnp.minimum(member, len(natural) - 1)


def _moments_of(point: Array) -> Array:
    """One, the point and the triangle of its outer product, by genes."""
    rows, columns = np.tril_indices(len(point))
    products = (point[i] * point[j] for i, j in zip(rows, columns, strict=True))
    return jnp.stack([jnp.ones_like(point[0]), *point, *products])


def _natural_parameters(components: Components) -> Array:
    """What multiplies `_moments_of` in each component's weighted log density."""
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


def _update_components(key: Array, mean: Array, sums: Array, base: Base) -> tuple[Array, Array]:
    """New means and roots."""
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
