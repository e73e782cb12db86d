"""The number of failures when each unit that fails is replaced by a new one, which may fail in turn.

The horizon is cut into cells. The chance of k failures or more in one position is then a convolution of the
first unit's remaining life with k - 1 new lives.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import fft

from ...data.errors import warn
from ...models import LifetimeModel
from ...models.math import LEAST_DOUBLE
from ...models.predictors.design import Design
from ..core.draws import FlatDraws
from ..lifetime.rows import of_group
from ..scoring.loo import CHUNK_VALUES
from .counts import CountTable, complex_log, in_classes, inverted
from .drift import Drift
from .prior_share import AnswerWarning
from .service import PROBES, Stretches, risk

FEWEST_CELLS, MOST_CELLS = 8, 8192
MEAN_ERROR, VARIANCE_ERROR = 3e-4, 5e-3
"""The cells are halved until that changes the mean and the variance by less than these shares."""
MOST_FAILURES = 1000
"""In one position."""
NEGLIGIBLE_CHANCE = 1e-10
WORK, FEWEST_DRAWS, MOST_DRAWS_AT_ONCE = 2e8, 400, 200
"""The draws are thinned until cells by stretches by failures by draws come to that much work."""
FIRST_CELL_NODES = 6


@dataclass(frozen=True, eq=False)
class Renewals:
    """The positions of `fleets`, by group, over a horizon of so many `cells`."""

    model: LifetimeModel
    draws: FlatDraws
    fleets: dict[int, Stretches]
    design: Design
    drift: Drift
    horizon: float
    cells: int = FEWEST_CELLS

    @property
    def units(self) -> np.ndarray:
        return np.concatenate([fleet.units for fleet in self.fleets.values()])

    def tails(self, rows: np.ndarray) -> np.ndarray:
        """The chance of more than 0, 1, 2, ... failures, as these draws by stretches by counts."""
        parts = [self._tails_in(group, rows) for group in self.fleets]
        longest = max(part.shape[2] for part in parts)
        return np.hstack([np.pad(part, [(0, 0), (0, 0), (0, longest - part.shape[2])]) for part in parts])

    def _tails_in(self, group: int, rows: np.ndarray) -> np.ndarray:
        fleet, width = self.fleets[group], self.horizon / self.cells
        edges = width * np.arange(1, self.cells + 1)
        failed_by = self._risks(group, rows, self.design.take(fleet.row), fleet.start, fleet.end, edges)
        first_failure = np.diff(failed_by, prepend=0.0)[..., ::-1]

        # A stretch that ends before the horizon ends at retirement, which holds for new units too.
        limit = np.where(fleet.end < fleet.start + self.horizon, fleet.end, np.inf)
        kinds, kind = np.unique(np.column_stack([fleet.row, limit]), axis=0, return_inverse=True)
        further = self._new_lives(group, rows, kinds[:, 0].astype(int), kinds[:, 1])
        size = fft.next_fast_len(2 * self.cells, real=True)
        one_life = fft.rfft(np.diff(further, prepend=0.0), size)

        tails, going = [failed_by[..., -1]], np.arange(len(rows))
        while len(going) and len(tails) < MOST_FAILURES:
            tails.append(np.zeros_like(tails[0]))
            tails[-1][going] = np.einsum("dsc,dsc->ds", first_failure, further[:, kind.ravel()]).clip(0.0)
            goes_on = tails[-1][going].max(axis=1) > NEGLIGIBLE_CHANCE
            if not goes_on.all():
                going, first_failure = going[goes_on], first_failure[goes_on]
                further, one_life = further[goes_on], one_life[goes_on]
            further = fft.irfft(fft.rfft(further, size) * one_life, size)[..., : self.cells]
        return np.stack(tails, axis=-1)

    def _new_lives(self, group: int, rows: np.ndarray, row: np.ndarray, limit: np.ndarray) -> np.ndarray:
        """The fraction of new units that has failed, on average over each cell."""
        width, start = self.horizon / self.cells, np.zeros(len(row))
        risks = partial(self._risks, group, rows, self.design.latest().take(row), start, limit)
        fractions = risks(width * (np.arange(self.cells) + 0.5))
        # It may rise without bound in slope at age 0, so the nodes crowd there.
        places, weights = np.polynomial.legendre.leggauss(FIRST_CELL_NODES)
        roots = (1 + places) / 2
        fractions[..., 0] = risks(width * roots**2) @ (weights * roots)
        return fractions

    def _risks(
        self,
        group: int,
        rows: np.ndarray,
        design: Design,
        start: np.ndarray,
        end: np.ndarray,
        times: np.ndarray,
    ) -> np.ndarray:
        """Of failing within each of the times, and before the age `end`; as draws by units by times."""
        hazard = self.model.hazard_at(of_group(self.model, self.draws.take(rows), group), design)
        factors = self.drift.factors(self.draws.count)[rows, None, None]
        reached = np.minimum(start[:, None] + times, end[:, None])
        return risk(hazard.with_axis_of_ages(), start[:, None], reached, factors)


def renewal_mixture(renewals: Renewals) -> CountTable:
    """The distribution of the failures."""
    renewals, counts = _resolved(renewals)
    size = renewals.cells * len(renewals.units)
    kept = renewals.draws.spread(max(int(WORK / (size * counts)), FEWEST_DRAWS))
    step = int(np.clip(CHUNK_VALUES // size, 1, MOST_DRAWS_AT_ONCE))
    total, cut_off = np.zeros(1), 0
    for first in range(0, len(kept), step):
        tails = renewals.tails(kept[first : first + step])
        if tails.shape[2] == MOST_FAILURES:
            cut_off += (tails[..., -1] @ renewals.units > MEAN_ERROR).sum()
        values, probabilities = _sum_over_positions(*_classes(tails, renewals.units))
        found = np.bincount(values[values >= 0], probabilities[values >= 0], len(total))
        total = 1.0 * found + np.pad(total, (0, len(found) - len(total)))
    if cut_off:
        warn(
            f"In {cut_off / len(kept):.1%} of the draws a unit is replaced over {MOST_FAILURES:,} times, and "
            "the forecast counts no more than that. Ask about a shorter horizon.",
            AnswerWarning,
        )
    return CountTable(np.trim_zeros(total, "b"))


def _resolved(renewals: Renewals) -> tuple[Renewals, int]:
    """With cells that are narrow enough; and how many counts a position's tail has."""

    def probed(each: Renewals) -> tuple[np.ndarray, np.ndarray, int]:
        tails = [each.tails(row) for row in each.draws.spread(PROBES)[:, None]]
        mean, variance = np.mean([_moments(one, each.units) for one in tails], axis=0)
        return mean, variance, int(np.median([one.shape[2] for one in tails]))

    mean, variance, counts = probed(renewals)
    while renewals.cells < MOST_CELLS:
        renewals = replace(renewals, cells=2 * renewals.cells)
        coarse_mean, coarse_variance = mean, variance
        mean, variance, counts = probed(renewals)
        keeps_mean = np.allclose(coarse_mean, mean, rtol=MEAN_ERROR)
        if keeps_mean and np.allclose(coarse_variance, variance, rtol=VARIANCE_ERROR, atol=MEAN_ERROR):
            return renewals, counts
    warn(
        "The horizon spans so many lives that this forecast is rough. Ask about a shorter one.", AnswerWarning
    )
    return renewals, counts


