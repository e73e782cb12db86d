"""Ways to run a NumPyro declaration."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
import numpyro
from numpyro import handlers
from numpyro.infer import init_to_median

from ...data.errors import listing, warn
from ..math import Array
from .problem import Problem, announce

Site = dict[str, Any]


def is_latent(site: Site) -> bool:
    return site["type"] == "sample" and not site["is_observed"]


def run_priors(model: Any, inputs: Any) -> None:
    """The declaration without its observed variable."""
    with handlers.block(hide=[inputs.observed.name]):
        model.numpyro_model(*inputs)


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


def as_function(problem: Problem) -> Callable[[], None]:
    """The declaration as a function of no arguments, which therefore cannot be told to forget its data."""

    def model() -> None:
        announce(problem)
        predicting = numpyro.get_mask() is False  # As under `Predictive`.
        with handlers.trace() as sites, handlers.uncondition() if predicting else nullcontext():
            problem.model.numpyro_model(*problem.inputs)
        _mention_ignored_conditions(sites)

    return model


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


def as_declared(problem: Problem) -> Problem:
    """For a subclass with a declaration of its own: the problem with that declaration's variables."""
    model, observed = problem.model, problem.inputs.observed
    with jax.enable_x64(True):
        sites = trace_somewhere(partial(model.numpyro_model, *problem.inputs))
        variables = variables_of(sites)
        _require_usual_likelihood(problem, sites, variables)
    dims, coords = {}, dict(problem.coords)
    for name, value in variables.items():
        plates = [frame.name for frame in sorted(sites[name]["cond_indep_stack"], key=lambda f: f.dim)]
        dims[name] = problem.dims.get(name, tuple(plates))
        if [len(coords.get(dim, ())) for dim in dims[name]] != list(np.shape(value)):
            dims[name] = tuple(f"{name}_dim_{axis}" for axis in range(np.ndim(value)))
            coords |= dict(zip(dims[name], map(range, np.shape(value)), strict=True))
    dims.pop(observed.name, None)
    return replace(problem, dims=dims, coords=coords)


def _require_usual_likelihood(problem: Problem, sites: dict[str, Site], variables: dict[str, Array]) -> None:
    """LOO and the questions run the model's formulas on its parameters, so the declaration must too."""
    model, observed = problem.model, problem.inputs.observed
    shapes = {
        name: tuple(len(problem.coords[dim]) for dim in problem.dims[name]) for name in model.parameters
    }
    subject = f"{type(model).__name__}.numpyro_model"
    for name, shape in shapes.items():
        if name not in variables or np.shape(variables[name]) != shape:
            raise ValueError(
                f"{subject} must record {name!r}, as a sample or a deterministic of shape {shape}."
            )
    draws = {name: np.reshape(value, (1, -1)).astype(float) for name, value in variables.items()}
    site = sites.get(observed.name)
    declared = None if site is None or site["scale"] is not None else site["fn"].log_prob(site["value"])
    expected = observed.log_likelihood(model, jax.tree.map(np.asarray, draws))[0]
    if declared is None or not np.allclose(declared, expected, rtol=1e-6, equal_nan=True):
        raise ValueError(
            f"{subject} changes how {observed.name!r} depends on the parameters, so LOO and forecasts would "
            "be wrong. To change that, copy it into a plain NumPyro function and fit that."
        )
