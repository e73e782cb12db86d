"""LOO for a point process: by gap or by system."""

from contextlib import suppress
from functools import cached_property

import numpy as np
import pandas as pd

from ...data import DataError, Recurrences
from ...models import Conjugate, KernelPrior
from ...models.core.model import ImproperPosteriorError
from ...models.recurrence.history import Gaps
from ...models.recurrence.power_law import prior_of
from ...models.recurrence.priors import PowerLawPrior
from ..recurrence import exact
from ..recurrence.posterior import RecurrencePosterior
from . import future, learnt, marginals
from .evidence import NO_EVIDENCE, Evidence, learnt_prior
from .gaps import GapScorer, scored_gaps
from .loo import ELPD, PARETO_K, Loo, P, most_pareto_k, pointwise, psis
from .repair import Densities

INTEGRATE_ABOVE_K = 0.5


class RecurrenceScorer(GapScorer):
    def leave_out(self, by: str) -> Loo:
        return {"gap": by_gap, "system": by_system, "future": future.by_future}[by](self)

    @cached_property
    def evidence(self) -> Evidence:
        model, data, problem, structure = self.model, self.data, self.problem, self.model.prior_structure
        prior = prior_of(model, PowerLawPrior) if structure.is_joint else None
        if structure.is_empirical and getattr(prior, "past", None) is None:
            raise learnt_prior(model.call())
        if isinstance(prior, Conjugate) and prior.y is None and _is_stopped_by_failure(data):
            raise ValueError(
                f"Without y, {prior} is about the age at which observation ended. A failure decided that "
                "age, so the prior depends on these data, and gives no Bayes factor. State y."
            )
        problem.require_normalised(NO_EVIDENCE)
        if structure.is_exact:
            return Evidence(float(self.exact_posterior.log_evidence.sum()))
        if structure.is_kernel:
            kernels = prior_of(model, KernelPrior)
            return Evidence(float(kernels.log_evidence(problem.constants, problem.history).sum()))
        if structure.is_hierarchical:
            return learnt.evidence_of_hierarchy(self)
        return self._by_bridge(RecurrencePosterior.of(problem))

    def mended(self, scores: Loo) -> Loo:
        if scores.by == "future" or self.model.prior_structure.is_learnt:
            return scores
        return self._by_densities(scores, len(self.data.end), lambda _: self._densities(scores.by))

    def _densities(self, by: str) -> Densities:
        data = self.data
        held_out = scored_gaps(data)[:, None] if by == "gap" else _gaps_by_system(data)

        def without(row: int) -> RecurrencePosterior:
            is_kept = ~np.isin(np.arange(len(data.end)), held_out[row])
            return RecurrencePosterior.of(self.problem.having_seen(Gaps.of(data).only(is_kept)))

        whole = RecurrencePosterior.of(self.problem)
        return Densities(whole, without, whole.points(self.draws, self.draws.count))


def _most_k(scorer: GapScorer) -> float:
    if scorer.model.prior_structure.is_hierarchical:
        return most_pareto_k(min(scorer.draws.count, learnt.INTEGRATED_DRAWS))
    return most_pareto_k(scorer.draws.count)


def by_gap(scorer: GapScorer) -> Loo:
    """PSIS, and a refit without each gap for which PSIS fails, if the posterior is exact."""
    data = scorer.data
    positions = scorer.observations()
    limit = _most_k(scorer)
    if not len(positions):
        raise ImproperPosteriorError(
            f"Under {scorer.model.call()}, these few gaps cannot predict one another. Use a proper prior."
        )
    scores = np.full((len(data.end), 3), np.nan)
    scored = scored_gaps(data)
    if scorer.model.prior_structure.is_empirical:
        scores[positions] = _relearnt(scorer, list(positions[:, None]))
    else:
        scores[positions] = psis(scorer.log_likelihood, positions, scorer.draws.count, scorer.efficiency)
        doubtful = np.flatnonzero(scores[:, PARETO_K] > INTEGRATE_ABOVE_K)
        if scorer.model.prior_structure.is_hierarchical and len(doubtful):
            scores[doubtful] = learnt.by_integration(scorer, list(doubtful[:, None]))
        elif scorer.model.prior_structure.is_exact:
            _score_by_evidence(scorer, np.flatnonzero(scores[:, PARETO_K] > limit), scores)
    index = pd.MultiIndex.from_arrays(
        [pd.Index(data.systems)[data.system], data.start, data.end], names=["system", "start", "end"]
    )
    remedy = "Try by='future', which refits where it must, or a firmer prior."
    return Loo(pointwise(scores[scored], index[scored]), "gap", limit, remedy)


