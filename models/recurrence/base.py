"""The base of recurrence models: a Poisson process given by its mean count."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.distributions import Distribution

from ...data import DataError, Recurrences
from .. import math
from ..core import pm
from ..core.problem import Dims, Values
from ..events.exit_age import Exit, pymc_exit
from ..events.intervals import Intervals
from ..events.model import EventModel
from ..math import Array
from ..predictors.design import LOG_FACTOR
from ..priors.pymc_bridge import pymc_effects, pymc_variable
from ..priors.stated import POSITIVE, PriorsByName, statement
from .frailty import FRAILTY, VARIANCE, VARIANCE_PRIOR, draw_frailty, frailty_size
from .history import Gaps, History
from .paths import simulate_repairs
from .simulation import simulate_histories
from .structure import PriorStructure, RepairTraits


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
    traits: ClassVar[RepairTraits] = RepairTraits()
    proper_example: ClassVar[str] = "priors={...}"
    """What to write if the posterior is improper."""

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
        gaps = Intervals.of_repairs(data, self.design_for(data), self.traits.repairs_matter)
        hazard = gaps.hazard(self, self._checked(parameters, data), by_row=True)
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
        values = (
            self.bind(like).draw_prior((), rng) if parameters is None else self._given(parameters, like, rng)
        )
        hazard: Any = self.hazard_at(values, self.design_for(like))
        return (simulate_repairs if self.traits.repairs_matter else simulate_histories)(hazard, like, rng)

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

    def values_from(self, latent: Values, constants: Any) -> dict[str, Array]:
        """The completed parameters, from the latent variables of the declaration."""
        return self.space.completed(self._of_rows(latent))

    # For the families, and their problems

    @property
    def improper_powers(self) -> Mapping[str, float]:
        """Without a proper prior, a parameter has the density of this power of itself."""
        return {}

    @property
    def system_dims(self) -> Dims:
        return () if self.pooled else ("system",)

    def require_data(self, data: Any) -> None:
        super().require_data(data)
        if self.frailty and len(data.systems) < 2:
            raise DataError("A frailty is how systems differ, and these data have one. Leave frailty out.")

    def improprieties(self, history: History) -> dict[str, np.ndarray]:
        """Each way in which the posterior can be improper, and the processes to which it applies."""
        return {}

    def rough_estimates(self, history: History) -> dict[str, np.ndarray] | None:
        """The parameters near the likelihood's maximum, where a formula gives them."""
        return None

    @property
    def _level_last(self) -> list[str]:
        """The parameters. A chain's coordinate for the level depends on the others."""
        return sorted(self.parameters, key=lambda name: name in self.traits.level_ranges)
