"""LOO for a point process: by gap, by system, or each gap from those before it."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from ...data import DataError, Recurrences
from ...models import PowerLaw, RecurrenceModel
from ...models.core.model import ImproperPosteriorError
from ...models.recurrence.history import Gaps
from ..core.loo import Loo, chunks, log_mean_exp, most_pareto_k, pointwise, psis, removal_weights
from ..engines.settings import Settings
from . import exact

if TYPE_CHECKING:
    from .fit import RecurrenceFit

PRIOR_DRAWS = 2**15
REFIT_ABOVE_K = 0.5


def scored_gaps(data: Recurrences) -> np.ndarray:
    """The gaps that hold information, less a lone system's first: without it improper priors fail."""
    scored = (data.end > data.start) | (data.failures > 0)
    scored[0] &= len(data.systems) > 1
    if not scored.any():
        raise DataError("LOO needs more than one gap, because a lone system's first gap is never scored.")
    return np.flatnonzero(scored)


def indispensable_gaps(model: RecurrenceModel, data: Recurrences) -> np.ndarray:
    """The gaps without which the posterior is improper. There PSIS would give a plausible wrong number."""
    gaps = Gaps.of(data, model.pooled)
    table = pd.DataFrame({"process": gaps.process, "end": gaps.end}).sort_values("end", kind="stable")
    from_zero, failing = table[(data.start == 0)[table.index]], table[(gaps.failures > 0)[table.index]]
    # Propriety rests on the start at age 0, the earliest failures and the last age, so only those are tried.
    suspects = [from_zero.groupby("process").head(1), table.groupby("process").tail(1)]
    suspects += [failing.groupby("process").nth(rank) for rank in range(3)]
    found = []
    for rows in (suspect.index.to_numpy() for suspect in suspects):
        in_use = ~np.isin(np.arange(len(table)), rows)
        found.append(rows[~model._is_proper(model._history(data, in_use))[gaps.process[rows]]])
    return np.concatenate(found)


def _gap_scores(fit: "RecurrenceFit", scores: np.ndarray, scored: np.ndarray, by: str, remedy: str) -> Loo:
    data = fit.data
    if np.isnan(scores[scored, 0]).all():
        raise ImproperPosteriorError(
            "These gaps are too few to score any with the others. Use a proper prior, or more data."
        )
    index = pd.MultiIndex.from_arrays(
        [pd.Index(data.systems)[data.system], data.start, data.end], names=["system", "start", "end"]
    )
    return Loo(pointwise(scores[scored], index[scored]), by, most_pareto_k(fit._n_draws), remedy)


def by_gap(fit: "RecurrenceFit") -> Loo:
    """PSIS, and a refit without each gap for which PSIS fails, if the posterior is exact."""
    scores, positions = np.full((len(fit.data.end), 3), np.nan), fit._observations()
    limit = most_pareto_k(fit._n_draws)
    scores[positions] = psis(fit._log_likelihood, positions, fit._n_draws, fit._efficiency)
    if exact.applies(fit.model):
        _score_by_evidence(fit, np.flatnonzero(scores[:, 2] > limit), scores)
    return _gap_scores(
        fit,
        scores,
        scored_gaps(fit.data),
        "gap",
        "Try by='future', which refits where it must, or a firmer prior.",
    )


def _score_by_evidence(fit: "RecurrenceFit", positions: np.ndarray, scores: np.ndarray) -> None:
    """A gap's predictive density is the ratio of the marginal likelihoods with and without it."""
    process = fit._gaps.process
    while len(positions):
        rows = positions[np.unique(process[positions], return_index=True)[1]]
        positions = np.setdiff1d(positions, rows)
        try:
            without = exact.posterior(fit.model._bind(fit.data, ~np.isin(np.arange(len(process)), rows)))
        except ImproperPosteriorError:
            continue
        elpd = (fit._exact.log_evidence - without.log_evidence)[process[rows]]
        scores[rows] = np.column_stack([elpd, scores[rows, 0] + scores[rows, 1] - elpd, 0 * elpd])


def _system_log_likelihood(fit: "RecurrenceFit", systems: np.ndarray) -> np.ndarray:
    edges = np.searchsorted(fit.data.system, np.arange(len(fit.data.systems) + 1)).tolist()
    rows = (chunks(np.arange(edges[system], edges[system + 1]), fit._n_draws) for system in systems)
    return np.column_stack([sum(fit._log_likelihood(chunk).sum(axis=1) for chunk in parts) for parts in rows])


def by_system(fit: "RecurrenceFit") -> Loo:
    systems = np.arange(len(fit.data.systems))
    if len(systems) < 2:
        raise DataError("by='system' needs two or more systems. For one, use by='gap' or by='future'.")
    scores = _pooled_systems(fit, systems) if fit.model.pooled else _separate_systems(fit, systems)
    index = pd.Index(fit.data.systems, name="system")
    return Loo(
        pointwise(scores, index), "system", most_pareto_k(fit._n_draws), "Try by='gap', or a firmer prior."
    )


