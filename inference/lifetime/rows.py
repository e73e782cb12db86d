"""A group's log likelihood as a weighted sum over its rows, where rows of one age can differ."""

from typing import NamedTuple

import numpy as np

from ...data import Lifetimes
from ...models import LifetimeModel
from ...models.core.problem import Values
from ...models.events.censoring import life_log_likelihood
from ...models.predictors.design import Design

BLOCK_VALUES = 2**17
SURVIVOR, EXACT, INSPECTED = range(3)
"""The kinds of row: no failure, one at a known age, and one within an interval."""


class Rows(NamedTuple):
    """Distinct rows, each with its number of units or, once compressed, another positive `weight`."""

    entry: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    weight: np.ndarray
    group: np.ndarray
    design: Design

    @classmethod
    def of(cls, model: LifetimeModel, data: Lifetimes, *further: np.ndarray) -> tuple["Rows", np.ndarray]:
        """With the position among them of each row of the data. `further` columns keep rows apart too."""
        design = model.design_for(data)
        firsts, position = data.distinct_rows(*design.columns, *further)
        everyone = cls(data.entry, data.lower, data.upper, data.count, data.group, design)
        return everyone.take(firsts)._replace(weight=np.bincount(position, data.count)), position

    def take(self, rows: np.ndarray) -> "Rows":
        entry, lower, upper, weight, group = (column[rows] for column in self[:5])
        return Rows(entry, lower, upper, weight, group, self.design.take(rows))

    @property
    def kind(self) -> np.ndarray:
        how_found = np.where(self.lower < self.upper, INSPECTED, EXACT)
        return np.where(np.isfinite(self.upper), how_found, SURVIVOR)

    @np.errstate(all="ignore")
    def each_log_likelihood(self, model: LifetimeModel, values: Values) -> np.ndarray:
        """Of one unit in each row, at `values` that are columns of draws."""
        return life_log_likelihood(model.hazard_at(values, self.design), self.entry, self.lower, self.upper)

    def log_likelihood(self, model: LifetimeModel, values: Values) -> np.ndarray:
        """Of all, in blocks of one kind that stay in the processor's cache."""
        draws = max(len(value) for value in values.values() if np.ndim(value))
        spells = 1 if self.design.spells is None else self.design.spells.starts.shape[1]
        total, step = np.zeros(draws), max(BLOCK_VALUES // (draws * spells), 1)
        for kind in np.unique(self.kind):
            alike = np.flatnonzero(self.kind == kind)
            for first in range(0, len(alike), step):
                block = self.take(alike[first : first + step])
                total += np.einsum("...j,j->...", block.each_log_likelihood(model, values), block.weight)
        return total


def of_group(model: LifetimeModel, draws: Values, group: int) -> Values:
    """One group's parameters, each a column of draws, and the effects; from arrays of draws by groups."""
    return model.space.among(draws) | {name: draws[name][:, [group]] for name in model.varying}


def owners_of(model: LifetimeModel, group: np.ndarray) -> np.ndarray:
    """For each row, the group whose parameters it has."""
    return group if model.varying else np.zeros_like(group)
