"""A NumPyro program as a density on unconstrained values, and points to start it from."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.infer.util import constrain_fn, potential_energy

from ...models.core.problem import Values
from ...models.core.running import Site, is_latent
from ...models.math import Array
from .coordinates import Program, Target, Task
from .settings import Settings

Position = dict[str, Array]
CANDIDATES = 24
DRAWS_AVERAGED = 8
FIRST_KEY_NUMBER = 2**31


def log_density(program: Program, task: Task, position: Position) -> Array:
    return -potential_energy(program, (task,), {}, position)


def variables(program: Program, task: Task, position: Position, names: tuple[str, ...]) -> dict[str, Array]:
    values = constrain_fn(program, (task,), {}, position, return_deterministic=True)
    return {name: values[name] for name in names}


def scattered(
    program: Program,
    task: Task,
    key: Array,
    from_prior: Array = True,
    known: Values | None = None,
    averaged: int = 1,
) -> Position:
    """The mean of some draws from the priors, or else a point near zero, but for what is `known`."""

    def choose(site: Site) -> Array:
        if not is_latent(site):
            return None
        prior = site["fn"]
        site_key = site["kwargs"]["rng_key"]
        sample_shape = site["kwargs"]["sample_shape"]
        transform = biject_to(prior.support)
        shape = (*sample_shape, *prior.shape())
        free = jax.random.uniform(site_key, transform.inverse_shape(shape), minval=-1.0)
        with suppress(NotImplementedError):  # An improper prior cannot be sampled.
            typical = transform.inv(prior.sample(site_key, (averaged, *sample_shape)))
            free = jnp.where(from_prior, typical.mean(axis=0), free)
        given = (known or {}).get(site["name"])
        if given is None or jnp.shape(given) != shape:
            return transform(free)
        return jnp.where(prior.support(given).all(), given, transform(free))

    placed = handlers.substitute(handlers.seed(program, key), substitute_fn=choose)
    sites = handlers.trace(placed).get_trace(task)
    return {
        name: biject_to(site["fn"].support).inv(site["value"])
        for name, site in sites.items()
        if is_latent(site)
    }


@partial(jax.jit, static_argnums=0)
def _candidate(
    program: Program, task: Task, key: Array, from_prior: Array, known: Values
) -> tuple[Position, Array]:
    position = scattered(program, task, key, from_prior, known, DRAWS_AVERAGED)
    return position, log_density(program, task, position)


def find_starts(target: Target, settings: Settings, known: Sequence[Values] | None = None) -> list[Position]:
    """For each chain, the best of a few random points. `known` fixes some of each chain's sites."""
    starts = []
    with jax.enable_x64(True):
        task = jax.device_put(target.task)
        key = jax.random.key(settings.seed)
        for chain, given in enumerate(known or [{}] * settings.chains):
            tried = []
            for attempt in range(CANDIDATES):
                own_key = jax.random.fold_in(key, FIRST_KEY_NUMBER + chain * CANDIDATES + attempt)
                from_prior = attempt % 2 == 0
                tried.append(_candidate(target.program, task, own_key, from_prior, given))
            usable = [candidate for candidate in jax.device_get(tried) if np.isfinite(candidate[1])]
            if not usable:
                raise no_finite_density(target.problem.model.call())
            starts.append(max(usable, key=lambda candidate: candidate[1])[0])
    return starts


def no_finite_density(model: str) -> ValueError:
    return ValueError(
        f"{model} gives these data no finite log density at any starting point. "
        "Check that the priors suit the unit of the data."
    )
