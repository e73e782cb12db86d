"""The base of every model, and a model bound to data."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, ClassVar

import jax
import numpy as np
from numpyro.distributions import Distribution

from ...data.container import Container
from ...data.errors import DataError, listing
from .. import math
from ..math import Array
from .ppl import PPL, Dims, NumPyro
from .priors import REAL, Priors, describe, log_density
from .value import Value

Values = Mapping[str, Array]


_BUILT: ContextVar[list["Problem"] | None] = ContextVar("built", default=None)


@contextmanager
def built_from() -> Iterator[list["Problem"]]:
    """Collects the zoo models that a user's NumPyro function runs."""
    built: list[Problem] = []
    token = _BUILT.set(built)
    try:
        yield built
    finally:
        _BUILT.reset(token)


class ImproperPosteriorError(DataError):
    """The data are too few for an improper prior."""


@dataclass(frozen=True, eq=False, repr=False)
class Model(Value):
    """An immutable statement of priors and a likelihood."""

    priors: Mapping[str, Distribution] = field(default_factory=dict, kw_only=True)

    data_type: ClassVar[type[Container]]
    equations: ClassVar[tuple[str, ...]] = ()
    default_prior_text: ClassVar[Mapping[str, str]] = {}
    ranges: ClassVar[Mapping[str, tuple[float, float]]] = {}

    formula: ClassVar[str]
    """The method that a user's subclass defines, whose arguments after the first are the parameters."""

    def __init_subclass__(cls) -> None:
        if cls.ranges and "ranges" not in vars(cls) and getattr(cls, "formula", None) in vars(cls):
            raise TypeError(
                f"{cls.__name__} redefines {cls.formula} of a built-in model, which would be ignored. "
                "Subclass RecurrenceModel or LifetimeModel instead."
            )

    def __post_init__(self) -> None:
        self._set(priors=Priors({} if self.priors is None else self.priors, self._prior_ranges()))

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters."""
        return tuple(self.ranges) or tuple(inspect.signature(getattr(self, self.formula)).parameters)[1:]

    def default_priors(self, data: Any) -> Mapping[str, Distribution]:
        """A prior for each parameter, which may scale with the data."""
        return {}

    def to_numpyro(self, data: Any) -> Callable[[], None]:
        """An ordinary NumPyro model function of no arguments."""
        problem = self._bind(data)

        def model() -> None:
            if (built := _BUILT.get()) is not None:
                built.append(problem)
            problem.program(problem.inputs)

        return model

    def to_pymc(self, data: Any) -> Any:
        """An ordinary `pymc.Model`."""
        problem = self._bind(data)
        graph = problem.to_pymc()
        graph._priorzoo_problems = [problem]  # So that a fit of an extension can find the likelihood.
        return graph

    def describe(self, data: Any = None) -> str:
        """The equations and the priors in force. With `data`, priors scaled to it show their numbers."""
        return "\n".join(
            [self.call(), *(f"  {line}" for line in [*self.equations, *self._prior_lines(data)])]
        )

    def __repr__(self) -> str:
        return self.describe()

    def _prior_ranges(self) -> Mapping[str, tuple[float, float]]:
        """The names that `priors` may hold, and the range of each."""
        return {name: self.ranges.get(name, REAL) for name in self.parameters}

    def _priors_for(self, data: Any) -> dict[str, Distribution]:
        return dict(Priors({**self.default_priors(data), **self.priors}, self._prior_ranges()))

    def _prior_texts(self, data: Any) -> dict[str, str]:
        known = self.priors if data is None else self._priors_for(data)
        return {**self.default_prior_text, **{name: describe(prior) for name, prior in known.items()}}

    def _prior_lines(self, data: Any) -> list[str]:
        texts = self._prior_texts(data)
        return [f"{name} ~ {texts.get(name, 'default_priors(data)')}" for name in self._prior_ranges()]

    def _log_prior(self, data: Any, values: Values) -> np.ndarray:
        """Of the top level of the prior, at draws by elements."""
        priors = self._priors_for(data)
        if not priors or priors.keys() != self._prior_ranges().keys():
            raise ValueError(f"{self.call()} has no proper prior to scale. Give every parameter one.")
        parts = (
            log_density(prior, values.get(f"{name}_typical", values[name])) for name, prior in priors.items()
        )
        return np.sum([part.sum(axis=1) for part in parts], axis=0)

    def _own(self, values: Values) -> dict[str, Array]:
        return {name: values[name] for name in self.parameters}

    def _user_formula(self, t: Array, values: Values, derivative: bool = False) -> Array:
        """A subclass's own formula at t, or its derivative."""
        method, own = getattr(self, self.formula), self._own(values)
        try:
            if not any(map(math.is_traced, [t, *own.values()])):
                with jax.enable_x64(True):
                    return np.asarray(math.derivative(method, t, **own) if derivative else method(t, **own))
            return math.derivative(method, t, **own) if derivative else method(t, **own)
        except TypeError as error:
            raise TypeError(
                f"{type(self).__name__}.{self.formula} failed: {str(error).splitlines()[0]}\nWrite it with "
                "arithmetic and the functions of priorzoo.models.math, which every engine understands."
            ) from error

    def _complete(self, values: Values) -> dict[str, Array]:
        """The parameters, with any other form of them that the formulas use."""
        return dict(values)

    def _require_data(self, data: Any) -> None:
        if not isinstance(data, self.data_type):
            kind = self.data_type.__name__
            raise DataError(
                f"{type(self).__name__} takes {kind}, not {type(data).__name__}. See priorzoo.data.{kind}."
            )

    def _require_names(self, values: Values) -> None:
        if set(values) != set(self.parameters):
            raise ValueError(f"Give a value for each of {listing(self.parameters)}, not {listing(values)}.")

    def _require_values(self, values: Values) -> dict[str, np.ndarray]:
        """Check parameter values that a user gave."""
        self._require_names(values)
        arrays = {name: np.asarray(values[name], dtype=float) for name in self.parameters}
        for name, array in arrays.items():
            low, high = self.ranges.get(name, REAL)
            if not np.all((array > low) & (array < high)):
                raise ValueError(f"{name} must lie between {low:g} and {high:g}, not {values[name]}.")
        return arrays

    def _bind(self, data: Any) -> "Problem":
        """Prepare `data` for `_declare`, and refuse a posterior that does not exist."""
        raise NotImplementedError

    def _draw_prior(self, data: Any, size: tuple[int, ...], rng: np.random.Generator) -> Values:
        """Each variable with the leading shape `size`."""
        raise NotImplementedError

    def simulate(self, like: Any, parameters: Values | None = None, *, seed: int = 0) -> Any:
        """New data with the design of `like`, at `parameters` or at a draw from the prior."""
        raise NotImplementedError

    def _declare(self, ppl: PPL, inputs: Any) -> None:
        """State the priors and the likelihood."""
        raise NotImplementedError


@dataclass(frozen=True)
class Program:
    """A NumPyro model that takes its data as an argument. Equal programs share compiled code."""

    model: Model
    sizes: tuple[tuple[str, int], ...]

    def __call__(self, inputs: Any) -> None:
        self.model._declare(NumPyro(dict(self.sizes)), inputs)


@dataclass(frozen=True, eq=False)
class Problem:
    """A model bound to data: all that an engine needs.

    `inputs` is a JAX pytree of arrays and priors. `dims` names the variables that a fit keeps.
    """

    model: Any
    data: Any
    inputs: Any
    dims: Mapping[str, Dims]
    coords: Mapping[str, Sequence[Any]]

    @property
    def program(self) -> Program:
        return Program(self.model, tuple((dim, len(labels)) for dim, labels in self.coords.items()))

    @property
    def values_per_draw(self) -> int:
        return sum(int(np.prod([len(self.coords[dim]) for dim in dims])) for dims in self.dims.values())

    def to_pymc(self) -> Any:
        from .pymc_bridge import PyMC

        ppl = PyMC(self.coords)
        with ppl.model:
            self.model._declare(ppl, self.inputs)
        return ppl.model
