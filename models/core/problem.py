"""A model bound to data: what `models` hands to `inference`."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.distributions import Distribution

from ...data.errors import listing
from ..math import Array
from ..priors.distributions import Improper
from ..priors.joint import Correlated
from . import pm
from .sites import Variable, variables_in

Values = Mapping[str, Array]
Dims = tuple[str, ...]


class Declared(Protocol):
    """A model, as far as running its declaration goes."""

    @property
    def fixed_values(self) -> dict[str, float]: ...
    def call(self) -> str: ...
    def numpyro_model(self, *inputs: Any) -> None: ...
    def pymc_model(self, *inputs: Any) -> None: ...


def run_declaration(model: Declared, *inputs: Any) -> None:
    """`numpyro_model`, in which a fixed parameter is a deterministic: no sampler can move on a point."""

    def constant(name: str, prior: Distribution, _: None) -> tuple[None, Array]:
        return None, jnp.full(prior.batch_shape, model.fixed_values[name])

    with handlers.reparam(config=dict.fromkeys(model.fixed_values, constant)), Correlated():
        model.numpyro_model(*inputs)


Kind_co = TypeVar("Kind_co", bound=Declared, covariant=True)
Kind_contra = TypeVar("Kind_contra", bound=Declared, contravariant=True)


class Observations(Protocol[Kind_contra]):
    """The data as a declaration's observed variable. `draws` hold each variable as draws by elements."""

    @property
    def name(self) -> str:
        """Of the observed variable."""

    @property
    def values(self) -> np.ndarray: ...

    @property
    def total(self) -> int:
        """The number of observations, which is more than that of `values` if some stand for several."""

    def coords(self, data: Any) -> dict[str, Sequence[Any]]:
        """The labels along each axis of `values`."""

    def log_likelihood(self, model: Kind_contra, draws: Values) -> np.ndarray:
        """Of each value, with a first axis of draws."""

    def replicate(self, model: Kind_contra, draws: Values, rng: np.random.Generator) -> np.ndarray:
        """New values, with a first axis of draws."""


class Axes(NamedTuple):
    """`dims` names the variables that a fit reports, and `coords` labels their axes."""

    dims: dict[str, Dims]
    coords: dict[str, Sequence[Any]]


