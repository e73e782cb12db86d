"""Leave-future-out scores: each period between failures, predicted from all that was seen at lower ages.

Every system is cut at the same age. Training on finished gaps alone would select the short ones.
"""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from ...data import Recurrences
from ...models import PowerLaw, RecurrenceModel
from ...models.core.model import ImproperPosteriorError
from ...models.recurrence.history import Gaps
from ..core.loo import Loo, chunks, log_mean_exp, most_pareto_k, pointwise, removal_weights
from ..engines.settings import Settings
from . import exact

if TYPE_CHECKING:
    from .fit import RecurrenceFit

MOST_PERIODS = 300
REFIT_ABOVE_K = 0.5


def by_future(fit: "RecurrenceFit") -> Loo:
    cuts = _cuts(fit.data)
    scores = np.full((len(cuts) - 1, 3), np.nan)
    first = _first_proper(fit.model, fit.data, cuts)
    (_by_evidence if exact.applies(fit.model) or fit._is_empirical else _by_reweighting)(
        fit, cuts, first, scores
    )
    if np.isnan(scores[:, 0]).all():
        raise ImproperPosteriorError(
            f"Under {fit.model.call()}, these few failures cannot predict later ones."
        )
    scores[:, 1] = [
        log_mean_exp(_log_likelihood(fit, *cuts[k : k + 2])) - scores[k, 0] for k in range(len(scores))
    ]
    index = pd.MultiIndex.from_arrays([cuts[:-1], cuts[1:]], names=["start", "end"])
    remedy = "A refit to the early failures did not converge: try a firmer prior."
    return Loo(pointwise(scores, index), "future", most_pareto_k(fit._n_draws), remedy)


def _cuts(data: Recurrences) -> np.ndarray:
    """The ends of the periods. For every model, they start where the default power law becomes proper."""
    ages = np.unique([*(data.end if data.grouped else data.end[data.failures > 0]), data.end.max()])
    if PowerLaw()._is_proper(PowerLaw()._history(data))[0]:
        ages = ages[_first_proper(PowerLaw(), data, ages) :]
    return ages[np.unique(np.linspace(0, len(ages) - 1, MOST_PERIODS + 1).round().astype(int))]


def _first_proper(model: RecurrenceModel, data: Recurrences, ages: np.ndarray) -> int:
    gaps = Gaps.of(data)
    proper = (model._is_proper(model._history(data, gaps.between(0, age))).all() for age in ages)
    return next((position for position, holds in enumerate(proper) if holds), len(ages))


def _log_likelihood(fit: "RecurrenceFit", low: float, high: float) -> np.ndarray:
    gaps = fit._gaps.between(low, high).informative()
    parts = (
        fit._gap_log_likelihood(gaps.take(rows)) for rows in chunks(np.arange(len(gaps.end)), fit._n_draws)
    )
    return sum((part.sum(axis=1) for part in parts), np.zeros(fit._n_draws))


def _by_evidence(fit: "RecurrenceFit", cuts: np.ndarray, first: int, scores: np.ndarray) -> None:
    """The ratio of marginal likelihoods after and before a period, under the prior in force before it."""
    gaps = Gaps.of(fit.data)
    for period in range(first, len(scores)):
        try:
            before = fit.model._bind(fit.data, gaps.between(0, cuts[period]))
            gain = exact.log_predictive(before, gaps.between(0, cuts[period + 1]))
        except ImproperPosteriorError:
            continue
        scores[period, [0, 2]] = gain.sum(), 0.0


def _by_reweighting(fit: "RecurrenceFit", cuts: np.ndarray, first: int, scores: np.ndarray) -> None:
    """Walk back, taking periods out by PSIS and refitting when it fails (Bürkner et al. 2020)."""
    current, removed = fit, np.zeros(fit._n_draws)
    for period in range(len(scores) - 1, first - 1, -1):
        log_likelihood = _log_likelihood(current, *cuts[period : period + 2])
        removed = removed + log_likelihood
        log_weights, k = removal_weights(removed, current._efficiency)
        if k > REFIT_ABOVE_K:
            current = _refit(fit, cuts[period], period)
            log_likelihood, removed = (
                _log_likelihood(current, *cuts[period : period + 2]),
                np.zeros(current._n_draws),
            )
            log_weights, k = removed - np.log(len(removed)), 0.0
        trusted = current is fit or current.diagnostics().ok
        scores[period, [0, 2]] = special.logsumexp(log_weights + log_likelihood), k if trusted else np.inf


def _refit(fit: "RecurrenceFit", age: float, period: int) -> "RecurrenceFit":
    problem = fit.model._bind(fit.data, Gaps.of(fit.data).between(0, age))
    name, engine = next(iter(fit._engines(fit.model).items()))
    settings = Settings(
        draws=max(fit._n_draws // 4, 1000), seed=fit.notes["seed"] + 1 + period, progress=False
    )
    return fit._from_draws(problem, name, engine(problem, settings))
