"""Gibbs sampling of any recurrence model: a slice draw from each full conditional in turn.

The conditionals run along axes that warm-up makes uncorrelated. Systems with their own parameters are
independent, so they are updated side by side.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ...models.core.model import Problem, Program
from ...models.math import Array
from ..engines import driver, target
from ..engines.settings import Draws, Settings
from ..engines.steps import Geometry, slice_step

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
    warmup: int

    def _named(self, position: Array) -> target.Position:
        return dict(zip(self.sites, position.T if self.program.sizes else position[0], strict=True))

    def _log_density(self, position: Array, inputs: Any) -> Array:
        return jnp.atleast_1d(sum(target.evaluate(self.program, inputs, self._named(position))[0]))

    def init(self, key: Array, start: target.Position, inputs: Any) -> State:
        position = jnp.stack([jnp.atleast_1d(start[site]) for site in self.sites], axis=1)
        return State(position, self._log_density(position, inputs), Geometry.initial(position))

    def step(self, key: Array, state: State, inputs: Any, iteration: Array) -> tuple[State, driver.Arrays]:
        def along(axis: Array, point: tuple[Array, Array]) -> tuple[Array, Array]:
            reach = REACH * state.geometry.factor[:, :, axis]
            return slice_step(
                jax.random.fold_in(key, axis), lambda x: self._log_density(x, inputs), *point, reach
            )

        position, value = jax.lax.fori_loop(0, len(self.sites), along, (state.position, state.log_density))
        return State(position, value, state.geometry.learn(position, iteration, self.warmup)), {
            "lp": value.sum()
        }

    def keep(self, state: State, inputs: Any) -> driver.Arrays:
        return target.variables(self.program, inputs, self._named(state.position), self.names)


def sample(problem: Problem, settings: Settings) -> Draws:
    settings = settings.with_defaults(warmup=WARMUP)
    return run(SliceGibbs, problem, settings, target.find_starts(problem, settings))


def run(kind: type[SliceGibbs], problem: Problem, settings: Settings, starts: list[target.Position]) -> Draws:
    sampler = kind(problem.program, tuple(problem.dims), tuple(starts[0]), THIN * settings.warmup)
    return driver.run(sampler, starts, problem.inputs, settings, "gibbs", THIN)
