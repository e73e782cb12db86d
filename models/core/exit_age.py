"""The age at which something leaves observation: when it fails, or when the watch ends.

That is what is seen of a unit's life, and of a gap between repairs, which is a life that enters at the
last repair.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np

from .. import math
from ..math import Array
from .numerics import bisect

MODE = "failure mode"
"""Among a row's values, the position of its mode among the model's; -1 if that is not known."""

Values = Mapping[str, Array]
MARGIN = 1e-6
"""A relative difference between ages that single precision still sees."""
LOG_EARLIEST = -575.0
"""A failure is sought from this log fraction of the limit onwards."""


class Hazard(Protocol):
    """What a model must say about failures. `values` are its parameters."""

    def completed(self, values: Values) -> dict[str, Array]: ...

    def hazard_between(self, start: Array, end: Array, values: Values) -> Array:
        """The integral of the hazard, for start < end."""

    def log_hazard_at(self, t: Array, values: Values) -> Array: ...


class Inspections(NamedTuple):
    """When failures are found, if not at once.

    One at an age in a unit's own (`unseen_from`, `unseen_to`] is found at the end of that stretch. In a unit
    that is `scheduled`, any other is found at the next of `ages`, which run from 0 to beyond every limit.
    """

    unseen_from: Array
    unseen_to: Array
    ages: Array
    scheduled: Array


class Watch(NamedTuple):
    """How each unit was observed: from the age `entry` until it was seen to have failed, or until `limit`.

    A row with `copies` stands for that many units, which all had the same fate.
    """

    entry: Array
    limit: Array
    inspections: Inspections | None = None
    copies: Array | None = None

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


def _hazard_over(model: Hazard, start: Array, end: Array, values: Values, stand_in: Array = 1.0) -> Array:
    """An empty stretch is replaced by a short one, so that no gradient meets log(0)."""
    has_length = end > start
    end = math.where(end > 0, end, stand_in)
    hazard = model.hazard_between(math.where(has_length, start, 0.99 * end), end, values)
    return math.where(has_length, hazard, 0.0)


def log_failure_within(model: Any, start: Array, end: Array, values: Values) -> Array:
    """The log probability of failing by `end`, having reached `start`; in the mode that `values` name."""
    log_chance = math.log1mexp(-math.above_zero(model.hazard_between(start, end, values)))
    return log_chance + model.log_mode_share(start, end, values) if MODE in values else log_chance


def log_exit_density(
    model: Hazard, values: Values, entry: Array, age: Array, failed: Array, found: Array | None = None
) -> Array:
    """Of running from `entry` to `age`, and then failing there if `failed`, or by a later age `found`."""
    last = age if found is None else found
    stand_in = math.where(last > 0, last, last.max())
    density = -_hazard_over(model, entry, age, values, stand_in)
    if math.is_traced(failed) or failed.any():
        log_hazard = model.log_hazard_at(math.where(failed, age, stand_in), values)
        density = density + math.where(failed, log_hazard, 0.0)
    if found is None:
        return density
    inspected = found > age
    within = log_failure_within(model, math.where(inspected, age, 0.0), stand_in, values)
    return density + math.where(inspected, within, 0.0)


def exit_log_density(model: Hazard, values: Values, watch: Watch, age: Array) -> Array:
    """Of any age at exit, under this watch."""
    values = model.completed(values)
    failed = age < watch.limit
    if watch.inspections is None:
        density = log_exit_density(model, values, watch.entry, age, failed)
    else:
        lower, upper = (math.where(failed, bound, age) for bound in watch.bounds(age))
        density = log_exit_density(model, values, watch.entry, lower, failed & (lower >= upper), upper)
    density = math.where((age >= watch.entry) & (age <= watch.limit), density, -np.inf)
    return density if watch.copies is None else watch.copies * density


def draw_exit_age(model: Hazard, values: Values, watch: Watch, exponential: Array) -> Array:
    """A unit fails when its hazard adds up to its standard `exponential` draw."""
    if watch.copies is not None:
        raise MemoryError("These data hold too many units to draw one by one. Use the model's simulate().")
    values = model.completed(values)
    with np.errstate(all="ignore"):
        fails = ~(_hazard_over(model, watch.entry, watch.limit, values) < exponential)
        if math.is_traced(fails):
            age = _age_reaching(model, values, watch.entry, watch.limit, exponential)
        else:  # Few fail in a large fleet, and NumPy can skip the others.
            failing = jax.tree.map(
                lambda column: np.broadcast_to(column, fails.shape)[fails],
                (values, watch.entry, watch.limit, exponential),
            )
            age = np.zeros(fails.shape)
            age[fails] = _age_reaching(model, *failing)
    found = math.minimum(watch.bounds(age)[1], watch.limit * (1 - MARGIN / 2))
    return math.where(fails, math.maximum(found, watch.entry), watch.limit)


def _age_reaching(model: Hazard, values: Values, entry: Array, limit: Array, hazard: Array) -> Array:
    def reached(log_age: Array) -> Array:
        return ~(_hazard_over(model, entry, math.exp(log_age), values) < hazard)

    highest = math.log(limit) + 0 * hazard
    lowest = math.maximum(math.log(entry), highest + LOG_EARLIEST)
    return math.minimum(math.exp(bisect(reached, lowest, highest)), limit)
