"""A stand-in for a model that is written directly in NumPyro or PyMC."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...data import DataError
from ...models.core import pm
from ...models.core.model import Model
from ...models.core.problem import Axes, Observations, Problem, labelled_axes
from ..families import FAMILIES
from .numpyro_source import NumPyroSource, with_priors
from .pymc_source import PyMCSource

SOURCES: dict[str, type[NumPyroSource | PyMCSource]] = {"NumPyro": NumPyroSource, "PyMC": PyMCSource}


@dataclass(frozen=True, eq=False, repr=False)
class External(Model):
    """What a fit remembers of such a model. `base` is the zoo model that it extends, if any, and
    `family` the one whose likelihood it uses.

    A saved fit keeps no code, so a loaded one can be summarised and compared but not sampled again.
    """

    name: str
    library: str
    base: Model | None = None
    family: Model | None = None

    def call(self) -> str:
        text = f"the {self.library} model {self.name!r}"
        return text if self.base is None else f"{text}, which extends {self.base.call()}"

    def describe(self, data: Any = None) -> str:
        return self.call()

    def bind(self, data: Any) -> Problem:
        return CodelessProblem(self, data)

    def lack_of_code(self) -> ValueError:
        return ValueError(
            f"A fit of {self.call()} keeps its draws but not its code, so its priors and its data cannot be "
            f"drawn or scaled. Run the draws through the model with {self.library}'s own tools."
        )

    def _prior_ranges(self) -> dict[str, tuple[float, float]]:
        return {}


@dataclass(frozen=True, eq=False, repr=False)
class Runnable(External):
    """With the user's `code` and, once it is bound, its `Source`.

    Each is equal only to itself, because a function's globals can change between fits.
    """

    code: Any = None
    source: Any = None

    __eq__, __hash__ = object.__eq__, object.__hash__

    @classmethod
    def of(cls, code: Any) -> Self:
        if pm.is_model(code):
            return cls(code.name or "model", "PyMC", code=code)
        return cls(getattr(code, "__name__", "model"), "NumPyro", code=code)

    def bind(self, data: Any) -> Problem:
        if type(data) not in FAMILIES:
            raise DataError(
                f"Give the Recurrences, Lifetimes, Degradation or Expression that the model describes, not "
                f"{type(data).__name__}."
            )
        source = SOURCES[self.library].of(self.code, data)
        shapes = {name: source.shapes[name] for name in source.reported} | source.kept
        dims, coords = {}, dict(source.coords)
        for name, shape in shapes.items():
            dims[name], labels = labelled_axes(name, shape, source.dims.get(name, ()), coords)
            coords |= labels
        base = source.extended.model if source.extended else None
        bound = replace(self, base=base, family=source.family, source=source)
        used = {dim: coords[dim] for each in dims.values() for dim in each}
        return PlainProblem(bound, data, Axes(dims, used))

    def numpyro_model(self) -> None:
        self.source.declare()

    def with_prior(self, prior: Any) -> Self:
        if not prior:
            return self
        if self.library == "PyMC" or not isinstance(prior, Mapping):
            raise TypeError(f"For another prior of {self.call()}, give a whole model in its place.")
        return replace(self, code=with_priors(self.code, prior))


class CodelessProblem(Problem[External]):
    @cached_property
    def observed(self) -> Observations:
        return (self.model.base or FAMILIES[type(self.data)].plain).bind(self.data).observed

    @cached_property
    def inputs(self) -> Any:
        raise self.model.lack_of_code()

    def draw_prior(self, size: tuple[int, ...], rng: np.random.Generator) -> dict[str, np.ndarray]:
        raise self.model.lack_of_code()


@dataclass(frozen=True, eq=False)
class PlainProblem(Problem[Runnable]):
    found: Axes
    """By a trial run."""

    @cached_property
    def inputs(self) -> Any:
        return ()

    @cached_property
    def axes(self) -> Axes:
        return self.found

    def proper_inputs(self) -> Any:
        return self.inputs

    def draw_prior(self, size: tuple[int, ...], rng: np.random.Generator) -> dict[str, np.ndarray]:
        drawn = self.model.source.draw_prior(self, int(np.prod(size)), rng)
        return {name: values.reshape(*size, *values.shape[1:]) for name, values in drawn.items()}

    def require_normalised(self, consequence: str) -> None:
        if reason := self.model.source.why_unnormalised:
            raise ValueError(f"In {self.model.call()}, {reason}, so {consequence}.")
