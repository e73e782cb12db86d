"""LOO for many like observations, at a small part of the cost of PSIS for each.

As functions of the draw, the weights of like observations lie in a space of few dimensions. A few *probes*
get full PSIS, and span that space. Any other observation is then placed in it by its weights at a few draws,
and borrows the tail fit of the probe that it most resembles. It gets full PSIS after all if its weights are
large, lie outside the space, or may have a heavy tail.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import linalg

from .loo import ELPD, PARETO_K, chunks, log_mean_exp, most_pareto_k, psis

FEWEST = 150
"""For fewer observations, screening saves nothing."""
FEWEST_PROBES, MOST_PROBES = 32, 48
CHECKS = 12
MOST_RANK = 64
LEAST_SINGULAR_VALUE = 1e-8
"""Relative to the greatest."""
MOST_SD = 0.1
"""Of the weights, relative to their mean."""
K_MARGIN, CLOSE_CORRELATION = 0.15, 0.999
"""How far below the limit a borrowed Pareto k must be. Beyond that correlation, it grows with the angle."""
MOST_ERROR = 0.05
"""In the elpd of all the observations together."""


class LogLikelihood(Protocol):
    def __call__(self, positions: np.ndarray, draws: slice | np.ndarray = ..., /) -> np.ndarray:
        """As draws by observations; at all the draws by default."""


def _factors(log_likelihood: np.ndarray, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each observation's weight and its likelihood, relative to those at its `level`, less one."""
    deviations = np.clip(log_likelihood - level, -30, 30)
    return np.expm1(-deviations), np.expm1(deviations)


class Space:
    """Of the functions of the draw that some probes span. The first coordinate of one is its mean."""

    def __init__(self, functions: np.ndarray, rng: np.random.Generator) -> None:
        count = len(functions)
        standard = (functions - functions.mean(axis=0)) / functions.std(axis=0)
        vectors, values, _ = linalg.svd(standard, full_matrices=False)
        rank = min(int((values > LEAST_SINGULAR_VALUE * values[0]).sum()), MOST_RANK, count // 4)
        basis = np.column_stack([np.ones(count), np.sqrt(count) * vectors[:, :rank]])
        # The pivots decide the coordinates, and the others show whether a function is in the space at all.
        pivots = linalg.qr(basis.T, mode="r", pivoting=True)[1][: rank + 1]
        self.draws = np.union1d(pivots, rng.choice(count, max(rank // 2, 12), replace=False))
        self._basis = basis[self.draws]
        self._solver = np.linalg.pinv(self._basis)

    def place(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the values of functions at `draws`, their coordinates and their distances from the space."""
        coordinates = self._solver @ values
        return coordinates, np.sqrt(np.mean((values - self._basis @ coordinates) ** 2, axis=0))


@dataclass(frozen=True, eq=False)
class Screen:
    """`total` counts the observations of all kinds, which share the allowed error."""

    log_likelihood: LogLikelihood
    draws: int
    efficiency: float
    total: int
    rng: np.random.Generator

    def scores(self, positions: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """As `psis`, for positions that each stand for `counts` observations."""
        scores = np.full((len(positions), 3), np.nan)
        left = self.rng.permutation(len(positions))
        while len(left) >= FEWEST:
            probes, others = np.split(left, [np.clip(len(left) // 16, FEWEST_PROBES, MOST_PROBES)])
            scores[probes] = self._in_full(positions[probes])
            scores[others] = self._screened(positions[others], positions[probes], scores[probes])
            if not self._is_confirmed(positions[others], counts[others], scores[others]):
                scores[others] = np.nan
            left = others[np.isnan(scores[others, ELPD])]
            if len(others) - len(left) < len(probes):
                break
        scores[left] = self._in_full(positions[left])
        return scores

    def _in_full(self, positions: np.ndarray) -> np.ndarray:
        return psis(self.log_likelihood, positions, self.draws, self.efficiency)

    def _is_confirmed(self, positions: np.ndarray, counts: np.ndarray, scores: np.ndarray) -> bool:
        """By full PSIS of a random few of those that were screened."""
        screened = np.flatnonzero(~np.isnan(scores[:, ELPD]))
        if not len(screened):
            return True
        number = counts[screened].sum()
        checked = self.rng.choice(screened, CHECKS, p=counts[screened] / number)
        full = self._in_full(positions[checked])
        error = number * abs(np.mean(full[:, ELPD] - scores[checked, ELPD]))
        allowed = MOST_ERROR * np.sqrt(number / self.total)
        return error <= allowed and full[:, PARETO_K].max() <= most_pareto_k(self.draws)

    @np.errstate(all="ignore")
    def _screened(self, positions: np.ndarray, probes: np.ndarray, of_probes: np.ndarray) -> np.ndarray:
        """With NaN for an observation that needs full PSIS."""
        values = self.log_likelihood(probes)
        weights, likelihoods = _factors(values, values.mean(axis=0))
        sd = weights.std(axis=0)
        usable = (sd > 0) & (sd < 2 * MOST_SD)
        if not usable.any():
            return np.full((len(positions), 3), np.nan)
        space = Space(np.hstack([weights[:, usable], likelihoods[:, usable]]), self.rng)
        probe_forms = space.place(weights[space.draws][:, usable])[0][1:] / sd[usable]
        # Smoothing the tail changes the elpd in proportion to the variance of the weights.
        smoothing = ((of_probes[:, ELPD] + log_mean_exp(-values)) / sd**2)[usable]
        probe_k = of_probes[usable, PARETO_K]

        rows = []
        for chunk in chunks(positions, 4 * MOST_PROBES):
            values = self.log_likelihood(chunk, space.draws)
            level = np.median(values, axis=0)
            (weight, distance), (likelihood, _) = map(space.place, _factors(values, level))
            spread = np.linalg.norm(weight[1:], axis=0)
            correlations = probe_forms.T @ weight[1:] / spread
            nearest = correlations.argmax(axis=0)
            elpd = level - np.log1p(weight[0]) + smoothing[nearest] * spread**2
            found = np.column_stack([elpd, level + np.log1p(likelihood[0]) - elpd, probe_k[nearest]])
            angle = np.sqrt(np.maximum((1 - correlations.max(axis=0)) / (1 - CLOSE_CORRELATION), 1.0))
            is_safe = (
                (spread < MOST_SD)
                & (distance < 4 * MOST_ERROR / self.total)
                & (probe_k[nearest] < most_pareto_k(self.draws) - K_MARGIN * angle)
            )
            rows.append(np.where(is_safe[:, None], found, np.nan))
        return np.concatenate(rows)
