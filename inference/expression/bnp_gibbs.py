"""The blocked Gibbs sampler of `BNPRegression` (Mittman 2017, appendix B)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...models.core.problem import Values
from ...models.expression.bnp import T_DEGREES, Base, BNPRegression
from ...models.expression.problem import GeneProblem
from ...models.expression.statistics import GeneStatistics
from ...models.math import Array
from ..engines import small_matrices as small
from ..engines.driver import Arrays
from ..engines.steps import draw_log_gamma
from . import allocation
from .devices import EVERYWHERE
from .gibbs import BlockedGibbs, State, Task, coef_precision


class Totals(NamedTuple):
    """Sums over each atom's genes of their samples, y'Wy, X'Wy and X'WX, measured from the base's centre."""

    samples: Array
    squares: Array
    pull: small.Vector
    information: small.Matrix


def coef_conditional(totals: Totals, log_sigma: Array, prior: Array) -> tuple[small.Matrix, small.Vector]:
    """The precision, and precision times mean. Equation 2.11 drops sigma^-2 from the second."""
    diagonal = [[*[0.0] * row, precision] for row, precision in enumerate(prior)]
    weighted_mean = [jnp.exp(-2 * log_sigma) * entry for entry in totals.pull]
    return coef_precision(totals.information, log_sigma, diagonal), weighted_mean


def variance_conditional(totals: Totals, offset: small.Vector, base: Base) -> tuple[Array, Array]:
    """The shape and rate of an inverse gamma. Equation 2.12 drops the half from the rate."""
    terms = zip(offset, small.times(totals.information, offset), totals.pull, strict=True)
    squares = totals.squares + sum(x * (fitted - 2 * pull) for x, fitted, pull in terms)
    return base.shape + totals.samples / 2, base.rate + jnp.maximum(squares, 0.0) / 2


class BNPGibbs(BlockedGibbs):
    model: BNPRegression

    def task(self, problem: GeneProblem) -> Task:
        genes, direction = GeneStatistics.of(problem.data), problem.data.design.mean(axis=0)
        tiles, place = allocation.Tiles.of(genes, direction, problem.base.centre, self.layout)
        return self._task(problem, tiles, direction, place)

    def start(self, problem: GeneProblem, rng: np.random.Generator) -> State:
        """Atoms at the estimates of random genes, and of the most extreme ones.

        An atom from the base measure would almost never land on a gene with a huge, precise effect.
        """
        genes, size = GeneStatistics.of(problem.data), len(problem.coords["atom"])
        count = max(min(size // 2, len(genes.squares)), 1)
        strays = min(max(size // 8, 1), len(genes.squares))
        scores = np.abs(genes.estimate - problem.base.centre) / genes.spread
        extreme = np.argsort(-scores.max(axis=1))[:strays]
        chosen = np.resize(np.append(extreme, rng.choice(len(scores), count, replace=False)), size)
        log_weight = np.where(np.arange(size) < count + strays, 0.0, -1e4)
        log_sigma = np.log(genes.variance[chosen] + np.median(genes.variance) / 4) / 2
        return self._start(problem, State(None, None, (genes.estimate[chosen], log_sigma), log_weight), rng)

    def init(self, key: Array, start: State, task: Task) -> State:
        member, _ = allocation.propose(key, start, task, 0, self.layout)
        return start._replace(member=member)

    def step(self, key: Array, state: State, task: Task, iteration: Array) -> tuple[State, Arrays]:
        gene_key, population_key = jax.random.split(key)
        atom_key, stick_key = jax.random.split(population_key)
        state, sums = self.update_genes(gene_key, state, task, iteration)
        samples, squares, *rest = sums.T
        terms = len(task.direction)
        totals = Totals(samples, squares, rest[:terms], small.from_triangle(rest[terms:], terms))
        atoms = self._update_atoms(atom_key, *state.clusters, totals, task.base)
        return self._update_weights(stick_key, state._replace(clusters=atoms), self.counts(sums, task), task)

    def update_genes(self, key: Array, state: State, task: Task, iteration: Array) -> tuple[State, Array]:
        member = allocation.allocate(key, state, task, iteration, self.layout)
        features = task.tiles.exact.reshape(member.size, -1)
        sums = jax.ops.segment_sum(features, member.ravel(), len(state.log_weight))
        return state._replace(member=member), self.layout.constrain(sums, EVERYWHERE)

    def counts(self, sums: Array, task: Task) -> Array:
        samples = sums[:, 0]
        return jnp.round(samples * len(task.place) / samples.sum())

    def log_likelihood(self, sums: Array, values: Values, base: Base) -> Array:
        coef, log_sigma = self.clusters_of(values, base)
        return (sums.T * allocation.coefficients((coef - base.centre).T, log_sigma)).sum(axis=0)

    def clusters_of(self, values: Values, base: Base) -> tuple[Array, Array]:
        return values["atom_coef"], jnp.log(values["atom_sigma"])

    def keep(self, state: State, task: Task) -> Arrays:
        member = self.layout.constrain(state.member, EVERYWHERE).ravel()[task.place]
        coef, log_sigma = state.clusters
        coef, sigma = coef.astype(jnp.float32), jnp.exp(log_sigma).astype(jnp.float32)
        atoms = {"atom_coef": coef, "atom_sigma": sigma, "log_weight": state.log_weight.astype(jnp.float32)}
        return {"coef": coef[member], "sigma": sigma[member], "concentration": state.concentration, **atoms}

    def _update_atoms(
        self, key: Array, coef: Array, log_sigma: Array, totals: Totals, base: Base
    ) -> tuple[Array, Array]:
        """A t coefficient is normal given a Gamma precision. An empty atom is drawn afresh from the base."""
        keys = jax.random.split(key, 3)
        offset = (coef - base.centre).T
        empty = totals.samples == 0
        precision = jnp.ones_like(offset) / base.scale[:, None] ** 2
        if self.model.base == "t":
            rate = (T_DEGREES + jnp.where(empty, 0.0, offset**2 * precision)) / 2
            gamma_shape = jnp.broadcast_to((T_DEGREES + ~empty) / 2, offset.shape)
            precision *= jnp.exp(draw_log_gamma(keys[0], gamma_shape)) / rate
        normal = jax.random.normal(keys[1], offset.shape)
        offset = small.normal_draw(*coef_conditional(totals, log_sigma, precision), list(normal))
        offset = jax.lax.optimization_barrier(offset)  # Or the compiler solves again for each use.
        shape, rate = variance_conditional(totals, offset, base)
        return base.centre + jnp.stack(offset, axis=1), (jnp.log(rate) - draw_log_gamma(keys[2], shape)) / 2
