"""LOO for a point process: by gap or by system."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...data import DataError, Recurrences
from ...models import RecurrenceModel
from ...models.core.model import ImproperPosteriorError
from ...models.recurrence.history import Gaps
from ..core.loo import Loo, chunks, log_mean_exp, most_pareto_k, pointwise, psis, removal_weights
from . import exact, learnt

if TYPE_CHECKING:
    from .fit import RecurrenceFit

PRIOR_DRAWS = 2**15


def scored_gaps(data: Recurrences) -> np.ndarray:
    """The gaps that hold information, less a lone system's first: without it improper priors fail."""
    scored = (data.end > data.start) | (data.failures > 0)
    scored[0] &= len(data.systems) > 1
    if not scored.any():
        raise DataError("LOO needs more than one gap, because a lone system's first gap is never scored.")
    return np.flatnonzero(scored)


def indispensable_gaps(model: RecurrenceModel, data: Recurrences) -> np.ndarray:
    """The gaps without which the posterior is improper. There PSIS would give a plausible wrong number."""
    gaps = model._gaps(data)
    table = pd.DataFrame({"process": gaps.process, "end": gaps.end}).sort_values("end", kind="stable")
    from_zero, failing = table[(data.start == 0)[table.index]], table[(gaps.failures > 0)[table.index]]
    # Propriety rests on the start at age 0, the earliest failures and the last age, so only those are tried.
    suspects = [from_zero.groupby("process").head(1), table.groupby("process").tail(1)]
    suspects += [failing.groupby("process").nth(rank) for rank in range(3)]
    found = []
    for rows in (suspect.index.to_numpy() for suspect in suspects):
        seen = gaps.only(~np.isin(np.arange(len(table)), rows))
        found.append(rows[~model._is_proper(model._history(data, seen))[gaps.process[rows]]])
    return np.concatenate(found)


def _most_k(fit: "RecurrenceFit") -> float:
    return most_pareto_k(min(fit._n_draws, learnt.INTEGRATED_DRAWS) if fit._is_hierarchical else fit._n_draws)


def by_gap(fit: "RecurrenceFit") -> Loo:
    """PSIS, and a refit without each gap for which PSIS fails, if the posterior is exact."""
    data, positions, limit = fit.data, fit._observations(), _most_k(fit)
    if not len(positions):
        raise ImproperPosteriorError(
            f"Under {fit.model.call()}, these few gaps cannot predict one another. Use a proper prior."
        )
    scores, scored = np.full((len(data.end), 3), np.nan), scored_gaps(data)
    if fit._is_empirical:
        scores[positions] = _relearnt(fit, list(positions[:, None]))
    else:
        scores[positions] = psis(fit._log_likelihood, positions, fit._n_draws, fit._efficiency)
        if fit._is_hierarchical and len(doubtful := np.flatnonzero(scores[:, 2] > 0.5)):
            scores[doubtful] = learnt.by_integration(fit, list(doubtful[:, None]))
        elif exact.applies(fit.model):
            _score_by_evidence(fit, np.flatnonzero(scores[:, 2] > limit), scores)
    index = pd.MultiIndex.from_arrays(
        [pd.Index(data.systems)[data.system], data.start, data.end], names=["system", "start", "end"]
    )
    return Loo(
        pointwise(scores[scored], index[scored]),
        "gap",
        limit,
        "Try by='future', which refits where it must, or a firmer prior.",
    )


def _score_by_evidence(fit: "RecurrenceFit", positions: np.ndarray, scores: np.ndarray) -> None:
    """A gap's predictive density is the ratio of the marginal likelihoods with and without it."""
    process = fit._gaps.process
    while len(positions):
        rows = positions[np.unique(process[positions], return_index=True)[1]]
        positions = np.setdiff1d(positions, rows)
        try:
            without = exact.posterior(
                fit.model._bind(fit.data, Gaps.of(fit.data).only(~np.isin(np.arange(len(process)), rows)))
            )
        except ImproperPosteriorError:
            continue
        elpd = (fit._exact.log_evidence - without.log_evidence)[process[rows]]
        scores[rows] = np.column_stack([elpd, scores[rows, 0] + scores[rows, 1] - elpd, 0 * elpd])


