"""A subclass with a `numpyro_model` of its own: what it declares, and whether the zoo can follow it.

A stock declaration has an *ending*, which takes the parameters to the data. Engines, LOO and the questions
rely on that part, so a variant may change all that comes before it, and nothing in it.
"""

from collections import UserDict
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers

from ...data.errors import listing
from ..math import Array
from .problem import Problem, Values, labelled_axes, listening
from .running import at_draws, scaled_log_density, trace_somewhere, variables_of
from .sites import Site, is_latent


class _Consulted(UserDict[str, Any]):
    """Remembers which of its entries were looked up."""

    def __init__(self, entries: Mapping[str, Any]) -> None:
        super().__init__(entries)
        self.consulted: set[str] = set()

    def __getitem__(self, name: str) -> Any:
        self.consulted.add(name)
        return super().__getitem__(name)


@listening()  # These trial runs are no part of a user's function that builds the model.
def as_declared(problem: Problem, required: Collection[str], auxiliary: Collection[str]) -> Problem:
    """The problem with the variables of that declaration, which must record those that are `required`.

    A fit draws the `auxiliary` ones afterwards.
    """
    priors = _Consulted(problem.inputs.priors)
    with jax.enable_x64(True):
        sites = trace_somewhere(
            partial(problem.model.run_declaration, *problem.inputs._replace(priors=priors))
        )
    variables = {name: np.asarray(value, dtype=float) for name, value in variables_of(sites).items()}
    given = {name.partition("[")[0] for name in problem.model.priors} & priors.keys()
    if unused := sorted(given - priors.consulted):
        raise ValueError(f"{_subject(problem)} never uses the prior given for {listing(unused)}.")
    for name in required:
        shape = tuple(len(problem.coords[dim]) for dim in problem.dims[name])
        if name not in variables or variables[name].shape != shape:
            raise ValueError(
                f"{_subject(problem)} must record {name!r}, as a sample or deterministic of shape {shape}."
            )
    if not sites.get(problem.inputs.observed.name, {}).get("is_observed"):
        raise ValueError(f"{_subject(problem)} must observe the data as {problem.inputs.observed.name!r}.")
    relied_on = require_usual_ending(problem, {name: value[None] for name, value in variables.items()})
    _require_unused(problem, sites, [name for name in auxiliary if name in relied_on])

    dims = {}
    coords = dict(problem.coords)
    for name, value in variables.items():
        if name not in auxiliary:
            plates = problem.variables[name].plates
            dims[name], labels = labelled_axes(name, value.shape, problem.dims.get(name, plates), coords)
            coords |= labels
    return replace(problem, dims=dims, coords=coords)


def require_usual_ending(problem: Problem, draws: Values) -> list[str]:
    """Each site of the ending must have the density that it gives it at the values that are recorded.

    Each variable of `draws` has a first axis of the points at which that is checked. It returns the sites'
    names.
    """
    ending = problem.ending
    assert ending is not None

    def agreement(inputs: Any, draw: Values) -> dict[str, Array]:
        own = _sites_at(partial(problem.model.run_declaration, *inputs), draw)
        values = variables_of(own)
        usual = _sites_at(partial(ending, inputs, values), values)
        relied_on = [name for name in usual if usual[name]["type"] == "sample" and name not in inputs.priors]
        return {name: _has_density_of(own.get(name), usual[name]) for name in relied_on}

    found = at_draws(agreement, problem.inputs, draws)
    if changed := [repr(name) for name, agrees in found.items() if not agrees.all()]:
        raise ValueError(
            f"{_subject(problem)} changes how {listing(changed)} depends on the parameters that it records, "
            "so LOO and the answers would be wrong. End it as the original does, or copy it into a plain "
            "NumPyro function and fit that."
        )
    return list(found)


@jax.enable_x64(True)
def _require_unused(problem: Problem, sites: dict[str, Site], integrated: list[str]) -> None:
    """The engines never see these variables, so nothing but the data may change when they are drawn again."""
    if not integrated:
        return
    others = {
        name: site["value"] for name, site in sites.items() if is_latent(site) and name not in integrated
    }
    again = _sites_at(partial(problem.model.run_declaration, *problem.inputs), others)
    for name in sites.keys() - {*integrated, problem.inputs.observed.name}:
        measure = scaled_log_density if sites[name]["type"] == "sample" else itemgetter("value")
        if not np.allclose(measure(sites[name]), measure(again[name]), rtol=1e-9, atol=0, equal_nan=True):
            raise ValueError(
                f"In {_subject(problem)}, {name!r} depends on {listing(integrated)}, which the engines "
                "integrate out. Compute it from the fit's posterior, or fit a plain NumPyro function."
            )


def _sites_at(function: Callable[[], None], values: Values) -> dict[str, Site]:
    seeded = handlers.seed(function, 0)  # The values lack what was integrated out.
    return handlers.trace(handlers.substitute(seeded, dict(values))).get_trace()


def _has_density_of(own: Site | None, usual: Site) -> Array:
    if own is None or own["type"] != "sample":
        return jnp.array(False)
    found, wanted = scaled_log_density(own), scaled_log_density(usual)
    return jnp.array(found.shape == wanted.shape and jnp.allclose(found, wanted, rtol=1e-6, equal_nan=True))


def _subject(problem: Problem) -> str:
    return f"{type(problem.model).__name__}.numpyro_model"
