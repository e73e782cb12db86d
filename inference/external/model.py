"""A stand-in for a model that is written directly in NumPyro or PyMC."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro import handlers

from ...data import DataError
from ...models.core import pm
from ...models.core.model import Model
from ...models.core.problem import Dims, Observations, Problem, built_from, labelled_axes
from ...models.core.running import scaled_log_density, trace_somewhere
from ...models.core.sites import Site, is_latent
from ...models.lifetime.units import Units
from ...models.math import Array
from ..core import by_terms
from ..core.measures import Measure, measure_of
from .families import FAMILIES

POINTWISE = "log_likelihood"
"""The name of the factor, Potential or deterministic that has one value for each row of the data."""
KEPT_POINTWISE = "_pointwise"
DENSITIES_ALONE = (
    "numpyro.distributions.continuous",
    "numpyro.distributions.truncated",
    "pymc.distributions.continuous",
    "pytensor.tensor.random.basic",
)
"""The modules whose distributions know nothing of censoring."""


def _counts(data: Any) -> np.ndarray:
    return FAMILIES[type(data)].counts(data)


def rows_of(data: Any) -> int:
    return len(_counts(data))


@dataclass(frozen=True, eq=False, repr=False)
class External(Model):
    """What a fit remembers of such a model. `base` is the zoo model that it extends, if any.

    A saved fit keeps no code, so a loaded one can be summarised and compared but not sampled again.
    """

    name: str
    library: str
    base: Any = None

    def call(self) -> str:
        text = f"the {self.library} model {self.name!r}"
        return text if self.base is None else f"{text}, which extends {self.base.call()}"

    def describe(self, data: Any = None) -> str:
        return self.call()

    @property
    def has_own_declaration(self) -> bool:
        return True

    @property
    def scores_modes(self) -> bool | None:  # type: ignore[override]
        return None if self.base is None else self.base.scores_modes

    def observations_in(self, data: Any) -> Observations:
        return (self.base or FAMILIES[type(data)]).observations_in(data)

    def proper_inputs_for(self, data: Any) -> Any:
        raise self.lack_of_code()

    def lack_of_code(self) -> ValueError:
        return ValueError(
            f"A fit of {self.call()} keeps its draws but not its code, so its priors and its data cannot be "
            f"drawn or scaled. Run the draws through the model with {self.library}'s own tools."
        )

    def _prior_ranges(self) -> dict[str, tuple[float, float]]:
        return {}


class Source(NamedTuple):
    """A function of no arguments or a `pymc.Model`, and what a trial run of it has shown.

    `pointwise` names the variable that LOO scores, `extended` is the zoo's problem that it builds on, and
    `fixed` holds the variables of that problem that it conditions on. `measure` says what is scored, and
    `removable` names the term of the density from which a row can be taken out.
    """

    code: Any
    pointwise: str | None
    extended: Problem | None
    fixed: Mapping[str, np.ndarray]
    counts: np.ndarray
    measure: Measure
    removable: str | None

    def by_row(self, terms: Array) -> Array:
        return by_terms.by_row(terms, self.counts) + self.measure.log_jacobian


@dataclass(frozen=True, eq=False, repr=False)
class Runnable(External):
    """With the code. Each is equal only to itself, because a function's globals can change between fits."""

    source: Any = None

    __eq__, __hash__ = object.__eq__, object.__hash__

    @classmethod
    def of(cls, source: Any) -> "Runnable":
        if pm.is_model(source):
            return cls(source.name or "model", "PyMC", source=source)
        return cls(getattr(source, "__name__", "model"), "NumPyro", source=source)

    def bind(self, data: Any) -> Problem:
        if type(data) not in FAMILIES:
            raise DataError(
                f"Give the Recurrences, Lifetimes or Expression that the model describes, not "
                f"{type(data).__name__}."
            )
        return _bind_pymc(self, data) if self.library == "PyMC" else _bind_numpyro(self, data)

    def numpyro_model(self) -> None:
        sites = handlers.trace(self.source.code).get_trace()
        if self.source.pointwise:
            terms = _site_values(sites[self.source.pointwise]).ravel()
            numpyro.deterministic(KEPT_POINTWISE, self.source.by_row(terms))


def _site_values(site: Site) -> Array:
    if site["type"] == "deterministic":
        return site["value"]
    return scaled_log_density(site)


def _pointwise_source(sizes: dict[str, int], observed: list[str], data: Any, base: Any) -> str | None:
    """The variable that LOO scores. None leaves that to the base model, if there is one."""
    if POINTWISE in sizes:
        if sizes[POINTWISE] != rows_of(data):
            raise DataError(
                f"{POINTWISE} has {sizes[POINTWISE]:,} values, but the data have {rows_of(data):,} rows."
            )
        return POINTWISE
    # With a second observed site or factor, such as one for censoring, the likelihood could be anywhere.
    if base is not None or len(observed) != 1:
        return None
    [name] = observed
    counts = _counts(data)
    # Only the zoo's own variable is known to repeat each row for the units that it counts.
    in_known_order = counts.max() == 1 or name == Units.name
    return name if in_known_order and sizes[name] == counts.sum() else None


