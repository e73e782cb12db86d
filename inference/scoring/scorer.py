"""What LOO needs of a fit. Each family of models has a subclass."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...data import Expression
from ...data.errors import listing
from ...models.core.problem import Problem
from ..core.diagnostics import Diagnostics
from ..core.draws import FlatDraws
from ..engines.settings import Settings
from .loo import COLUMNS, Loo, chunks
from .measures import AGES
from .repair import Densities, repaired


@dataclass(eq=False)
class Scorer:
    """Scores the `draws` of `model` given `data`. `refit` gives the scorer of a new fit."""

    model: Any
    data: Any
    draws: FlatDraws
    diagnostics: Diagnostics
    seed: int
    refit: Callable[[Problem, Settings], Any]
    _found: dict[str, Loo] = field(default_factory=dict, init=False)

    @property
    def units(self) -> tuple[str, ...]:
        """What can be left out; the first is the default."""
        raise NotImplementedError

    @property
    def tolerates_doubt(self) -> bool:
        """Whether a doubtful score only warns. A gene that is alone in its atom always has one."""
        return isinstance(self.data, Expression)

    @property
    def measure(self) -> str | None:
        """What it scores, in words, if that is known."""
        return AGES

    def leave_out(self, by: str) -> Loo:
        raise NotImplementedError

    def mended(self, scores: Loo) -> Loo:
        """With the doubtful rows scored afresh, where that can be done."""
        return scores

    def _by_densities(self, scores: Loo, terms: int, densities_for: Callable[[np.ndarray], Densities]) -> Loo:
        found = repaired(scores.pointwise[COLUMNS].to_numpy(), scores.most_k, terms, densities_for, self.seed)
        return replace(scores, pointwise=scores.pointwise.assign(**dict(zip(COLUMNS, found.T, strict=True))))

    def observations(self) -> np.ndarray:
        """The positions of the observations that the default LOO scores, repeated where there are counts."""
        raise NotImplementedError

    def log_likelihood(self, positions: np.ndarray) -> np.ndarray:
        """Draws by observations."""
        raise NotImplementedError

    def by_row(self, scores: Loo) -> Loo:
        """The scores with a row for each row of the data, if identical rows were merged."""
        return scores

    def scores(self, by: str | None = None) -> Loo:
        """As `Fit.loo`, without its warnings."""
        by = by or self.units[0]
        if by not in self.units:
            raise ValueError(f"by must be one of {listing(map(repr, self.units))}, not {by!r}.")
        if by not in self._found:
            self._found[by] = self.mended(self.leave_out(by))
        return self._found[by]

    def total_log_likelihood(self) -> np.ndarray:
        """Of all the data, at each draw."""
        positions, counts = np.unique(self.observations(), return_counts=True)
        parts = chunks(np.arange(len(positions)), self.draws.count)
        return np.sum([self.log_likelihood(positions[rows]) @ counts[rows] for rows in parts], axis=0)

    @property
    def efficiency(self) -> float:
        """Effective draws per draw, which sets how long a tail PSIS fits."""
        return float(np.clip(np.nan_to_num(self.diagnostics.ess_bulk) / self.draws.count, 0.25, 1.0))