def _score_by_evidence(scorer: GapScorer, positions: np.ndarray, scores: np.ndarray) -> None:
    """One refit serves a gap of each process."""
    process = scorer.gaps.process
    while len(positions):
        rows = positions[np.unique(process[positions], return_index=True)[1]]
        positions = np.setdiff1d(positions, rows)
        with suppress(ImproperPosteriorError):
            elpd = _log_evidence_ratio(scorer, ~np.isin(np.arange(len(process)), rows))[process[rows]]
            scores[rows] = np.column_stack([elpd, scores[rows, ELPD] + scores[rows, P] - elpd, 0 * elpd])


def _log_evidence_ratio(scorer: GapScorer, is_kept: np.ndarray) -> np.ndarray:
    """By process, the predictive density of the other gaps, given those that are kept."""
    without = exact.posterior(scorer.problem.having_seen(Gaps.of(scorer.data).only(is_kept)))
    return scorer.exact_posterior.log_evidence - without.log_evidence


def _relearnt(scorer: GapScorer, held_out: list[np.ndarray]) -> np.ndarray:
    elpd = learnt.by_relearning(scorer, held_out)
    if np.isnan(elpd).all():
        raise ImproperPosteriorError(
            f"{scorer.model.call()} cannot be learnt without any part of these few data."
        )
    return np.column_stack([elpd, learnt.within_sample(scorer, held_out) - elpd, 0 * elpd])


def _gaps_by_system(data: Recurrences) -> list[np.ndarray]:
    return np.split(np.arange(len(data.end)), np.flatnonzero(np.diff(data.system)) + 1)


def _system_log_likelihood(scorer: GapScorer, systems: np.ndarray) -> np.ndarray:
    rows = _gaps_by_system(scorer.data)
    return np.column_stack(
        [scorer.summed_log_likelihood(scorer.gaps.take(rows[system])) for system in systems]
    )


def by_system(scorer: GapScorer) -> Loo:
    systems = np.arange(len(scorer.data.systems))
    if len(systems) < 2:
        raise DataError("by='system' needs two or more systems. For one, use by='gap' or by='future'.")
    if scorer.model.prior_structure.is_empirical:
        scores = _relearnt(scorer, _gaps_by_system(scorer.data))
    elif scorer.model.prior_structure.is_hierarchical:
        scores = learnt.by_integration(scorer, _gaps_by_system(scorer.data))
    elif scorer.model.pooled:
        scores = _pooled_systems(scorer, systems)
    else:
        scores = _separate_systems(scorer, systems)
    index = pd.Index(scorer.data.systems, name="system")
    return Loo(pointwise(scores, index), "system", _most_k(scorer), "Try by='gap', or a firmer prior.")


def _pooled_systems(scorer: GapScorer, systems: np.ndarray) -> np.ndarray:
    model, data = scorer.model, scorer.data
    scores = psis(
        lambda chunk: _system_log_likelihood(scorer, chunk), systems, scorer.draws.count, scorer.efficiency
    )
    doubtful = np.flatnonzero(scores[:, PARETO_K] > most_pareto_k(scorer.draws.count))
    for system in np.union1d(doubtful, data.system[_crucial_gaps(data)]):
        others = Gaps.of(data).only(data.system != system)
        if not scorer.problem.are_proper(others)[0]:
            scores[system] = np.nan
        elif system in doubtful and model.prior_structure.is_exact:
            [elpd] = _log_evidence_ratio(scorer, data.system != system)
            scores[system] = elpd, scores[system, [ELPD, P]].sum() - elpd, 0.0
    return scores


def _crucial_gaps(data: Recurrences) -> np.ndarray:
    """A gap of every system on which a pooled posterior's propriety can rest."""
    by_age = np.argsort(data.end, kind="stable")
    first_from_zero = np.flatnonzero(data.start == 0)[:1]
    earliest_failures = by_age[data.failures[by_age] > 0][:3]
    return np.concatenate([first_from_zero, earliest_failures, by_age[-1:]])


def _separate_systems(scorer: GapScorer, systems: np.ndarray) -> np.ndarray:
    """A system is predicted by its prior, given whatever the systems share."""
    model, data = scorer.model, scorer.data
    if scorer.problem.improprieties:
        raise ImproperPosteriorError(
            f"Under {model.call()}, a system that is left out has only its improper prior, which predicts "
            "nothing. Use a proper prior, pooled=True or by='future'."
        )
    within = learnt.within_sample(scorer, _gaps_by_system(data))
    if model.prior_structure.is_exact:
        elpd, k = scorer.exact_posterior.log_evidence, np.zeros(len(systems))
    else:
        plate = marginals.Plate.of(RecurrencePosterior.of(scorer.problem), "system")
        elpd, _, k = marginals.scores_by(plate, scorer.draws, scorer.efficiency, scorer.seed)[0].T
    return np.column_stack([elpd, within - elpd, k])


def _is_stopped_by_failure(data: Recurrences) -> bool:
    is_last = np.diff(data.system, append=-1) != 0
    return not data.grouped and bool(data.failures[is_last].any())
