"""The base of recurrence models: a Poisson process given by its mean count."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.distributions import Distribution

from ...data import DataError, Recurrences
from ...data.errors import listing
from .. import math
from ..core import pm
from ..core.model import ImproperPosteriorError
from ..core.problem import Dims, Problem, Values
from ..events.exit_age import Exit, pymc_exit
from ..events.intervals import Intervals
from ..events.model import EventModel
from ..math import Array
from ..predictors.design import LOG_FACTOR
from ..priors.distributions import Improper
from ..priors.pymc_bridge import pymc_effects, pymc_variable
from ..priors.stated import POSITIVE, PriorsByName, statement
from .frailty import FRAILTY, VARIANCE, VARIANCE_PRIOR, draw_frailty, fitted_frailties, frailty_size
from .history import Gaps, History
from .paths import simulate_repairs
from .simulation import simulate_histories
from .structure import PriorStructure, TrendForm


class Inputs(NamedTuple):
    """`constants` are the numbers that a joint prior takes from the data."""

    observed: Intervals
    priors: PriorsByName
    constants: Any


@dataclass(frozen=True, eq=False)
class RecurrenceProblem(Problem["RecurrenceModel"]):
    """`seen` holds the gaps that count: all of them, unless LOO has held some out."""

    seen: Gaps
    constants: Any


@dataclass(frozen=True, eq=False, repr=False)
class RecurrenceModel(EventModel):
    """A process of failures and repairs. To write your own, define `default_priors` and `mean_count`.

    Args:
        priors: By parameter, a NumPyro distribution in place of the default, or a number that fixes it.
        predictors: Formulas of covariates. `{"intensity": "treated"}` multiplies the failure rate by
            exp(effect . terms), and a parameter may have a formula too.
        pooled: Whether all systems share the parameters. If not, each has its own.
        frailty: Whether each system's failure rate has a Gamma multiplier of its own, whose mean is 1 and
            whose variance is `frailty_variance`.

    Examples:
        >>> class SquareRoot(models.RecurrenceModel):
        ...     def default_priors(self, data):
        ...         return {"level": models.lognormal_between(0.01, 10)}
        ...
        ...     def mean_count(self, t, level):
        ...         return level * models.math.sqrt(t)
        >>> list(inference.fit(SquareRoot(), data.musa()).posterior)
        ['level']
    """

    pooled: bool = field(default=True, kw_only=True)
    frailty: bool = field(default=False, kw_only=True)

    data_type = Recurrences
    formula = "mean_count"
    repairs_matter: ClassVar[bool] = False
    """Whether the intensity depends on earlier repairs. The hazard then holds from one to the next."""
    trend_form: ClassVar[TrendForm | None] = None
    level_ranges: ClassVar[Mapping[str, tuple[float, float]]] = {}
    """The range of each variable that, if it is sampled last, only multiplies the intensity."""
    per_unit_age: ClassVar[tuple[str, ...]] = ()
    """The real parameters whose unit is one over that of age."""

    def __post_init__(self) -> None:
        if not isinstance(self.frailty, bool):
            raise TypeError(f"frailty is True or False, not {self.frailty!r}.")
        super().__post_init__()
        if (self.predictors or self.frailty) and (not self.pooled or self.prior_structure.is_learnt):
            raise ValueError(
                "predictors and frailty say how pooled systems differ, so they need pooled=True and a prior "
                "that is not learnt. With frailty=True, each system still has a level of its own."
            )

    def numpyro_model(self, gaps: Intervals, priors: PriorsByName, constants: Any) -> None:
        with self.numpyro_systems(gaps):
            values = {name: numpyro.sample(name, priors[name]) for name in self._level_last}
        self.numpyro_failures(gaps, values, priors)

    def pymc_model(self, gaps: Intervals, priors: PriorsByName, constants: Any) -> None:
        values = {name: pymc_variable(name, priors[name], self.system_dims) for name in self._level_last}
        self.pymc_failures(gaps, values, priors)

    def numpyro_systems(self, gaps: Intervals) -> AbstractContextManager[Any]:
        """The plate of systems, unless they share one process."""
        return nullcontext() if self.pooled else numpyro.plate("system", gaps.n_groups)

    def numpyro_failures(self, gaps: Intervals, values: Values, priors: PriorsByName) -> None:
        """Given the parameters, sample any effects and frailties, and observe the failures."""
        further = {name: numpyro.sample(name, priors[name]) for name in gaps.design.effects}
        if self.frailty:
            size = frailty_size(numpyro.sample("frailty_variance", priors["frailty_variance"]))
            with numpyro.plate("system", gaps.n_groups):
                further["frailty"] = numpyro.sample("frailty", dist.Gamma(size, size))
        hazard = gaps.hazard(self, {**values, **further})
        with numpyro.plate("gap", len(gaps)):
            if gaps.failures is None:
                numpyro.sample("exit_age", Exit(hazard, gaps.watch), obs=gaps.age)
            else:
                numpyro.sample("failure_count", dist.Poisson(gaps.expected(hazard)), obs=gaps.failures)

    def pymc_failures(self, gaps: Intervals, values: Values, priors: PriorsByName) -> None:
        further = {name: pymc_effects(name, priors[name]) for name in gaps.design.effects}
        if self.frailty:
            size = frailty_size(pymc_variable("frailty_variance", priors["frailty_variance"]))
            further["frailty"] = pm.Gamma("frailty", size, size, dims="system")
        hazard = gaps.hazard(self, {**values, **further})
        if gaps.failures is None:
            pymc_exit("exit_age", hazard, gaps.watch, observed=gaps.age, dims="gap")
        else:
            pm.Poisson("failure_count", gaps.expected(hazard), observed=gaps.failures, dims="gap")

    def mean_count(self, t: Array, *args: Array, **parameters: Array) -> Array:
        """The expected number of failures up to an age. A subclass defines it, and names its parameters.

        Args:
            t: The ages.
            *args: The parameters, in order.
            **parameters: The parameters, by name.

        Returns:
            A value for each age.

        Examples:
            >>> round(float(models.PowerLaw().mean_count(np.array(400.0), shape=0.5, scale=100.0)), 6)
            2.0
        """
        return -self.hazard_at(self._named(args, parameters)).log_survival(t)

    def log_likelihood(self, data: Recurrences, **parameters: Array) -> Array:
        """The log likelihood of each gap, for use in your own NumPyro or PyMC model.

        Args:
            data: The histories.
            **parameters: Each is one value, or one for each gap. Effects have a value for each term.

        Returns:
            A value for each row of `data.to_frame()`.

        Examples:
            >>> models.ConstantRate().log_likelihood(data.musa(), rate=0.001).shape
            (38,)
        """
        self.require_data(data)
        if self.frailty:
            raise ValueError("A frailty ties a system's rows together. Extend to_numpyro or to_pymc instead.")
        hazard = self.observations_in(data).hazard(self, self._checked(parameters, data), by_row=True)
        return Gaps.of(data).log_likelihood(hazard)

    def simulate(self, like: Recurrences, parameters: Values | None = None, *, seed: int = 0) -> Recurrences:
        """New histories for the same systems and periods.

        Args:
            like: The systems.
            parameters: By name, one number or one for each system. Effects have a value for each term. By
                default, a draw from the prior.
            seed: The same seed gives the same histories.

        Returns:
            The histories.

        Examples:
            >>> len(models.PowerLaw().simulate(data.valve_seats(), {"shape": 1.4, "scale": 550}).systems)
            41
        """
        self.require_data(like)
        rng = np.random.default_rng(seed)
        values = self.draw_prior(like, (), rng) if parameters is None else self._given(parameters, like, rng)
        hazard: Any = self.hazard_at(values, self.design_for(like))
        return (simulate_repairs if self.repairs_matter else simulate_histories)(hazard, like, rng)

    def _given(self, parameters: Values, like: Recurrences, rng: np.random.Generator) -> Values:
        rest, frailties = dict(parameters), {}
        if self.frailty:
            variance = rest.pop(VARIANCE, np.nan)
            if not 0 <= variance < np.inf:
                raise ValueError(f"Give {VARIANCE} a value, zero or more.")
            frailties[FRAILTY] = draw_frailty(variance, np.zeros(len(like.systems)), 0.0, rng)
        return self._checked_numbers(rest, like, len(like.systems), "systems") | frailties

    # How systems differ

    @property
    def systems_differ(self) -> bool:
        """Whether each is a process of its own, by its parameters, its covariates or its frailty."""
        return not self.pooled or bool(self.predictors) or self.frailty

    @property
    def predictable(self) -> Mapping[str, str]:
        return {"intensity": LOG_FACTOR, **super().predictable}

    def priors_for(self, data: Recurrences) -> dict[str, Distribution]:
        return ({VARIANCE: VARIANCE_PRIOR()} if self.frailty else {}) | super().priors_for(data)

    def _of_rows(self, values: Values) -> dict[str, Array]:
        """Without frailties among the values, each is 1."""
        has_frailties = self.frailty and FRAILTY in values
        return super()._of_rows(values) | ({LOG_FACTOR: math.log(values[FRAILTY])} if has_frailties else {})

    def _option_ranges(self) -> dict[str, tuple[float, float]]:
        return super()._option_ranges() | ({VARIANCE: POSITIVE} if self.frailty else {})

    def _option_lines(self, data: Any) -> list[str]:
        lines = super()._option_lines(data)
        if self.frailty:
            lines.append(f"intensity is multiplied by frailty[system] ~ Gamma(mean 1, variance {VARIANCE})")
            lines.append(f"  {VARIANCE} {statement(self.priors.get(VARIANCE, VARIANCE_PRIOR()))}")
        return lines

    # What `inference` asks of a recurrence model

    @property
    def prior_structure(self) -> PriorStructure:
        return PriorStructure()

    @property
    def improper_powers(self) -> Mapping[str, float]:
        """Without a proper prior, a parameter has the density of this power of itself."""
        return {}

    @property
    def system_dims(self) -> Dims:
        return () if self.pooled else ("system",)

    def values_from(self, latent: Values, constants: Any) -> dict[str, Array]:
        """The `completed` parameters, from the latent variables of the declaration."""
        return self.completed(self._of_rows(latent))

    def prior_constants(self, data: Recurrences, seen: Gaps | None = None) -> Any:
        """The numbers that a joint prior takes from the data: from `seen` alone, if it is learnt."""
        return None

    def inputs_for(self, data: Recurrences) -> Inputs:
        self._require_priors(data)
        return self._inputs_with(data, self.prior_constants(data))

    def _inputs_with(self, data: Recurrences, constants: Any) -> Inputs:
        improper = {name: Improper(power) for name, power in self.improper_powers.items()}
        return Inputs(self.observations_in(data), improper | self._declared_priors(data), constants)

    def _require_priors(self, data: Recurrences) -> None:
        known = {*self.improper_powers, *self.priors_for(data), *self.fixed_values}
        missing = [name for name in self._prior_ranges() if name not in known]
        if missing and not self.has_own_declaration:
            raise ValueError(
                f"{self.call()} has no proper prior for {listing(missing)}. Give one in priors=."
            )

    def observations_in(self, data: Recurrences) -> Intervals:
        return Intervals.of_repairs(data, self.design_for(data), self.repairs_matter)

    def auxiliary_dims(self, data: Recurrences) -> dict[str, Dims]:
        return {FRAILTY: ("system",)} if self.frailty else {}

    def auxiliary_draws(self, problem: Any, reported: Values) -> dict[str, np.ndarray]:
        frailties = {FRAILTY: fitted_frailties(problem, reported)} if self.frailty else {}
        return self.other_forms(problem, reported) | frailties

    def other_forms(self, problem: Any, reported: Values) -> dict[str, np.ndarray]:
        """The latent variables that are no parameters, from the parameters."""
        return {}

    def bind(self, data: Recurrences, seen: Gaps | None = None) -> RecurrenceProblem:
        self.require_data(data)
        self._require_proper(data, seen)
        self._require_priors(data)
        constants = self.prior_constants(data, seen)
        prepare = partial(self._inputs_with, data, constants)
        dims, terms = self._effect_axes(data)
        dims = self._reported_dims() | dims
        if self.frailty:
            dims[VARIANCE] = ()
        coords = terms if self.pooled and not self.frailty else {**terms, "system": data.systems}
        seen = Gaps.of(data) if seen is None else seen
        problem = RecurrenceProblem(self, data, prepare, dims, coords, seen, constants)
        return self._bound(problem)

    def _ending(self, inputs: Inputs, values: Values) -> None:
        self.numpyro_failures(inputs.observed, values, inputs.priors)

    def require_data(self, data: Any) -> None:
        super().require_data(data)
        if self.frailty and len(data.systems) < 2:
            raise DataError("A frailty is how systems differ, and these data have one. Leave frailty out.")

    def improprieties(self, history: History) -> dict[str, np.ndarray]:
        """Each way in which the posterior can be improper, and the processes to which it applies."""
        return {} if self.has_own_declaration else self._improprieties(history)

    def _improprieties(self, history: History) -> dict[str, np.ndarray]:
        return {}

    def rough_estimates(self, history: History) -> dict[str, np.ndarray] | None:
        """The parameters near the likelihood's maximum, where a formula gives them."""
        return None

    @property
    def _level_last(self) -> list[str]:
        """The parameters. A chain's coordinate for the level depends on the others."""
        return sorted(self.parameters, key=lambda name: name in self.level_ranges)

    def _reported_dims(self) -> dict[str, Dims]:
        return dict.fromkeys(self.parameters, self.system_dims)

    def _require_proper(self, data: Recurrences, seen: Gaps | None = None) -> None:
        for reason, applies in self.improprieties(History.of(self, data, seen)).items():
            if applies.any():
                systems = listing(label for label, bad in zip(data.systems, applies, strict=False) if bad)
                where = "" if self.pooled else f" for system {systems}"
                raise ImproperPosteriorError(
                    f"The posterior of {self.call()} is improper{where}: {reason}. "
                    f"Use a proper prior, such as {self._proper_example()}."
                )

    def _proper_example(self) -> str:
        return "priors={...}"


def are_proper(model: RecurrenceModel, data: Recurrences, seen: Gaps | None = None) -> np.ndarray:
    """Whether each process has a posterior, given the gaps that are `seen`."""
    history = History.of(model, data, seen)
    return ~np.any([np.zeros(history.size, dtype=bool), *model.improprieties(history).values()], axis=0)
