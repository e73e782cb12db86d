"""Gibbs sampling of any recurrence model: a slice draw from each full conditional in turn.

The conditionals run along axes that warm-up makes uncorrelated. Systems with their own parameters are
independent, so they are updated side by side.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from ...models.core.model import Problem, Program
from ...models.math import Array
from ..engines import driver, target
from ..engines.settings import Draws, Settings
from ..engines.steps import Geometry, slice_step

REACH = 8.0
"""The length of a slice, in posterior standard deviations."""
LONG_REACH = 12.0
THIN = 2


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
    rugged: bool

    def _named(self, position: Array) -> target.Position:
        return dict(zip(self.sites, position.T if self.program.sizes else position[0], strict=True))

    def _log_density(self, position: Array, inputs: Any) -> Array:
        return jnp.atleast_1d(sum(target.evaluate(self.program, inputs, self._named(position))[0]))

    def init(self, key: Array, start: target.Position, inputs: Any) -> State:
        position = jnp.stack([jnp.atleast_1d(start[site]) for site in self.sites], axis=1)
        return State(position, self._log_density(position, inputs), Geometry.initial(position))

    def step(self, key: Array, state: State, inputs: Any, iteration: Array) -> tuple[State, driver.Arrays]:
        reaches = REACH * state.geometry.factor
        if self.rugged:  # Long slices along the plain axes reach modes that warm-up has not seen.
            reaches = jnp.concatenate([reaches, LONG_REACH * jnp.eye(len(self.sites)) + 0 * reaches], axis=2)

        def along(axis: Array, point: tuple[Array, Array]) -> tuple[Array, Array]:
            reach = reaches[:, :, axis]
            return slice_step(
                jax.random.fold_in(key, axis), lambda x: self._log_density(x, inputs), *point, reach
            )

        position, value = jax.lax.fori_loop(0, reaches.shape[2], along, (state.position, state.log_density))
        return State(position, value, state.geometry.learn(position, iteration, self.warmup)), {
            "lp": value.sum()
        }

    def keep(self, state: State, inputs: Any) -> driver.Arrays:
        return target.variables(self.program, inputs, self._named(state.position), self.names)


def sample_kernel_prior(problem: Problem, settings: Settings) -> Draws:
    """A compact kernel leaves most points with no density, so each system starts on a grid of its
    posterior.
    """
    settings, model, inputs = settings.with_defaults(), problem.model, problem.inputs
    history, rng = model._history(problem.data), np.random.default_rng(settings.seed)
    values = {name: np.empty((settings.chains, history.size)) for name in ("shape", "log_scale")}
    for process, shape, log_scale, log_mass in model.prior.posterior_cells(inputs.hyperparameters, history):
        cells = rng.choice(log_mass.size, settings.chains, p=special.softmax(log_mass).ravel())
        rows, columns = np.unravel_index(cells, log_mass.shape)
        values["shape"][:, process], values["log_scale"][:, process] = shape[rows], log_scale[columns]
    log_count, failures = model._log_count(inputs.entry, inputs.end, values), inputs.failures
    if model.pooled:
        log_count, failures = special.logsumexp(log_count, axis=1, keepdims=True), failures.sum()
    coordinates = zip(np.log(values["shape"]), log_count - np.log(failures + 1), strict=True)
    return sample(
        problem,
        settings,
        [{"log_shape": first, "log_count_ratio": second} for first, second in coordinates],
    )


def sample(problem: Problem, settings: Settings, starts: list[target.Position] | None = None) -> Draws:
    """A prior that needs its own `starts` is taken to be rugged."""
    settings = settings.with_defaults(warmup=500)
    rugged = starts is not None
    starts = starts or target.find_starts(problem, settings)
    sampler = SliceGibbs(
        problem.program, tuple(problem.dims), tuple(starts[0]), THIN * settings.warmup, rugged
    )
    return driver.run(sampler, starts, problem.inputs, settings, "gibbs", THIN)
