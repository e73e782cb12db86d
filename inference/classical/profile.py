"""The profile likelihood: that of each value of one number, with the others at their best."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize

from ...data import DataError
from .likelihood import Likelihood, Link

POINTS = 25
FARTHEST = 40.0
"""How many log units from the estimate a profile is followed."""
PROBE = 4.0
"""An answer that is the same so many standard errors away is a constant."""
STEP = 1e-4
"""Of a finite difference, in standard errors."""
TOLERANCE = 1e-3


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


def extremes(
    answer_at: Callable[[np.ndarray], np.ndarray],
    likelihood: Likelihood,
    point: np.ndarray,
    root: np.ndarray,
    least: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Of each element of an answer, over the points whose log likelihood is at least `least`.

    That is its profile interval. The search is in standard errors, by the `root` of the covariance.
    """
    estimate = answer_at(point)
    link = np.log if np.all(estimate > 0) else np.asarray
    reach = FARTHEST / np.abs(root).sum(axis=0).clip(max=1.0)

    @cache
    def linked(*scores: float) -> np.ndarray:
        return link(answer_at(point + root @ scores)).ravel()

    @cache
    def margin(*scores: float) -> tuple[float, np.ndarray]:
        [height], [gradient] = likelihood((point + root @ scores)[None])
        return max(height - least, -1e6), np.nan_to_num(gradient @ root)

    def extreme(element: int, sign: float) -> float:
        def objective(scores: np.ndarray) -> float:
            return -sign * linked(*scores)[element]

        origin = np.zeros(len(point))
        slope = optimize.approx_fprime(origin, objective, STEP)
        if not (size := np.linalg.norm(slope)) > 0:
            probes = PROBE * np.vstack([np.eye(len(point)), -np.eye(len(point))])
            if all(objective(scores) == objective(origin) for scores in probes):
                return estimate.ravel()[element]
            raise DataError(
                "That answer is flat or infinite at the estimates, or moves in steps, so it has no profile. "
                "Ask for a smooth one, such as a quantile or a forecast, or use inference.fit."
            )
        found = optimize.minimize(
            lambda scores: objective(scores) / size,
            -slope / size,
            method="SLSQP",
            bounds=np.column_stack([-reach, reach]),
            constraints={"type": "ineq", "fun": lambda x: margin(*x)[0], "jac": lambda x: margin(*x)[1]},
            options={"eps": STEP, "ftol": 1e-8},
        )
        if not abs(margin(*found.x)[0]) < TOLERANCE or np.any(np.abs(found.x) >= reach * (1 - TOLERANCE)):
            side = "above" if sign > 0 else "below"
            raise DataError(
                f"These data do not bound that answer from {side}. Use inference.fit, whose priors do."
            )
        return answer_at(point + root @ found.x).ravel()[element]

    with np.errstate(all="ignore"):
        low, high = ([extreme(element, sign) for element in range(estimate.size)] for sign in (-1.0, 1.0))
    return np.reshape(low, estimate.shape), np.reshape(high, estimate.shape)
