"""A subclass with a `numpyro_model` of its own: what it declares, and whether the zoo can follow it.

A stock declaration has an *ending*, which takes the parameters to the data. Engines, LOO and the questions
rely on that part, so a variant may change all that comes before it, and nothing in it.
"""

from collections import UserDict
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.ops.provenance import eval_provenance

from ...data.errors import listing
from ..math import Array
from .problem import Axes, Problem, Values, labelled_axes, listening, run_declaration
from .running import at_draws, scaled_log_density, trace_somewhere, variables_of
from .sites import Site, variables_in
from .tracing import Traced

MOST_CHECKED_VALUES = 2**27
"""In one array: 1 GiB."""


class _Consulted(UserDict[str, Any]):
    """Remembers which of its entries were looked up."""

    def __init__(self, entries: Mapping[str, Any]) -> None:
        super().__init__(entries)
        self.consulted: set[str] = set()

    def __getitem__(self, name: str) -> Any:
        self.consulted.add(name)
        return super().__getitem__(name)


@listening()  # These trial runs are no part of a user's function that builds the model.
def declared_axes(problem: Problem, stock: Axes, required: Collection[str]) -> Axes:
    """Of the variables of a variant, which must record those that are `required`."""
    priors, observed = _Consulted(problem.inputs.priors), problem.inputs.observed.name
    sites = variables_in(
        partial(run_declaration, problem.model, *problem.inputs._replace(priors=priors)), {}, ()
    )
    variables = {name: each for name, each in sites.items() if not each.is_term}
    given = {name.partition("[")[0] for name in problem.model.priors} & priors.keys()
    if unused := sorted(given - priors.consulted):
        raise ValueError(f"{_subject(problem)} never uses the prior given for {listing(unused)}.")
    for name in required:
        shape = tuple(len(stock.coords[dim]) for dim in stock.dims[name])
        if name not in variables or variables[name].shape != shape:
            raise ValueError(
                f"{_subject(problem)} must record {name!r}, as a sample or deterministic of shape {shape}."
            )
    if observed not in sites or observed in variables:
        raise ValueError(f"{_subject(problem)} must observe the data as {observed!r}.")
    integrated = [name for name in require_usual_ending(problem) if name in problem.auxiliary_dims]
    if further := dependants(problem, integrated):
        raise ValueError(
            f"In {_subject(problem)}, {further[0]!r} depends on {listing(integrated)}, which the engines "
            "integrate out. Compute it from the fit's posterior, or fit a plain NumPyro function."
        )

    dims = {}
    coords = dict(stock.coords)
    for name, each in variables.items():
        if name not in problem.auxiliary_dims:
            dims[name], labels = labelled_axes(name, each.shape, stock.dims.get(name, each.plates), coords)
            coords |= labels
    return Axes(dims, coords)


def require_usual_ending(problem: Problem, draws: Values | None = None) -> list[str]:
    """Each site of the ending must have the density that it gives it at the values that are recorded.

    The same code proves that. Other code is tried at `draws`, along their first axis, or else at one
    plausible point. It returns the sites' names.
    """
    blanks = {name: np.zeros(each.shape) for name, each in problem.variables.items() if not each.is_term}
    own, usual = (
        Traced.of(lambda *given, side=side: _endings(problem, *given)[side], problem.inputs, blanks)
        for side in range(2)
    )
    names = usual.code.outputs.node_data()[1]
    if own.code == usual.code and all(map(partial(np.array_equal, equal_nan=True), own.arrays, usual.arrays)):
        return names
    if own.code.largest > MOST_CHECKED_VALUES:
        raise ValueError(
            f"{_subject(problem)} ends otherwise than the original, and these data are too large to check "
            "that the two agree. End it as the original does."
        )
    if draws is None:
        with jax.enable_x64(True):
            sites = trace_somewhere(partial(run_declaration, problem.model, *problem.inputs))
        draws = {name: np.asarray(value, dtype=float)[None] for name, value in variables_of(sites).items()}

    def agreement(inputs: Any, draw: Values) -> dict[str, Array]:
        found, wanted = _endings(problem, inputs, draw)
        return {name: _is_same(found.get(name), density) for name, density in wanted.items()}

    agreements = at_draws(agreement, problem.inputs, draws)
    if changed := [repr(name) for name, agrees in agreements.items() if not agrees.all()]:
        raise ValueError(
            f"{_subject(problem)} changes how {listing(changed)} depends on the parameters that it records, "
            "so LOO and the answers would be wrong. End it as the original does, or copy it into a plain "
            "NumPyro function and fit that."
        )
    return names


def _endings(problem: Problem, inputs: Any, draw: Values) -> tuple[Values, Values]:
    """The log density of each site of the ending: in the variant, and in the stock declaration."""
    own = _sites_at(partial(run_declaration, problem.model, *inputs), draw)
    values = variables_of(own)
    usual = _sites_at(partial(problem.ending, inputs, values), values)
    names = [name for name in usual if usual[name]["type"] == "sample" and name not in inputs.priors]
    sampled = [name for name in names if name in own and own[name]["type"] == "sample"]
    return (
        {name: scaled_log_density(own[name]) for name in sampled},
        {name: scaled_log_density(usual[name]) for name in names},
    )


@jax.enable_x64(True)
def dependants(problem: Problem, names: Collection[str]) -> list[str]:
    """The other sites, but for the data, whose density or value is computed from these latent variables."""
    if not names:
        return []

    def measures(named: Values, others: Values) -> dict[str, Array]:
        sites = _sites_at(partial(run_declaration, problem.model, *problem.inputs), {**named, **others})
        return {
            name: scaled_log_density(sites[name]) if sites[name]["type"] == "sample" else sites[name]["value"]
            for name in problem.variables.keys() - names
        }

    others = {name: np.zeros(each.shape) for name, each in problem.latent_outside().items()}
    named = {name: others.pop(name) for name in names if name in others}
    sources = eval_provenance(measures, named=named, others=others)
    return [
        name for name, source in sources.items() if any("named" in each for each in jax.tree.leaves(source))
    ]


def _sites_at(function: Callable[[], None], values: Values) -> dict[str, Site]:
    seeded = handlers.seed(function, 0)  # The values lack what was integrated out.
    return handlers.trace(handlers.substitute(seeded, dict(values))).get_trace()


def _is_same(found: Array | None, wanted: Array) -> Array:
    if found is None or found.shape != wanted.shape:
        return jnp.array(False)
    return jnp.allclose(found, wanted, rtol=1e-6, equal_nan=True)


def _subject(problem: Problem) -> str:
    return f"{type(problem.model).__name__}.numpyro_model"
