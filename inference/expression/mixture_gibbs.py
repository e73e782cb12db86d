"""The blocked Gibbs sampler of `MixtureRegression` and `NormalRegression`.

A gene's *point* is its coefficients followed by its log sigma, measured from the base's centre.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular

from ...models.core.priors import draw
from ...models.core.problem import Problem
from ...models.expression.mixture import Base, NormalPopulations
from ...models.expression.statistics import GeneStatistics
from ...models.math import Array
from ..engines import small_matrices as small
from ..engines.driver import Arrays
from ..engines.steps import draw_log_gamma
from . import devices, sticks
from .allocation import invert_cdf

TILE = 1024
COPIES = 4
"""About how many arrays of a tile's genes by components, or by moments, are alive at once."""


class Genes(NamedTuple):
    """Tiles by entries by genes, or tiles by genes. `estimate` is measured from the base's centre."""

    estimate: Array
    information: Array
    squares: Array
    samples: Array
    real: Array

    @classmethod
    def of(cls, genes: GeneStatistics, centre: np.ndarray, mesh: Any) -> "Genes":
        count = len(genes.squares)
        tile = min(TILE, count)
        rows = devices.padded_rows(count, tile, mesh)
        genes, (i, j) = genes.take(rows), np.tril_indices(len(centre))
        columns = (
            genes.estimate - centre,
            genes.information[:, i, j],
            genes.squares,
            genes.samples,
            np.arange(len(rows)) < count,
        )
        return cls(
            *(np.moveaxis(column.reshape(-1, tile, *column.shape[1:]), 1, -1).copy() for column in columns)
        )


class Population(NamedTuple):
    """`root` is the lower Cholesky factor of each component's precision."""

    mean: Array
    root: Array
    log_weight: Array
    concentration: Array


class State(NamedTuple):
    point: Array
    member: Array
    population: Population


class Task(NamedTuple):
    genes: Genes
    base: Base
    prior: Any


def _moments(point: Array) -> Array:
    """One, the point and the triangle of its outer product, by genes."""
    rows, columns = np.tril_indices(len(point))
    return jnp.stack(
        [jnp.ones_like(point[0]), *point, *(point[i] * point[j] for i, j in zip(rows, columns, strict=True))]
    )


def _natural(population: Population) -> Array:
    """What multiplies `_moments` in each component's weighted log density."""
    precision = population.root @ population.root.mT
    shift = (precision @ population.mean[..., None])[..., 0]
    constant = (
        population.log_weight
        + jnp.log(population.root.diagonal(0, 1, 2)).sum(axis=1)
        - (shift * population.mean).sum(axis=1) / 2
    )
    rows, columns = np.tril_indices(shift.shape[1])
    return jnp.column_stack(
        [constant, shift, -precision[:, rows, columns] * np.where(rows == columns, 0.5, 1.0)]
    )


def _update_points(genes: Genes, point: Array, natural: Array, centre: Array, noise: Array) -> Array:
    """The coefficients given sigma, exactly; then log sigma by Metropolis. `natural` is each gene's own."""
    size = len(point) - 1
    shift = natural[1 : size + 2]
    triangle = small.from_triangle(natural[size + 2 :], size + 1)
    prior = [[-entry * (2 if i == j else 1) for j, entry in enumerate(row)] for i, row in enumerate(triangle)]
    information, weight = small.from_triangle(genes.information, size), jnp.exp(-2 * (centre + point[-1]))
    precision = [
        [weight * a + b for a, b in zip(*rows, strict=True)] for rows in zip(information, prior, strict=False)
    ]
    pull = small.times(information, genes.estimate)
    coef = small.normal_draw(
        precision, [weight * pull[i] + shift[i] - prior[-1][i] * point[-1] for i in range(size)], noise[:size]
    )

    error = [a - b for a, b in zip(coef, genes.estimate, strict=True)]
    squares = genes.squares + sum(a * b for a, b in zip(error, small.times(information, error), strict=True))
    slope = shift[-1] - sum(a * b for a, b in zip(prior[-1], coef, strict=False)) - genes.samples
    proposed = point[-1] + 2.4 * noise[size] / jnp.sqrt(2 * genes.samples + prior[-1][-1])
    gain = (proposed - point[-1]) * (slope - prior[-1][-1] * (proposed + point[-1]) / 2)
    gain -= squares * (jnp.exp(-2 * (centre + proposed)) - weight) / 2
    return jnp.stack([*coef, jnp.where(jnp.log(noise[size + 1]) < gain, proposed, point[-1])])