@dataclass(frozen=True, eq=False)
class Problem(Generic[Kind_co]):
    """All that follows from a model and data together, before any sampling. Each kind of data has a subclass.

    It works nothing out, and refuses nothing, until it is asked. So a saved fit has one, whatever was refused
    since.
    """

    model: Kind_co
    data: Any
    counts: np.ndarray | None = field(default=None, kw_only=True)
    """For a refit of lives, how many of each row's units it sees. The priors stay those of all the data."""

    @cached_property
    def observed(self) -> Observations:
        """The data as the observed variable, with one value for each observation."""
        raise NotImplementedError

    @cached_property
    def inputs(self) -> Any:
        """The arguments of the declaration: a named tuple that begins with `observed` and `priors`."""
        raise NotImplementedError

    @cached_property
    def axes(self) -> Axes:
        raise NotImplementedError

    @property
    def dims(self) -> dict[str, Dims]:
        return self.axes.dims

    @property
    def coords(self) -> dict[str, Sequence[Any]]:
        return self.axes.coords

    @property
    def auxiliary_dims(self) -> dict[str, Dims]:
        """The variables of the declaration that no engine draws, but that a fit keeps."""
        return {}

    def auxiliary_draws(self, reported: Values) -> dict[str, np.ndarray]:
        """Their values, from those of the reported variables. All have the leading axes chain and draw."""
        return {}

    @property
    def unreported(self) -> Collection[str]:
        """Those that a summary leaves out."""
        return self.auxiliary_dims

    def draw_prior(self, size: tuple[int, ...], rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Each variable, with the leading shape `size`."""
        raise NotImplementedError

    def validated(self) -> Self:
        self.require_suited()
        self.require_posterior()
        return self

    def require_suited(self) -> None:
        """Refuse data that the model cannot describe, and a formula that is not what its name says."""

    def require_posterior(self) -> None:
        """Refuse a posterior that does not exist, or that the engines and the answers cannot follow."""

    @cached_property
    def variables(self) -> dict[str, Variable]:
        """Those of the NumPyro declaration."""
        if not hasattr(inputs := self.inputs, "priors"):
            return variables_in(partial(run_declaration, self.model, *inputs), {}, ())
        # Two names may share one object.
        priors = {name: copy(prior) for name, prior in inputs.priors.items()}
        declaration = partial(run_declaration, self.model, *inputs._replace(priors=priors))
        return variables_in(declaration, priors, [inputs.observed.name])

    @property
    def is_variant(self) -> bool:
        """Whether a user has edited the declaration of a model of the zoo."""
        return False

    def ending(self, inputs: Any, values: Values) -> None:
        """The last step of the stock declaration, from the parameters to the data."""
        raise NotImplementedError

    @property
    def values_per_draw(self) -> int:
        return sum(int(np.prod([len(self.coords[dim]) for dim in dims])) for dims in self.dims.values())

    def latent_outside(self, *plates: str) -> dict[str, Variable]:
        """The latent variables that the members of these plates share."""
        latent = {name: each for name, each in self.variables.items() if each.free_shape is not None}
        return {name: each for name, each in latent.items() if not set(plates) & set(each.plates)}

    def follows(self, name: str, *scalars: str) -> bool:
        """Whether a variable is declared after these others, and each of those is one number."""
        earlier = list(self.variables)[: list(self.variables).index(name)]
        return all(each in earlier and not self.variables[each].shape for each in scalars)

    def proper_inputs(self) -> Any:
        """The `inputs`, for a purpose that an improper prior cannot serve."""
        improper = [name for name, prior in self.inputs.priors.items() if isinstance(prior, Improper)]
        if improper and not all(each.is_proper for each in self.variables.values()):
            raise ValueError(
                f"{self.model.call()} has no proper prior for {listing(improper)}. Give one in priors=."
            )
        return self.inputs

    def require_normalised(self, consequence: str) -> None:
        """Refuse a prior that is improper, or that a factor has changed."""
        if improper := [name for name, each in self.variables.items() if not each.is_proper]:
            raise ValueError(
                f"The prior of {self.model.call()} is not a proper distribution, because of "
                f"{listing(improper)}, so {consequence}. Give every parameter a proper prior."
            )

    def to_pymc(self) -> Any:
        with pm.Model(coords={**self.coords, **self.inputs.observed.coords(self.data)}) as graph:
            announce(self)
            self.model.pymc_model(*self.inputs)
        return graph


def labelled_axes(
    name: str, shape: tuple[int, ...], proposed: Dims, coords: Mapping[str, Any]
) -> tuple[Dims, dict[str, range]]:
    """The `proposed` dimensions if they fit the shape; otherwise numbered ones, and their labels."""
    if [len(coords.get(dim) or ()) for dim in proposed] == list(shape):
        return proposed, {}
    numbered = {f"{name}_dim_{axis}": range(length) for axis, length in enumerate(shape)}
    return tuple(numbered), numbered


class Observed(NamedTuple):
    """A zoo model's likelihood in a user's code. Each of the `values` is one number, or one for each row."""

    model: Declared
    values: Values


_HEARD: ContextVar[list[Any] | None] = ContextVar("heard", default=None)


@contextmanager
def listening() -> Iterator[list[Any]]:
    """Collects each `Problem` that a user's NumPyro function runs, and each likelihood `Observed` in it."""
    heard: list[Any] = []
    token = _HEARD.set(heard)
    try:
        yield heard
    finally:
        _HEARD.reset(token)


def announce(item: Problem | Observed) -> None:
    """To whoever is `listening`, or else to the open `pymc.Model`."""
    if (heard := _HEARD.get()) is not None:
        heard.append(item)
    elif (graph := pm.open_model()) is not None:
        graph.priorzoo_heard = [*getattr(graph, "priorzoo_heard", ()), item]
