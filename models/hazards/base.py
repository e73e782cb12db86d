"""A hazard: a family's formulas, at some values of its parameters. Lives and repairs share them."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, Self, dataclass_transform

import jax
import numpy as np

from .. import math
from ..core.problem import Values
from ..math import Array


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
class Hazard:
    """A subclass has the parameters as its fields, and defines `cumulative` and `log_at`.

    The fields are arrays of NumPy, JAX or PyTensor that broadcast with the ages. Their last axis is of rows,
    groups or systems, and an axis before it is of draws.
    """

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_dataclass(dataclass(frozen=True, eq=False)(cls))

    @classmethod
    def of(cls: Any, values: Values) -> "Hazard":
        return cls(*(values[each.name] for each in fields(cls)))

    def cumulative(self, t: Array) -> Array:
        """The integral of the hazard from age 0, for t > 0. For repairs, that is the mean count."""
        raise NotImplementedError

    def log_at(self, t: Array) -> Array:
        """The log of the hazard, which for repairs is the intensity."""
        raise NotImplementedError

    def between(self, start: Array, end: Array) -> Array:
        """The integral of the hazard, for start < end."""
        if is_age_zero(start):
            return self.cumulative(end)
        return self.cumulative(end) + self.log_survival(start, stand_in=end)

    def log_between(self, start: Array, end: Array) -> Array:
        # Rounding can leave nothing of a short stretch, and log(0) has no gradient.
        return math.log(math.above_zero(self.between(start, end)))

    def over(self, start: Array, end: Array, stand_in: Array = 1.0) -> Array:
        """`between`, or 0 for an empty stretch. A short one stands in, so that no gradient meets log(0)."""
        has_length = end > start
        end = math.where(end > 0, end, stand_in)
        return math.where(has_length, self.between(math.where(has_length, start, 0.99 * end), end), 0.0)

    def log_survival(self, t: Array, stand_in: Array = 1.0) -> Array:
        """`stand_in` replaces age 0, where a formula's gradient may not be finite."""
        return math.where(t > 0, -self.cumulative(math.where(t > 0, t, stand_in)), 0.0)

    def log_failure_within(self, start: Array, end: Array) -> Array:
        """The log probability of failing by `end`, having reached `start`."""
        return math.log1mexp(-math.above_zero(self.between(start, end)))

    def times(self, log_factor: Array) -> "Hazard":
        """The hazard that is proportional to this one."""
        return Proportional(self, log_factor)

    def map(self, function: Callable[[Array], Array]) -> Self:
        """Of each field. One that is a hazard knows its own axes."""
        parts, structure = self._parts()
        mapped = [each.map(function) if isinstance(each, Hazard) else function(each) for each in parts]
        return jax.tree.unflatten(structure, mapped)

    def fields_and_axes(self) -> list[tuple[Array, int]]:
        """Each array in it, with the number of its axes that come after that of the rows."""
        nested = [
            each.fields_and_axes() if isinstance(each, Hazard) else [(each, 0)] for each in self._parts()[0]
        ]
        return [pair for pairs in nested for pair in pairs]

    def _parts(self) -> tuple[list[Any], Any]:
        return jax.tree.flatten(self, is_leaf=lambda part: part is not self and isinstance(part, Hazard))

    def take(self, columns: Array) -> Self:
        """Of these rows, groups or systems."""
        return self.map(lambda value: taken(value, columns))

    def at_draws(self, draws: np.ndarray | slice) -> Self:
        return self.map(lambda value: value[draws] if np.ndim(value) > 1 else value)

    def with_axis_of_ages(self) -> Self:
        return self.map(lambda value: np.expand_dims(value, -1))

    @property
    def shape_of_fields(self) -> tuple[int, ...]:
        shapes = [np.shape(value)[: np.ndim(value) - axes] for value, axes in self.fields_and_axes()]
        return np.broadcast_shapes(*shapes)


class LogHazard(Hazard):
    """One that defines `log_between`, because a difference of two cumulative hazards would lose digits."""

    def cumulative(self, t: Array) -> Array:
        return self.between(0.0 * t, t)

    def between(self, start: Array, end: Array) -> Array:
        return math.exp(self.log_between(start, end))


class Proportional(LogHazard):
    baseline: Hazard
    log_factor: Array

    def log_between(self, start: Array, end: Array) -> Array:
        return self.baseline.log_between(start, end) + self.log_factor

    def log_at(self, t: Array) -> Array:
        return self.baseline.log_at(t) + self.log_factor


def is_age_zero(age: Array) -> bool:
    return not math.is_traced(age) and not np.any(age)


def taken(value: Array, columns: Array) -> Array:
    """Along the last axis, unless all columns share one value."""
    is_shared = not np.ndim(value) or (not math.is_symbolic(value) and np.shape(value)[-1] == 1)
    return value if is_shared else value[..., columns]
