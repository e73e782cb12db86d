"""LOO under priors that come from the fleet, which must not be scored on data that they have seen."""

from typing import Any

import numpy as np

from ...models import Hierarchical
from ...models.core.model import ImproperPosteriorError
from ...models.priors.stated import log_density
from ...models.recurrence.history import Gaps, History
from ...models.recurrence.power_law import prior_of
from ...models.recurrence.priors import PowerLawPrior
from .evidence import Evidence, by_bridge
from .gaps import GapScorer
from .loo import ELPD, P, chunks, log_mean_exp, psis

MOST_RELEARNINGS, FEWEST_RELEARNINGS = 256, 10
RELEARNING_BUDGET = 10_000
"""Systems times relearnings. Beyond it, the prior is learnt again without several observations at a time."""
INTEGRATED_DRAWS, BRIDGE_DRAWS = 400, 1000
INTEGRATION_NODES = 65


def _without_each(gaps: Gaps, held_out: list[np.ndarray]) -> History:
    """Two processes for each set of gaps of one process: that process whole, and then without the set."""
    edges = np.searchsorted(gaps.process, np.arange(gaps.process[-1] + 2)).tolist()
    wholes = [np.arange(edges[gaps.process[rows[0]]], edges[gaps.process[rows[0]] + 1]) for rows in held_out]
    parts = [*wholes, *(np.setdiff1d(whole, rows) for whole, rows in zip(wholes, held_out, strict=True))]
    process = np.repeat(np.arange(len(parts)), list(map(len, parts)))
    return History(gaps.take(np.concatenate(parts))._replace(process=process).informative(), len(parts))


def by_relearning(scorer: GapScorer, held_out: list[np.ndarray]) -> np.ndarray:
    """The log density of each set of gaps, given all others and a prior learnt from those others."""
    model, data, gaps = scorer.model, scorer.data, scorer.gaps
    prior = prior_of(model, PowerLawPrior)
    affordable = np.clip(RELEARNING_BUDGET // len(data.systems), FEWEST_RELEARNINGS, MOST_RELEARNINGS)
    folds = min(len(held_out), int(affordable))
    elpd = np.full(len(held_out), np.nan)
    for fold in range(folds):
        members = held_out[fold::folds]
        is_kept = ~np.isin(np.arange(len(gaps.end)), np.concatenate(members))
        try:
            known = scorer.problem.having_seen(Gaps.of(data).only(is_kept)).constants
        except ImproperPosteriorError:
            continue
        processes = np.tile([gaps.process[rows[0]] for rows in members], 2)
        constants = prior.of_processes(known, processes)
        evidence = prior.log_evidence(constants, _without_each(gaps, members))
        elpd[fold::folds] = evidence[: len(members)] - evidence[len(members) :]
    return elpd


def by_integration(scorer: GapScorer, held_out: list[np.ndarray]) -> np.ndarray:
    """Rows of elpd, p and k under the hierarchical prior, with the system's own parameters integrated out."""
    prior = prior_of(scorer.model, Hierarchical)
    known = scorer.problem.constants
    stride = max(scorer.draws.count // INTEGRATED_DRAWS, 1)
    tops = np.hstack([scorer.draws[name] for name in prior.variables])[::stride]

    def log_likelihood(chunk: np.ndarray) -> np.ndarray:
        history = _without_each(scorer.gaps, [held_out[position] for position in chunk])
        blocks = chunks(np.arange(len(tops)), INTEGRATION_NODES * len(history.gaps.end))
        evidence = np.vstack([_log_evidence(prior, known, history, tops[rows]) for rows in blocks])
        return evidence[:, : len(chunk)] - evidence[:, len(chunk) :]

    scores = psis(log_likelihood, np.arange(len(held_out)), len(tops), 1.0)
    scores[:, P] = within_sample(scorer, held_out) - scores[:, ELPD]
    return scores


def evidence_of_hierarchy(scorer: GapScorer) -> Evidence:
    """The systems are integrated out by quadrature, which leaves the hyperparameters for the bridge."""
    problem = scorer.problem
    prior, history = prior_of(scorer.model, Hierarchical), problem.history

    def log_joint(log_tops: np.ndarray) -> np.ndarray:
        tops = np.exp(log_tops)
        blocks = chunks(np.arange(len(tops)), INTEGRATION_NODES * len(history.gaps.end))
        of_data = np.vstack([_log_evidence(prior, problem.constants, history, tops[rows]) for rows in blocks])
        of_priors = [
            log_density(problem.inputs.priors[name], top)
            for name, top in zip(prior.variables, tops.T, strict=True)
        ]
        return of_data.sum(axis=1) + sum(of_priors) + log_tops.sum(axis=1)

    stride = max(scorer.draws.count // BRIDGE_DRAWS, 1)
    tops = np.stack(
        [np.asarray(scorer.draws.posterior[name])[:, ::stride].ravel() for name in prior.variables], axis=1
    )
    return by_bridge(log_joint, np.log(tops), scorer.chains, scorer.seed)


def _log_evidence(prior: Any, known: Any, history: History, tops: np.ndarray) -> np.ndarray:
    """Draws of the hyperparameters by processes. Each draw gets a copy of the history."""
    gaps, copies = history.gaps, np.arange(len(tops))
    repeated = gaps.take(np.tile(np.arange(len(gaps.end)), len(tops)))
    process = np.add.outer(history.size * copies, gaps.process).ravel()
    values = dict(zip(prior.variables, np.repeat(tops, history.size, axis=0).T, strict=True))
    all_copies = History(repeated._replace(process=process), history.size * len(tops))
    grid = prior.given(known, values).log_shape_grid(all_copies, INTEGRATION_NODES)
    return grid.log_integral.reshape(len(tops), history.size)


def within_sample(scorer: GapScorer, held_out: list[np.ndarray]) -> np.ndarray:
    """The log predictive density of each set of gaps by the fit that has seen it."""
    return np.array([log_mean_exp(scorer.summed_log_likelihood(scorer.gaps.take(rows))) for rows in held_out])
