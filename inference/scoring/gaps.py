"""The likelihood of gaps at a fit's draws, which every kind of LOO for a point process starts from."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...data import DataError, Recurrences
from ...models import RecurrenceModel, math
from ...models.core.problem import Values
from ...models.hazards.base import Hazard
from ...models.recurrence.frailty import VARIANCE, log_frailty_integral, without_frailties
from ...models.recurrence.history import Gaps, History
from ...models.recurrence.problem import RecurrenceProblem
from ..engines.settings import Settings
from ..recurrence import exact
from .folds import Folds, Refit
from .loo import chunks
from .scorer import Scorer


@dataclass(frozen=True, eq=False)
class GapLikelihood:
    """In NumPy, with any frailty integrated out. Each of `values` has `count` rows."""

    model: RecurrenceModel
    data: Recurrences
    values: Values
    count: int

    @cached_property
    def by_process(self) -> Hazard:
        """At a frailty of 1."""
        return self.model.hazard_at(
            without_frailties(self.model, self.values), self.model.design_for(self.data)
        )

    def together(self, gaps: Gaps) -> np.ndarray:
        """Of these gaps, as if no others had been seen."""
        formula = Gaps.log_rates if self.model.frailty else Gaps.log_likelihood
        parts = map(gaps.take, chunks(np.arange(len(gaps.end)), self.count))
        total = sum((self._by_gap(formula, part).sum(axis=1) for part in parts), np.zeros(self.count))
        if not self.model.frailty or not len(gaps.end):
            return total
        return total + self._integral(*self._totals(gaps, np.unique(gaps.process))).sum(axis=1)

    def each(self, gaps: Gaps) -> np.ndarray:
        """Of each of these gaps, given all the others in the data."""
        if not self.model.frailty:
            return self._by_gap(Gaps.log_likelihood, gaps)
        failures, expected = (total[..., gaps.process] for total in self._totals_of_all)
        elsewhere = np.maximum(expected - self._by_gap(Gaps.expected, gaps), 0.0)
        gain = self._integral(failures, expected) - self._integral(failures - gaps.failures, elsewhere)
        return self._by_gap(Gaps.log_rates, gaps) + gain

    def given(self, gaps: Gaps, seen: Gaps) -> np.ndarray:
        """Of each of these gaps, given others that do not include it."""
        if not self.model.frailty:
            return self.each(gaps)
        totals = self._totals(seen.informative(), np.arange(len(self.data.systems)))
        failures, expected = (total[..., gaps.process] for total in totals)
        with_each = self._integral(failures + gaps.failures, expected + self._by_gap(Gaps.expected, gaps))
        return self._by_gap(Gaps.log_rates, gaps) + with_each - self._integral(failures, expected)

    def _integral(self, failures: np.ndarray, expected: np.ndarray) -> np.ndarray:
        return log_frailty_integral(self.values[VARIANCE], failures, expected)

    @cached_property
    def _totals_of_all(self) -> tuple[np.ndarray, np.ndarray]:
        return self._totals(Gaps.of_model(self.model, self.data), np.arange(len(self.data.systems)))

    def _totals(self, gaps: Gaps, systems: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each of these systems, the failures seen and expected in the gaps."""
        history = History(gaps, len(self.data.systems))
        place = np.searchsorted(systems, history.spells.process)
        expected = self._by_gap(Gaps.expected, history.spells)
        return history.failures[systems], math.segment_sum(expected, place, len(systems))

    def _by_gap(self, formula: Callable[[Gaps, Hazard], np.ndarray], gaps: Gaps) -> np.ndarray:
        with np.errstate(all="ignore"):
            terms = formula(gaps, gaps.own(self.by_process))
        return np.broadcast_to(terms, (self.count, len(gaps.end)))


class GapScorer(Scorer):
    """An observation's position is that of its gap in the data."""

    model: RecurrenceModel
    problem: RecurrenceProblem
    units = ("gap", "system", "future", "fold", "system_fold")

    @cached_property
    def gaps(self) -> Gaps:
        return Gaps.of_model(self.model, self.data)

    @cached_property
    def exact_posterior(self) -> exact.ExactPosterior:
        return exact.posterior(self.problem)

    @cached_property
    def likelihood(self) -> GapLikelihood:
        return GapLikelihood(self.model, self.data, self.draws, self.draws.count)

    def observations(self) -> np.ndarray:
        return np.setdiff1d(scored_gaps(self.data), indispensable_gaps(self.problem))

    def log_likelihood(self, positions: np.ndarray) -> np.ndarray:
        return self.likelihood.each(self.gaps.take(positions))

    def dealt(self, by: str) -> Folds:
        return folds_of_gaps(self.data, by)

    def without(self, held_out: np.ndarray, settings: Settings) -> Refit:
        """The gaps that an improper prior needs are not left out, and get no score."""
        is_needed = np.isin(np.arange(len(held_out)), indispensable_gaps(self.problem))
        is_seen = (held_out == 0) | is_needed
        refit = self.refit(self.problem.having_seen(Gaps.of(self.data).only(is_seen)), settings)

        def log_likelihood(rows: np.ndarray) -> np.ndarray:
            return np.where(
                is_needed[rows], np.nan, refit.likelihood.given(self.gaps.take(rows), self.gaps.only(is_seen))
            )

        return Refit(log_likelihood, refit.draws.count, refit.diagnostics.ok)

    def summed_log_likelihood(self, gaps: Gaps) -> np.ndarray:
        """Of these gaps together, at each draw."""
        return self.likelihood.together(gaps)

    def total_log_likelihood(self) -> np.ndarray:
        return self.summed_log_likelihood(self.gaps)


def scored_gaps(data: Recurrences) -> np.ndarray:
    """The gaps that hold information, less a lone system's first: without it improper priors fail."""
    scored = (data.end > data.start) | (data.failures > 0)
    scored[0] &= len(data.systems) > 1
    if not scored.any():
        raise DataError("LOO needs more than one gap, because a lone system's first gap is never scored.")
    return np.flatnonzero(scored)


def folds_of_gaps(data: Recurrences, by: str) -> Folds:
    counts = np.isin(np.arange(len(data.end)), scored_gaps(data)).astype(int)
    if by == "fold":
        return Folds.by_observation(counts, data.failures > 0)
    return Folds.by_group(counts, data.system, pd.Index(data.systems, name="system"))


def indispensable_gaps(problem: RecurrenceProblem) -> np.ndarray:
    """The gaps without which the posterior is improper. There PSIS would give a plausible wrong number."""
    if not problem.improprieties:
        return np.empty(0, dtype=int)
    data = problem.data
    gaps = Gaps.of(data).as_one_process() if problem.model.pooled else Gaps.of(data)
    table = pd.DataFrame({"process": gaps.process, "end": gaps.end}).sort_values("end", kind="stable")
    from_zero = table[(data.start == 0)[table.index]]
    failing = table[(gaps.failures > 0)[table.index]]
    # Propriety rests on the start at age 0, the earliest failures and the last age, so only those are tried.
    suspects = [from_zero.groupby("process").head(1), table.groupby("process").tail(1)]
    suspects += [failing.groupby("process").nth(rank) for rank in range(3)]
    found = []
    for rows in (suspect.index.to_numpy() for suspect in suspects):
        seen = gaps.only(~np.isin(np.arange(len(table)), rows))
        is_proper = problem.are_proper(seen)
        found.append(rows[~is_proper[gaps.process[rows]]])
    return np.concatenate(found)
