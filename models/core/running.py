"""Ways to run a NumPyro declaration."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any

import jax
import numpy as np
import numpyro
from numpyro import handlers
from numpyro.infer import init_to_median

from ...data.errors import listing, warn
from ..math import Array
from .problem import Observations, Problem, Values, announce

Site = dict[str, Any]


def is_latent(site: Site) -> bool:
    return site["type"] == "sample" and not site["is_observed"]


def scaled_log_density(site: Site) -> Array:
    """Of each element of a sample site."""
    scale = 1.0 if site["scale"] is None else site["scale"]
    return site["fn"].log_prob(site["value"]) * scale


def run_priors(model: Any, inputs: Any) -> None:
    """The declaration without its observed variable."""
    with handlers.block(hide=[inputs.observed.name]):
        model.run_declaration(*inputs)


def variables_of(sites: dict[str, Site]) -> dict[str, Array]:
    """The values of the latent and deterministic sites."""
    return {
        name: site["value"]
        for name, site in sites.items()
        if is_latent(site) or site["type"] == "deterministic"
    }


def trace_somewhere(function: Callable[[], Any]) -> dict[str, Site]:
    """The sites of a NumPyro function, at a plausible point."""
    placed = handlers.substitute(handlers.seed(function, 0), substitute_fn=init_to_median)
    return handlers.trace(placed).get_trace()


@partial(jax.jit, static_argnums=0)
def _draw_priors(model: Any, inputs: Any, keys: Array) -> dict[str, Array]:
    def draw(key: Array) -> dict[str, Array]:
        return variables_of(handlers.trace(handlers.seed(run_priors, key)).get_trace(model, inputs))

    return jax.lax.map(draw, keys)


def draw_priors(model: Any, inputs: Any, size: tuple[int, ...], seed: int) -> dict[str, np.ndarray]:
    """Each variable of the declaration, with the leading shape `size`."""
    with jax.enable_x64(True):
        drawn = _draw_priors(model, inputs, jax.random.split(jax.random.key(seed), int(np.prod(size))))
    return {name: np.array(values).reshape((*size, *values.shape[1:])) for name, values in drawn.items()}


def top_log_priors(model: Any, inputs: Any, draws: Values) -> dict[str, np.ndarray]:
    """The log density of each variable at the top level of the declaration, at each of `draws`."""
    with jax.enable_x64(True):
        terms = _top_log_priors(model, inputs, draws)
    return {name: np.asarray(term, dtype=float) for name, term in terms.items()}


@partial(jax.jit, static_argnums=0)
def _top_log_priors(model: Any, inputs: Any, draws: Values) -> dict[str, Array]:
    """The top level is outside all plates or, if nothing is, in the first one."""

    def at(draw: Values) -> dict[str, Array]:
        sites = handlers.trace(handlers.substitute(run_priors, dict(draw))).get_trace(model, inputs)
        latent = {name: site for name, site in sites.items() if is_latent(site)}
        plates = {name: [plate.name for plate in site["cond_indep_stack"]] for name, site in latent.items()}
        top = min(plates.values(), key=len)
        return {
            name: site["fn"].log_prob(site["value"]).sum()
            for name, site in latent.items()
            if plates[name] == top
        }

    return jax.vmap(at)(draws)


def as_function(problem: Problem) -> Callable[[], None]:
    """The declaration as a function of no arguments, which therefore cannot be told to forget its data."""
    inputs = problem.inputs

    def model() -> None:
        announce(problem)
        predicting = numpyro.get_mask() is False  # As under `Predictive`.
        with handlers.trace() as sites, _drawing(inputs.observed) if predicting else nullcontext():
            problem.model.run_declaration(*inputs)
        _mention_ignored_conditions(sites)

    return model


def _drawing(observed: Observations) -> Any:
    """The handler under which the observed variable is drawn, if it can be."""
    if observed.total == observed.values.size:
        return handlers.uncondition()
    warn(
        f"{observed.total:,} units are too many to draw one by one, so {observed.name} is left out. "
        "Use the model's simulate()."
    )
    return handlers.block(hide=[observed.name])


def _mention_ignored_conditions(sites: dict[str, Site]) -> None:
    """NumPyro's `condition` passes over a deterministic without a word."""
    active = getattr(numpyro.primitives, "_PYRO_STACK", ())
    wanted = {name for each in active if isinstance(each, handlers.condition) for name in each.data or ()}
    ignored = [name for name in wanted & sites.keys() if sites[name]["type"] == "deterministic"]
    latent = [name for name, site in sites.items() if is_latent(site)]
    if ignored and latent:
        warn(
            f"The condition on {listing(sorted(ignored))} has no effect, because this model computes it from "
            f"other variables. Condition on {listing(latent)}, or give it a prior of its own in priors=."
        )
