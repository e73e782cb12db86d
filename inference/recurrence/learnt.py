"""LOO under priors that come from the fleet, which must not be scored on data that they have seen."""

import numpy as np

from ...models.core.model import ImproperPosteriorError
from ...models.recurrence.history import Gaps, History
from ..core.loo import log_mean_exp, psis
from .gap_scorer import GapScorer

MOST_RELEARNINGS, FEWEST_RELEARNINGS = 256, 10
RELEARNING_BUDGET = 10_000
"""Systems times relearnings. Beyond it, the prior is learnt again without several observations at a time."""
INTEGRATED_DRAWS = 400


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
    folds = min(
        len(held_out),
        int(np.clip(RELEARNING_BUDGET // len(data.systems), FEWEST_RELEARNINGS, MOST_RELEARNINGS)),
    )
    elpd = np.full(len(held_out), np.nan)
    for fold in range(folds):
        members = held_out[fold::folds]
        try:
            known = model.prior_constants(
                data, Gaps.of(data).only(~np.isin(np.arange(len(gaps.end)), np.concatenate(members)))
            )
        except ImproperPosteriorError:
            continue
        processes = np.tile([gaps.process[rows[0]] for rows in members], 2)
        evidence = model.prior.log_evidence(
            model.prior.of_processes(known, processes), _without_each(gaps, members)
        )
        elpd[fold::folds] = evidence[: len(members)] - evidence[len(members) :]
    return elpd


def by_integration(scorer: GapScorer, held_out: list[np.ndarray]) -> np.ndarray:
    """Rows of elpd, p and k under the hierarchical prior, with the system's own parameters integrated out."""
    known, stride = scorer.model.prior_constants(scorer.data), max(scorer.draws.count // INTEGRATED_DRAWS, 1)
    tops = np.hstack([scorer.draws[name] for name in scorer.model.prior.variables])[::stride]

    def log_likelihood(chunk: np.ndarray) -> np.ndarray:
        history = _without_each(scorer.gaps, [held_out[position] for position in chunk])
        families = (
            scorer.model.prior.given(
                known,
                {
                    name: np.full(history.size, value)
                    for name, value in zip(scorer.model.prior.variables, top, strict=True)
                },
            )
            for top in tops
        )
        evidence = np.array([family.log_shape_grid(history, 65).log_integral for family in families])
        return evidence[:, : len(chunk)] - evidence[:, len(chunk) :]

    scores = psis(log_likelihood, np.arange(len(held_out)), len(tops), 1.0)
    scores[:, 1] = within_sample(scorer, held_out) - scores[:, 0]
    return scores


def within_sample(scorer: GapScorer, held_out: list[np.ndarray]) -> np.ndarray:
    """The log predictive density of each set of gaps by the fit that has seen it."""
    return np.array([log_mean_exp(scorer.summed_log_likelihood(scorer.gaps.take(rows))) for rows in held_out])
