"""Lifetimes as the observed variable of a declaration."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import jax
import numpy as np

from ...data import Lifetimes
from ..core.design import Design
from ..core.exit_age import Watch, draw_exit_age, exit_log_density
from ..core.problem import Values
from ..math import Array
from .watch import watch_of


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Units:
    """Each unit's `age` at exit, how it was watched, its `group`, and its covariates' `design`."""

    age: Array
    watch: Watch
    group: Array
    design: Design
    n_groups: int = field(metadata={"static": True})

    name = "exit_age"

    @classmethod
    def of(cls, data: Lifetimes, most_repeats: int, design: Design) -> Self:
        """A row is repeated for each unit that it counts, unless that adds more than `most_repeats` rows."""
        one_by_one = data.count.sum() - len(data.count) <= most_repeats
        rows = np.repeat(np.arange(len(data.count)), data.count if one_by_one else 1)
        watch = watch_of(data, rows)._replace(copies=None if one_by_one else data.count.astype(float))
        return cls(data.time[rows], watch, data.group[rows], design.take(rows), len(data.groups))

    def __len__(self) -> int:
        return len(self.age)

    def own(self, values: Values, varying: Sequence[str]) -> dict[str, Array]:
        """Each unit's own parameters: those of its group, moved by the effects of its covariates."""
        of_group = {name: values[name][..., self.group] for name in varying}
        return self.design.shifted({**values, **of_group})

    @property
    def values(self) -> np.ndarray:
        return self.age

    @property
    def total(self) -> int:
        return len(self) if self.watch.copies is None else int(self.watch.copies.sum())

    @property
    def dim(self) -> str:
        return "unit" if self.watch.copies is None else "row"

    def coords(self, data: Lifetimes) -> dict[str, Sequence[Any]]:
        return {self.dim: range(len(self))}

    def log_likelihood(self, model: Any, draws: Values) -> np.ndarray:
        with np.errstate(all="ignore"):
            return exit_log_density(model, self._own_draws(model, draws), self.watch, self.age)

    def replicate(self, model: Any, draws: Values, rng: np.random.Generator) -> np.ndarray:
        exponential = rng.exponential(size=(len(draws[model.parameters[0]]), len(self)))
        return draw_exit_age(model, self._own_draws(model, draws), self.watch, exponential)

    def _own_draws(self, model: Any, draws: Values) -> Values:
        return self.own(model.parameters_in(draws), model.varying)
