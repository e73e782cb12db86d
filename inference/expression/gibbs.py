"""What the blocked Gibbs samplers of genes share. A *cluster* is an atom, or a normal component."""

from collections.abc import Callable
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...models.core.problem import Values
from ...models.expression.base import ExpressionModel
from ...models.expression.problem import GeneProblem
from ...models.math import Array
from ...models.priors.stated import draw
from ..engines import small_matrices as small
from ..engines.driver import Arrays
from ..engines.permutations import inverse
from . import sticks
from .devices import BY_GENE, EVERYWHERE, Layout

NO_MASS = -1e30
LONGEST_PRODUCT = 256
"""Up to this many masses are accumulated by a matrix product."""


class State(NamedTuple):
    """`member` is each gene's cluster, tiles by genes. Only in a component has a gene a `point` of its own.

    `clusters` is each atom's coef and log sigma, or each component's mean and root.
    """

    member: Array
    point: Array
    clusters: tuple[Array, Array]
    log_weight: Array
    concentration: Array = np.ones(())
    """A single component has none, and keeps this."""


class Task(NamedTuple):
    """`prior` is the concentration's. For atoms, genes are sorted along a `direction`, each to a `place`."""

    tiles: Any
    base: Any
    prior: Any
    direction: Array = None
    place: Array = None


@dataclass(frozen=True)
class BlockedGibbs:
    """A sweep allocates the genes, draws each cluster given its genes, and then the clusters' weights."""

    model: ExpressionModel
    layout: Layout

    def update_genes(self, key: Array, state: State, task: Task, iteration: Array) -> tuple[State, Array]:
        """Also returns the *sums*, which are all that the genes tell the clusters. Those are its axis -2."""
        raise NotImplementedError

    def counts(self, sums: Array, task: Task) -> Array:
        """Of the genes in each cluster."""
        raise NotImplementedError

    def log_likelihood(self, sums: Array, values: Values, base: Any) -> Array:
        """Of each cluster's genes, given that they are in it, at the variables of a declaration."""
        raise NotImplementedError

    def clusters_of(self, values: Values, base: Any) -> tuple[Array, Array]:
        """Those variables, as a state holds them."""
        raise NotImplementedError

    def relabelled(self, state: State, place: Array) -> State:
        """With each cluster in a new place. A gene stays in its part of a component."""
        cluster = state.member % len(place)
        member = self.layout.constrain(state.member - cluster + place[cluster], BY_GENE)
        return state._replace(
            member=member, clusters=jax.tree.map(itemgetter(inverse(place)), state.clusters)
        )

    def _task(self, problem: GeneProblem, tiles: Any, *sorting: Array) -> Task:
        shared = problem.base, problem.inputs.priors.get("concentration"), *sorting
        return Task(self.layout.place(tiles, BY_GENE), *self.layout.place(shared, EVERYWHERE))

    def _start(self, problem: GeneProblem, state: State, rng: np.random.Generator) -> State:
        """`state` on the devices, with a likely concentration."""
        if (prior := problem.inputs.priors.get("concentration")) is not None:
            state = state._replace(concentration=np.median(draw(prior, (9,), rng)))
        return State(*self.layout.place(state[:2], BY_GENE), *self.layout.place(state[2:], EVERYWHERE))

    def _update_weights(self, key: Array, state: State, counts: Array, task: Task) -> tuple[State, Arrays]:
        """And the concentration, and the order of the clusters."""
        stats = {"occupied": (counts > 0).sum()}
        if len(counts) == 1:
            return state._replace(log_weight=jnp.zeros(1)), stats
        concentration, place, log_weight = sticks.update(
            key, state.concentration, counts, task.prior, self.model.discount
        )
        state = self.relabelled(state, place)
        return state._replace(log_weight=log_weight, concentration=concentration), stats


def coef_precision(information: small.Matrix, log_sigma: Array, prior: small.Matrix) -> small.Matrix:
    """Of the coefficients given sigma, from X'WX and the precision of their normal prior."""
    weight = jnp.exp(-2 * log_sigma)
    return [[weight * information[i][j] + prior[i][j] for j in range(i + 1)] for i in range(len(information))]


def invert_cdf(masses: Array, uniform: Array) -> Array:
    """A draw along the first axis of single-precision masses. Short sums are faster as a matrix product."""
    size = len(masses)
    if size <= LONGEST_PRODUCT:
        cumulative = jnp.matmul(np.tri(size, dtype=np.float32), masses, precision="highest")
    else:
        cumulative = masses.cumsum(axis=0)
    return jnp.minimum((cumulative <= uniform * cumulative[-1]).sum(axis=0, dtype=jnp.int32), size - 1)


def draw_in_blocks(scores: Array, mass_of: Callable[[Array], Array], size: int, uniform: Array) -> Array:
    """A block of `size` clusters for each gene, and then one in it: two short sums beat one long sum."""
    genes = jnp.arange(scores.shape[1])
    blocks = scores.reshape(size, -1, len(genes))
    block = invert_cdf(sum(map(mass_of, blocks)), uniform[0])
    within = invert_cdf(mass_of(blocks[:, block, genes]), uniform[1])
    return within * blocks.shape[1] + block
