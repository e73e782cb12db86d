"""Ways to run a NumPyro declaration."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import jax
import numpy as np
import numpyro
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.infer import init_to_median

from ...data.errors import listing, warn
from ..math import Array
from ..priors.distributions import EachTerm
from .problem import Declared, Observations, Problem, Values, announce, run_declaration
from .sites import Site, is_latent, is_proper
from .tracing import Traced


def scaled_log_density(site: Site) -> Array:
    """Of each element of a sample site."""
    scale = 1.0 if site["scale"] is None else site["scale"]
    return site["fn"].log_prob(site["value"]) * scale


def run_priors(model: Declared, inputs: Any) -> None:
    """The declaration without its observed variable."""
    with handlers.block(hide=[inputs.observed.name]):
        run_declaration(model, *inputs)


def variables_of(sites: dict[str, Site]) -> dict[str, Array]:
    """The values of the latent and deterministic sites."""
    return {
        name: site["value"]
        for name, site in sites.items()
        if is_latent(site) or site["type"] == "deterministic"
    }


def trace_somewhere(function: Callable[[], Any], strategy: Any = init_to_median) -> dict[str, Site]:
    """The sites of a NumPyro function, by default at a plausible point."""
    placed = handlers.substitute(handlers.seed(function, 0), substitute_fn=strategy)
    return handlers.trace(placed).get_trace()


def draw_priors(model: Declared, inputs: Any, size: tuple[int, ...], seed: int) -> dict[str, np.ndarray]:
    """Each variable of the declaration, with the leading shape `size`."""

    def draw(inputs: Any, key: Array) -> dict[str, Array]:
        seeded = handlers.seed(run_priors, jax.random.wrap_key_data(key))
        return variables_of(handlers.trace(seeded).get_trace(model, inputs))

    with jax.enable_x64(True):
        keys = np.asarray(jax.random.key_data(jax.random.split(jax.random.key(seed), int(np.prod(size)))))
    drawn = Traced.of(draw, inputs, keys[0]).each(keys)
    return {name: values.reshape((*size, *values.shape[1:])) for name, values in drawn.items()}


def top_log_priors(model: Declared, inputs: Any, draws: Values) -> dict[str, np.ndarray]:
    """The log density of each variable at the top level of the declaration, at each of `draws`."""

    def at(inputs: Any, draw: Values) -> dict[str, Array]:
        sites = _top_sites(model, inputs, draw)
        return {name: site["fn"].log_prob(site["value"]).sum().astype(float) for name, site in sites.items()}

    return at_draws(at, inputs, draws)


def free_log_priors(model: Declared, inputs: Any, draws: Values) -> list[np.ndarray]:
    """The same for each element with a proper prior, on the scale where its whole prior has no bounds."""

    def at(inputs: Any, draw: Values) -> list[Array]:
        terms = []
        for site in _top_sites(model, inputs, draw).values():
            if is_proper(site["fn"]):
                terms.append(_free_log_density(site["fn"], site["value"]))
        return terms

    return at_draws(at, inputs, draws)


def _free_log_density(prior: Any, value: Array) -> Array:
    if isinstance(prior, EachTerm):
        return sum(_free_log_density(each, value[term]) for term, each in enumerate(prior.priors))
    prior = getattr(prior, "whole", prior)
    transform = biject_to(prior.support)
    return prior.log_prob(value) + transform.log_abs_det_jacobian(transform.inv(value), value)


def _top_sites(model: Declared, inputs: Any, draw: Values) -> dict[str, Site]:
    """The top level is outside all plates or, if nothing is, in the first one."""
    sites = handlers.trace(handlers.substitute(run_priors, dict(draw))).get_trace(model, inputs)
    latent = {name: site for name, site in sites.items() if is_latent(site)}
    plates = {name: [plate.name for plate in site["cond_indep_stack"]] for name, site in latent.items()}
    top = min(plates.values(), key=len, default=[])
    return {name: site for name, site in latent.items() if plates[name] == top}


def at_draws(function: Callable[[Any, Values], Any], inputs: Any, draws: Values) -> Any:
    """`function(inputs, draw)` along the first axis of `draws`."""
    return Traced.of(function, inputs, {name: values[0] for name, values in draws.items()}).each(dict(draws))


def as_function(problem: Problem) -> Callable[[], None]:
    """The declaration as a function of no arguments, which therefore cannot be told to forget its data."""
    inputs = problem.inputs

    def model() -> None:
        announce(problem)
        predicting = numpyro.get_mask() is False  # As under `Predictive`.
        with handlers.trace() as sites, _drawing(inputs.observed) if predicting else nullcontext():
            run_declaration(problem.model, *inputs)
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
