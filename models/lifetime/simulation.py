"""Simulate lives under the entry and censoring of existing data (Mittman 2017, section 4.6.4.1)."""

import numpy as np

from ...data import Lifetimes
from ..core.numerics import EARLIEST_SHARE, bisect
from ..events.follow_up import in_test_cells, last_ages, were_inspected_once
from ..hazards.base import Hazard

MOST_UNITS = 20_000_000


def simulate_lives(hazard: Hazard, like: Lifetimes, rng: np.random.Generator) -> tuple[Lifetimes, np.ndarray]:
    """The lives, and the row of `like` that each came from. The hazard is of those rows."""
    cells = in_test_cells(like)
    once = were_inspected_once(cells)
    end = np.where(like.failed & ~once, last_ages(cells)[cells.group], like.time)
    if like.seen_by is not None:
        end = np.where(np.isfinite(like.seen_by), like.seen_by, end)
    with np.errstate(all="ignore"):
        at_entry = hazard.log_survival(like.entry)
        risk = -np.expm1(np.nan_to_num(hazard.log_survival(end) - at_entry, nan=-np.inf))
        failing = rng.binomial(like.count, np.clip(risk, 0, 1))
        if failing.sum() > MOST_UNITS:
            raise ValueError(f"These parameters give {failing.sum():,} failures, too many to simulate.")
        rows = np.repeat(np.arange(len(failing)), failing)
        target = at_entry[rows] + np.log1p(-risk[rows] * rng.random(len(rows)))
        own = hazard.take(rows)
        lowest = np.log(np.maximum(like.entry[rows], end[rows] * EARLIEST_SHARE))
        age = np.exp(bisect(lambda u: own.log_survival(np.exp(u)) <= target, lowest, np.log(end[rows])))
    age = np.clip(age, np.nextafter(like.entry[rows], np.inf), end[rows])
    lower, upper = _as_inspected(cells, rows, age, end)
    lower = np.where(once[rows], like.entry[rows], lower)
    upper = np.where(once[rows], end[rows], upper)
    running = np.flatnonzero(failing < like.count)

    def of_survivors(marks: np.ndarray | None) -> np.ndarray | None:
        return None if marks is None else np.append(np.zeros(len(rows), bool), marks[running])

    origin = np.append(rows, running)
    lives = like.take(origin).replaced(
        lower=np.append(lower, end[running]),
        upper=np.append(upper, np.full(len(running), np.inf)),
        count=np.append(np.ones_like(rows), (like.count - failing)[running]),
        retired=of_survivors(like.retired),
        continued=of_survivors(like.continued),
        mode=None,
        modes=None,
    )
    return lives, origin


def _as_inspected(
    like: Lifetimes, rows: np.ndarray, age: np.ndarray, end: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """In a group whose failures were all found at inspections, the simulated ones are too."""
    lower, upper = age.copy(), age.copy()
    for group in np.setdiff1d(like.group[like.failed], like.group[like.lower == like.upper]):
        members = like.group == group
        mine = like.group[rows] == group
        inspections = np.unique([0.0, *like.lower[members], *like.time[members], *end[members]])
        found = np.searchsorted(inspections, age[mine])
        lower[mine] = np.maximum(inspections[found - 1], like.entry[rows[mine]])
        upper[mine] = inspections[found]
    return lower, upper
