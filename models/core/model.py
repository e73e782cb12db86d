"""The base of every model.

A model is declared twice, side by side: `numpyro_model` in plain NumPyro and `pymc_model` in plain PyMC.
Both take the arguments that `inputs_for` prepares, and both call the same formulas.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.distributions import Distribution

from ...data.errors import DataError, listing
from ..math import Array
from ..priors.distributions import Improper
from ..priors.joint import Correlated, origins_of
from ..priors.stated import REAL, Priors, is_number, named_prior, statement
from . import running
from .problem import Dims, Observations, Problem, Values, declared_variables
from .value import Value
from .variants import as_declared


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

    scores_modes: ClassVar[bool | None] = False
    """Whether its likelihood is of each failure's mode too; None if that is not known."""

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
        if not has_twin(self):
            raise TypeError(f"{type(self).__name__} redefines numpyro_model. Redefine pymc_model to match.")
        if origins_of(self.priors):
            raise ValueError("A prior from a fit cannot be translated to PyMC. Use to_numpyro.")
        return self.for_data(data).bind(data).to_pymc()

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

    def run_declaration(self, *inputs: Any) -> None:
        """`numpyro_model`, in which a fixed parameter is a deterministic: no sampler can move on a point."""

        def constant(name: str, prior: Distribution, _: None) -> tuple[None, Array]:
            return None, jnp.full(prior.batch_shape, self.fixed_values[name])

        with handlers.reparam(config=dict.fromkeys(self.fixed_values, constant)), Correlated():
            self.numpyro_model(*inputs)

    def inputs_for(self, data: Any) -> Any:
        """The arguments of both."""
        raise NotImplementedError

    @property
    def has_own_declaration(self) -> bool:
        """Whether a user has redefined `numpyro_model`, so that no engine may assume the usual priors."""
        return is_users(type(self).numpyro_model)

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

    def with_prior(self, prior: Any) -> Self:
        """A copy under another prior: a dict of distributions, which may be empty."""
        if not isinstance(prior, Mapping | None):
            raise TypeError(f"A prior of {type(self).__name__} is a dict of distributions, not {prior!r}.")
        return replace(self, priors={**self.priors, **(prior or {})})

    def draw_prior(self, data: Any, size: tuple[int, ...], rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Each variable, with the leading shape `size`."""
        return running.draw_priors(self, proper_inputs(self, data), size, int(rng.integers(2**31)))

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

    def require_sound_formula(self, data: Any) -> None:
        """Refuse a user's formula that is not what its name says."""

    def require_data(self, data: Any) -> None:
        if not isinstance(data, self.data_type):
            kind = self.data_type.__name__
            raise DataError(
                f"{type(self).__name__} takes {kind}, not {type(data).__name__}. See priorzoo.data.{kind}."
            )

    # For the families

    def defaults_for(self, data: Any) -> Mapping[str, Distribution]:
        """`default_priors`, by the names that this model's parameters have."""
        return self.default_priors(data)

    def _as_declared(self, problem: Any, required: Collection[str]) -> Any:
        """With a variant's own variables. It must record those that are `required`."""
        if not self.has_own_declaration:
            return problem
        return as_declared(replace(problem, ending=self._ending), required, self.auxiliary_dims(problem.data))

    def _ending(self, inputs: Any, values: Values) -> None:
        """The last step of the stock declaration, from the parameters to the data."""
        raise NotImplementedError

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


def proper_inputs(model: Model, data: Any) -> Any:
    """`inputs_for`, for a purpose that an improper prior cannot serve."""
    inputs = model.inputs_for(data)
    improper = [name for name, prior in inputs.priors.items() if isinstance(prior, Improper)]
    if improper and not all(each.is_proper for each in declared_variables(model, inputs).values()):
        raise ValueError(f"{model.call()} has no proper prior for {listing(improper)}. Give one in priors=.")
    return inputs


def has_twin(model: Model) -> bool:
    """Whether `pymc_model` was written for this `numpyro_model`."""
    return not model.has_own_declaration or is_users(type(model).pymc_model)


def translates_to_pymc(model: Model) -> bool:
    return has_twin(model) and all(is_number(prior) or named_prior(prior) for prior in model.priors.values())


def require_stock_part(part: Model, whole: Model) -> None:
    """A model that is built on others takes their formulas and priors, and declares them itself."""
    if part.has_own_declaration:
        raise TypeError(
            f"{type(whole).__name__} would ignore the numpyro_model of {type(part).__name__}. Redefine that "
            f"method in a subclass of {type(whole).__name__} instead."
        )