def _moments(tails: np.ndarray, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of the number of failures, at each draw."""
    mean = tails.sum(axis=2)
    square = tails @ (2 * np.arange(tails.shape[2]) + 1)
    return (units * mean).sum(axis=1), (units * np.maximum(square - mean**2, 0.0)).sum(axis=1)


def _classes(tails: np.ndarray, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Positions with nearly the same mean share their mean distribution."""
    root = np.sqrt(tails.sum(axis=2))
    span = np.maximum(np.ptp(root, axis=1, keepdims=True), LEAST_DOUBLE)
    return in_classes(tails, units, (root - root.min(axis=1, keepdims=True)) / span)


def _sum_over_positions(tails: np.ndarray, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    chances = -np.diff(tails, prepend=1.0, append=0.0)
    adjacency = (units * (chances[..., 1:] * chances[..., :-1]).sum(axis=2)).sum(axis=1)

    def log_characteristic(angle: np.ndarray) -> np.ndarray:
        powers = np.exp(1j * np.outer(np.arange(tails.shape[2]), angle))
        total = np.zeros((len(tails), len(angle)), dtype=complex)
        for column in range(tails.shape[1]):
            one = 1 + np.expm1(1j * angle) * (tails[:, column] @ powers)
            total += units[:, column, None] * complex_log(one.real, one.imag)
        return total

    return inverted(log_characteristic, *_moments(tails, units), adjacency, margin=tails.shape[2])
