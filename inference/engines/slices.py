"""Gibbs sampling of any posterior: a slice draw from each full conditional in turn.

The conditionals run along axes that warm-up makes uncorrelated. The members of a plate that share nothing
are updated side by side.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...models.core.problem import Values
from ...models.core.tracing import Traced
from ...models.math import Array
from ..posterior import Posterior
from . import driver
from .settings import Draws, Settings
from .steps import Geometry, slice_step

REACH = 8.0
"""The length of a slice, in posterior standard deviations."""
THIN, WARMUP = 2, 500


class State(NamedTuple):
    """The `position` is members by coordinates."""

    position: Array
    log_density: Array
    geometry: Geometry


class Inputs(NamedTuple):
    """`terms` add up to each member's log density."""

    terms: Traced
    reported: Traced
    aids: Any = None


@dataclass(frozen=True)
class SliceGibbs:
    names: tuple[str, ...]
    warmup: int

    def log_density(self, position: Array, inputs: Inputs) -> Array:
        return jnp.atleast_1d(sum(jax.tree.leaves(inputs.terms(position.T.ravel()))))

    def init(self, key: Array, start: Array, inputs: Inputs) -> State:
        return State(start, self.log_density(start, inputs), Geometry.initial(start))

    def step(self, key: Array, state: State, inputs: Inputs, iteration: Array) -> tuple[State, driver.Arrays]:
        def along(axis: Array, point: tuple[Array, Array]) -> tuple[Array, Array]:
            reach = REACH * state.geometry.factor[:, :, axis]
            return slice_step(
                jax.random.fold_in(key, axis), lambda x: self.log_density(x, inputs), *point, reach
            )

        axes = state.position.shape[1]
        position, value = jax.lax.fori_loop(0, axes, along, (state.position, state.log_density))
        geometry = state.geometry.learn(position, iteration, self.warmup)
        return State(position, value, geometry), {"lp": value.sum()}

    def keep(self, state: State, inputs: Inputs) -> driver.Arrays:
        return dict(zip(self.names, inputs.reported(state.position.T.ravel()), strict=True))


def sample(
    posterior: Posterior, settings: Settings, known: Sequence[Values] | None = None, plate: str | None = None
) -> Draws:
    """`known` holds starting values for each chain. With a `plate`, every variable must lie in it."""
    settings = settings.with_defaults(warmup=WARMUP)
    terms = posterior.density if plate is None else posterior.terms_by(plate)
    axes = posterior.size if plate is None else len(posterior.latent)
    starts = [np.reshape(point, (axes, -1)).T for point in posterior.starts(settings, known)]
    sampler = SliceGibbs(posterior.names, THIN * settings.warmup)
    draws = driver.run(sampler, starts, Inputs(terms, posterior.reported), settings, "gibbs", THIN)
    return posterior.verified(draws)
