"""The blocked Gibbs sampler of `MixtureRegression` and `NormalRegression`.

A gene's *point* is its terms, measured from the base's centre. It is a *member* of one part of a component,
numbered as in `Base.components`.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...models.core.priors import draw
from ...models.core.problem import Problem
from ...models.expression.component_prior import Base
from ...models.expression.mixture import NormalPopulations
from ...models.expression.statistics import GeneStatistics
from ...models.math import Array
from ..engines import small_matrices as small
from ..engines.driver import Arrays
from . import devices, sticks
from .allocation import NO_MASS, invert_cdf
from .component_steps import moments_of, natural_parameters, update_components
from .mixture_start import start_of

TILE, BLOCK = 1024, 8
LEAST_LOG_MASS = -80.0
"""Smaller masses are subnormal numbers, which are slow."""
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
        genes = genes.take(rows)
        i, j = np.tril_indices(len(centre))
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


def _update_points(genes: Genes, point: Array, natural: Array, centre: Array, noise: Array) -> Array:
    """The coefficients given sigma, exactly; then log sigma by Metropolis. `natural` is each gene's own."""
    size = len(point) - 1
    shift = natural[1 : size + 2]
    triangle = small.from_triangle(natural[size + 2 :], size + 1)
    prior = [[-entry * (2 if i == j else 1) for j, entry in enumerate(row)] for i, row in enumerate(triangle)]
    information = small.from_triangle(genes.information, size)
    weight = jnp.exp(-2 * (centre + point[-1]))
    precision = [
        [weight * a + b for a, b in zip(*rows, strict=True)] for rows in zip(information, prior, strict=False)
    ]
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
    """A block of components, and then one in it: two short sums are quicker than a long one.

    Single precision is enough, because points are centred and the prior keeps components from being narrow.
    """
    size, genes = len(natural), np.arange(moments.shape[1])
    padding = jnp.zeros((-size % BLOCK, natural.shape[1])).at[:, 0].set(NO_MASS)
    factors = (each.astype(jnp.float32) for each in (jnp.concatenate([natural, padding]), moments))
    scores = jax.lax.optimization_barrier(jnp.matmul(*factors, precision="highest"))
    log_masses = jnp.maximum(scores - jax.lax.optimization_barrier(scores.max(axis=0)), LEAST_LOG_MASS)
    masses = jnp.exp(log_masses).reshape(BLOCK, -1, len(genes))
    block = invert_cdf(sum(masses), uniform[0])
    within = invert_cdf(masses[:, block, genes], uniform[1])
    return jnp.minimum(within * masses.shape[1] + block, size - 1)


def _update_tile(
    work: tuple[Genes, Array, Array, Array], shared: tuple[Array, Array]
) -> tuple[Array, Array, Array]:
    """A tile's new points and components, and each component's sums of their moments."""
    genes, point, member, key = work
    natural, centre = shared
    normal_key, uniform_key = jax.random.split(key)
    normal = jax.random.normal(normal_key, point.shape, jnp.float32)
    uniform = jax.random.uniform(uniform_key, (3, point.shape[1]), jnp.float32)
    own_natural = natural.T[:, member]
    noise = jnp.concatenate([normal, uniform]).astype(float)
    point = _update_points(genes, point, own_natural, centre, noise)
    point = jax.lax.optimization_barrier(point)  # Or the compiler works it out again for each moment.
    moments, size = moments_of(point), len(natural)
    if size > 1:
        member = _allocate(natural, moments, uniform[1:])
    return point, member, jax.ops.segment_sum((moments * genes.real).T, member, size)


@dataclass(frozen=True)
class MixtureGibbs:
    model: NormalPopulations
    layout: devices.Layout

    @property
    def mesh(self) -> Any:
        return self.layout.mesh

    def task(self, problem: Problem) -> Task:
        base, prior = problem.inputs.base, problem.inputs.priors.get("concentration")
        genes = Genes.of(GeneStatistics.of(problem.data).in_basis(base.basis), base.centre[:-1], self.mesh)
        shared = devices.place((base, prior), self.mesh, devices.EVERYWHERE)
        return Task(devices.place(genes, self.mesh, devices.BY_GENE), *shared)

    def start(self, problem: Problem, rng: np.random.Generator) -> State:
        start, prior = start_of(problem, rng), problem.inputs.priors.get("concentration")
        concentration = np.ones(()) if prior is None else np.median(draw(prior, (9,), rng))
        population = Population(start.mean, start.root, start.log_weight, concentration)
        tile = min(TILE, len(start.point))
        rows = devices.padded_rows(len(start.point), tile, self.mesh).reshape(-1, tile)
        by_gene = np.moveaxis(start.point[rows], 2, 1).copy(), start.member[rows]
        point, member = devices.place(by_gene, self.mesh, devices.BY_GENE)
        return State(point, member, devices.place(population, self.mesh, devices.EVERYWHERE))

    def init(self, key: Array, start: State, task: Task) -> State:
        return start

    def step(self, key: Array, state: State, task: Task, iteration: Array) -> tuple[State, Arrays]:
        keys = jax.random.split(key, len(state.point) + 2)
        population = state.population
        components = task.base.components(population.log_weight, population.mean, population.root)
        natural = natural_parameters(components)
        work = task.genes, state.point, state.member, keys[2:]
        shared = natural, task.base.centre[-1]
        tile_bytes = COPIES * natural.itemsize * TILE * sum(natural.shape)
        point, member, sums = devices.map_tiles(_update_tile, work, shared, self.layout, tile_bytes)
        return self._update_population(keys[:2], State(point, member, population), sums.sum(axis=0), task)

    def _update_population(self, keys: Array, state: State, sums: Array, task: Task) -> tuple[State, Arrays]:
        component_key, stick_key = keys
        sums = devices.constrain(sums, self.mesh, devices.EVERYWHERE)
        size = len(state.population.mean)
        sums = sums.reshape(-1, size, sums.shape[-1])
        counts = sums[..., 0].sum(axis=0)
        mean, root = update_components(component_key, state.population.mean, sums, task.base)
        concentration, order, log_weight = state.population.concentration, jnp.zeros(1, int), jnp.zeros(1)
        if len(mean) > 1:
            concentration, order, log_weight = sticks.update(
                stick_key, concentration, counts, task.prior, 0.0
            )
        places = sticks.inverse(order.astype(jnp.int32))
        places = jnp.concatenate([places + part * size for part in range(len(sums))])
        member = devices.constrain(places[state.member], self.mesh, devices.BY_GENE)
        population = Population(mean[order], root[order], log_weight, concentration)
        return State(state.point, member, population), {"occupied": (counts > 0).sum()}

    def keep(self, state: State, task: Task) -> Arrays:
        """With the genes that pad the last tile."""
        point = devices.constrain(state.point, self.mesh, devices.EVERYWHERE)
        point = jnp.moveaxis(point, 1, 2).reshape(-1, point.shape[1]) + task.base.centre
        mean, root, log_weight, concentration = state.population
        genes = {
            "coef": (point[:, :-1] @ jnp.linalg.inv(task.base.basis).T).astype(jnp.float32),
            "sigma": jnp.exp(point[:, -1]).astype(jnp.float32),
        }
        return genes | {
            "component_mean": mean + task.base.centre,
            "component_root": root,
            "log_weight": log_weight,
            "concentration": concentration,
        }
