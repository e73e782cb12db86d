"""Lives and repairs as rows of one kind: the observed variable of their declarations."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import jax
import numpy as np
from scipy import stats

from ...data import Lifetimes, Recurrences
from .. import math
from ..core.problem import Values
from ..hazards.base import Hazard
from ..hazards.virtual_age import Repairs
from ..math import Array
from ..predictors.design import Design
from .censoring import Censoring, draw_exit_age, exit_log_density, just_after
from .exit_age import EXIT_AGE
from .follow_up import censoring_of
from .model import EventModel

MOST_EXPECTED = 1e18
"""NumPy draws no Poisson count with a greater mean."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Intervals:
    """A life is one row. A gap between repairs is a life that enters at the last repair.

    Each row has its `age` at exit, how it was censored, its `group` or system, and its covariates' `design`.
    If failures were only counted, it has their number instead. `dim` names the axis of the rows.
    """

    age: Array
    watch: Censoring
    group: Array
    design: Design
    n_groups: int = field(metadata={"static": True})
    dim: str = field(metadata={"static": True})
    failures: Array | None = None
    repairs: Repairs | None = None

    @classmethod
    def of_lives(cls, data: Lifetimes, design: Design, most_repeats: int) -> Self:
        """A row is repeated for each unit that it counts, unless that adds more than `most_repeats` rows."""
        one_by_one = bool(data.count.sum() - len(data.count) <= most_repeats)
        rows = np.repeat(np.arange(len(data.count)), data.count if one_by_one else 1)
        if (key := (Censoring, one_by_one)) not in data.memo:
            data.memo[key] = censoring_of(data, rows)
        watch = data.memo[key]._replace(copies=None if one_by_one else data.count.astype(float))
        dim = "unit" if one_by_one else "row"
        design = design.untruncated().take(rows)  # The watch holds that, so no declaration can leave it out.
        return cls(data.time[rows], watch, data.group[rows], design, len(data.groups), dim)

    @classmethod
    def of_repairs(cls, data: Recurrences, design: Design, repairs_matter: bool) -> Self:
        """A gap is watched until its system's observation ends or pauses. `design` is by system."""
        rows = np.arange(len(data.end))
        # A break that a failure began is no limit: without the failure, the watch would have gone on.
        closing = np.flatnonzero((data.failures == 0) | (np.diff(data.system, append=-1) != 0))
        last_age = data.end[closing[np.searchsorted(closing, rows)]]
        watch = Censoring(data.start, np.where(data.failures > 0, just_after(last_age), data.end))
        failures = data.failures if data.grouped else None
        repairs = Repairs.of(data, rows) if repairs_matter else None
        return cls(
            data.end,
            watch,
            data.system,
            design.take(data.system),
            len(data.systems),
            "gap",
            failures,
            repairs,
        )

    def __len__(self) -> int:
        return len(self.age)

    def own(self, values: Values, varying: Sequence[str]) -> dict[str, Array]:
        """Each row's own parameters: those of its group, moved by the effects of its covariates."""
        of_group = {name: values[name][..., self.group] for name in varying}
        return self.design.shifted({**values, **of_group})

    def hazard(self, model: EventModel, values: Values, by_row: bool = False) -> Hazard:
        """Of each row, from values by group, or else `by_row`."""
        hazard: Any = model.observed_hazard(values, self.design, None if by_row else self.group)
        return hazard if self.repairs is None else hazard.in_gaps(self.repairs)

    def expected(self, hazard: Hazard) -> Array:
        """The mean number of failures in each row."""
        return math.exp(hazard.log_between(self.watch.entry, self.age))

    @property
    def name(self) -> str:
        return EXIT_AGE if self.failures is None else "failure_count"

    @property
    def values(self) -> np.ndarray:
        return self.age if self.failures is None else self.failures

    @property
    def total(self) -> int:
        return len(self) if self.watch.copies is None else int(self.watch.copies.sum())

    def coords(self, data: Any) -> dict[str, Sequence[Any]]:
        return {self.dim: range(len(self))}

    @np.errstate(all="ignore")
    def log_likelihood(self, model: EventModel, draws: Values) -> np.ndarray:
        hazard = self.hazard(model, draws)
        if self.failures is None:
            return exit_log_density(hazard, self.watch, self.age)
        return stats.poisson.logpmf(self.failures, self.expected(hazard))

    @np.errstate(all="ignore")
    def replicate(self, model: EventModel, draws: Values, rng: np.random.Generator) -> np.ndarray:
        hazard, size = self.hazard(model, draws), (len(draws[model.parameters[0]]), len(self))
        if self.failures is None:
            return draw_exit_age(hazard, self.watch, rng.exponential(size=size))
        return rng.poisson(np.minimum(self.expected(hazard), MOST_EXPECTED), size)
