"""Gibbs sampling under a kernel prior, whose posterior can have a mode at every kernel."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from ...models import KernelPrior, math
from ...models.hazards.power import Power
from ...models.math import Array
from ...models.recurrence.history import History
from ...models.recurrence.kernel_density import Density
from ...models.recurrence.power_law import prior_of
from ...models.recurrence.problem import RecurrenceProblem
from ..engines import driver, slices
from ..engines.settings import Draws, Settings
from ..engines.steps import choose
from .coordinates import Aids
from .posterior import RecurrencePosterior

JUMPS = 4


def _log_count_ratio(coordinates: Any, aids: Aids, shape: Array, log_scale: Array) -> Array:
    """The coordinate that moves in place of the scale."""
    return coordinates.log_count_ratio(Power(shape, log_scale), aids).reshape(shape.shape)


def _draw(key: Array, density: Density, size: int) -> Array:
    centre, noise = jax.random.split(key)
    centres = jax.random.choice(centre, density.centres, (size,))
    return centres + density.bandwidth * jax.random.normal(noise, (size,))


def _log_proposal(density: Density, x: Array) -> Array:
    return math.logsumexp(-(((x[:, None] - density.centres) / density.bandwidth) ** 2) / 2, axis=1)


@dataclass(frozen=True)
class KernelGibbs(slices.SliceGibbs):
    """Slices explore a mode, and Metropolis proposals from Gaussian kernels jump between modes."""

    coordinates: Any

    def step(
        self, key: Array, state: slices.State, inputs: slices.Inputs, iteration: Array
    ) -> tuple[slices.State, driver.Arrays]:
        known = inputs.aids.constants
        jump_key, slice_key = jax.random.split(key)

        def ratio(shape: Array, log_scale: Array) -> Array:
            return _log_count_ratio(self.coordinates, inputs.aids, shape, log_scale)

        def log_proposal(position: Array) -> Array:
            shape = jnp.exp(position[:, 0])
            log_scale = (ratio(shape, 0.0) - position[:, 1]) / shape
            both = _log_proposal(known.inverse_shape, 1 / shape) + _log_proposal(known.log_scale, log_scale)
            return both - 2 * position[:, 0]

        def jump(number: Array, point: tuple[Array, Array]) -> tuple[Array, Array]:
            keys = jax.random.split(jax.random.fold_in(jump_key, number), 3)
            size = len(point[1])
            shape = 1 / _draw(keys[0], known.inverse_shape, size)
            new = jnp.stack([jnp.log(shape), ratio(shape, _draw(keys[1], known.log_scale, size))], axis=1)
            value = self.log_density(new, inputs)
            # A negative shape makes the odds NaN, and is refused.
            log_odds = value - point[1] + log_proposal(point[0]) - log_proposal(new)
            return choose(jnp.log(jax.random.uniform(keys[2], (size,))) < log_odds, (new, value), point)

        position, value = jax.lax.fori_loop(0, JUMPS, jump, (state.position, state.log_density))
        return super().step(slice_key, slices.State(position, value, state.geometry), inputs, iteration)


def sample(problem: RecurrenceProblem, settings: Settings) -> Draws:
    """A compact kernel leaves most points with no density, so each system starts on a posterior grid."""
    settings = settings.with_defaults(warmup=slices.WARMUP)
    model = problem.model
    posterior = RecurrencePosterior.for_chains(problem)
    history = History.of(model, problem.data)
    rng = np.random.default_rng(settings.seed)
    shapes, log_scales = np.empty((2, settings.chains, history.size))
    prior = prior_of(model, KernelPrior)
    for process, shape, log_scale, log_mass in prior.posterior_cells(posterior.aids.constants, history):
        cells = rng.choice(log_mass.size, settings.chains, p=special.softmax(log_mass).ravel())
        rows, columns = np.unravel_index(cells, log_mass.shape)
        shapes[:, process], log_scales[:, process] = shape[rows], log_scale[columns]
    starts = []
    for shape, log_scale in zip(shapes, log_scales, strict=True):
        ratio = _log_count_ratio(posterior.coordinates, posterior.aids, shape, log_scale)
        starts.append(np.column_stack([np.log(shape), ratio]))
    sampler = KernelGibbs(posterior.names, slices.THIN * settings.warmup, posterior.coordinates)
    terms = posterior.density if model.pooled else posterior.terms_by("system")
    inputs = slices.Inputs(terms, posterior.reported, posterior.aids)
    return driver.run(sampler, starts, inputs, settings, "gibbs", slices.THIN)
