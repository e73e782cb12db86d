"""Failure histories as the observed variable of a declaration."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import jax
import numpy as np
from scipy import stats

from ...data import Recurrences
from ..core.design import Design
from ..core.exit_age import Watch, draw_exit_age, exit_log_density, just_after
from ..core.problem import Values
from ..math import Array
from .past import Past

MOST_EXPECTED = 1e18
"""NumPy draws no Poisson count with a greater mean."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class WatchedGaps:
    """The stretch (`start`, `end`] of a `system` that each row of the data describes.

    With exact times, a gap is a life that enters at the last failure and is watched until the system's
    observation ends or pauses, at `limit`. With `grouped` counts, it holds a number of `failures`.
    The `design` has a row for each system. There is a `past` if the model's repairs matter.
    """

    system: Array
    start: Array
    end: Array
    limit: Array
    failures: Array
    design: Design
    past: Past | None
    n_systems: int = field(metadata={"static": True})
    grouped: bool = field(metadata={"static": True})

    @classmethod
    def of(cls, data: Recurrences, design: Design, past: Past | None) -> Self:
        # A break that a failure began is no limit: without the failure, the watch would have gone on.
        closing = np.flatnonzero((data.failures == 0) | (np.diff(data.system, append=-1) != 0))
        last_age = data.end[closing[np.searchsorted(closing, np.arange(len(data.end)))]]
        limit = np.where(data.failures > 0, just_after(last_age), data.end)
        rows = (data.system, data.start, data.end, limit, data.failures)
        return cls(*rows, design, past, len(data.systems), data.grouped)

    def __len__(self) -> int:
        return len(self.end)

    def own(self, model: Any, values: Values) -> Values:
        """Each gap's own parameters: those of its system."""
        return model.of_gaps(model.under(self.design, values), self)

    @property
    def process(self) -> Array:
        return self.system

    @property
    def watch(self) -> Watch:
        return Watch(self.start, self.limit)

    @property
    def name(self) -> str:
        return "failure_count" if self.grouped else "exit_age"

    @property
    def values(self) -> np.ndarray:
        return self.failures if self.grouped else self.end

    @property
    def total(self) -> int:
        return len(self)

    def coords(self, data: Recurrences) -> dict[str, Sequence[Any]]:
        return {"gap": range(len(self))}

    def log_likelihood(self, model: Any, draws: Values) -> np.ndarray:
        own = self.own(model, draws)
        with np.errstate(all="ignore"):
            if self.grouped:
                return stats.poisson.logpmf(self.failures, self.expected(model, own))
            return exit_log_density(model, own, self.watch, self.end)

    def replicate(self, model: Any, draws: Values, rng: np.random.Generator) -> np.ndarray:
        own = self.own(model, draws)
        if self.grouped:
            expected = np.minimum(self.expected(model, own), MOST_EXPECTED)
            return rng.poisson(expected, expected.shape)
        exponential = rng.exponential(size=(len(draws[model.parameters[0]]), len(self)))
        return draw_exit_age(model, own, self.watch, exponential)

    def expected(self, model: Any, own: Values) -> Array:
        """The mean number of failures in each stretch, given each stretch's own parameters."""
        return model.hazard_between(self.start, self.end, model.completed(own))
