"""A model bound to data: what `models` hands to `inference`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from ..math import Array
from . import pm
from .sites import Variable, variables_in

Values = Mapping[str, Array]
Dims = tuple[str, ...]


class Declared(Protocol):
    """A model, as far as running its declaration goes."""

    def run_declaration(self, *inputs: Any) -> None: ...


class Observations(Protocol):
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

    def log_likelihood(self, model: Any, draws: Values) -> np.ndarray:
        """Of each value, with a first axis of draws."""

    def replicate(self, model: Any, draws: Values, rng: np.random.Generator) -> np.ndarray:
        """New values, with a first axis of draws."""


@dataclass(frozen=True, eq=False)
class Problem:
    """All that an engine needs.

    `prepare` gives the `inputs`. `dims` names the variables that a fit reports, and `coords` labels their
    axes.
    """

    model: Any
    data: Any
    prepare: Callable[[], Any]
    dims: Mapping[str, Dims]
    coords: Mapping[str, Sequence[Any]]

    @cached_property
    def inputs(self) -> Any:
        """The arguments of the declaration: a named tuple that begins with `observed` and `priors`."""
        return self.prepare()

    @cached_property
    def variables(self) -> dict[str, Variable]:
        """Those of the NumPyro declaration."""
        return declared_variables(self.model, self.inputs)

    @property
    def values_per_draw(self) -> int:
        return sum(int(np.prod([len(self.coords[dim]) for dim in dims])) for dims in self.dims.values())

    def to_pymc(self) -> Any:
        with pm.Model(coords={**self.coords, **self.inputs.observed.coords(self.data)}) as graph:
            self.model.pymc_model(*self.inputs)
        return graph


def declared_variables(model: Declared, inputs: Any) -> dict[str, Variable]:
    return variables_in(partial(model.run_declaration, *inputs), getattr(inputs, "priors", {}))


def labelled_axes(
    name: str, shape: tuple[int, ...], proposed: Dims, coords: Mapping[str, Any]
) -> tuple[Dims, dict[str, range]]:
    """The `proposed` dimensions if they fit the shape; otherwise numbered ones, and their labels."""
    if [len(coords.get(dim) or ()) for dim in proposed] == list(shape):
        return proposed, {}
    numbered = {f"{name}_dim_{axis}": range(length) for axis, length in enumerate(shape)}
    return tuple(numbered), numbered


_BUILT: ContextVar[list[Problem] | None] = ContextVar("built", default=None)


@contextmanager
def built_from() -> Iterator[list[Problem]]:
    """Collects the zoo models that a user's NumPyro function runs."""
    built: list[Problem] = []
    token = _BUILT.set(built)
    try:
        yield built
    finally:
        _BUILT.reset(token)


def announce(problem: Problem) -> None:
    """To whoever is collecting with `built_from`."""
    if (built := _BUILT.get()) is not None:
        built.append(problem)
