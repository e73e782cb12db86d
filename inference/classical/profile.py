"""The profile likelihood: that of each value of one number, with the others at their best."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize

from .likelihood import Likelihood, Link

POINTS = 25
FARTHEST = 40.0
"""How many log units from the estimate a profile is followed."""


@dataclass(frozen=True, eq=False)
class Profile:
    """Along the coordinate `index`, whose standard error is `error`. The maximum is `height`, at `point`."""

    likelihood: Likelihood
    index: int
    point: np.ndarray
    height: float
    error: float

    @property
    def centre(self) -> float:
        return float(self.point[self.index])

    @property
    def link(self) -> Link:
        return list(self.likelihood.links.values())[self.index]

    def natural(self, coordinates: ArrayLike) -> np.ndarray:
        return self.link.value(np.clip(coordinates, *self.link.limits))

    def curve(self) -> pd.Series:
        reach = 8 * self.error
        edges = np.clip([self.crossing(-3.0), self.crossing(3.0)], self.centre - reach, self.centre + reach)
        sides = np.linspace(self.centre, edges, POINTS).T
        drops = np.concatenate([list(map(self._follower(), side)) for side in sides])
        curve = pd.Series(np.exp(-drops), self.natural(sides.ravel()), name="relative likelihood")
        return curve.iloc[1:].sort_index()

    def crossing(self, z: float) -> float:
        """The coordinate, on the side of z's sign, where the profile has dropped by z^2 / 2."""
        drop = self._follower()

        def excess(coordinate: float) -> float:
            return drop(coordinate) - z**2 / 2

        if np.isfinite(self.link.limits).all():  # The profile may have another peak on the way to the limit.
            limit = self.link.limits[1 if z > 0 else 0]
            points = np.linspace(self.centre, limit, POINTS)
            last = np.flatnonzero([True, *(excess(point) < 0 for point in points[1:])])[-1]
            return (
                limit if last == POINTS - 1 else optimize.brentq(excess, *points[last : last + 2], xtol=1e-9)
            )
        inner, step = self.centre, np.sign(z) * min(self.error, 0.5)
        while excess(inner + step) < 0:
            inner, step = inner + step, 1.3 * step
            if abs(inner - self.centre) > max(FARTHEST, 20 * self.error):
                return np.sign(z) * np.inf
        return optimize.brentq(excess, inner, inner + step, xtol=1e-8 * self.error)

    def _follower(self) -> Callable[[float], float]:
        """The drop in log likelihood at a coordinate. A search starts from the nearest earlier result."""
        solved = {self.centre: self.point}

        def drop(coordinate: float) -> float:
            start = solved[min(solved, key=lambda known: abs(known - coordinate))].copy()
            start[self.index] = coordinate
            peak = self.likelihood.maximum(start, held=self.index)
            solved[coordinate] = peak.point
            return min(self.height - peak.value, 1e6)

        return drop
