"""The log likelihood of gaps in NumPy, at many values of the parameters, with any frailty integrated out."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...data import Recurrences
from ...models import RecurrenceModel, math
from ...models.core.problem import Values
from ...models.recurrence.frailty import VARIANCE, log_frailty_integral
from ...models.recurrence.history import Gaps, History
from ..core.loo import chunks


@dataclass(frozen=True, eq=False)
class GapLikelihood:
    """Each of `values` has `count` rows. Gaps have the processes of `model.gaps_of`."""

    model: RecurrenceModel
    data: Recurrences
    values: Values
    count: int

    @cached_property
    def by_process(self) -> Values:
        """At a frailty of 1."""
        values = self.model.without_frailties(self.values)
        return self.model.completed(self.model.under(self.model.design_for(self.data), values))

    def together(self, gaps: Gaps) -> np.ndarray:
        """Of these gaps, as if no others had been seen."""
        formula = self.model.log_rates_in if self.model.frailty else self.model.gap_log_likelihood
        parts = map(gaps.take, chunks(np.arange(len(gaps.end)), self.count))
        total = sum((self._by_gap(formula, part).sum(axis=1) for part in parts), np.zeros(self.count))
        if not self.model.frailty or not len(gaps.end):
            return total
        return total + self._integral(*self._totals(gaps, np.unique(gaps.process))).sum(axis=1)

    def each(self, gaps: Gaps) -> np.ndarray:
        """Of each of these gaps, given all the others in the data."""
        if not self.model.frailty:
            return self._by_gap(self.model.gap_log_likelihood, gaps)
        failures, expected = (total[..., gaps.process] for total in self._totals_of_all)
        elsewhere = np.maximum(expected - self._by_gap(self.model.expected_in, gaps), 0.0)
        gain = self._integral(failures, expected) - self._integral(failures - gaps.failures, elsewhere)
        return self._by_gap(self.model.log_rates_in, gaps) + gain

    def _integral(self, failures: np.ndarray, expected: np.ndarray) -> np.ndarray:
        return log_frailty_integral(self.values[VARIANCE], failures, expected)

    @cached_property
    def _totals_of_all(self) -> tuple[np.ndarray, np.ndarray]:
        return self._totals(self.model.gaps_of(self.data), np.arange(len(self.data.systems)))

    def _totals(self, gaps: Gaps, systems: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each of these systems, the failures seen and expected in the gaps."""
        history = History(gaps, len(self.data.systems))
        place = np.searchsorted(systems, history.spells.process)
        expected = self._by_gap(self.model.expected_in, history.spells)
        return history.failures[systems], math.segment_sum(expected, place, len(systems))

    def _by_gap(self, formula: Callable[[Gaps, Values], np.ndarray], gaps: Gaps) -> np.ndarray:
        with np.errstate(all="ignore"):
            terms = formula(gaps, self.model.of_gaps(self.by_process, gaps))
        return np.broadcast_to(terms, (self.count, len(gaps.end)))
