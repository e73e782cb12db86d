"""The formulas of a Poisson process, and how each system of a fleet comes by its own."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ...data import Recurrences
from .. import math
from ..core.design import Design
from ..core.exit_age import log_exit_density
from ..core.predictors import PredictedModel
from ..core.priors import POSITIVE, REAL, Prior, describe
from ..core.problem import Values
from ..math import Array
from .frailty import FRAILTY, VARIANCE, VARIANCE_PRIOR, draw_frailty
from .history import Gaps, History
from .past import Past

LOG_FACTOR = "log intensity factor"
"""Among a system's values, what its covariates and its frailty add to the log intensity."""


@dataclass(frozen=True, eq=False, repr=False)
class PoissonProcesses(PredictedModel):
    """The part of `RecurrenceModel` that LOO, forecasts and the engines evaluate."""

    pooled: bool = field(default=True, kw_only=True)
    frailty: bool = field(default=False, kw_only=True)

    repairs_matter: ClassVar[bool] = False
    """Whether the intensity depends on earlier repairs. The formulas then hold from one to the next."""

    # The formulas, of `completed` values

    def log_count_between(self, start: Array, end: Array, values: Values) -> Array:
        """The log of the expected number of failures in (start, end]."""
        return _with_factor(self.log_baseline_count(start, end, values), values)

    def log_intensity_at(self, t: Array, values: Values) -> Array:
        return _with_factor(self.log_baseline_intensity(t, values), values)

    def log_baseline_count(self, start: Array, end: Array, values: Values) -> Array:
        delayed = start > 0
        before = self._user_formula(math.where(delayed, start, end), values)
        # Rounding can leave nothing of a short stretch's count, and log(0) has no gradient.
        return math.log(math.above_zero(self._user_formula(end, values) - delayed * before))

    def log_baseline_intensity(self, t: Array, values: Values) -> Array:
        return math.log(self._user_formula(t, values, derivative=True))

    def hazard_between(self, start: Array, end: Array, values: Values) -> Array:
        """The hazard of the next failure is the intensity."""
        return math.exp(self.log_count_between(start, end, values))

    def log_hazard_at(self, t: Array, values: Values) -> Array:
        return self.log_intensity_at(t, values)

    def gap_log_likelihood(self, gaps: Gaps, values: Values) -> Array:
        """Of each gap, given each gap's own parameter values."""
        if gaps.log_factorial is None:
            entry = math.where(gaps.has_length > 0, gaps.start, gaps.end)
            return log_exit_density(self, values, entry, gaps.end, gaps.failures > 0)
        return self.log_rates_in(gaps, values) - self.expected_in(gaps, values)

    def log_rates_in(self, gaps: Gaps, values: Values) -> Array:
        """What each gap's failures add to its log likelihood, from which `expected_in` is taken."""
        if gaps.log_factorial is None:
            return math.where(gaps.failures > 0, self.log_intensity_at(gaps.end, values), 0.0)
        return gaps.failures * self.log_count_between(gaps.start, gaps.end, values) - gaps.log_factorial

    def expected_in(self, gaps: Gaps, values: Values) -> Array:
        """The mean number of failures in each gap, given its own parameter values."""
        log_count = self.log_count_between(gaps.start, gaps.end, values)
        return gaps.has_length * math.exp(log_count * gaps.has_length)

    # From the parameters to each system's values

    @property
    def predictable(self) -> Mapping[str, str]:
        return {"intensity": LOG_FACTOR, **super().predictable}

    @property
    def systems_differ(self) -> bool:
        """Whether each is a process of its own, by its parameters, its covariates or its frailty."""
        return not self.pooled or bool(self.predictors) or self.frailty

    @property
    def is_fixed(self) -> bool:
        return super().is_fixed and not self.frailty

    def parameters_in(self, values: Values) -> dict[str, Array]:
        return super().parameters_in(values) | ({VARIANCE: values[VARIANCE]} if self.frailty else {})

    def priors_for(self, data: Recurrences) -> dict[str, Prior]:
        return ({VARIANCE: VARIANCE_PRIOR()} if self.frailty else {}) | super().priors_for(data)

    def under(self, design: Design, values: Values) -> Values:
        """The values of each row of `design`, with the frailties if `values` hold any."""
        has_frailties = self.frailty and FRAILTY in values
        if design.is_empty and not has_frailties:
            return values
        effects = {name: values[name] for name in design.effects}
        factor = {link.parameter: 0.0 for link in design.terms if link.parameter == LOG_FACTOR}
        if has_frailties:
            factor[LOG_FACTOR] = math.log(values[FRAILTY])
        return design.shifted(self.completed(self._of_systems(values)) | effects | factor)

    def without_frailties(self, values: Values) -> Values:
        """A user's own parameter may have their name."""
        return {name: value for name, value in values.items() if not (self.frailty and name == FRAILTY)}

    def of_processes(self, values: Values, process: np.ndarray) -> Values:
        """The parameters of the entries of `process`, from values whose last axis is of processes."""
        own = self._of_systems(values)
        if not self.systems_differ:
            return own

        def is_shared(value: Array) -> bool:
            is_column = self.pooled and not math.is_traced(value) and np.shape(value)[-1:] == (1,)
            return is_column or not np.ndim(value)

        return {name: value if is_shared(value) else value[..., process] for name, value in own.items()}

    def of_gaps(self, values: Values, gaps: Any) -> Values:
        """What the formulas take for each gap, from values whose last axis is of processes."""
        return self.of_processes(values, gaps.process)

    def past_in(self, data: Recurrences, process: np.ndarray) -> Past | None:
        return Past.of(data, process) if self.repairs_matter else None

    def gaps_of(self, data: Recurrences, seen: Gaps | None = None) -> Gaps:
        """With this model's processes. `seen` is the part of `Gaps.of(data)` to use; all of it by default."""
        gaps = Gaps.of(data) if seen is None else seen
        gaps = gaps if self.systems_differ else gaps.as_one_process()
        return gaps._replace(past=self.past_in(data, gaps.process))

    def history_of(self, data: Recurrences, seen: Gaps | None = None) -> History:
        """Of each set of parameters, whatever the covariates and frailties."""
        gaps = self.gaps_of(data, seen).informative()
        return History(gaps.as_one_process(), 1) if self.pooled else History(gaps, len(data.systems))

    def _frailties(self, problem: Any, reported: Values) -> np.ndarray:
        """The engines integrate them out, so they are drawn here, given all else."""
        shape = reported[VARIANCE].shape
        seen = History(self.gaps_of(problem.data, problem.seen).informative(), len(problem.data.systems))
        columns = {name: draws.reshape(np.prod(shape), -1) for name, draws in reported.items()}
        by_system = self.completed(self.under(self.design_for(problem.data), columns))
        own = self.of_gaps(by_system, seen.spells)
        with np.errstate(all="ignore"):
            expected = math.segment_sum(self.expected_in(seen.spells, own), seen.spells.process, seen.size)
        rng = np.random.default_rng(0)
        return draw_frailty(columns[VARIANCE], seen.failures, expected, rng).reshape(*shape, -1)

    def _of_systems(self, values: Values) -> dict[str, Array]:
        """The values that belong to a process, without any hyperparameters."""
        return self.fixed_values | {name: values[name] for name in self._process_names if name in values}

    @property
    def _process_names(self) -> tuple[str, ...]:
        return (*self.parameters, LOG_FACTOR)

    def _link_of(self, name: str, data: Recurrences) -> tuple[str, tuple[float, float]]:
        return super()._link_of(name, data) if name in self.parameters else (name, REAL)

    def _further_ranges(self) -> dict[str, tuple[float, float]]:
        return super()._further_ranges() | ({VARIANCE: POSITIVE} if self.frailty else {})

    def _further_lines(self, data: Any) -> list[str]:
        lines = super()._further_lines(data)
        if self.frailty:
            lines.append(f"intensity is multiplied by frailty[system] ~ Gamma(mean 1, variance {VARIANCE})")
            lines.append(f"  {VARIANCE} ~ {describe(self.priors.get(VARIANCE, VARIANCE_PRIOR()))}")
        return lines


def _with_factor(log_value: Array, values: Values) -> Array:
    return log_value + values[LOG_FACTOR] if LOG_FACTOR in values else log_value
