"""A hazard whose covariates change with age."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import jax
import numpy as np

from .. import math
from ..math import Array
from .base import Hazard, is_age_zero


class Stepped(Hazard):
    """The hazard of the `first` spell, as later ones alter it. The other fields have a last axis of spells.

    A `log_factor` multiplies the hazard. A `log_stretch` slows the ageing, and the damage that is done stays:
    cumulative exposure. The *exposure* is the age by which the first spell would have done that damage.
    """

    first: Hazard
    starts: Array
    ends: Array
    log_factor: Array | None = None
    log_stretch: Array | None = None

    def cumulative(self, t: Array) -> Array:
        return self.between(0.0, t)

    def between(self, start: Array, end: Array) -> Array:
        if self.log_factor is None:
            return self.first.over(self._exposure(start), self._exposure(end))
        by_each = self.first.map(by_spell).over(self._exposure_in_each(start), self._exposure_in_each(end))
        return math.last_axis_sum(math.exp(self.log_factor) * by_each)

    def log_at(self, t: Array) -> Array:
        is_now = (self.starts < by_spell(t)) & (self.ends >= by_spell(t))
        factor, stretch = (0.0 if each is None else each for each in (self.log_factor, self.log_stretch))
        return self.first.log_at(self._exposure(t)) + math.where(is_now, factor - stretch, 0.0).sum(axis=-1)

    def _exposure(self, t: Array) -> Array:
        return t if self.log_stretch is None or is_age_zero(t) else math.last_axis_sum(self._gained_by(t))

    def _exposure_in_each(self, t: Array) -> Array:
        """At `t`, or at the spell's start or end if that is nearer."""
        if self.log_stretch is None:
            return math.minimum(math.maximum(by_spell(t), self.starts), self.ends)
        lengths = math.where(self.ends < np.inf, self.ends, self.starts) - self.starts
        return math.sums_before(lengths * self._pace) + self._gained_by(t)

    def _gained_by(self, t: Array) -> Array:
        lived = math.maximum(math.minimum(by_spell(t), self.ends) - self.starts, 0.0)
        return lived * self._pace

    @property
    def _pace(self) -> Array:
        return 1.0 if self.log_stretch is None else math.exp(-self.log_stretch)

    def times(self, log_factor: Array) -> Self:
        return replace(self, first=self.first.times(log_factor))

    def take(self, columns: Array) -> Self:
        def taken(value: Array) -> Array:
            is_shared = np.ndim(value) < 2 or (not math.is_symbolic(value) and np.shape(value)[-2] == 1)
            return value if is_shared else value[..., columns, :]

        return replace(jax.tree.map(taken, self._spells), first=self.first.take(columns))

    def map(self, function: Callable[[Array], Array]) -> Self:
        def in_each_spell(value: Array) -> Array:
            return np.stack([function(each) for each in np.moveaxis(np.atleast_1d(value), -1, 0)], axis=-1)

        return replace(jax.tree.map(in_each_spell, self._spells), first=self.first.map(function))

    def fields_and_axes(self) -> list[tuple[Any, int]]:
        return self.first.fields_and_axes() + [(value, 1) for value in jax.tree.leaves(self._spells)]

    @property
    def _spells(self) -> Self:
        return replace(self, first=None)  # type: ignore[arg-type]


def by_spell(value: Array) -> Array:
    return value[..., None] if np.ndim(value) else value
