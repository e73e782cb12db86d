"""A stand-in for a model that is written directly in NumPyro or PyMC."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from numpyro import handlers
from numpyro.infer import init_to_feasible

from ...data import DataError, Expression, Lifetimes, Recurrences
from ...models.core.model import Model, Problem, built_from
from ...models.core.ppl import PPL, Dims
from ...models.math import Array

POINTWISE = "log_likelihood"
"""The name of the factor, Potential or deterministic that has one value for each row of the data."""
KEPT_POINTWISE = "_pointwise"


def is_pymc_model(source: Any) -> bool:
    return any(kind.__module__.startswith("pymc.model") for kind in type(source).__mro__)


def rows_of(data: Any) -> int:
    return (
        len(data.genes)
        if isinstance(data, Expression)
        else len(data.count if isinstance(data, Lifetimes) else data.end)
    )


@dataclass(frozen=True, eq=False, repr=False)
class External(Model):
    """What a fit remembers of such a model. `base` is the zoo model that it extends, if any.

    A saved fit keeps no code, so a loaded one can be summarised and compared but not sampled again.
    """

    name: str
    library: str
    base: Any = None

    def call(self) -> str:
        return f"the {self.library} model {self.name!r}" + (
            "" if self.base is None else f", which extends {self.base.call()}"
        )

    def describe(self, data: Any = None) -> str:
        return self.call()

    def _prior_ranges(self) -> dict[str, tuple[float, float]]:
        return {}


@dataclass(frozen=True, eq=False, repr=False)
class Runnable(External):
    """With the code. Each is equal only to itself, because a function's globals can change between fits."""

    source: Any = None
    identity: object = field(default_factory=object)

    @classmethod
    def of(cls, source: Any) -> "Runnable":
        if is_pymc_model(source):
            return cls(source.name or "model", "PyMC", source=source)
        return cls(getattr(source, "__name__", "model"), "NumPyro", source=source)

    def _bind(self, data: Any) -> Problem:
        if not isinstance(data, Recurrences | Lifetimes | Expression):
            raise DataError(
                f"Give the Recurrences, Lifetimes or Expression that the model describes, not "
                f"{type(data).__name__}."
            )
        return _bind_pymc(self, data) if self.library == "PyMC" else _bind_numpyro(self, data)

    def _declare(self, ppl: PPL, inputs: Any) -> None:
        function, chosen = self.source
        trace = handlers.trace(function).get_trace()
        if chosen:
            ppl.deterministic(KEPT_POINTWISE, _site_values(trace[chosen]).ravel())


def _site_values(site: dict[str, Any]) -> Array:
    if site["type"] == "deterministic":
        return site["value"]
    return site["fn"].log_prob(site["value"]) * (1.0 if site["scale"] is None else site["scale"])


def _pointwise_source(sizes: dict[str, int], observed: list[str], data: Any, base: Any) -> str | None:
    """The variable that LOO scores. None leaves that to the base model, if there is one."""
    if POINTWISE in sizes:
        if sizes[POINTWISE] != rows_of(data):
            raise DataError(
                f"{POINTWISE} has {sizes[POINTWISE]:,} values, but the data have {rows_of(data):,} rows."
            )
        return POINTWISE
    one_unit_a_row = not isinstance(data, Lifetimes) or data.count.max() == 1
    # With a second observed site or factor, such as one for censoring, the likelihood could be anywhere.
    return (
        observed[0]
        if base is None and len(observed) == 1 and sizes[observed[0]] == rows_of(data) and one_unit_a_row
        else None
    )


def _problem(
    model: Runnable,
    data: Any,
    shapes: dict[str, Any],
    named: dict[str, Dims],
    coords: dict[str, Any],
    chosen: str | None,
) -> Problem:
    dims = {}
    for name, shape in (shapes | ({KEPT_POINTWISE: (rows_of(data),)} if chosen else {})).items():
        dims[name] = named.get(name, ())
        if [len(coords.get(dim) or ()) for dim in dims[name]] != list(shape):
            dims[name] = tuple(f"{name}_dim_{axis}" for axis in range(len(shape)))
            coords |= dict(zip(dims[name], map(range, shape), strict=True))
    return Problem(model, data, None, dims, {dim: coords[dim] for each in dims.values() for dim in each})


def _base_for(built: list[Problem], data: Any) -> Problem | None:
    if len(built) == 1 and built[0].data != data:
        raise DataError(f"This model was built from {built[0].data!r}, which is not the data given.")
    return built[0] if len(built) == 1 else None


def _bind_numpyro(model: Runnable, data: Any) -> Problem:
    required = [
        p
        for p in inspect.signature(model.source).parameters.values()
        if p.default is p.empty and p.kind < p.VAR_POSITIONAL
    ]
    if len(required) > 1:
        raise TypeError(
            "A NumPyro function must take no argument, or just the data. Bind the others with "
            "functools.partial."
        )
    function: Callable[[], Any] = (lambda: model.source(data)) if required else model.source
    with jax.enable_x64(True), built_from() as built:
        trace = handlers.trace(
            handlers.substitute(handlers.seed(function, 0), substitute_fn=init_to_feasible)
        ).get_trace()
        sites = {name: site for name, site in trace.items() if site["type"] in ("sample", "deterministic")}
        observed = [name for name, site in sites.items() if site.get("is_observed")]
        sizes = {
            name: np.size(_site_values(site))
            for name, site in sites.items()
            if name in [*observed, POINTWISE]
        }
    latent = [name for name, site in sites.items() if site["type"] == "sample" and name not in observed]
    if not latent or any(sites[name]["fn"].is_discrete for name in latent):
        raise ValueError(
            "A NumPyro function needs continuous latent variables, and no others: sum discrete ones out."
        )
    base = _base_for(built, data)
    chosen = _pointwise_source(sizes, observed, data, base)
    shapes = {name: np.shape(site["value"]) for name, site in sites.items() if name not in sizes}
    bound = Runnable(model.name, model.library, base and base.model, (function, chosen))
    return _problem(
        bound, data, shapes, dict(base.dims) if base else {}, dict(base.coords) if base else {}, chosen
    )


def _bind_pymc(model: Runnable, data: Any) -> Problem:
    graph = model.source
    base = _base_for(getattr(graph, "_priorzoo_problems", []), data)
    observed = [variable.name for variable in [*graph.observed_RVs, *graph.potentials]]
    kept = [
        variable.name for variable in [*graph.free_RVs, *graph.deterministics] if variable.name != POINTWISE
    ]
    names = [*kept, *observed, *({POINTWISE} & graph.named_vars.keys())]
    outputs = graph.replace_rvs_by_values([graph[name].shape for name in names])
    found = graph.compile_fn(outputs, inputs=graph.value_vars, on_unused_input="ignore", mode="FAST_COMPILE")(
        graph.initial_point()
    )
    shapes = {name: tuple(map(int, shape)) for name, shape in zip(names, found, strict=True)}
    chosen = _pointwise_source(
        {name: int(np.prod(shape)) for name, shape in shapes.items()}, observed, data, base
    )
    bound = Runnable(model.name, model.library, base and base.model, (graph, chosen))
    named = {name: tuple(dims) for name, dims in graph.named_vars_to_dims.items()}
    return _problem(bound, data, {name: shapes[name] for name in kept}, named, dict(graph.coords), chosen)
