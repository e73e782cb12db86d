"""Blocked Gibbs for a variant: the genes move as usual, and their population by slices of its declaration."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...data.errors import listing
from ...models.core.problem import Values
from ...models.core.tracing import Traced
from ...models.core.variants import dependants
from ...models.expression.base import OF_GENES
from ...models.expression.problem import GeneProblem
from ...models.math import QUARTILES_OF_NORMAL, Array
from ..engines.driver import Arrays
from ..engines.permutations import inverse, ranks
from ..engines.settings import CannotSample, Settings
from ..engines.slices import REACH
from ..engines.steps import MOST_TRIES, slice_step
from . import gibbs, population
from .devices import EVERYWHERE
from .population import WEIGHTS, Block

PRIOR_DRAWS = 32
FIRST_PASSES = 20
"""They bring a population from its prior to the genes' first clusters, before it can scatter those."""
THOROUGH_EVERY, FEW_TRIES = 10, 5
"""In other sweeps, a cluster's slices are shorter the more genes it has, and none waits for the last."""
MOST_ASTRAY = 1e-3
"""In a log density. Less may be the rounding of thousands of sticks."""
FARTHEST = 700.0
"""A draw from a vague prior may underflow, and then takes this coordinate."""
MOST_WORK_ALONE = 50_000
"""Values that move one at a time, times clusters."""


class State(NamedTuple):
    """The `position` holds the free coordinates of the population, by variable.

    For each block, `is_tied` tells whether its clusters have ever changed one another's terms.
    """

    genes: gibbs.State
    position: Values
    is_tied: Array


class Task(NamedTuple):
    """`reach` is the length of a thorough slice along each coordinate."""

    genes: gibbs.Task
    terms: Traced
    values: Traced
    reach: Values


@dataclass(frozen=True)
class VariantGibbs:
    """Clusters that change places take with them the variables that are `swapped`."""

    stock: Any
    names: tuple[str, ...]
    blocks: tuple[Block, ...]
    swapped: tuple[str, ...]

    def init(self, key: Array, start: State, task: Task) -> State:
        return start._replace(genes=self.stock.init(key, start.genes, task.genes))

    def step(self, key: Array, state: State, task: Task, iteration: Array) -> tuple[State, Arrays]:
        gene_key, slice_key, swap_key = jax.random.split(key, 3)
        genes, sums = self.stock.update_genes(gene_key, state.genes, task.genes, iteration)
        counts, is_thorough = self.stock.counts(sums, task.genes), iteration % THOROUGH_EVERY == 0

        def one_pass(number: Array, current: tuple[Values, Array]) -> tuple[Values, Array]:
            position, is_tied = current
            keys = jax.random.split(jax.random.fold_in(slice_key, number), len(self.blocks))
            for place, block in enumerate(self.blocks):
                position, is_astray = _sliced(keys[place], block, position, sums, counts, task, is_thorough)
                is_tied = is_tied.at[place].max(is_astray)
            return position, is_tied

        passes = jnp.where(iteration, 1, FIRST_PASSES)
        position, is_tied = jax.lax.fori_loop(0, passes, one_pass, (state.position, state.is_tied))
        log_weight = population.log_weight_of(task.values(position))
        place = self._places(swap_key, position, log_weight, sums, counts, task)
        position = self._in_places(position, place)
        clusters = self.stock.clusters_of(task.values(position), task.genes.base)
        genes = self.stock.relabelled(genes, place)._replace(clusters=clusters, log_weight=log_weight)
        return State(genes, position, is_tied), {"occupied": (counts > 0).sum()}

    def keep(self, state: State, task: Task) -> Arrays:
        kept = self.stock.keep(state.genes, task.genes) | task.values(state.position)
        return {name: kept[name] for name in self.names}

    def tied_in(self, states: list[State]) -> list[str]:
        """The variables that moved side by side, though a maximum or the like ties them in some places."""
        is_tied = np.any([state.is_tied for state in states], axis=0)
        return [
            block.name for block, tied in zip(self.blocks, is_tied, strict=True) if tied and block.by_cluster
        ]

    def _places(
        self, key: Array, position: Values, log_weight: Array, sums: Array, counts: Array, task: Task
    ) -> Array:
        """Neighbours in weight may exchange all else (Papaspiliopoulos and Roberts 2008).

        Otherwise the clusters would keep their first order, which holds back the concentration.
        """
        pairing_key, decision_key = jax.random.split(key)
        here, rank = jnp.arange(len(counts), dtype=jnp.int32), ranks(log_weight)
        offset = jax.random.randint(pairing_key, (), 0, 2)
        partner = inverse(rank)[jnp.clip(((rank + offset) ^ 1) - offset, 0, len(here) - 1)]

        def log_density(place: Array) -> Array:
            terms = task.terms(self._in_places(position, place), sums[..., place, :], counts)
            terms[WEIGHTS] = counts[place] * log_weight
            return sum(term for term in terms.values() if term.ndim)

        gain = log_density(partner) - log_density(here)
        level = -jax.random.exponential(decision_key, here.shape)[jnp.minimum(here, partner)]
        return jnp.where(level < gain + gain[partner], partner, here)

    def _in_places(self, position: Values, place: Array) -> Values:
        return {**position, **{name: position[name][place] for name in self.swapped}}


