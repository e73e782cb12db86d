"""Turnbull's estimate: the likeliest distribution of life when failures are known only to lie in intervals.

Its unknowns are the hazards of a few cells of age. The log likelihood is concave in them, late entry
included (Frydman 1994).
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import optimize

from ...data import Lifetimes

LEAST_HAZARD, MOST_HAZARD = 1e-12, 40.0
LEAST_FAILURES = 1e-3
"""A cell to which the estimate gives fewer is empty."""
MOST_INVERTED = 2000


class Steps(NamedTuple):
    """At the end of each cell: the units expected at risk and to fail, and the variance of log survival."""

    ages: np.ndarray
    at_risk: np.ndarray
    failures: np.ndarray
    variance: np.ndarray


class Cells(NamedTuple):
    """`survived` counts the units that passed each cell. `failures` lie in cells `first` to `stop`."""

    ends: np.ndarray
    survived: np.ndarray
    first: np.ndarray
    stop: np.ndarray
    failures: np.ndarray

    @classmethod
    def of(cls, units: Lifetimes) -> Self:
        """Hazard is best placed just after some unit was last seen running, and before the next sighting."""
        failed = units.failed
        lower = np.where(units.lower == units.upper, np.nextafter(units.lower, 0), units.lower)
        entry = np.minimum(units.entry, lower)
        ages = np.unique([entry, lower, units.time])
        is_cell = np.isin(ages[:-1], lower) & np.isin(ages[1:], np.append(units.upper, entry))
        ends = ages[1:][is_cell]
        entered, first, stop = (
            np.searchsorted(ends, age, side="right") for age in (entry, lower, units.upper)
        )
        survived = _covering(entered, first, units.count, len(ends))
        return cls(ends, survived, first[failed], stop[failed], units.count[failed])

    def within(self, hazard: np.ndarray) -> np.ndarray:
        """The hazard within the interval of each failure."""
        total = np.append(0.0, hazard.cumsum())
        return np.maximum(total[self.stop] - total[self.first], LEAST_HAZARD)

    def over_failures(self, weights: np.ndarray) -> np.ndarray:
        """For each cell, the sum of `weights` over the failures whose intervals hold it."""
        return _covering(self.first, self.stop, self.failures * weights, len(self.ends))


def _covering(first: np.ndarray, stop: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
    return (np.bincount(first, weights, size + 1) - np.bincount(stop, weights, size + 1)).cumsum()[:-1]


def turnbull(units: Lifetimes) -> Steps:
    cells = Cells.of(units)
    hazard = _likeliest_hazard(cells)
    # Where no unit is known to have survived, all that arrive fail.
    may_hold_failure = cells.over_failures(np.ones(len(cells.failures))) > 0.5
    hazard[(cells.survived < 0.5) & may_hold_failure] = MOST_HAZARD
    failures = _expected_failures(cells, hazard)
    kept = failures > LEAST_FAILURES
    failures, chance = failures[kept], -np.expm1(-hazard[kept])
    return Steps(cells.ends[kept], failures / chance, failures, _variance(cells, hazard, kept, failures))


def _likeliest_hazard(cells: Cells) -> np.ndarray:
    shares = cells.over_failures(1 / (cells.stop - cells.first))
    start = (shares + LEAST_HAZARD) / (cells.survived + shares + 1)
    unit = np.sqrt(shares + 1) / (cells.survived + shares + 1)  # About each hazard's standard error.

    def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        within = cells.within(scaled * unit)
        value = cells.survived @ (scaled * unit) - cells.failures @ np.log(-np.expm1(-within))
        return value, unit * (cells.survived - cells.over_failures(np.exp(-within) / -np.expm1(-within)))

    # A failure that has one cell to itself keeps that hazard well away from zero.
    alone = cells.over_failures(1.0 * (cells.stop - cells.first == 1))
    least = np.maximum(alone, 0.0) / (cells.survived + cells.failures.sum() + 1)
    bounds = optimize.Bounds(least / unit, MOST_HAZARD / unit)
    options = {"ftol": 1e-15, "gtol": 1e-9, "maxiter": 20_000, "maxfun": 50_000, "maxls": 60}
    return unit * optimize.minimize(loss, start / unit, jac=True, bounds=bounds, options=options).x


def _expected_failures(cells: Cells, hazard: np.ndarray) -> np.ndarray:
    """Each failure is shared among the cells of its interval."""
    chance_within = -np.expm1(-cells.within(hazard))
    opening = np.bincount(cells.first, cells.failures / chance_within, len(hazard) + 1)
    closing = np.bincount(cells.stop, cells.failures * (1 / chance_within - 1), len(hazard) + 1)
    arriving, carried = np.empty(len(hazard)), 0.0
    for cell, survival in enumerate(np.exp(-hazard)):
        arriving[cell] = carried + opening[cell] - closing[cell]
        carried = arriving[cell] * survival
    return arriving * -np.expm1(-hazard)


def _variance(cells: Cells, hazard: np.ndarray, kept: np.ndarray, failures: np.ndarray) -> np.ndarray:
    """From the observed information. Very many steps are nearly all exact, so Greenwood's serves."""
    if (size := kept.sum()) > MOST_INVERTED:
        return np.cumsum(np.expm1(hazard[kept]) * -np.expm1(-hazard[kept]) / failures)
    position = np.append(0, kept.cumsum())
    first, stop = position[cells.first], position[cells.stop]
    curvature = cells.failures / (2 * np.sinh(np.minimum(cells.within(hazard), MOST_HAZARD) / 2)) ** 2
    information = np.zeros((size + 1, size + 1))
    for rows, columns, sign in [(first, first, 1), (stop, stop, 1), (first, stop, -1), (stop, first, -1)]:
        np.add.at(information, (rows, columns), sign * curvature)
    return np.diag(np.linalg.pinv(information[1:, 1:], hermitian=True))