def _relearnt(fit: "RecurrenceFit", held_out: list[np.ndarray]) -> np.ndarray:
    elpd = learnt.by_relearning(fit, held_out)
    if np.isnan(elpd).all():
        raise ImproperPosteriorError(
            f"{fit.model.call()} cannot be learnt without any part of these few data."
        )
    return np.column_stack([elpd, learnt.within_sample(fit, held_out) - elpd, 0 * elpd])


def _gaps_by_system(data: Recurrences) -> list[np.ndarray]:
    return np.split(np.arange(len(data.end)), np.flatnonzero(np.diff(data.system)) + 1)


def _system_log_likelihood(fit: "RecurrenceFit", systems: np.ndarray) -> np.ndarray:
    rows = _gaps_by_system(fit.data)
    return np.column_stack([learnt.log_likelihood_of(fit, rows[system]) for system in systems])


def by_system(fit: "RecurrenceFit") -> Loo:
    systems = np.arange(len(fit.data.systems))
    if len(systems) < 2:
        raise DataError("by='system' needs two or more systems. For one, use by='gap' or by='future'.")
    if fit._is_empirical or fit._is_hierarchical:
        scores = (_relearnt if fit._is_empirical else learnt.by_integration)(fit, _gaps_by_system(fit.data))
    else:
        scores = (_pooled_systems if fit.model.pooled else _separate_systems)(fit, systems)
    index = pd.Index(fit.data.systems, name="system")
    return Loo(pointwise(scores, index), "system", _most_k(fit), "Try by='gap', or a firmer prior.")


def _pooled_systems(fit: "RecurrenceFit", systems: np.ndarray) -> np.ndarray:
    model, data = fit.model, fit.data
    scores = psis(lambda chunk: _system_log_likelihood(fit, chunk), systems, fit._n_draws, fit._efficiency)
    doubtful = np.flatnonzero(scores[:, 2] > most_pareto_k(fit._n_draws))
    for system in np.union1d(doubtful, data.system[_crucial_gaps(data)]):
        others = Gaps.of(data).only(data.system != system)
        if not model._is_proper(model._history(data, others))[0]:
            scores[system] = np.nan
        elif system in doubtful and exact.applies(model):
            elpd = (fit._exact.log_evidence - exact.posterior(model._bind(data, others)).log_evidence)[0]
            scores[system] = elpd, scores[system, :2].sum() - elpd, 0.0
    return scores


def _crucial_gaps(data: Recurrences) -> np.ndarray:
    """A gap of every system on which a pooled posterior's propriety can rest."""
    by_age = np.argsort(data.end, kind="stable")
    return np.concatenate(
        [np.flatnonzero(data.start == 0)[:1], by_age[data.failures[by_age] > 0][:3], by_age[-1:]]
    )


def _separate_systems(fit: "RecurrenceFit", systems: np.ndarray) -> np.ndarray:
    """A system that shares nothing with the others is predicted by its prior alone."""
    model, data = fit.model, fit.data
    if model._improprieties(model._history(data)):
        raise ImproperPosteriorError(
            f"Under {model.call()}, a system that is left out has only its improper prior, which predicts "
            "nothing. Use a proper prior, pooled=True or by='future'."
        )
    within = learnt.within_sample(fit, _gaps_by_system(data))
    if exact.applies(model):
        elpd, k = fit._exact.log_evidence, np.zeros(len(systems))
    else:
        elpd, k = np.transpose([_prior_evidence(fit, system) for system in systems])
    return np.column_stack([elpd, within - elpd, k])


def _prior_evidence(fit: "RecurrenceFit", system: int) -> tuple[float, float]:
    """The mean likelihood over draws from the prior, and the Pareto k of those likelihoods."""
    values = fit.model._draw_one_system(
        fit.data, PRIOR_DRAWS, np.random.default_rng([fit.notes["seed"], system])
    )
    with np.errstate(all="ignore"):
        parts = chunks(np.flatnonzero(fit.data.system == system), PRIOR_DRAWS)
        total = sum(fit.model._log_likelihood(fit._gaps.take(rows), values).sum(axis=1) for rows in parts)
    total = np.fmax(total, np.nanmax(total) - 1e3)
    return float(log_mean_exp(total)), removal_weights(-total)[1]
