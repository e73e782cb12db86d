"""A recurrence model with its histories, or with the part of them that a refit sees."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ...data.errors import listing
from .. import math
from ..core.model import ImproperPosteriorError
from ..core.problem import Axes, Dims, Values
from ..events.intervals import Intervals
from ..events.problem import EventProblem
from ..priors.distributions import Improper
from ..priors.stated import PriorsByName
from .base import RecurrenceModel
from .frailty import FRAILTY, VARIANCE, draw_frailty
from .history import Gaps, History
from .power_law import PowerLaw


class Inputs(NamedTuple):
    observed: Intervals
    priors: PriorsByName
    constants: Any


@dataclass(frozen=True, eq=False)
class RecurrenceProblem(EventProblem[RecurrenceModel]):
    part: Gaps | None = field(default=None, kw_only=True)
    """Of `Gaps.of(data)`, if LOO has held the rest out."""

    def having_seen(self, part: Gaps) -> Self:
        problem = replace(self, part=part)
        problem.require_proper()
        return problem

    @cached_property
    def seen(self) -> Gaps:
        return Gaps.of(self.data) if self.part is None else self.part

    @cached_property
    def history(self) -> History:
        """Of the gaps that are seen."""
        return History.of(self.model, self.data, self.seen)

    @cached_property
    def constants(self) -> Any:
        """The numbers that a joint prior takes from the data: from those seen alone, if it is learnt."""
        return None

    @cached_property
    def observed(self) -> Intervals:
        return Intervals.of_repairs(
            self.data, self.model.design_for(self.data), self.model.traits.repairs_matter
        )

    @cached_property
    def inputs(self) -> Inputs:
        improper = {name: Improper(power) for name, power in self.model.improper_powers.items()}
        priors = improper | self._declared_priors()
        if (missing := [name for name in self._with_priors if name not in priors]) and not self.is_variant:
            raise ValueError(
                f"{self.model.call()} has no proper prior for {listing(missing)}. Give one in priors=."
            )
        return Inputs(self.observed, priors, self.constants)

    @property
    def members(self) -> tuple[str, ...]:
        return tuple(map(str, self.data.systems)) if self.model.frailty else ()

    @property
    def auxiliary_dims(self) -> dict[str, Dims]:
        return {FRAILTY: ("system",)} if self.model.frailty else {}

    def auxiliary_draws(self, reported: Values) -> dict[str, np.ndarray]:
        return self.other_forms(reported) | (
            {FRAILTY: self._frailties(reported)} if self.model.frailty else {}
        )

    def other_forms(self, values: Values) -> dict[str, np.ndarray]:
        """The latent variables that are no parameters, from the parameters."""
        return {}

    def rough_estimates(self) -> dict[str, np.ndarray]:
        """The parameters near the likelihood's maximum, if a formula gives them."""
        return self.model.rough_estimates(self.history) or {}

    @cached_property
    def improprieties(self) -> dict[str, np.ndarray]:
        """Each way in which the posterior can be improper, and the processes to which it applies."""
        return {} if self.is_variant else self.model.improprieties(self.history)

    def are_proper(self, part: Gaps | None = None) -> np.ndarray:
        """Whether each process would have a posterior, given that part of the gaps."""
        problem = replace(self, part=part)
        return ~np.any([np.zeros(problem.history.size, dtype=bool), *problem.improprieties.values()], axis=0)

    def require_posterior(self) -> None:
        self.require_proper()
        _ = self.inputs  # A prior may be missing, or may not be learnt from these data.
        super().require_posterior()

    def ending(self, inputs: Inputs, values: Values) -> None:
        self.model.numpyro_failures(inputs.observed, values, inputs.priors)

    def require_proper(self) -> None:
        for reason, applies in self.improprieties.items():
            if applies.any():
                systems = listing(
                    label for label, bad in zip(self.data.systems, applies, strict=False) if bad
                )
                where = "" if self.model.pooled else f" for system {systems}"
                raise ImproperPosteriorError(
                    f"The posterior of {self.model.call()} is improper{where}: {reason}. "
                    f"Use a proper prior, such as {self.model.proper_example}."
                )

    @property
    def _with_priors(self) -> Collection[str]:
        """The variables that take an entry of `priors`."""
        return self.model.parameters

    def _own_dims(self) -> dict[str, Dims]:
        return dict.fromkeys(self.model.parameters, self.model.system_dims)

    def _stock_axes(self) -> Axes:
        effects, terms = self._effect_axes()
        dims = self._own_dims() | effects | ({VARIANCE: ()} if self.model.frailty else {})
        is_one = self.model.pooled and not self.model.frailty
        return Axes(dims, terms if is_one else {**terms, "system": self.data.systems})

    def _frailties(self, reported: Values) -> np.ndarray:
        """The engines integrate them out, so they are drawn given all else, for each chain and draw."""
        model, data, shape = self.model, self.data, reported[VARIANCE].shape
        seen = History(Gaps.of_model(model, data, self.seen).informative(), len(data.systems))
        columns = {name: draws.reshape(np.prod(shape), -1) for name, draws in reported.items()}
        own = seen.spells.own(model.hazard_at(columns, model.design_for(data)))
        with np.errstate(all="ignore"):
            expected = math.segment_sum(seen.spells.expected(own), seen.spells.process, seen.size)
        rng = np.random.default_rng(0)
        return draw_frailty(columns[VARIANCE], seen.failures, expected, rng).reshape(*shape, -1)


class PowerLawProblem(RecurrenceProblem):
    model: PowerLaw

    @cached_property
    def constants(self) -> Any:
        whole = self.history if self.part is None else History.of(self.model, self.data)
        return self.model.prior.constants(whole, self.history)

    @property
    def auxiliary_dims(self) -> dict[str, Dims]:
        return (
            {"reference_count": self.model.system_dims} if self._samples_count else {}
        ) | super().auxiliary_dims

    @property
    def _samples_count(self) -> bool:
        return not self.is_variant and self.model.prior.samples_count(self.priors | self.model.fixed_values)

    @property
    def _with_priors(self) -> Collection[str]:
        return self.model.prior.overridable

    def _own_dims(self) -> dict[str, Dims]:
        of_systems = dict.fromkeys(["shape", "scale", "log_scale"], self.model.system_dims)
        return dict.fromkeys(self.model.prior.variables, ()) | of_systems

    def other_forms(self, values: Values) -> dict[str, np.ndarray]:
        if not self._samples_count:
            return {}
        log_age = self.model.prior.log_reference_age(self.constants)
        return {
            "reference_count": math.above_zero(math.exp(values["shape"] * (log_age - values["log_scale"])))
        }
