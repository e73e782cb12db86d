"""A trend, from where each system's failures lie within its own history.

Given how many failures a system had, their ages do not depend on its level. So systems that differ in
level, even in step with their age, cannot pass for a trend.
"""

from collections.abc import Callable

import numpy as np

from ...data import Recurrences
from ...models.core.numerics import Grid
from ...models.hazards.base import Hazard
from ...models.hazards.power import Power
from ...models.recurrence.history import Gaps, History
from ...models.recurrence.log_linear import Exponential
from ...models.recurrence.structure import TrendForm
from ..scoring.loo import chunks

DRAWS = 4000
NODES = 257
PRIOR_REACH = 6.0
"""In standard deviations."""
LOG_SHAPE_SD = 2.0
LOG_CHANGE_SD = 10.0
"""Of the log-linear intensity, over the ages observed."""
Form = Callable[[np.ndarray], Hazard]
"""A form of trend: its hazard at a standard normal score, which is 0 for none."""


def rate_ratio(
    data: Recurrences, earlier: float, later: float, kind: TrendForm, dispersion: float = 1.0
) -> np.ndarray | None:
    """Draws of a system's intensity at one age over that at an earlier one; None if nothing tells.

    The trend is log-linear, or else a power law. Each failure counts as 1 / `dispersion` of one.
    """
    gaps = _without_first_cluster(data, _without_stopping_failures(data), dispersion)
    history = History(gaps._replace(failures=gaps.failures / dispersion), len(data.systems))
    is_divided = np.bincount(data.system) > 1
    if not (history.failures * is_divided).any():
        return None
    span = data.end.max() - data.start.min()

    def form(score: np.ndarray) -> Hazard:
        if kind is TrendForm.EXPONENTIAL:
            return Exponential(0.0, LOG_CHANGE_SD * score / span)
        return Power(np.exp(LOG_SHAPE_SD * score), np.log(later))

    hazard = form(_posterior(form, history).quantile((np.arange(DRAWS)[None] + 0.5) / DRAWS)[0])
    with np.errstate(over="ignore"):
        return np.exp(hazard.log_at(later) - hazard.log_at(earlier))


def _without_stopping_failures(data: Recurrences) -> Gaps:
    """A failure that ended its system's observation could lie nowhere else."""
    gaps = Gaps.of(data)
    is_last = np.diff(data.system, append=-1) != 0
    return gaps if data.grouped else gaps._replace(failures=gaps.failures * ~is_last)


def _without_first_cluster(data: Recurrences, gaps: Gaps, dispersion: float) -> Gaps:
    """A new system starts in a cluster, which would pass for improvement.

    By renewal theory, it adds (dispersion - 1) / 2 failures. They are taken from each system's earliest.
    """
    first_gap = np.searchsorted(data.system, data.system)
    earlier = gaps.failures.cumsum() - gaps.failures
    earlier_in_system = earlier - earlier[first_gap]
    excess = np.where(data.start[first_gap] == 0, (dispersion - 1) / 2, 0.0)
    removed = np.clip(excess - earlier_in_system, 0, gaps.failures)
    return gaps._replace(failures=gaps.failures - removed)


def _posterior(form: Form, history: History) -> Grid:
    """Of the score."""

    def log_density(scores: np.ndarray) -> np.ndarray:
        return _log_likelihood(form, history, scores[0])[None] - scores**2 / 2

    return Grid.around_peak(log_density, np.array([-PRIOR_REACH]), np.array([PRIOR_REACH]), NODES)


def _log_likelihood(form: Form, history: History, scores: np.ndarray) -> np.ndarray:
    gaps = history.gaps.take(history.gaps.failures > 0)
    system, start, end = history.stretches
    watched, firsts = np.unique(system, return_index=True)
    totals = []
    for part in chunks(scores, len(gaps.end) + len(end)):
        hazard = form(part[:, None])
        with np.errstate(all="ignore"):
            if gaps.log_factorial is None:
                timing = hazard.log_at(gaps.end)
            else:
                timing = hazard.log_between(gaps.start, gaps.end)
            expected = np.logaddexp.reduceat(hazard.log_between(start, end), firsts, axis=1)
        totals.append(timing @ gaps.failures - expected @ history.failures[watched])
    return np.concatenate(totals)
