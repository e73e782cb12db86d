"""Score afresh the observations for which PSIS has failed.

An observation's predictive density is the ratio of the posterior's integrals with and without it. The mean
likelihood over a refit's draws would not do: an outlier's density comes from a tail that they never reach.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ..engines.settings import CannotSample
from ..importance.engine import MOST_PARAMETERS, approximation_error, log_integral
from ..importance.modes import log_density
from ..importance.proposal import MOST_LOG_RANGE
from ..posterior import Posterior
from .loo import ELPD, PARETO_K, SWAYING_P, P, log_mean_exp, removal_weights

BUDGET = 2e8
"""Of a fit's repairs together: the points evaluated, times the terms of the likelihood."""
LEAST_TERMS = 150
"""Fewer terms cost about as much as this many."""
MOST_REFITS, POINTS_PER_REFIT = 12, 20_000
MOST_MOVES = 8
GOOD_K = 0.5
LEAST_EFFECTIVE = 200
"""Weights that are worth this many draws give an elpd to about 0.07."""
MATCHED_EFFICIENCY, COOLING = 0.2, 0.8
"""Weights are tempered until they are this efficient, so that their moments are not noise."""


class Densities(NamedTuple):
    """The `whole` posterior, and the same `without` an observation. `points` are the fit's draws."""

    whole: Posterior
    without: Callable[[int], Posterior]
    points: np.ndarray | None = None


def is_affordable(terms: int) -> bool:
    return terms * POINTS_PER_REFIT <= BUDGET


def repaired(
    scores: np.ndarray,
    most_k: float,
    terms: int,
    densities_for: Callable[[np.ndarray], Densities],
    seed: int,
) -> np.ndarray:
    """The scores, with the doubtful rows mended, worst first, as far as the budget goes. Their k becomes 0.

    A row that sways the fit is mended at a lower k too, since the estimate of k is rough.
    """
    sways = scores[:, P] > SWAYING_P
    doubtful = np.flatnonzero(scores[:, PARETO_K] > np.where(sways, min(GOOD_K, most_k), most_k))
    if not len(doubtful) or not is_affordable(terms):
        return scores
    allowed = BUDGET / max(terms, LEAST_TERMS)
    rows = doubtful[np.argsort(-scores[doubtful, P])]
    scores, repair = scores.copy(), Repair(densities_for(rows), most_k, allowed, np.random.default_rng(seed))
    for row in rows:
        for method in (repair.refitted, repair.matched)[:: 1 if sways[row] else -1]:
            if np.isfinite(elpd := method(row)):
                scores[row] = elpd, scores[row, ELPD] + scores[row, P] - elpd, 0.0
                break
    return scores


@dataclass(eq=False)
class Repair:
    """Each method gives a row's elpd, or NaN if it fails its checks or would pass the `points_left`."""

    densities: Densities
    most_k: float
    points_left: float
    rng: np.random.Generator
    refits_left: int = MOST_REFITS

    def refitted(self, row: int) -> float:
        if self.points_left < POINTS_PER_REFIT or not self.refits_left or np.isnan(self._whole):
            return np.nan
        self.refits_left -= 1
        return self._whole - self._log_integral(self.densities.without(row))

    def matched(self, row: int) -> float:
        """Shift and stretch the draws to the moments of their own weights (after Paananen et al. 2021).

        The moved draws keep the whole posterior's constant, so the mean weight is the ratio of the integrals.
        """
        points = self.densities.points
        if points is None or self.points_left < 2 * len(points):
            return np.nan
        without, heights = self.densities.without(row), self._heights
        for moves in range(min(MOST_MOVES + 1, int(self.points_left // len(points)))):
            self.points_left -= len(points)
            log_weights = log_density(without, points) - heights
            if not np.isfinite(log_weights.max()):
                break
            log_weights = np.maximum(log_weights, log_weights.max() - MOST_LOG_RANGE)
            is_even = _effective(log_weights) >= LEAST_EFFECTIVE
            # Draws that have moved far may have lost a tail, so they must pass a stricter test.
            most_k = self.most_k if moves == 1 else min(GOOD_K, self.most_k)
            if moves and is_even and removal_weights(-log_weights)[1] <= most_k:
                return -float(
                    log_mean_exp(log_weights) - approximation_error(without, points, log_weights, self.rng)
                )
            while _effective(log_weights) < MATCHED_EFFICIENCY * len(points):
                log_weights = COOLING * log_weights
            weights = special.softmax(log_weights)
            centre = weights @ points
            stretch = np.sqrt(weights @ (points - centre) ** 2) / points.std(axis=0)
            points = centre + stretch * (points - points.mean(axis=0))
            heights = heights - np.log(stretch).sum()
        return np.nan

    @cached_property
    def _heights(self) -> np.ndarray:
        return log_density(self.densities.whole, np.asarray(self.densities.points))

    @cached_property
    def _whole(self) -> float:
        return self._log_integral(self.densities.whole)

    def _log_integral(self, posterior: Posterior) -> float:
        if posterior.size > MOST_PARAMETERS:
            return np.nan
        self.points_left -= POINTS_PER_REFIT
        try:
            return log_integral(posterior, self.rng)
        except CannotSample:
            return np.nan


def _effective(log_weights: np.ndarray) -> float:
    return float(1 / (special.softmax(log_weights) ** 2).sum())
