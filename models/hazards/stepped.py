"""A hazard whose covariates change with age."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import jax
import numpy as np

from .. import math
from ..math import Array
from .base import Hazard


class Stepped(Hazard):
    """Each of its fields, and of those of its `parts`, has a further last axis: of spells.

    A spell has its part's hazard. With a `log_stretch`, its life is longer by that log factor, so it starts
    at the age by which it would have done the damage that the earlier spells did: cumulative exposure.
    """

    parts: Hazard
    starts: Array
    ends: Array
    log_stretch: Array | None = None

    def cumulative(self, t: Array) -> Array:
        return self.between(0.0, t)

    def between(self, start: Array, end: Array) -> Array:
        return self.parts.over(self._age_in_each(start), self._age_in_each(end)).sum(axis=-1)

    def log_at(self, t: Array) -> Array:
        is_now = (self.starts < by_spell(t)) & (self.ends >= by_spell(t))
        log_hazards = self.parts.log_at(math.where(is_now, self._age_in_each(t), by_spell(t)))
        return math.where(is_now, log_hazards, 0.0).sum(axis=-1)

    def _age_in_each(self, t: Array) -> Array:
        age = math.minimum(math.maximum(by_spell(t), self.starts), self.ends)
        if self.log_stretch is None:
            return age
        lengths = math.where(self.ends < np.inf, self.ends, self.starts) - self.starts
        damage = math.sums_before(lengths * math.exp(-self.log_stretch))
        return damage * math.exp(self.log_stretch) + (age - self.starts)

    def times(self, log_factor: Array) -> Self:
        return replace(self, parts=self.parts.times(by_spell(log_factor)))

    def take(self, columns: Array) -> Self:
        def taken(value: Array) -> Array:
            is_shared = np.ndim(value) < 2 or (not math.is_symbolic(value) and np.shape(value)[-2] == 1)
            return value if is_shared else value[..., columns, :]

        return jax.tree.map(taken, self)

    def map(self, function: Callable[[Array], Array]) -> Self:
        def in_each_spell(value: Array) -> Array:
            return np.stack([function(each) for each in np.moveaxis(np.atleast_1d(value), -1, 0)], axis=-1)

        return jax.tree.map(in_each_spell, self)

    def fields_and_axes(self) -> list[tuple[Any, int]]:
        return [(value, min(np.ndim(value), 1)) for value in jax.tree.leaves(self)]


def by_spell(value: Array) -> Array:
    return value[..., None] if np.ndim(value) else value
