"""A NumPyro program as a density on unconstrained values, and points to start it from."""

from contextlib import suppress
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.distributions import biject_to

from ...models.core.model import Problem, Program
from ...models.math import Array
from .settings import Settings

Position = dict[str, Array]
CANDIDATES = 24


def _is_latent(site: dict[str, Any]) -> bool:
    return site["type"] == "sample" and not site["is_observed"]


def evaluate(program: Program, inputs: Any, position: Position) -> tuple[list[Array], dict[str, Array]]:
    """The terms of the log density, each with its site's shape, and the value of every variable."""
    terms = []

    def constrain(site: dict[str, Any]) -> Array:
        if not _is_latent(site):
            return None
        transform, free = biject_to(site["fn"].support), position[site["name"]]
        terms.append(transform.log_abs_det_jacobian(free, value := transform(free)))
        return value

    trace = handlers.trace(handlers.substitute(program, substitute_fn=constrain)).get_trace(inputs)
    for site in (site for site in trace.values() if site["type"] == "sample"):
        terms.append(site["fn"].log_prob(site["value"]) * (1.0 if site["scale"] is None else site["scale"]))
    return terms, {name: site["value"] for name, site in trace.items()}


def log_density(program: Program, inputs: Any, position: Position) -> Array:
    return sum(term.sum() for term in evaluate(program, inputs, position)[0])


def variables(program: Program, inputs: Any, position: Position, names: tuple[str, ...]) -> dict[str, Array]:
    values = evaluate(program, inputs, position)[1]
    return {name: values[name] for name in names}


@partial(jax.jit, static_argnums=0)
def _candidate(
    program: Program, inputs: Any, key: Array, from_prior: Array
) -> tuple[Position, Position, Array]:
    """A point near the priors' medians, or near zero on the unconstrained scale."""
    position: Position = {}
    values: Position = {}

    def choose(site: dict[str, Any]) -> Array:
        if not _is_latent(site):
            return None
        prior, site_key = site["fn"], jax.random.fold_in(key, len(position))
        transform, shape = biject_to(prior.support), (*site["kwargs"]["sample_shape"], *prior.shape())
        free = jax.random.uniform(site_key, transform.inverse_shape(shape), minval=-1.0)
        with suppress(NotImplementedError):  # An improper prior cannot be sampled.
            typical = transform.inv(prior.sample(site_key, (8, *site["kwargs"]["sample_shape"])))
            free = jnp.where(from_prior, typical.mean(axis=0), free)
        position[site["name"]], values[site["name"]] = free, transform(free)
        return values[site["name"]]

    handlers.substitute(program, substitute_fn=choose)(inputs)
    return position, values, log_density(program, inputs, position)


def find_starts(problem: Problem, settings: Settings, constrained: bool = False) -> list[Position]:
    """For each chain, the best of a few random points."""
    starts = []
    with jax.enable_x64(True):
        inputs, key = jax.device_put(problem.inputs), jax.random.key(settings.seed)
        for chain in range(settings.chains):
            numbers = range(chain * CANDIDATES, (chain + 1) * CANDIDATES)
            keys = [jax.random.fold_in(key, 2**31 + number) for number in numbers]
            tried = jax.device_get(
                [_candidate(problem.program, inputs, k, i % 2 == 0) for i, k in enumerate(keys)]
            )
            if not (usable := [candidate for candidate in tried if np.isfinite(candidate[2])]):
                raise ValueError(
                    f"{problem.model.call()} gives these data no finite log density at any starting point. "
                    "Check that the priors suit the unit of the data."
                )
            starts.append(max(usable, key=lambda candidate: candidate[2])[constrained])
    return starts
