"""A posterior as the importance engine sees it: a density that takes many unconstrained points at once."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ...models.core.multilevel import Effect
from ...models.core.priors import POSITIVE, REAL, UNIT_INTERVAL


class Surface(ABC):
    """A point is a row of `size` real numbers."""

    @property
    @abstractmethod
    def size(self) -> int: ...

    @abstractmethod
    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Up to a constant. It need not be finite."""

    @abstractmethod
    def variables(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Those that a fit reports, with a first axis of points."""

    @abstractmethod
    def scattered(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Points from the prior, or else from wherever the posterior might be."""

    def hints(self, rng: np.random.Generator) -> np.ndarray:
        """Points near which a mode may hide."""
        return np.empty((0, self.size))

    def errors(self, points: np.ndarray) -> np.ndarray:
        """By how much `log_density` is too high at a few points, if it is an approximation."""
        return np.zeros(len(points))


@dataclass(frozen=True)
class Axis:
    """The real line laid over the values between `low` and `high`."""

    low: float = -np.inf
    high: float = np.inf

    @property
    def _form(self) -> tuple[Effect, float, float]:
        """A value is an origin plus a multiple of the natural value of a link."""
        if np.isfinite(self.high - self.low):
            return Effect("", UNIT_INTERVAL), self.low, self.high - self.low
        if np.isfinite(self.low):
            return Effect("", POSITIVE), self.low, 1.0
        if np.isfinite(self.high):
            return Effect("", POSITIVE), self.high, -1.0
        return Effect("", REAL), 0.0, 1.0

    def value(self, coordinate: np.ndarray) -> np.ndarray:
        link, origin, multiple = self._form
        return origin + multiple * link.to_natural(coordinate)

    def coordinate(self, value: np.ndarray) -> np.ndarray:
        link, origin, multiple = self._form
        return link.to_link((value - origin) / multiple)

    def log_slope(self, coordinate: np.ndarray) -> np.ndarray:
        link, _, multiple = self._form
        return link.log_slope(coordinate) + np.log(abs(multiple))