def _update_tile(
    work: tuple[Genes, Array, Array, Array], shared: tuple[Array, Array]
) -> tuple[Array, Array, Array]:
    """A tile's new points and components, and each component's sums of `_moments`."""
    (genes, point, member, key), (natural, centre) = work, shared
    normal_key, uniform_key = jax.random.split(key)
    normal = jax.random.normal(normal_key, point.shape, jnp.float32)
    uniform = jax.random.uniform(uniform_key, (2, point.shape[1]), jnp.float32)
    point = _update_points(
        genes, point, natural.T[:, member], centre, jnp.concatenate([normal, uniform]).astype(float)
    )
    moments, size = _moments(point), len(natural)
    if size > 1:
        scores = natural @ moments
        member = invert_cdf(jnp.exp((scores - scores.max(axis=0)).astype(jnp.float32)), uniform[1])
    return point, member, jax.ops.segment_sum((moments * genes.real).T, member, size)


def _update_components(key: Array, mean: Array, sums: Array, base: Base) -> tuple[Array, Array]:
    """The precision given the mean is Wishart, and the mean given the precision is normal."""
    keys, (size, terms) = jax.random.split(key, 3), mean.shape
    counts, totals = sums[:, 0, None], sums[:, 1 : terms + 1]
    rows, columns = np.indices((terms, terms))
    high, low = np.maximum(rows, columns), np.minimum(rows, columns)
    products = sums[:, 1 + terms + high * (high + 1) // 2 + low]
    cross = mean[:, :, None] * (totals - counts * mean / 2)[:, None, :]
    scatter = jnp.diag(base.width**2) + products - cross - cross.mT
    diagonal = jnp.sqrt(2 * jnp.exp(draw_log_gamma(keys[0], (base.degrees + counts) / 2)))
    bartlett = jnp.tril(jax.random.normal(keys[1], scatter.shape), -1) + diagonal[:, :, None] * jnp.eye(terms)
    # Factorising the scatter in reverse order makes the factor of its inverse lower triangular.
    root = solve_triangular(
        jnp.linalg.cholesky(scatter[:, ::-1, ::-1])[:, ::-1, ::-1].mT, bartlett, lower=True
    )
    precision = root @ root.mT
    factor = jnp.linalg.cholesky(counts[..., None] * precision + jnp.diag(base.scale**-2))
    whitened = solve_triangular(factor, precision @ totals[..., None], lower=True) + jax.random.normal(
        keys[2], (size, terms, 1)
    )
    return solve_triangular(factor.mT, whitened, lower=False)[..., 0], root


@dataclass(frozen=True)
class MixtureGibbs:
    model: NormalPopulations
    layout: devices.Layout
    genes: int

    @property
    def mesh(self) -> Any:
        return self.layout.mesh

    def task(self, problem: Problem) -> Task:
        inputs = problem.inputs
        genes = devices.place(
            Genes.of(GeneStatistics.of(problem.data), inputs.base.centre[:-1], self.mesh),
            self.mesh,
            devices.BY_GENE,
        )
        return Task(
            genes,
            *devices.place((inputs.base, inputs.priors.get("concentration")), self.mesh, devices.EVERYWHERE),
        )

    def start(self, problem: Problem, rng: np.random.Generator) -> State:
        """Genes at their estimates, and components at random bands of level and of distance from the centre.

        The most extreme genes get a component of their own, so that a huge effect is not taken for noise.
        """
        genes, base = GeneStatistics.of(problem.data), problem.inputs.base
        size = len(problem.coords["component"])
        points = (
            np.column_stack([genes.estimate, np.log(genes.variance + np.median(genes.variance) / 20) / 2])
            - base.centre
        )
        distance = np.abs(points[:, :-1] / base.scale[:-1]).max(axis=1)
        level = np.argsort(np.argsort(genes.estimate @ problem.data.design.mean(axis=0))) / self.genes
        bands = int(np.clip(np.sqrt(self.genes) / 20, 1, max(size // 6, 1)))
        edges = np.sort((np.arange(1, bands) + rng.uniform(-0.4, 0.4, bands - 1)) / bands)
        shells = np.searchsorted(
            np.quantile(distance, [rng.uniform(0.5, 0.7), rng.uniform(0.85, 0.95)]), distance
        )
        member = np.minimum(
            np.where(distance > 5, 3 * bands, 3 * np.searchsorted(edges, level) + shells), size - 1
        )
        groups = [points[member == component] for component in range(size)]
        mean = np.array([group.sum(axis=0) / max(len(group), 1) for group in groups])
        variance = np.array(
            [
                (base.width**2 + ((g - m) ** 2).sum(axis=0)) / (len(g) + 1)
                for g, m in zip(groups, mean, strict=True)
            ]
        )
        root, log_weight = (
            np.eye(mean.shape[1]) / np.sqrt(variance)[:, None],
            np.log(np.bincount(member, minlength=size) + 1e-9),
        )
        prior = problem.inputs.priors.get("concentration")
        concentration = np.ones(()) if prior is None else np.median(draw(prior, (9,), rng))
        rows = devices.padded_rows(self.genes, min(TILE, self.genes), self.mesh).reshape(
            -1, min(TILE, self.genes)
        )
        by_gene = devices.place(
            (np.moveaxis(points[rows], 2, 1).copy(), member[rows].astype(np.int32)),
            self.mesh,
            devices.BY_GENE,
        )
        return State(
            by_gene[0],
            by_gene[1],
            devices.place(Population(mean, root, log_weight, concentration), self.mesh, devices.EVERYWHERE),
        )

    def init(self, key: Array, start: State, task: Task) -> State:
        return start

    def step(self, key: Array, state: State, task: Task, iteration: Array) -> tuple[State, Arrays]:
        tile_key, population_key = jax.random.split(key)
        work = task.genes, state.point, state.member, jax.random.split(tile_key, len(state.point))
        natural = _natural(state.population)
        tile_bytes = COPIES * natural.itemsize * TILE * sum(natural.shape)
        shared = natural, task.base.centre[-1]
        point, member, sums = devices.map_tiles(_update_tile, work, shared, self.layout, tile_bytes)
        return self._update_population(
            population_key, State(point, member, state.population), sums.sum(axis=0), task
        )

    def _update_population(self, key: Array, state: State, sums: Array, task: Task) -> tuple[State, Arrays]:
        component_key, stick_key = jax.random.split(key)
        sums = devices.constrain(sums, self.mesh, devices.EVERYWHERE)
        mean, root = _update_components(component_key, state.population.mean, sums, task.base)
        concentration, order, log_weight = state.population.concentration, jnp.zeros(1, int), jnp.zeros(1)
        if len(mean) > 1:
            concentration, order, log_weight = sticks.update(
                stick_key, concentration, sums[:, 0], task.prior, 0.0
            )
        member = devices.constrain(
            sticks.inverse(order.astype(jnp.int32))[state.member], self.mesh, devices.BY_GENE
        )
        population = Population(mean[order], root[order], log_weight, concentration)
        return State(state.point, member, population), {"occupied": (sums[:, 0] > 0).sum()}

    def keep(self, state: State, task: Task) -> Arrays:
        point = devices.constrain(state.point, self.mesh, devices.EVERYWHERE)
        point = jnp.moveaxis(point, 1, 2).reshape(-1, point.shape[1])[: self.genes] + task.base.centre
        mean, root, log_weight, concentration = state.population
        genes = {
            "coef": point[:, :-1].astype(jnp.float32),
            "sigma": jnp.exp(point[:, -1]).astype(jnp.float32),
        }
        return genes | {
            "component_mean": mean + task.base.centre,
            "component_root": root,
            "log_weight": log_weight,
            "concentration": concentration,
        }
