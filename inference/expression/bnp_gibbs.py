"""The blocked Gibbs sampler of `BNPRegression` (Mittman 2017, appendix B)."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...models import BNPRegression
from ...models.core.priors import draw
from ...models.core.problem import Problem
from ...models.expression.bnp import T_DEGREES, Base
from ...models.expression.statistics import GeneStatistics
from ...models.math import Array
from ..engines import small_matrices as small
from ..engines.driver import Arrays
from ..engines.steps import draw_log_gamma
from . import allocation, devices, sticks
from .allocation import Menu, Tiles


class State(NamedTuple):
    """`member` is each gene's atom, tiles by genes."""

    member: Array
    coef: Array
    log_sigma: Array
    log_weight: Array
    concentration: Array


class Task(NamedTuple):
    tiles: Tiles
    place: Array
    direction: Array
    base: Base
    prior: Any


class Totals(NamedTuple):
    """Sums over each atom's genes of their samples, y'Wy, X'Wy and X'WX, measured from the base's centre."""

    samples: Array
    squares: Array
    pull: small.Vector
    information: small.Matrix


def coef_conditional(
    totals: Totals, log_sigma: Array, prior_precision: small.Vector
) -> tuple[small.Matrix, small.Vector]:
    """The precision, and precision times mean. Equation 2.11 drops sigma^-2 from the second."""
    weight = jnp.exp(-2 * log_sigma)
    precision = [
        [weight * entry + (prior_precision[i] if i == j else 0.0) for j, entry in enumerate(row)]
        for i, row in enumerate(totals.information)
    ]
    return precision, [weight * entry for entry in totals.pull]


def variance_conditional(totals: Totals, offset: small.Vector, base: Base) -> tuple[Array, Array]:
    """The shape and rate of an inverse gamma. Equation 2.12 drops the half from the rate."""
    fitted = small.times(totals.information, offset)
    squares = totals.squares + sum(
        x * (a - 2 * b) for x, a, b in zip(offset, fitted, totals.pull, strict=True)
    )
    return base.shape + totals.samples / 2, base.rate + jnp.maximum(squares, 0.0) / 2


