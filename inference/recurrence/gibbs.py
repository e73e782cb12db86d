"""Gibbs sampling of any recurrence model: a slice draw from each full conditional in turn.

The conditionals run along axes that warm-up makes uncorrelated. Systems with their own parameters are
independent, so they are updated side by side.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.distributions import biject_to

from ...models.core.problem import Values
from ...models.core.running import Site, is_latent
from ...models.math import Array
from ...models.recurrence.base import RecurrenceProblem
from ..engines import density, driver
from ..engines.coordinates import Program, Target, Task
from ..engines.density import Position
from ..engines.settings import Draws, Settings
from ..engines.steps import Geometry, slice_step
from .coordinates import target_of

REACH = 8.0
"""The length of a slice, in posterior standard deviations."""
THIN, WARMUP = 2, 500


class State(NamedTuple):
    position: Array
    log_density: Array
    geometry: Geometry


@dataclass(frozen=True)
class SliceGibbs:
    program: Program
    names: tuple[str, ...]
    sites: tuple[str, ...]
    shapes: tuple[tuple[int, ...], ...]
    warmup: int

    def _named(self, position: Array) -> Position:
        if not self.program.model.pooled:
            return dict(zip(self.sites, position.T, strict=True))
        parts = jnp.split(position[0], np.cumsum([np.prod(shape, dtype=int) for shape in self.shapes])[:-1])
        return dict(zip(self.sites, map(jnp.reshape, parts, self.shapes), strict=True))

    def log_density(self, position: Array, task: Task) -> Array:
        """Of each process: every term of the program has that shape."""
        free, terms = self._named(position), []

        def constrain(site: Site) -> Array:
            if not is_latent(site):
                return None
            transform = biject_to(site["fn"].support)
            value = transform(free[site["name"]])
            terms.append(transform.log_abs_det_jacobian(free[site["name"]], value))
            return value

        sites = handlers.trace(handlers.substitute(self.program, substitute_fn=constrain)).get_trace(task)
        terms += [site["fn"].log_prob(site["value"]) for site in sites.values() if site["type"] == "sample"]
        return jnp.atleast_1d(sum(terms))

    def init(self, key: Array, start: Position, task: Task) -> State:
        by_process = (1, -1) if self.program.model.pooled else (-1, 1)
        position = jnp.hstack([jnp.reshape(start[site], by_process) for site in self.sites])
        return State(position, self.log_density(position, task), Geometry.initial(position))

    def step(self, key: Array, state: State, task: Task, iteration: Array) -> tuple[State, driver.Arrays]:
        def along(axis: Array, point: tuple[Array, Array]) -> tuple[Array, Array]:
            reach = REACH * state.geometry.factor[:, :, axis]
            return slice_step(
                jax.random.fold_in(key, axis), lambda x: self.log_density(x, task), *point, reach
            )

        axes = state.position.shape[1]
        position, value = jax.lax.fori_loop(0, axes, along, (state.position, state.log_density))
        geometry = state.geometry.learn(position, iteration, self.warmup)
        return State(position, value, geometry), {"lp": value.sum()}

    def keep(self, state: State, task: Task) -> driver.Arrays:
        return density.variables(self.program, task, self._named(state.position), self.names)


def sample(problem: RecurrenceProblem, settings: Settings, known: Sequence[Values] | None = None) -> Draws:
    settings = settings.with_defaults(warmup=WARMUP)
    target = target_of(problem)
    return run(SliceGibbs, target, settings, density.find_starts(target, settings, known))


def run(kind: type[SliceGibbs], target: Target, settings: Settings, starts: list[Position]) -> Draws:
    sites, shapes = tuple(starts[0]), tuple(map(np.shape, starts[0].values()))
    sampler = kind(target.program, tuple(target.problem.dims), sites, shapes, THIN * settings.warmup)
    return driver.run(sampler, starts, target.task, settings, "gibbs", THIN)
