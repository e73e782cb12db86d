"""What LOO needs of a fit. Each family of models has a subclass."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...data import Expression
from ...data.errors import listing
from ...models.core.model import Model
from ...models.core.problem import Problem
from ..core.diagnostics import Diagnostics
from ..core.draws import FlatDraws
from ..engines.settings import Settings
from . import folds
from .evidence import Evidence, by_bridge, learnt_prior
from .loo import COLUMNS, Loo, chunks
from .measures import AGES
from .repair import Densities, repaired

FEWEST_REFIT_DRAWS = 1000
LONGER = 8
"""A refit that has not converged is run again, so many times as long."""


@dataclass(eq=False)
class Scorer:
    """Scores the `draws` of a problem. `refit` gives the scorer of a new fit."""

    problem: Problem
    draws: FlatDraws
    diagnostics: Diagnostics
    seed: int
    refit: Callable[[Problem[Model], Settings], Any]
    is_prior: bool = False
    _found: dict[str, Loo] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        self.model, self.data = self.problem.model, self.problem.data

    @property
    def scores_modes(self) -> bool | None:
        """Whether it scores each failure's mode too; None if that is not known."""
        return False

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

    @cached_property
    def evidence(self) -> Evidence:
        raise learnt_prior(self.model.call())

    def _by_bridge(self, posterior: Any) -> Evidence:
        if self.model.space.is_point:
            return Evidence(float(self.total_log_likelihood()[0]))
        points = posterior.points(self.draws, self.draws.count)
        return by_bridge(posterior.log_density, points, self.chains, self.seed)

    @property
    def chains(self) -> int:
        return self.draws.posterior.sizes["chain"]

    def dealt(self, by: str) -> folds.Folds:
        raise NotImplementedError

    def without(self, held_out: np.ndarray, settings: Settings) -> folds.Refit:
        """A fit that has not seen so many of the observations in each row of the data."""
        raise NotImplementedError

    def of_data_rows(self, rows: np.ndarray) -> np.ndarray:
        """The log likelihood of one observation in each of these rows of the data."""
        return self.log_likelihood(rows)

    def _by_folds(self, by: str) -> Loo:
        """A prior has seen nothing, so it needs no refit."""
        dealt = self.dealt(by if by.endswith("fold") else "fold")
        draws = max(self.draws.count // self.chains, FEWEST_REFIT_DRAWS)

        def refit(fold: int) -> folds.Refit:
            if self.is_prior:
                return folds.Refit(self.of_data_rows, self.draws.count, is_trusted=True)
            settings = Settings(draws, seed=self.seed + 1 + fold, progress=False)
            if (first := self.without(dealt.held_out[fold], settings)).is_trusted:
                return first
            return self.without(dealt.held_out[fold], replace(settings, draws=LONGER * draws))

        return dealt.scores(refit, self.of_data_rows, f"{by}, from the prior" if self.is_prior else by)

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
            self._found[by] = self._scored(by)
        return self._found[by]

    def _scored(self, by: str) -> Loo:
        if self.is_prior and by != self.units[0] and not by.endswith("fold"):
            raise ValueError(f"A prior is scored by {self.units[0]!r} or by folds, not by {by!r}.")
        return self._by_folds(by) if self.is_prior or by.endswith("fold") else self.mended(self.leave_out(by))

    def total_log_likelihood(self) -> np.ndarray:
        """Of all the data, at each draw."""
        positions, counts = np.unique(self.observations(), return_counts=True)
        parts = chunks(np.arange(len(positions)), self.draws.count)
        return np.sum([self.log_likelihood(positions[rows]) @ counts[rows] for rows in parts], axis=0)

    @property
    def efficiency(self) -> float:
        """Effective draws per draw, which sets how long a tail PSIS fits."""
        return float(np.clip(np.nan_to_num(self.diagnostics.ess_bulk) / self.draws.count, 0.25, 1.0))
