"""A model bound to data: what `models` hands to `inference`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from ...data.errors import listing
from ..math import Array
from . import pm
from .sites import Variable, variables_in

Values = Mapping[str, Array]
Dims = tuple[str, ...]


class Declared(Protocol):
    """A model, as far as running its declaration goes."""

    def call(self) -> str: ...
    def run_declaration(self, *inputs: Any) -> None: ...
    def pymc_model(self, *inputs: Any) -> None: ...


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


@dataclass(frozen=True, eq=False)
class Problem(Generic[Kind_co]):
    """All that an engine needs.

    `prepare` gives the `inputs`. `dims` names the variables that a fit reports, and `coords` labels their
    axes.
    """

    model: Kind_co
    data: Any
    prepare: Callable[[], Any]
    dims: Mapping[str, Dims]
    coords: Mapping[str, Sequence[Any]]
    counts: np.ndarray | None = field(default=None, kw_only=True)
    """For a refit of lives, how many of each row's units it sees. The priors stay those of all the data."""
    ending: Callable[[Any, Values], None] | None = field(default=None, kw_only=True)
    """For a user's declaration, the stock one's way from the `inputs` and the parameters to the data."""

    @cached_property
    def inputs(self) -> Any:
        """The arguments of the declaration: a named tuple that begins with `observed` and `priors`."""
        return self.prepare()

    @cached_property
    def variables(self) -> dict[str, Variable]:
        """Those of the NumPyro declaration."""
        return declared_variables(self.model, self.inputs)

    @property
    def is_variant(self) -> bool:
        return self.ending is not None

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


def declared_variables(model: Declared, inputs: Any) -> dict[str, Variable]:
    if not hasattr(inputs, "priors"):
        return variables_in(partial(model.run_declaration, *inputs), {}, ())
    distinct = {name: copy(prior) for name, prior in inputs.priors.items()}  # Two names may share one object.
    return variables_in(
        partial(model.run_declaration, *inputs._replace(priors=distinct)), distinct, [inputs.observed.name]
    )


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
