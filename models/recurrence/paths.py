"""Simulate systems whose repairs matter, one failure after another."""

from collections.abc import Iterator

import numpy as np

from ...data import Recurrences
from ..core.numerics import EARLIEST_SHARE
from ..hazards.virtual_age import VirtualAge
from .simulation import MOST_FAILURES

MOST_OF_ONE, MOST_IN_ALL = 20_000, 10 * MOST_FAILURES
"""The failures of one system, and of all, after which a run is cut short."""


class Paths:
    """Systems that have reached the ages `age`. Each has its own `hazard`, which holds its state.

    All are flat arrays, for the elements of `shape`. `failures` and `cumulative` add up as they run.
    """

    most_failures: float = MOST_OF_ONE

    def __init__(self, hazard: VirtualAge, age: np.ndarray, rng: np.random.Generator) -> None:
        self.rng, self.shape = rng, np.broadcast_shapes(np.shape(age), hazard.shape_of_fields)
        self.hazard = hazard.map(self.flat)
        self.age = self.flat(age)
        self.failures, self.cumulative = np.zeros(self.age.size), np.zeros(self.age.size)
        self.cut_short = np.zeros(self.age.size, dtype=bool)

    def flat(self, value: np.ndarray | float) -> np.ndarray:
        return np.broadcast_to(value, self.shape).astype(float).ravel()

    def next_failures(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A draw of the age at which each chosen system fails next, and of its hazard until then."""
        hazard = self.rng.exponential(size=len(chosen))
        with np.errstate(all="ignore"):
            return self._of(chosen).age_reaching(self.age[chosen], hazard), hazard

    def repair(self, chosen: np.ndarray, age: np.ndarray) -> None:
        """The chosen systems fail at these ages, and are repaired."""
        self.hazard.virtual_age[chosen] = self._of(chosen).left_by_repair(age)
        self.age[chosen] = self.hazard.repaired_at[chosen] = age
        self.failures[chosen] += 1

    def steps_until(self, end: np.ndarray) -> Iterator[np.ndarray]:
        """Run each system to its age in `end`. Each step gives those that have just failed."""
        going = np.flatnonzero((self.age < end) & ~self.cut_short)
        so_far = 0
        while len(going) and so_far < MOST_IN_ALL:
            age, hazard = self.next_failures(going)
            fails = age <= end[going]
            self._run_without_failing(going[~fails], end)
            going = going[fails]
            self.cumulative[going] += hazard[fails]
            self.repair(going, age[fails])
            so_far += len(going)
            yield going
            self.cut_short[going] = self.failures[going] >= self.most_failures
            going = going[~self.cut_short[going]]
        self.cut_short[going] = True

    def run_until(self, end: np.ndarray | float) -> None:
        """A system that is cut short goes on at the pace that it had."""
        end = self.flat(end)
        for _ in self.steps_until(end):
            pass
        late = np.flatnonzero(self.cut_short & (self.age < end))
        if len(late):
            with np.errstate(all="ignore"):
                further = np.nan_to_num((end[late] - self.age[late]) / self._of(late).mean_gap())
            self.failures[late] += np.round(further)
            self.cumulative[late] += further
            self.age[late] = self.hazard.repaired_at[late] = end[late]

    def _run_without_failing(self, chosen: np.ndarray, end: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            hazard = self._of(chosen).between(self.age[chosen], end[chosen])
        self.cumulative[chosen] += np.nan_to_num(hazard)
        self.age[chosen] = end[chosen]

    def _of(self, chosen: np.ndarray) -> VirtualAge:
        return self.hazard.map(lambda value: value[chosen])


def simulate_repairs(hazard: VirtualAge, like: Recurrences, rng: np.random.Generator) -> Recurrences:
    """New histories for the systems of `like`."""
    systems = np.arange(len(like.systems))
    ends = like.windows[1]
    paths = Paths(hazard, np.zeros(len(systems)), rng)
    owners, ages = [], []
    for failed in paths.steps_until(ends):
        owners.append(failed)
        ages.append(np.maximum(paths.age[failed], EARLIEST_SHARE * ends[failed]))
    if paths.cut_short.any() or paths.failures.sum() > MOST_FAILURES:
        raise ValueError("These parameters give too many failures to simulate.")
    system = np.concatenate([*owners, systems])
    is_failure = np.arange(len(system)) < paths.failures.sum()
    drawn = Recurrences(np.concatenate([*ages, ends]), system=system, failed=is_failure)
    own = np.array(drawn.systems)[drawn.system]
    order = np.argsort(own, kind="stable")
    gaps = {name: getattr(drawn, name)[order] for name in ("start", "end", "failures")}
    return like.replaced(system=own[order], **gaps)
