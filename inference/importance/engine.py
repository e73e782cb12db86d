"""Adapt a proposal, check its weights, and turn them into ordinary chains by independence Metropolis."""

from math import ceil
from typing import Any

import numpy as np
from scipy import special

from ..core.diagnostics import MOST_PARETO_K
from ..engines.settings import CannotSample, Draws, Settings
from ..posterior import Posterior
from ..scoring.loo import log_mean_exp
from .modes import find_modes
from .proposal import Proposal, Sample
from .ridge import RidgeProposal

MOST_PARAMETERS = 12
TRIAL_PER_PARAMETER, LEAST_TRIAL = 500, 1500
MOST_TRIALS, MOST_ATTEMPTS = 10, 3
GOOD_EFFICIENCY = 0.7
FAIR_EFFICIENCY, LEAST_GAIN = 0.2, 1.15
"""A proposal that stays fair has stopped improving if two trials raise its efficiency by a smaller factor."""
LEAST_CHECKED = 4000
"""However few draws are asked for, the checks rest on proposals for this many."""
BURN_IN = 10
MOST_THIN = 16
LEAST_EFFECTIVE = 2000
MOST_WEIGHT = 0.001
"""The share of the weight that one point may hold, since a chain stays on it for about that share."""
LARGE_BYTES = 2**24
CHECKED_POINTS, MOST_ERROR = 50, 0.1
"""An approximate density is integrated only if its error at so many points scatters by less than this."""


def require_few_parameters(count: int) -> None:
    if count > MOST_PARAMETERS:
        raise CannotSample(
            f"it has {count:,} free parameters, and this engine suits at most {MOST_PARAMETERS}"
        )


def proposal_for(posterior: Posterior, rng: np.random.Generator) -> Proposal | RidgeProposal:
    if (jumps := posterior.jumps()) is None:
        return Proposal(posterior, find_modes(posterior, rng), rng)
    return RidgeProposal(posterior, *jumps, rng)


def sample(posterior: Posterior, settings: Settings) -> Draws:
    """If the checks fail, the result has a `doubt`."""
    require_few_parameters(posterior.size)
    settings, rng = settings.with_defaults(), np.random.default_rng(settings.seed)
    _keep_freed_memory()
    proposal = proposal_for(posterior, rng)
    efficiency = _adapt(proposal)
    length = max(settings.draws, ceil(LEAST_CHECKED / settings.chains)) + BURN_IN
    thin = min(ceil(1.5 / efficiency), MOST_THIN)
    for attempt in range(MOST_ATTEMPTS):
        if attempt:
            proposal.learn()
            thin = min(2 * thin, MOST_THIN)
        proposed = proposal.sample(settings.chains * length * thin)
        doubt = _doubt_about(proposed)
        if doubt is None:
            break
    if proposal.is_rugged:
        doubt = "The posterior has so many peaks that importance sampling may have missed the highest."

    visited = _metropolis(proposed.log_weights.reshape(settings.chains, -1), rng)
    kept = visited[:, thin - 1 :: thin][:, -settings.draws :]
    with np.errstate(all="ignore"):
        values = posterior.variables(proposed.points[kept.ravel()])
    checks = {
        "pareto_k": proposed.pareto_k,
        "efficiency": proposed.efficiency,
        "modes": proposal.n_modes,
    }
    notes: dict[str, Any] = {"thin": thin, "importance": checks}
    if doubt is not None:
        notes["doubt"] = doubt
    variables = {name: value.reshape(*kept.shape, *value.shape[1:]) for name, value in values.items()}
    return Draws(variables, {"lp": proposed.log_density[kept]}, notes)


def log_integral(posterior: Posterior, rng: np.random.Generator) -> float:
    """Of the density, to about 0.03. It is NaN if the weights cannot be trusted."""
    proposal = proposal_for(posterior, rng)
    if proposal.is_rugged:
        return np.nan
    count = min(ceil(LEAST_EFFECTIVE / _adapt(proposal)), MOST_THIN * LEAST_EFFECTIVE)
    for _ in range(MOST_ATTEMPTS):
        proposed = proposal.sample(count)
        if proposed.effective_size > LEAST_EFFECTIVE / 4 and proposed.pareto_k <= MOST_PARETO_K:
            error = approximation_error(posterior, proposed.points, proposed.log_weights, rng)
            return float(log_mean_exp(proposed.log_weights)) - error
        proposal.learn()
    return np.nan


def approximation_error(
    posterior: Posterior, points: np.ndarray, log_weights: np.ndarray, rng: np.random.Generator
) -> float:
    """By how much the density is too high at these weighted points, or NaN if that varies too much."""
    with np.errstate(all="ignore"):
        errors = posterior.errors(rng.choice(points, CHECKED_POINTS, p=special.softmax(log_weights)))
        return float(errors.mean()) if errors.std() < MOST_ERROR else np.nan


def _keep_freed_memory() -> None:
    """glibc returns large arrays to the system, and faults them in again, until it has freed a larger one."""
    np.empty(LARGE_BYTES, np.uint8)


def _adapt(proposal: Proposal | RidgeProposal) -> float:
    """Until the proposal is good, or has stopped improving. The result is its efficiency."""
    count = max(TRIAL_PER_PARAMETER * proposal.posterior.size, LEAST_TRIAL)
    history = [proposal.sample(count, exploring=True).efficiency]
    for _ in range(MOST_TRIALS):
        proposal.learn()
        history.append(proposal.sample(count, exploring=True).efficiency)
        stays_fair = len(history) > 3 and min(history[-3:]) > FAIR_EFFICIENCY
        has_levelled = stays_fair and history[-1] < LEAST_GAIN * history[-3]
        if history[-1] > GOOD_EFFICIENCY or has_levelled:
            break
    proposal.learn()
    return history[-1]


def _doubt_about(proposed: Sample) -> str | None:
    if proposed.effective_size < LEAST_EFFECTIVE:
        found = f"its {len(proposed.points):,} proposals are worth only {proposed.effective_size:,.0f} draws"
    elif not proposed.pareto_k <= MOST_PARETO_K:
        found = f"its weights have a Pareto k of {proposed.pareto_k:.2f}, above {MOST_PARETO_K}"
    elif proposed.weights.max() > MOST_WEIGHT:
        found = f"one proposal holds {proposed.weights.max():.2%} of the weight"
    else:
        return None
    return f"Importance sampling may have missed part of the posterior: {found}."


def _metropolis(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each chain's own proposals, the position among all of them at which it is after each."""
    bars = (log_weights + rng.exponential(size=log_weights.shape)).ravel().tolist()
    heights, length = log_weights.ravel().tolist(), log_weights.shape[1]
    visited, current = [], 0
    for position, bar in enumerate(bars):
        if position % length == 0 or bar > heights[current]:
            current = position
        visited.append(current)
    return np.reshape(visited, log_weights.shape)