@dataclass(frozen=True)
class BNPGibbs:
    model: BNPRegression
    layout: devices.Layout

    @property
    def mesh(self) -> Any:
        return self.layout.mesh

    def task(self, problem: Problem) -> Task:
        inputs, direction = problem.inputs, problem.data.design.mean(axis=0)
        tiles, place = Tiles.of(GeneStatistics.of(problem.data), direction, inputs.base.centre, self.mesh)
        shared = devices.place(
            (place, direction, inputs.base, inputs.priors["concentration"]), self.mesh, devices.EVERYWHERE
        )
        return Task(devices.place(tiles, self.mesh, devices.BY_GENE), *shared)

    def start(self, problem: Problem, rng: np.random.Generator) -> Any:
        """Atoms at the estimates of random genes, and of the most extreme ones.

        An atom from the base measure would almost never land on a gene with a huge, precise effect.
        """
        genes, size = GeneStatistics.of(problem.data), len(problem.coords["atom"])
        count = max(min(size // 2, len(genes.squares)), 1)
        strays = min(max(size // 8, 1), len(genes.squares))
        scores = np.abs(genes.estimate - problem.inputs.base.centre) / genes.spread
        extreme = np.argsort(-scores.max(axis=1))[:strays]
        chosen = np.resize(np.append(extreme, rng.choice(len(scores), count, replace=False)), size)
        log_weight = np.where(np.arange(size) < count + strays, 0.0, -1e4)
        concentration = np.median(draw(problem.inputs.priors["concentration"], (9,), rng))
        log_sigma = np.log(genes.variance[chosen] + np.median(genes.variance) / 4) / 2
        state = State(None, genes.estimate[chosen], log_sigma, log_weight, concentration)
        return devices.place(state, self.mesh, devices.EVERYWHERE)

    def init(self, key: Array, start: State, task: Task) -> State:
        menu, order = Menu.of(start.coef, start.log_sigma, start.log_weight, task.direction)
        places, _ = allocation.propose(key, task.tiles, menu, None, 0, self.layout)
        member = order[jnp.minimum(places, len(order) - 1)].astype(jnp.int32)
        return start._replace(member=member)

    def step(self, key: Array, state: State, task: Task, iteration: Array) -> tuple[State, Arrays]:
        first, second = jax.random.split(key)
        member = self._allocate(first, state, task, iteration)
        return self._update_population(second, state._replace(member=member), task)

    def keep(self, state: State, task: Task) -> Arrays:
        member = devices.constrain(state.member, self.mesh, devices.EVERYWHERE).ravel()[task.place]
        coef, sigma = state.coef.astype(jnp.float32), jnp.exp(state.log_sigma).astype(jnp.float32)
        atoms = {"atom_coef": coef, "atom_sigma": sigma, "log_weight": state.log_weight.astype(jnp.float32)}
        return {"coef": coef[member], "sigma": sigma[member], "concentration": state.concentration, **atoms}

    def _allocate(self, key: Array, state: State, task: Task, iteration: Array) -> Array:
        proposal_key, decision_key = jax.random.split(key)
        menu, order = Menu.of(state.coef, state.log_sigma, state.log_weight, task.direction)
        order = order.astype(jnp.int32)
        current = sticks.inverse(order)[state.member]
        places, odds = allocation.propose(proposal_key, task.tiles, menu, current, iteration, self.layout)
        proposed = order[jnp.minimum(places, len(order) - 1)]
        columns = allocation.coefficients((state.coef - task.base.centre).T, state.log_sigma).T
        gain = (task.tiles.exact * (columns[proposed] - columns[state.member])).sum(axis=-1)
        gain += state.log_weight[proposed] - state.log_weight[state.member]
        accepted = -jax.random.exponential(decision_key, gain.shape, jnp.float32) < gain - odds
        return jnp.where(accepted & (places < len(order)), proposed, state.member)

    def _update_population(self, key: Array, state: State, task: Task) -> tuple[State, Arrays]:
        atom_key, stick_key = jax.random.split(key)
        size, terms = state.coef.shape
        exact = task.tiles.exact
        sums = jax.ops.segment_sum(exact.reshape(-1, exact.shape[-1]), state.member.ravel(), size)
        sums = devices.constrain(sums, self.mesh, devices.EVERYWHERE).T
        totals = Totals(
            samples=sums[0],
            squares=sums[1],
            pull=list(sums[2 : 2 + terms]),
            information=small.from_triangle(sums[2 + terms :], terms),
        )
        coef, log_sigma = self._update_atoms(atom_key, state, totals, task.base)
        counts = jnp.round(totals.samples * len(task.place) / totals.samples.sum())
        concentration, order, log_weight = sticks.update(
            stick_key, state.concentration, counts, task.prior, self.model.discount
        )
        places = sticks.inverse(order.astype(jnp.int32))
        member = devices.constrain(places[state.member], self.mesh, devices.BY_GENE)
        updated = State(member, coef[order], log_sigma[order], log_weight, concentration)
        return updated, {"occupied": (counts > 0).sum()}

    def _update_atoms(self, key: Array, state: State, totals: Totals, base: Base) -> tuple[Array, Array]:
        """A t coefficient is normal given a Gamma precision. An empty atom is drawn afresh from the base."""
        keys = jax.random.split(key, 3)
        offset = (state.coef - base.centre).T
        empty = totals.samples == 0
        precision = jnp.ones_like(offset) / base.scale[:, None] ** 2
        if self.model.base == "t":
            rate = (T_DEGREES + jnp.where(empty, 0.0, offset**2 * precision)) / 2
            gamma_shape = jnp.broadcast_to((T_DEGREES + ~empty) / 2, offset.shape)
            precision *= jnp.exp(draw_log_gamma(keys[0], gamma_shape)) / rate
        conditional = coef_conditional(totals, state.log_sigma, list(precision))
        normal = jax.random.normal(keys[1], offset.shape)
        offset = small.normal_draw(*conditional, list(normal))
        shape, rate = variance_conditional(totals, offset, base)
        return base.centre + jnp.stack(offset, axis=1), (jnp.log(rate) - draw_log_gamma(keys[2], shape)) / 2
