"""The age at which something leaves observation: when it fails, or when the watch ends.

That is what is seen of a unit's life, and of a gap between repairs, which is a life that enters at the
last repair.
"""

from typing import NamedTuple

import numpy as np

from .. import math
from ..core.numerics import bisect
from ..hazards.base import Hazard
from ..hazards.conditional import truncated
from ..math import Array

MARGIN = 1e-6
"""A relative difference between ages that single precision still sees."""
LOG_EARLIEST = -575.0
"""A failure is sought from this log fraction of the limit onwards."""


class Inspections(NamedTuple):
    """When failures are found, if not at once.

    One at an age in a unit's own (`unseen_from`, `unseen_to`] is found at the end of that stretch. In a unit
    that is `scheduled`, any other is found at the next of `ages`, which run from 0 to beyond every limit.
    """

    unseen_from: Array
    unseen_to: Array
    ages: Array
    scheduled: Array


class Censoring(NamedTuple):
    """How each unit was observed: from the age `entry` until it was seen to have failed, or until `limit`.

    A row with `copies` stands for that many units, which all had the same fate. One with a finite `seen_by`
    is in the data only because it failed by that age.
    """

    entry: Array
    limit: Array
    inspections: Inspections | None = None
    copies: Array | None = None
    seen_by: Array | None = None

    def bounds(self, age: Array) -> tuple[Array, Array]:
        """For a failure at `age`: when the unit is last seen running, and when it is found failed."""
        if self.inspections is None:
            return age, age
        unseen_from, unseen_to, ages, scheduled = self.inspections
        before, after = math.neighbours(ages, age)
        lower = math.where(scheduled, math.maximum(before, self.entry), age)
        upper = math.where(scheduled, math.minimum(after, self.limit), age)
        in_own_stretch = (age > unseen_from) & (age <= unseen_to)
        return math.where(in_own_stretch, unseen_from, lower), math.where(in_own_stretch, unseen_to, upper)


def just_after(age: np.ndarray) -> np.ndarray:
    """A limit at which a failure at `age` is not taken for a survivor."""
    return age * (1 + MARGIN)


def event_log_likelihood(
    hazard: Hazard, entry: Array, age: Array, failed: Array, found: Array | None = None
) -> Array:
    """Of running from `entry` to `age`, and then failing there if `failed`, or by a later age `found`."""
    last = age if found is None else found
    stand_in = math.where(last > 0, last, last.max())
    density = -hazard.over(entry, age, stand_in)
    if math.is_traced(failed) or failed.any():
        density = density + math.where(failed, hazard.log_at(math.where(failed, age, stand_in)), 0.0)
    if found is None:
        return density
    inspected = found > age
    within = hazard.log_failure_within(math.where(inspected, age, 0.0), stand_in)
    return density + math.where(inspected, within, 0.0)


def life_log_likelihood(hazard: Hazard, entry: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Array:
    """Of lives that end between two ages: equal for an exact failure, and up to infinity for a survivor."""
    last = np.where(np.isfinite(upper), upper, lower)
    with np.errstate(all="ignore"):
        return event_log_likelihood(
            hazard, entry, lower, lower == upper, last if (last > lower).any() else None
        )


def exit_log_density(hazard: Hazard, watch: Censoring, age: Array) -> Array:
    """Of any age at exit."""
    failed, hazard = age < watch.limit, truncated(hazard, watch.seen_by)
    if watch.inspections is None:
        density = event_log_likelihood(hazard, watch.entry, age, failed)
    else:
        lower, upper = (math.where(failed, bound, age) for bound in watch.bounds(age))
        density = event_log_likelihood(hazard, watch.entry, lower, failed & (lower >= upper), upper)
    density = math.where((age >= watch.entry) & (age <= watch.limit), density, -np.inf)
    return density if watch.copies is None else watch.copies * density


def draw_exit_age(hazard: Hazard, watch: Censoring, exponential: Array) -> Array:
    """A unit fails when its hazard adds up to its standard `exponential` draw."""
    if watch.copies is not None:
        raise MemoryError("These data hold too many units to draw one by one. Use the model's simulate().")
    hazard = truncated(hazard, watch.seen_by)
    with np.errstate(all="ignore"):
        fails = ~(hazard.over(watch.entry, watch.limit) < exponential)
        everyone = (watch.entry, watch.limit, exponential)
        if math.is_traced(fails):
            age = _age_reaching(hazard, *everyone)
        else:  # Few fail in a large fleet, and NumPy can skip the others.

            def of_failing(values: Array) -> np.ndarray:
                return np.broadcast_to(values, fails.shape)[fails]

            age = np.zeros(fails.shape)
            age[fails] = _age_reaching(hazard.map(of_failing), *map(of_failing, everyone))
    found = math.minimum(watch.bounds(age)[1], watch.limit * (1 - MARGIN / 2))
    return math.where(fails, math.maximum(found, watch.entry), watch.limit)


def _age_reaching(hazard: Hazard, entry: Array, limit: Array, cumulative: Array) -> Array:
    def reached(log_age: Array) -> Array:
        return ~(hazard.over(entry, math.exp(log_age)) < cumulative)

    highest = math.log(limit) + 0 * cumulative
    lowest = math.maximum(math.log(entry), highest + LOG_EARLIEST)
    return math.minimum(math.exp(bisect(reached, lowest, highest)), limit)