def _sliced(
    key: Array, block: Block, position: Values, sums: Array, counts: Array, task: Task, is_thorough: Array
) -> tuple[Values, Array]:
    """One column of the variable after another. Its rows are the clusters, or else it is one row.

    Also returns whether any cluster's density, once all had moved, was not that which its own slice left.
    """
    shape = position[block.name].shape
    rows = shape[0] if block.by_cluster else 1
    reach, tries = task.reach[block.name].reshape(rows, -1), MOST_TRIES
    if block.by_cluster:
        reach = jnp.where(is_thorough, reach, reach / jnp.sqrt(1 + counts[:rows, None]))
        tries = jnp.where(is_thorough, MOST_TRIES, FEW_TRIES)

    def log_density(table: Array) -> Array:
        terms = task.terms({**position, block.name: table.reshape(shape)}, sums, counts)
        parts = (terms[name] if block.by_cluster else terms[name].sum() for name in block.terms)
        return sum(parts, jnp.zeros(len(counts) if block.by_cluster else 1))

    def along(column: Array, current: tuple[Array, ...]) -> tuple[Array, ...]:
        table, height, is_astray = current
        moved, found = slice_step(
            jax.random.fold_in(key, column),
            lambda values: log_density(table.at[:, column].set(values[:, 0]))[:rows],
            table[:, column, None],
            height[:rows],
            reach[:, column, None],
            tries,
        )
        table = table.at[:, column].set(moved[:, 0])
        expected, height = height.at[:rows].set(found), log_density(table)
        return table, height, is_astray | ~jnp.allclose(height, expected, 1e-9, MOST_ASTRAY, equal_nan=True)

    table = position[block.name].reshape(rows, -1)
    table, _, is_astray = jax.lax.fori_loop(0, table.shape[1], along, (table, log_density(table), False))
    return {**position, block.name: table.reshape(shape)}, is_astray


def prepared(
    stock: Any,
    problem: GeneProblem,
    starts: list[gibbs.State],
    settings: Settings,
    tied: tuple[str, ...] = (),
) -> tuple[VariantGibbs, list[State], Task]:
    """The sampler, its starts and its task, from the `stock` sampler and its starts."""
    if further := dependants(problem, OF_GENES):
        raise CannotSample(f"it computes {listing(further)} from the genes' own coef or sigma")
    prior, rng = population.prior_of(problem), np.random.default_rng(settings.seed)
    of_genes = stock.task(problem)
    sums = rng.uniform(1, 2, _shape_of_sums(stock, starts[0], of_genes))
    terms, size = population.terms_of(prior, stock, sums), sums.shape[-2]
    drawn = np.nan_to_num(prior.scattered(PRIOR_DRAWS, rng), posinf=FARTHEST, neginf=-FARTHEST)
    first, second = map(prior.position, drawn[:2])
    found = population.blocks_of(terms, first, second, sums)
    blocks = tuple(each._replace(by_cluster=False) if each.name in tied else each for each in found)
    alone = {block.name: first[block.name].size for block in blocks if not block.by_cluster}
    if sum(alone.values()) * size > MOST_WORK_ALONE:
        raise CannotSample(
            f"the {sum(alone.values()):,} values of {listing(alone)} do not move cluster by cluster"
        )

    unweighted = (block.name for block in blocks if block.by_cluster and WEIGHTS not in block.terms)
    swapped = tuple(name for name in unweighted if len(first[name]) == size)
    reach = REACH * np.subtract(*np.quantile(drawn, [0.75, 0.25], axis=0)) / QUARTILES_OF_NORMAL
    shared = terms, population.values_of(prior), prior.position(np.where(reach > 0, reach, REACH))
    states = []
    for chain, (genes, point) in enumerate(zip(starts, prior.starts(settings), strict=True)):
        # Unlike clusters make several modes, between which chains can disagree only if they start apart.
        rolled = jax.tree.map(partial(np.roll, shift=chain, axis=0), (genes.clusters, genes.log_weight))
        own = *rolled, prior.position(point), np.zeros(len(blocks), dtype=bool)
        clusters, log_weight, position, is_tied = stock.layout.place(own, EVERYWHERE)
        states.append(State(genes._replace(clusters=clusters, log_weight=log_weight), position, is_tied))
    task = Task(of_genes, *stock.layout.place(shared, EVERYWHERE))
    return VariantGibbs(stock, tuple(problem.dims), blocks, swapped), states, task


@jax.enable_x64(True)
def _shape_of_sums(stock: Any, start: gibbs.State, task: gibbs.Task) -> tuple[int, ...]:
    def first_sums(key: Array, start: gibbs.State, task: gibbs.Task) -> Array:
        return stock.update_genes(key, stock.init(key, start, task), task, 0)[1]

    return jax.eval_shape(first_sums, jax.random.key(0), start, task).shape