def _removable(chosen: str | None, base: Problem | None, observed: list[str]) -> str | None:
    """A deterministic only repeats terms that lie elsewhere."""
    name = chosen or (base.inputs.observed.name if base else None)
    return name if name in observed else None


def _problem(
    model: Runnable,
    data: Any,
    shapes: dict[str, Any],
    named: dict[str, Dims],
    coords: dict[str, Any],
    chosen: str | None,
) -> Problem:
    if chosen:
        shapes = shapes | {KEPT_POINTWISE: (rows_of(data),)}
    dims = {}
    for name, shape in shapes.items():
        dims[name], labels = labelled_axes(name, shape, named.get(name, ()), coords)
        coords |= labels
    return Problem(model, data, tuple, dims, {dim: coords[dim] for each in dims.values() for dim in each})


def _extended(built: list[Problem], data: Any, names: Any) -> Problem | None:
    """The one zoo model among those `built`, unless a scope has renamed its variables."""
    if len(built) != 1:
        return None
    if built[0].data != data:
        raise DataError(f"This model was built from {built[0].data!r}, which is not the data given.")
    return built[0] if built[0].inputs.observed.name in names else None


def _bind_numpyro(model: Runnable, data: Any) -> Problem:
    arguments = inspect.signature(model.source).parameters.values()
    required = [each for each in arguments if each.default is each.empty and each.kind < each.VAR_POSITIONAL]
    if len(required) > 1:
        raise TypeError(
            "A NumPyro function must take no argument, or just the data. Bind the others with "
            "functools.partial."
        )
    function: Callable[[], Any] = (lambda: model.source(data)) if required else model.source
    with jax.enable_x64(True), built_from() as built:
        trace = trace_somewhere(function)
        sites = {name: site for name, site in trace.items() if site["type"] in ("sample", "deterministic")}
        observed = [name for name, site in sites.items() if site.get("is_observed")]
        sizes = {
            name: np.size(_site_values(site))
            for name, site in sites.items()
            if name in [*observed, POINTWISE]
        }
    latent = [name for name, site in sites.items() if is_latent(site)]
    if not latent or any(sites[name]["fn"].is_discrete for name in latent):
        raise ValueError(
            "A NumPyro function needs continuous latent variables, and no others: sum discrete ones out."
        )
    base = _extended(built, data, sites)
    chosen = _pointwise_source(sizes, observed, data, base)
    named = {**base.dims, **base.model.auxiliary_dims(data)} if base else {}
    fixed = {name: np.asarray(sites[name]["value"], dtype=float) for name in observed if name in named}
    shapes = {
        name: np.shape(site["value"]) for name, site in sites.items() if name in fixed or name not in sizes
    }
    measure = Measure()
    if chosen in observed and np.size(sites[chosen]["value"]):  # A factor has no value.
        law = sites[chosen]["fn"]
        while isinstance(law, dist.ExpandedDistribution | dist.Independent | dist.TransformedDistribution):
            law = law.base_dist
        measure = measure_of(sites[chosen]["value"], data, type(law).__module__ in DENSITIES_ALONE)
    source = Source(function, chosen, base, fixed, _counts(data), measure, _removable(chosen, base, observed))
    bound = Runnable(model.name, model.library, base and base.model, source)
    return _problem(bound, data, shapes, named, dict(base.coords) if base else {}, chosen)


def _bind_pymc(model: Runnable, data: Any) -> Problem:
    graph = model.source
    built = [graph.priorzoo_problem] if hasattr(graph, "priorzoo_problem") else []
    base = _extended(built, data, graph.named_vars)
    observed = [variable.name for variable in [*graph.observed_RVs, *graph.potentials]]
    variables = [*graph.free_RVs, *graph.deterministics]
    kept = [variable.name for variable in variables if variable.name != POINTWISE]
    names = [*kept, *observed, *({POINTWISE} & graph.named_vars.keys())]
    outputs = graph.replace_rvs_by_values([graph[name].shape for name in names])
    measure = graph.compile_fn(
        outputs, inputs=graph.value_vars, on_unused_input="ignore", mode="FAST_COMPILE"
    )
    found = measure(graph.initial_point())
    shapes = {name: tuple(map(int, shape)) for name, shape in zip(names, found, strict=True)}
    sizes = {name: int(np.prod(shape)) for name, shape in shapes.items()}
    chosen = _pointwise_source(sizes, observed, data, base)
    scored = Measure()
    if chosen and graph[chosen] in graph.observed_RVs:
        values = graph.rvs_to_values[graph[chosen]].eval(mode="FAST_COMPILE")
        scored = measure_of(values, data, type(graph[chosen].owner.op).__module__ in DENSITIES_ALONE)
    removable = None if graph.discrete_value_vars else _removable(chosen, base, observed)
    source = Source(graph, chosen, base, {}, _counts(data), scored, removable)
    bound = Runnable(model.name, model.library, base and base.model, source)
    named = {name: tuple(dims) for name, dims in graph.named_vars_to_dims.items()}
    return _problem(bound, data, {name: shapes[name] for name in kept}, named, dict(graph.coords), chosen)
