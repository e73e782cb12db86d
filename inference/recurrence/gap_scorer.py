"""The likelihood of gaps at a fit's draws, which every kind of LOO for a point process starts from."""

from functools import cached_property

import numpy as np
import pandas as pd

from ...data import DataError, Recurrences
from ...models import RecurrenceModel
from ...models.recurrence.history import Gaps
from ...models.recurrence.structure import PriorStructure
from ..core.scorer import Scorer
from . import exact
from .likelihood import GapLikelihood


class GapScorer(Scorer):
    """An observation's position is that of its gap in the data."""

    units = ("gap", "system", "future")

    @cached_property
    def gaps(self) -> Gaps:
        return self.model.gaps_of(self.data)

    @cached_property
    def exact_posterior(self) -> exact.ExactPosterior:
        return exact.posterior(self.model.bind(self.data))

    @cached_property
    def _likelihood(self) -> GapLikelihood:
        return GapLikelihood(self.model, self.data, self.draws, self.draws.count)

    def observations(self) -> np.ndarray:
        return np.setdiff1d(scored_gaps(self.data), indispensable_gaps(self.model, self.data))

    def log_likelihood(self, positions: np.ndarray) -> np.ndarray:
        return self._likelihood.each(self.gaps.take(positions))

    def summed_log_likelihood(self, gaps: Gaps) -> np.ndarray:
        """Of these gaps together, at each draw."""
        return self._likelihood.together(gaps)

    def total_log_likelihood(self) -> np.ndarray:
        return self.summed_log_likelihood(self.gaps)


def is_hierarchical(model: RecurrenceModel) -> bool:
    return model.prior_structure is PriorStructure.GAMMA_POPULATION


def is_empirical(model: RecurrenceModel) -> bool:
    """Whether the prior's constants were learnt from the data, and then taken as known."""
    return model.prior_is_learnt and not is_hierarchical(model)


def scored_gaps(data: Recurrences) -> np.ndarray:
    """The gaps that hold information, less a lone system's first: without it improper priors fail."""
    scored = (data.end > data.start) | (data.failures > 0)
    scored[0] &= len(data.systems) > 1
    if not scored.any():
        raise DataError("LOO needs more than one gap, because a lone system's first gap is never scored.")
    return np.flatnonzero(scored)


def indispensable_gaps(model: RecurrenceModel, data: Recurrences) -> np.ndarray:
    """The gaps without which the posterior is improper. There PSIS would give a plausible wrong number."""
    gaps = Gaps.of(data).as_one_process() if model.pooled else Gaps.of(data)
    if not model.improprieties(model.history_of(data, gaps)):
        return np.empty(0, dtype=int)
    table = pd.DataFrame({"process": gaps.process, "end": gaps.end}).sort_values("end", kind="stable")
    from_zero = table[(data.start == 0)[table.index]]
    failing = table[(gaps.failures > 0)[table.index]]
    # Propriety rests on the start at age 0, the earliest failures and the last age, so only those are tried.
    suspects = [from_zero.groupby("process").head(1), table.groupby("process").tail(1)]
    suspects += [failing.groupby("process").nth(rank) for rank in range(3)]
    found = []
    for rows in (suspect.index.to_numpy() for suspect in suspects):
        seen = gaps.only(~np.isin(np.arange(len(table)), rows))
        is_proper = model.is_proper(model.history_of(data, seen))
        found.append(rows[~is_proper[gaps.process[rows]]])
    return np.concatenate(found)
