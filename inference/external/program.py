"""The log density of a plain model with each row's term apart, so that rows can be left out.

It is fixed when the model is fitted, whatever happens afterwards to the variables that the code reads.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...models.core.problem import Problem
from ..core.draws import FlatDraws
from ..engines.settings import Draws, Engine, Settings, first_trusted
from ..importance import engine as importance
from ..posterior import Posterior
from ..scoring.repair import Densities

WIDEN = 4.0
"""The search for modes starts among points that are this many times as scattered as the draws."""
POINT = "point"


@dataclass(frozen=True, eq=False)
class Program(ABC):
    problem: Problem
    draws: FlatDraws

    @abstractmethod
    def parts(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log density less the scored term, and that term by rows."""

    @property
    @abstractmethod
    def points(self) -> np.ndarray:
        """The draws, in free coordinates."""

    @abstractmethod
    def by_nuts(self, weighted: "Weighted", settings: Settings) -> Draws: ...

    def weighted(self, weights: np.ndarray) -> "Weighted":
        return Weighted(self.problem, program=self, weights=weights)

    def refitted(self, weights: np.ndarray, settings: Settings) -> np.ndarray:
        """Points by chain and draw."""
        engines: dict[str, Engine] = {"importance": importance.sample, "nuts": self.by_nuts}
        return first_trusted(engines, self.weighted(weights), settings.with_defaults())[1].variables[POINT]

    def densities(self, counts: np.ndarray, held_out: Any) -> Densities:
        """`held_out` lists, for each observation, the rows that lose a unit without it."""

        def without(position: int) -> Weighted:
            return self.weighted(1 - np.isin(np.arange(len(counts)), held_out[position]) / counts)

        return Densities(self.weighted(np.ones(len(counts))), without, self.points)


@dataclass(frozen=True, eq=False, kw_only=True)
class Weighted(Posterior):
    """Each row counts by its weight. To subtract an outlier's term instead would leave only rounding."""

    program: Any
    weights: np.ndarray

    @cached_property
    def size(self) -> int:
        return self.program.points.shape[1]

    @cached_property
    def names(self) -> tuple[str, ...]:
        return (POINT,)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        rest, rows = self.program.parts(points)
        return rest + rows[:, self.weights > 0] @ self.weights[self.weights > 0]

    def variables(self, points: np.ndarray) -> dict[str, np.ndarray]:
        return {POINT: points}

    def scattered(self, count: int, rng: np.random.Generator) -> np.ndarray:
        centre = self.program.points.mean(axis=0)
        return centre + WIDEN * (rng.choice(self.program.points, count) - centre)

    def hints(self, rng: np.random.Generator) -> np.ndarray:
        return rng.choice(self.program.points, 1)

    def starts(self, settings: Settings, known: Any = None) -> list[np.ndarray]:
        return list(np.random.default_rng(settings.seed).choice(self.program.points, settings.chains))
