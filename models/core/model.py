"""The base of every model.

A model is declared twice, side by side: `numpyro_model` in plain NumPyro and `pymc_model` in plain PyMC.
Both take the arguments that `inputs_for` prepares, and both call the same formulas.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import jax
import numpy as np
from numpyro.distributions import Distribution

from ...data.errors import DataError, listing
from .. import math
from ..math import Array
from . import claims, fixing, running, variants
from .distributions import Improper
from .priors import (
    REAL,
    Prior,
    Priors,
    as_distributions,
    describe,
    is_number,
    lies_in,
    spell,
)
from .problem import Dims, Observations, Problem, Values
from .tracing import elementwise
from .value import Value


class ImproperPosteriorError(DataError):
    """The data are too few for an improper prior."""


def _is_users(method: Callable[..., Any]) -> bool:
    return not method.__module__.startswith("priorzoo.")


@dataclass(frozen=True, eq=False, repr=False)
class Model(Value):
    """An immutable statement of priors and a likelihood."""

    priors: Mapping[str, Distribution | float] = field(default_factory=dict, kw_only=True)

    data_type: ClassVar[Any] = None
    """The container that it takes."""
    equations: ClassVar[tuple[str, ...]] = ()
    default_prior_text: ClassVar[Mapping[str, str]] = {}
    ranges: ClassVar[Mapping[str, tuple[float, float]]] = {}

    scores_modes: ClassVar[bool | None] = False
    """Whether its likelihood is of each failure's mode too; None if that is not known."""

    formula: ClassVar[str]
    """The method that a user's subclass defines, whose arguments after the first are the parameters."""

    def __init_subclass__(cls) -> None:
        if cls.ranges and "ranges" not in vars(cls) and getattr(cls, "formula", None) in vars(cls):
            raise TypeError(
                f"{cls.__name__} redefines {cls.formula} of a built-in model, which would be ignored. "
                "Subclass RecurrenceModel or LifetimeModel instead."
            )
        if _is_users(cls.pymc_model) and not _is_users(cls.numpyro_model):
            raise TypeError(
                f"{cls.__name__} redefines pymc_model, so it must redefine numpyro_model to match."
            )

    def __post_init__(self) -> None:
        self._set(priors=Priors({} if self.priors is None else self.priors, self._accepted_ranges()))
        if unfixable := [name for name in self.fixed_values if name not in self._fixable]:
            raise ValueError(
                f"A number cannot fix {listing(unfixable)} of {type(self).__name__}. Give a narrow prior, "
                "as lognormal_between(0.99, 1.01) is around 1."
            )

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters."""
        if self.parameter_ranges:
            return tuple(self.parameter_ranges)
        in_formula = inspect.signature(getattr(self, self.formula)).parameters
        return tuple(in_formula)[1:]

    def default_priors(self, data: Any) -> Mapping[str, Distribution]:
        """A prior for each parameter, which may scale with the data.

        A subclass defines it, and `priors=` overrides it.

        Args:
            data: The data to be fitted.

        Returns:
            A NumPyro distribution by parameter.

        Examples:
            >>> list(models.Weibull().default_priors(data.generator_fans()))
            ['shape', 'scale']
        """
        return {}

    def to_numpyro(self, data: Any) -> Callable[[], None]:
        """The model of `data` as an ordinary NumPyro function of no arguments.

        The data are its observed variable. Under `Predictive`, that variable is drawn afresh.

        Args:
            data: The data to observe.

        Returns:
            The function, for `MCMC`, `SVI`, `Predictive` and NumPyro's handlers.

        Examples:
            >>> from numpyro import handlers
            >>> function = models.Weibull().to_numpyro(data.generator_fans())
            >>> list(handlers.trace(handlers.seed(function, 0)).get_trace())
            ['shape', 'scale', 'unit', 'exit_age']
        """
        with jax.ensure_compile_time_eval():  # A user's function may call this while JAX traces it.
            return running.as_function(self.for_data(data).bind(data))

    def to_pymc(self, data: Any) -> Any:
        """The model of `data` as an ordinary `pymc.Model`.

        Args:
            data: The data to observe.

        Returns:
            The graph, for `pymc.sample` and its relatives.

        Examples:
            >>> models.Weibull().to_pymc(data.generator_fans()).free_RVs
            [shape, scale]
        """
        if not self.has_twin:
            raise TypeError(f"{type(self).__name__} redefines numpyro_model. Redefine pymc_model to match.")
        problem = self.for_data(data).bind(data)
        graph = problem.to_pymc()
        graph.priorzoo_problem = problem  # So that a fit of an extension can find the likelihood.
        return graph

    def simulate(self, like: Any, parameters: Values | None = None, *, seed: int = 0) -> Any:
        """New data with the design of `like`, at `parameters` or at a draw from the prior."""
        raise NotImplementedError

    def describe(self, data: Any = None) -> str:
        """The equations and the priors in force.

        Args:
            data: With them, priors that scale with the data show their numbers.

        Returns:
            What printing the model shows.

        Examples:
            >>> print(models.ConstantRate().describe())
            ConstantRate()
              intensity(t) = rate
              rate ~ 1/rate (improper)
        """
        if (fitted := self.for_data(data)) is not self:
            return fitted.describe(data)
        if self.has_own_declaration:
            priors = ["priors as declared in numpyro_model"]
        else:
            priors = self._prior_lines(data)
        return "\n  ".join([self.call(), *self.equations, *priors, *self._further_lines(data)])

    def __repr__(self) -> str:
        return self.describe()

    # The declaration

    def numpyro_model(self, *args: Any, **kwargs: Any) -> None:
        """The priors and the observed data, in NumPyro."""
        raise NotImplementedError

    def pymc_model(self, *args: Any, **kwargs: Any) -> None:
        """The same, inside an open `pymc.Model`."""
        raise NotImplementedError

    def run_declaration(self, *inputs: Any) -> None:
        """`numpyro_model`, in which a fixed parameter is a deterministic."""
        with fixing.as_deterministics(self.fixed_values):
            self.numpyro_model(*inputs)

    def inputs_for(self, data: Any) -> Any:
        """The arguments of both."""
        raise NotImplementedError

    @property
    def has_own_declaration(self) -> bool:
        """Whether a user has redefined `numpyro_model`, so that no engine may assume the usual priors."""
        return _is_users(type(self).numpyro_model)

    # What `inference` and `report` ask of every model

    def for_data(self, data: Any) -> Model:
        """The model that is fitted to such data."""
        return self

    def bind(self, data: Any) -> Problem:
        """The model with its data. It refuses a posterior that does not exist."""
        raise NotImplementedError

    def observations_in(self, data: Any) -> Observations:
        """The data as the observed variable, with one value for each observation."""
        raise NotImplementedError

    def priors_for(self, data: Any) -> dict[str, Prior]:
        """The proper priors in force, of all that is not fixed."""
        priors = Priors({**self.defaults_for(data), **self.priors}, self._accepted_ranges())
        numbers = [name for name, prior in priors.items() if is_number(prior) and name not in self.priors]
        if numbers:
            raise TypeError(
                f"default_priors gives {listing(numbers)} a number. Only priors= can fix a value."
            )
        return {name: prior for name, prior in priors.items() if name not in self.fixed_values}

    @property
    def fixed_values(self) -> dict[str, float]:
        """The parameters that a number in `priors` fixes."""
        return {name: prior for name, prior in self.priors.items() if isinstance(prior, float)}

    @property
    def free_parameters(self) -> tuple[str, ...]:
        return tuple(name for name in self.parameters if name not in self.fixed_values)

    @property
    def is_fixed(self) -> bool:
        """Whether nothing is left to learn."""
        return not self.free_parameters

    @property
    def parameter_ranges(self) -> Mapping[str, tuple[float, float]]:
        """`ranges`, unless `priors` states the model through other parameters."""
        return self.ranges

    def stated_top_priors(self, data: Any) -> dict[str, Prior]:
        """Those of the top level's variables that are proper, known without running it, and not learnt."""
        return {}

    def top_log_priors(self, data: Any, draws: Values) -> dict[str, np.ndarray]:
        """The log density of each variable at the top level of the prior. Draws are along the first axis."""
        return running.top_log_priors(self, self.proper_inputs_for(data), draws)

    @property
    def has_twin(self) -> bool:
        """Whether `pymc_model` was written for this `numpyro_model`."""
        return not self.has_own_declaration or _is_users(type(self).pymc_model)

    @property
    def translates_to_pymc(self) -> bool:
        return self.has_twin and all(is_number(prior) or spell(prior) for prior in self.priors.values())

    def with_prior(self, prior: Any) -> Self:
        """A copy under another prior: a dict of distributions, which may be empty."""
        if not isinstance(prior, Mapping | None):
            raise TypeError(f"A prior of {type(self).__name__} is a dict of distributions, not {prior!r}.")
        return replace(self, priors={**self.priors, **(prior or {})})

    def proper_inputs_for(self, data: Any) -> Any:
        """`inputs_for`, for a purpose that an improper prior cannot serve."""
        inputs = self.inputs_for(data)
        improper = [name for name, prior in inputs.priors.items() if isinstance(prior, Improper)]
        if improper and not self.has_own_declaration:
            raise ValueError(
                f"{self.call()} has no proper prior for {listing(improper)}. Give one in priors=."
            )
        return inputs

    def draw_prior(self, data: Any, size: tuple[int, ...], rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Each variable, with the leading shape `size`."""
        return running.draw_priors(self, self.proper_inputs_for(data), size, int(rng.integers(2**31)))

    def auxiliary_dims(self, data: Any) -> Mapping[str, Dims]:
        """The latent variables of the declaration that a fit keeps, but does not report."""
        return {}

    def auxiliary_draws(self, problem: Problem, reported: Values) -> dict[str, np.ndarray]:
        """Their values, from those of the reported variables. All have the leading axes chain and draw."""
        return {}

    def parameters_in(self, values: Values) -> dict[str, Array]:
        """A fixed one may be absent."""
        return {
            name: values[name] for name in self.parameters if name in values or name not in self.fixed_values
        }

    def derived_from(self, values: Values) -> dict[str, Array]:
        """Those of `ranges` that other parameters have replaced."""
        return {}

    def completed(self, values: Values) -> dict[str, Array]:
        """The parameters, fixed ones included, with any other form of them that the formulas use."""
        return {**self.fixed_values, **values, **self.derived_from(values)}

    def require_sound_formula(self, data: Any) -> None:
        """Refuse a user's formula that is not what its name says."""
        if hasattr(self, "formula") and _is_users(getattr(type(self), self.formula)):
            priors = self.priors_for(data)
            if set(self.free_parameters) <= set(priors):
                own = {name: priors[name] for name in self.free_parameters}
                claims.require_claim(self, self._user_formula, own, data)

    def require_data(self, data: Any) -> None:
        if not isinstance(data, self.data_type):
            kind = self.data_type.__name__
            raise DataError(
                f"{type(self).__name__} takes {kind}, not {type(data).__name__}. See priorzoo.data.{kind}."
            )

    # For the families

    def defaults_for(self, data: Any) -> Mapping[str, Prior]:
        """`default_priors`, by the names that this model's parameters have."""
        return self.default_priors(data)

    def _declared_priors(self, data: Any) -> dict[str, Distribution]:
        return as_distributions(self.priors_for(data)) | fixing.point_masses(self.fixed_values)

    @property
    def _fixable(self) -> tuple[str, ...]:
        return self.parameters

    def _as_declared(self, problem: Problem) -> Any:
        return variants.as_declared(problem) if self.has_own_declaration else problem

    def _prior_ranges(self) -> Mapping[str, tuple[float, float]]:
        """The names that `priors` may hold, and the range of each."""
        return {name: self.parameter_ranges.get(name, REAL) for name in self.parameters}

    def _further_ranges(self) -> dict[str, tuple[float, float]]:
        """The same for what an option, such as `predictors`, adds to the model."""
        return {}

    def _accepted_ranges(self) -> dict[str, tuple[float, float]]:
        return {**self._prior_ranges(), **self._further_ranges()}

    def _prior_texts(self, data: Any) -> dict[str, str]:
        known = self.priors if data is None else self.priors_for(data)
        return {**self.default_prior_text, **{name: describe(prior) for name, prior in known.items()}}

    def _prior_lines(self, data: Any) -> list[str]:
        texts = self._prior_texts(data)
        return [self._prior_line(name, texts) for name in self._prior_ranges()]

    def _further_lines(self, data: Any) -> list[str]:
        return []

    def _prior_line(self, name: str, texts: Mapping[str, str]) -> str:
        if name in self.fixed_values:
            return f"{name} = {self.fixed_values[name]:g}, fixed"
        return f"{name} ~ {texts.get(name, 'default_priors(data)')}"

    def _user_formula(self, t: Array, values: Values, derivative: bool = False) -> Array:
        """A subclass's own formula at t, or its derivative."""
        method = getattr(self, self.formula)
        own = {name: values[name] for name in self.parameters if name in values}

        def slope(_: None, t: Array, *numbers: Array) -> Array:
            return math.derivative(method, t, **dict(zip(own, numbers, strict=True)))

        try:
            if any(map(math.is_traced, [t, *own.values()])):
                return slope(None, t, *own.values()) if derivative else method(t, **own)
            if derivative:
                return elementwise(slope, None, t, *own.values())
            with jax.enable_x64(True):  # It may be written with jax.numpy.
                return np.asarray(method(t, **own))
        except TypeError as error:
            raise TypeError(
                f"{type(self).__name__}.{self.formula} failed: {str(error).splitlines()[0]}\nWrite it with "
                "arithmetic and the functions of priorzoo.models.math, which every engine understands."
            ) from error

    def _require_names(self, values: Values) -> None:
        if not set(self.free_parameters) <= set(values) <= set(self.parameters):
            wanted = listing(self.free_parameters)
            raise ValueError(f"Give a value for each of {wanted}, not {listing(values)}.")

    def _require_values(self, values: Values) -> dict[str, np.ndarray]:
        """Check parameter values that a user gave."""
        self._require_names(values)
        arrays = {name: np.asarray(values[name], dtype=float) for name in self.parameters if name in values}
        for name, array in arrays.items():
            limits = self.parameter_ranges.get(name, REAL)
            if not lies_in(array, limits):
                low, high = limits
                raise ValueError(f"{name} must lie between {low:g} and {high:g}, not {values[name]}.")
        return arrays