def _pooled_systems(fit: "RecurrenceFit", systems: np.ndarray) -> np.ndarray:
    model, data = fit.model, fit.data
    scores = psis(lambda chunk: _system_log_likelihood(fit, chunk), systems, fit._n_draws, fit._efficiency)
    doubtful = np.flatnonzero(scores[:, 2] > most_pareto_k(fit._n_draws))
    for system in np.union1d(doubtful, data.system[_crucial_gaps(data)]):
        others = data.system != system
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
    within = np.concatenate(
        [log_mean_exp(_system_log_likelihood(fit, chunk)) for chunk in chunks(systems, fit._n_draws)]
    )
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


def by_future(fit: "RecurrenceFit") -> Loo:
    """Walk back through the gaps in order of age, reweighting the draws and refitting when PSIS fails.

    This is the leave-future-out method of Bürkner, Gabry and Vehtari (2020), run backwards.
    """
    order = np.argsort(fit.data.end, kind="stable")
    process = fit._gaps.process[order]
    sequences = [order[process == each] for each in range(process.max() + 1)]
    opening = _opening(fit.data, order)
    first = _first_predictable(
        fit.model, fit.data, sequences, [np.isin(sequence, opening).sum() for sequence in sequences]
    )
    scores = np.full((len(order), 3), np.nan)
    lengths = [len(sequence) for sequence in sequences]
    current, fitted = fit, lengths
    while True:
        stuck = [_walk_back(current, *walk, scores) for walk in zip(sequences, first, fitted, strict=True)]
        if all(position is None for position in stuck):
            break
        first = [
            start if position is not None else len(order)
            for start, position in zip(first, stuck, strict=True)
        ]
        fitted = [
            length if position is None else position for length, position in zip(lengths, stuck, strict=True)
        ]
        try:
            current = _refit(fit, _prefixes(sequences, fitted))
        except ImproperPosteriorError:
            break
    within = np.concatenate(
        [log_mean_exp(fit._log_likelihood(rows)) for rows in chunks(np.sort(order), fit._n_draws)]
    )
    scores[:, 1] = within - scores[:, 0]
    return _gap_scores(
        fit,
        scores,
        np.setdiff1d(scored_gaps(fit.data), opening),
        "future",
        "A refit to the early failures did not converge: try a firmer prior.",
    )


def _prefixes(sequences: list[np.ndarray], lengths: list[int]) -> np.ndarray:
    in_use = np.zeros(sum(map(len, sequences)), dtype=bool)
    for sequence, length in zip(sequences, lengths, strict=True):
        in_use[sequence[:length]] = True
    return in_use


def _opening(data: Recurrences, order: np.ndarray) -> np.ndarray:
    """The gaps that no model is scored on: those that the default power law needs to become proper."""
    reference, least = PowerLaw(), int(len(data.systems) == 1)
    if reference._is_proper(reference._history(data))[0]:
        least = _first_predictable(reference, data, [order], [least])[0]
    return order[:least]


def _first_predictable(
    model: RecurrenceModel, data: Recurrences, sequences: list[np.ndarray], least: list[int]
) -> list[int]:
    """For each process, how many gaps it takes to make the posterior proper."""
    lengths = np.array(least)
    while not (proper := model._is_proper(model._history(data, _prefixes(sequences, list(lengths))))).all():
        lengths += ~proper
    return list(lengths)


def _walk_back(
    fit: "RecurrenceFit", sequence: np.ndarray, first: int, fitted: int, scores: np.ndarray
) -> int | None:
    """Score gaps from draws that have seen the first `fitted`. Returns where a refit is needed, if
    anywhere.
    """
    removed = np.zeros(fit._n_draws)
    trust = 0.0 if fit.diagnostics().ok or fitted == len(sequence) else np.inf
    for position in range(min(fitted, len(sequence) - 1), first - 1, -1):
        log_likelihood = fit._log_likelihood(sequence[position : position + 1])[:, 0]
        if position < fitted:
            removed += log_likelihood
        log_weights, k = removal_weights(removed, fit._efficiency)
        if k > REFIT_ABOVE_K:
            return position
        scores[sequence[position], [0, 2]] = special.logsumexp(log_weights + log_likelihood), k + trust
    return None


def _refit(fit: "RecurrenceFit", in_use: np.ndarray) -> "RecurrenceFit":
    problem = fit.model._bind(fit.data, in_use)
    name, engine = next(iter(fit._engines(fit.model).items()))
    settings = Settings(
        draws=max(fit._n_draws // 4, 1000), seed=fit.notes["seed"] + int(in_use.sum()), progress=False
    )
    return fit._from_draws(problem, name, engine(problem, settings))
