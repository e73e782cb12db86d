"""Leave-future-out scores: each period between failures, predicted from all that was seen at lower ages.

Every system is cut at the same age. Training on finished gaps alone would select the short ones.
"""

import numpy as np
import pandas as pd
from scipy import special

from ...data import Recurrences
from ...models import PowerLaw
from ...models.core.model import ImproperPosteriorError
from ...models.recurrence.history import Gaps
from ...models.recurrence.problem import PowerLawProblem, RecurrenceProblem
from ..engines.settings import Settings
from ..recurrence import exact
from .gaps import GapScorer
from .loo import ELPD, PARETO_K, Loo, P, log_mean_exp, most_pareto_k, pointwise, removal_weights

MOST_PERIODS = 300
REFIT_ABOVE_K = 0.5
FEWEST_REFIT_DRAWS = 1000


def by_future(scorer: GapScorer) -> Loo:
    cuts = _cuts(scorer.data)
    scores = np.full((len(cuts) - 1, 3), np.nan)
    first = _first_proper(scorer.problem, cuts)
    has_evidence = scorer.model.prior_structure.is_exact or scorer.model.prior_structure.is_empirical
    method = _by_evidence if has_evidence else _by_reweighting
    method(scorer, cuts, first, scores)
    if np.isnan(scores[:, ELPD]).all():
        raise ImproperPosteriorError(
            f"Under {scorer.model.call()}, these few failures cannot predict later ones."
        )
    for period in range(len(scores)):
        within_sample = log_mean_exp(_log_likelihood(scorer, cuts[period], cuts[period + 1]))
        scores[period, P] = within_sample - scores[period, ELPD]
    index = pd.MultiIndex.from_arrays([cuts[:-1], cuts[1:]], names=["start", "end"])
    remedy = "A refit to the early failures did not converge: try a firmer prior."
    return Loo(pointwise(scores, index), "future", most_pareto_k(scorer.draws.count), remedy)


def _cuts(data: Recurrences) -> np.ndarray:
    """The ends of the periods. For every model, they start where the default power law becomes proper."""
    ages = np.unique([*(data.end if data.grouped else data.end[data.failures > 0]), data.end.max()])
    if (usual := PowerLawProblem(PowerLaw(), data)).are_proper()[0]:
        ages = ages[_first_proper(usual, ages) :]
    return ages[np.unique(np.linspace(0, len(ages) - 1, MOST_PERIODS + 1).round().astype(int))]


def _first_proper(problem: RecurrenceProblem, ages: np.ndarray) -> int:
    proper = (problem.are_proper(problem.seen.between(0, age)).all() for age in ages)
    return next((position for position, holds in enumerate(proper) if holds), len(ages))


def _log_likelihood(scorer: GapScorer, low: float, high: float) -> np.ndarray:
    """Given all that came before, which tells of any frailty."""

    def between(low: float, high: float) -> np.ndarray:
        return scorer.summed_log_likelihood(scorer.gaps.between(low, high).informative())

    return between(0, high) - between(0, low) if scorer.model.frailty else between(low, high)


def _by_evidence(scorer: GapScorer, cuts: np.ndarray, first: int, scores: np.ndarray) -> None:
    """The ratio of marginal likelihoods after and before a period, under the prior in force before it."""
    gaps = Gaps.of(scorer.data)
    for period in range(first, len(scores)):
        try:
            before = scorer.problem.having_seen(gaps.between(0, cuts[period]))
            gain = exact.log_predictive(before, gaps.between(0, cuts[period + 1]))
        except ImproperPosteriorError:
            continue
        scores[period, [ELPD, PARETO_K]] = gain.sum(), 0.0


def _by_reweighting(scorer: GapScorer, cuts: np.ndarray, first: int, scores: np.ndarray) -> None:
    """Walk back, taking periods out by PSIS and refitting when it fails (Bürkner et al. 2020)."""
    current, removed = scorer, np.zeros(scorer.draws.count)
    for period in range(len(scores) - 1, first - 1, -1):
        log_likelihood = _log_likelihood(current, *cuts[period : period + 2])
        removed = removed + log_likelihood
        log_weights, k = removal_weights(removed, current.efficiency)
        if k > REFIT_ABOVE_K:
            current = _refit(scorer, cuts[period], period)
            log_likelihood = _log_likelihood(current, *cuts[period : period + 2])
            removed = np.zeros(current.draws.count)
            log_weights, k = removed - np.log(len(removed)), 0.0
        trusted = current is scorer or current.diagnostics.ok
        scores[period, ELPD] = special.logsumexp(log_weights + log_likelihood)
        scores[period, PARETO_K] = k if trusted else np.inf


def _refit(scorer: GapScorer, age: float, period: int) -> GapScorer:
    problem = scorer.problem.having_seen(Gaps.of(scorer.data).between(0, age))
    draws = max(scorer.draws.count // 4, FEWEST_REFIT_DRAWS)
    settings = Settings(draws=draws, seed=scorer.seed + 1 + period, progress=False)
    return scorer.refit(problem, settings)
