"""The base of every model.

A model is declared twice, side by side: `numpyro_model` in plain NumPyro and `pymc_model` in plain PyMC.
Both take the arguments that `inputs_for` prepares, and both call the same formulas.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import singledispatch
from typing import Any, ClassVar, Self

import jax
from numpyro.distributions import Distribution

from ...data.errors import DataError, listing
from ..priors.joint import origins_of
from ..priors.stated import REAL, Priors, is_number, named_prior, statement
from . import running
from .problem import Problem, Values
from .space import Space
from .value import Value


class ImproperPosteriorError(DataError):
    """The data are too few for an improper prior."""


def is_users(method: Callable[..., Any]) -> bool:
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

    def __init_subclass__(cls) -> None:
        if is_users(cls.pymc_model) and not is_users(cls.numpyro_model):
            raise TypeError(
                f"{cls.__name__} redefines pymc_model, so it must redefine numpyro_model to match."
            )
        inherited = [name for name in vars(cls) if hasattr(super(cls, cls), name) and name != "numpyro_model"]
        for name in inherited:
            if name.startswith("numpyro_") and is_users(getattr(cls, name)):
                raise TypeError(
                    f"{cls.__name__} redefines {name}, which the engines would ignore. Redefine "
                    "numpyro_model."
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
        return tuple(self.parameter_ranges)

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
            return running.as_function(self.bind(data).validated())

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
        if not has_twin(self):
            raise TypeError(f"{type(self).__name__} redefines numpyro_model. Redefine pymc_model to match.")
        if origins_of(self.priors):
            raise ValueError("A prior from a fit cannot be translated to PyMC. Use to_numpyro.")
        return self.bind(data).validated().to_pymc()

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
        priors = ["priors as declared in numpyro_model"] if is_variant(self) else self._prior_lines(data)
        return "\n  ".join([self.call(), *self.equations, *priors, *self._option_lines(data)])

    def __repr__(self) -> str:
        return self.describe()

    # The declaration

    def numpyro_model(self, *args: Any, **kwargs: Any) -> None:
        """The priors and the observed data, in NumPyro."""
        raise NotImplementedError

    def pymc_model(self, *args: Any, **kwargs: Any) -> None:
        """The same, inside an open `pymc.Model`."""
        raise NotImplementedError

    def inputs_for(self, data: Any) -> Any:
        """The arguments of both."""
        return self.bind(data).inputs

    @property
    def fixed_values(self) -> dict[str, float]:
        """The parameters that a number in `priors` fixes."""
        return {name: prior for name, prior in self.priors.items() if isinstance(prior, float)}

    # What `inference` and `report` ask of every model

    def bind(self, data: Any) -> Problem:
        """The model that is fitted to such data, with those data."""
        return problem_of(self.for_data(data), data)

    @property
    def space(self) -> Space:
        return Space(self.parameters, self.parameter_ranges, self.fixed_values)

    def with_prior(self, prior: Any) -> Self:
        """A copy under another prior: a dict of distributions, which may be empty."""
        if not isinstance(prior, Mapping | None):
            raise TypeError(f"A prior of {type(self).__name__} is a dict of distributions, not {prior!r}.")
        return replace(self, priors={**self.priors, **(prior or {})})

    # For the families, and their problems

    def for_data(self, data: Any) -> Model:
        """The model that is fitted to such data."""
        return self

    def priors_for(self, data: Any) -> dict[str, Distribution]:
        """The proper priors in force, of all that is not fixed."""
        priors = Priors({**self.defaults_for(data), **self.priors}, self._accepted_ranges())
        numbers = [name for name, prior in priors.items() if is_number(prior) and name not in self.priors]
        if numbers:
            raise TypeError(
                f"default_priors gives {listing(numbers)} a number. Only priors= can fix a value."
            )
        return {name: prior for name, prior in priors.items() if name not in self.fixed_values}

    @property
    def parameter_ranges(self) -> Mapping[str, tuple[float, float]]:
        """`ranges`, unless `priors` states the model through other parameters."""
        return self.ranges

    def require_data(self, data: Any) -> None:
        if not isinstance(data, self.data_type):
            kind = self.data_type.__name__
            raise DataError(
                f"{type(self).__name__} takes {kind}, not {type(data).__name__}. See priorzoo.data.{kind}."
            )

    def defaults_for(self, data: Any) -> Mapping[str, Distribution]:
        """`default_priors`, by the names that this model's parameters have."""
        return self.default_priors(data)

    @property
    def _fixable(self) -> tuple[str, ...]:
        return self.parameters

    def _prior_ranges(self) -> Mapping[str, tuple[float, float]]:
        """The names that `priors` may hold, and the range of each."""
        return {name: self.parameter_ranges.get(name, REAL) for name in self.parameters}

    def _accepted_ranges(self) -> Mapping[str, tuple[float, float]]:
        """The same, with what options such as `predictors` add to the model."""
        return self._prior_ranges()

    def _prior_lines(self, data: Any) -> list[str]:
        return [f"{name} {self._statement(name, data)}" for name in self._prior_ranges()]

    def _option_lines(self, data: Any) -> list[str]:
        return []

    def _statement(self, name: str, data: Any) -> str:
        known = {**self.default_prior_text, **({} if data is None else self.priors_for(data)), **self.priors}
        return statement(known.get(name, "default_priors(data)"))


@singledispatch
def problem_of(model: Model, data: Any) -> Problem:
    """A problem knows its model, and not the reverse. The package's `__init__` pairs their classes."""
    raise NotImplementedError


def is_variant(model: Model) -> bool:
    """Whether a user has redefined `numpyro_model`, so that no engine may assume the usual priors."""
    return is_users(type(model).numpyro_model)


def has_twin(model: Model) -> bool:
    """Whether `pymc_model` was written for this `numpyro_model`."""
    return not is_variant(model) or is_users(type(model).pymc_model)


def translates_to_pymc(model: Model) -> bool:
    return has_twin(model) and all(is_number(prior) or named_prior(prior) for prior in model.priors.values())


def require_stock_part(part: Model, whole: Model) -> None:
    """A model that is built on others takes their formulas and priors, and declares them itself."""
    if is_variant(part):
        raise TypeError(
            f"{type(whole).__name__} would ignore the numpyro_model of {type(part).__name__}. Redefine that "
            f"method in a subclass of {type(whole).__name__} instead."
        )
