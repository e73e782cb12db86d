"""Readings as a declaration's observed variable, and the scale on which their paths are lines."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from .. import math
from ..core.problem import Values
from ..events.model import EventModel
from ..math import Array
from ..predictors.design import Design


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Readings:
    """Each has its `unit`, and each unit its `group` and `design`.

    Wear moves a level in the `direction` 1 or -1. A level is a reading or, if it `is_logged`, the log of one.
    """

    age: Array
    values: Array
    unit: Array
    group: Array
    design: Design
    threshold: Array
    direction: Array
    last_age: Array
    n_groups: int = field(metadata={"static": True})
    is_logged: bool = field(metadata={"static": True})

    name = "reading"

    @property
    def total(self) -> int:
        return len(self.age)

    @property
    def n_units(self) -> int:
        return len(self.group)

    def level(self, value: Array) -> Array:
        return math.log(value) if self.is_logged else value

    def value_at(self, level: Array) -> Array:
        return math.exp(level) if self.is_logged else level

    def allowance(self, values: Values) -> Array:
        """The wear that takes a typical unit from its start to the threshold."""
        return abs(self.level(self.threshold) - self.level(values["start"]))

    def clock(self, age: Array, values: Values) -> Array:
        """What wear is proportional to. It is 1 at the last age."""
        share = age / self.last_age
        if "power" not in values:
            return share
        return math.where(age > 0, math.exp(values["power"] * math.log(math.where(age > 0, share, 1.0))), 0.0)

    def log_final_wear(self, rate: Array, values: Values) -> Array:
        """At the last age."""
        log_allowance = math.log(self.allowance(values))
        return log_allowance + values.get("power", 1.0) * (math.log(rate * self.last_age) - log_allowance)

    def usual_rates(self, values: Values) -> Array:
        """For each unit, the median rate of those with its group and covariates."""
        rate = values["group_rate"][..., self.group] if "group_rate" in values else values["rate_typical"]
        return self.design.shifted({**values, "rate_typical": rate})["rate_typical"]

    def path(self, values: Values, unit: Array, age: Array) -> Array:
        """The level of these units at these ages, without noise."""
        final = math.exp(self.log_final_wear(values["rate"][..., unit], values))
        head_start = values["head_start"][..., unit] if "head_start" in values else 0.0
        return self.level(values["start"]) + self.direction * (head_start + final * self.clock(age, values))

    @property
    def log_jacobian(self) -> Array:
        """From the density of a level to that of its reading."""
        return -math.log(self.values) if self.is_logged else 0.0 * self.values

    def coords(self, data: Any) -> dict[str, Sequence[Any]]:
        return {"row": range(self.total)}

    def log_likelihood(self, model: EventModel, draws: Values) -> np.ndarray:
        values = model.space.completed(draws)
        scores = (self.level(self.values) - self.path(values, self.unit, self.age)) / values["noise"]
        return -(scores**2) / 2 - np.log(values["noise"]) - math.LOG_ROOT_TWO_PI + self.log_jacobian

    def replicate(self, model: EventModel, draws: Values, rng: np.random.Generator) -> np.ndarray:
        values = model.space.completed(draws)
        return self.value_at(rng.normal(self.path(values, self.unit, self.age), values["noise"]))
