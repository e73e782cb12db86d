"""Imprecise reliability growth models (Utkin, Zatenko and Coolen 2009).

A set of priors gives each observation a lower and an upper predictive distribution function. The growth
parameter maximises the product of upper F(k) - lower F(k - 1). The slides give that method and not the
formulas, which are our own derivation.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, special, stats

from ...data import DataError, Recurrences
from ...models.math import LEAST_DOUBLE


def imprecise_growth(
    observations: Any,
    kind: str = "runs",
    *,
    caution: Any = 1.0,
    growth: Any = None,
    resolution: float = 1.0,
    covariates: Any = None,
) -> "ImpreciseGrowth":
    """Bounds on the distribution of the next observation, from a whole set of priors.

    Args:
        observations: In order of time.
        kind: "runs" for the number of runs up to and including each failure. "counts" for the failures in
            equal periods, or grouped `Recurrences`. "regression" for values that are linear in their
            position, or in `covariates`.
        caution: More gives a wider set of priors. For counts it may be a pair: the prior's most failures, and
            its most periods.
        growth: The growth parameter; for a regression, the intercept and slopes. By default it is estimated.
        resolution: The step to which the values of a regression were recorded.
        covariates: For a regression, a row for each observation, and one more for the next.

    Returns:
        The bounds, with `cdf` and `expectation`.

    Examples:
        >>> low, high = inference.imprecise_growth([3, 8, 5, 21, 14, 40, 33]).expectation()
        >>> low < high
        True
    """
    if kind not in KINDS:
        raise ValueError(f"kind must be 'runs', 'counts' or 'regression', not {kind!r}.")
    cautions = np.asarray(caution, dtype=float)
    has_valid_shape = cautions.shape == () or (kind == "counts" and cautions.shape == (2,))
    if not (has_valid_shape and np.all((cautions > 0) & np.isfinite(cautions)) and resolution > 0):
        raise ValueError(
            "caution and resolution must be positive numbers; only kind='counts' takes a pair of cautions."
        )
    values, edges = _observations(observations, kind)
    if kind == "regression":
        design = _design(len(values), covariates)
        if growth is not None and np.shape(growth) != design.shape[1:]:
            raise ValueError(f"growth must be {design.shape[1]} numbers: the intercept, then each slope.")
        fitted = KINDS[kind](values, cautions, growth, design, resolution)
    else:
        fitted = KINDS[kind](values, cautions, growth, edges, 1.0)
    if growth is None:
        return replace(fitted, growth=fitted.best_growth())
    if not np.isfinite(fitted.log_likelihood) or (kind == "runs" and growth < fitted.growth_candidates()[0]):
        raise ValueError(f"growth={growth!r} gives these observations no probability.")
    return fitted


def _design(count: int, covariates: Any) -> np.ndarray:
    """A row for each of `count` observations, and one for the next."""
    columns = np.arange(1.0, count + 2) if covariates is None else np.asarray(covariates, dtype=float)
    design = np.column_stack([np.ones(len(columns)), columns])
    is_complete = len(design) == count + 1 and np.isfinite(design).all()
    if not (is_complete and count > np.linalg.matrix_rank(design[:-1]) == design.shape[1]):
        raise DataError(
            "The regression needs more observations than independent covariates, and one more "
            "row of covariates, for the next."
        )
    return design


def _observations(observations: Any, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """The values, and the edges of their periods and the next, in mean periods."""
    edges = None
    if isinstance(observations, Recurrences):
        log = observations
        if (
            len(log.systems) > 1
            or log.grouped != (kind == "counts")
            or not np.array_equal(log.start, np.append(0, log.end[:-1]))
        ):
            raise DataError(
                "Give one system watched without a break from age 0: grouped for kind='counts', "
                "otherwise with exact times."
            )
        observations = log.failures if log.grouped else (log.end - log.start)[log.failures > 0]
        edges = np.concatenate([[0], log.end, [2 * log.end[-1] - log.start[-1]]]) * len(log.end) / log.end[-1]
    values = np.asarray(observations, dtype=float)
    least = {"runs": 1, "counts": 0}.get(kind)
    if values.ndim != 1 or len(values) < 2 or not np.isfinite(values).all():
        raise DataError("Give a list of at least two finite observations.")
    if least is not None and (bad := (values < least) | (values != np.round(values))).any():
        raise DataError(
            f"Observation {bad.argmax() + 1} is {values[bad][0]:g}, but {kind} are whole numbers, "
            f"{least} or more."
        )
    return values, np.arange(len(values) + 2.0) if edges is None else edges


@dataclass(frozen=True, eq=False, repr=False)
class ImpreciseGrowth:
    """What `imprecise_growth` returns.

    Attributes:
        growth: The growth parameter.
        log_likelihood: The log of the modified likelihood there.

    Examples:
        >>> inference.imprecise_growth([3, 8, 5, 21, 14, 40, 33], growth=2.0).growth
        2.0
    """

    observations: np.ndarray
    caution: np.ndarray
    growth: Any
    _layout: np.ndarray
    _resolution: float

    def _bounds(self, k: np.ndarray, position: Any) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper cdf at k of the observation that has `position` others before it."""
        raise NotImplementedError

    def growth_candidates(self) -> np.ndarray:
        raise NotImplementedError

    def expectation(self) -> tuple[float, float]:
        """The mean of the next observation.

        Returns:
            Its lower and upper bound.

        Examples:
            >>> len(inference.imprecise_growth([3, 8, 5, 21, 14, 40, 33]).expectation())
            2
        """
        raise NotImplementedError

    def cdf(self, k: ArrayLike) -> pd.DataFrame:
        """The probability that the next observation is at most k.

        Args:
            k: A value, or a list of them.

        Returns:
            Its `lower` and `upper` bound, by value.

        Examples:
            >>> list(inference.imprecise_growth([3, 8, 5, 21, 14, 40, 33]).cdf([10, 50]))
            ['lower', 'upper']
        """
        points = np.atleast_1d(np.asarray(k, dtype=float))
        with np.errstate(all="ignore"):
            lower, upper = self._bounds(points, len(self.observations))
        return pd.DataFrame({"lower": lower, "upper": upper}, pd.Index(points, name="k"))

    @property
    def log_likelihood(self) -> float:
        positions = np.arange(len(self.observations))
        with np.errstate(all="ignore"):
            upper = self._bounds(self.observations, positions)[1]
            lower = self._bounds(self.observations - self._resolution, positions)[0]
            total = np.log(np.maximum(upper - lower, LEAST_DOUBLE)).sum()
            return float(np.nan_to_num(total, nan=-np.inf, neginf=-np.inf))

    def _loss(self, growth: Any) -> float:
        return -replace(self, growth=growth).log_likelihood

    def best_growth(self) -> Any:
        candidates = self.growth_candidates()
        best = int(np.argmin(list(map(self._loss, candidates))))
        if best in (0, len(candidates) - 1):
            raise DataError(
                "The modified likelihood has no interior maximum for these observations. Fix the "
                "parameter with growth=."
            )
        bounds = candidates[[best - 1, best + 1]]
        return float(optimize.minimize_scalar(self._loss, bounds=bounds, options={"xatol": 1e-10}).x)

    def __repr__(self) -> str:
        low, high = self.expectation()
        return (
            f"Imprecise {type(self).__name__.lower()} model of {len(self.observations)} observations: growth "
            f"{np.array2string(np.asarray(self.growth), precision=4)}. The next is expected between "
            f"{low:.5g} and {high:.5g}."
        )


class Runs(ImpreciseGrowth):
    """The chance of failure per run is Beta(s g + failures, s (1 - g) + successes + failures * growth)."""

    def _shapes(self, g: float, position: Any) -> tuple[np.ndarray, np.ndarray]:
        successes = np.append(0, np.cumsum(self.observations - 1))[position]
        return self.caution * g + position, self.caution * (1 - g) + successes + position * self.growth

    def _bounds(self, k: np.ndarray, position: Any) -> tuple[np.ndarray, np.ndarray]:
        def cdf(g: float) -> np.ndarray:
            a, b = self._shapes(g, position)
            runs = np.maximum(np.floor(k), 0)
            inside = -np.expm1(special.betaln(a, b + runs) - special.betaln(a, b))
            return np.select([b < 0, (runs == 0) | (a == 0), b == 0], [np.nan, 0.0, 1.0], inside)

        return cdf(0.0), cdf(1.0)

    def growth_candidates(self) -> np.ndarray:
        least = -np.min(np.cumsum(self.observations - 1) / np.arange(1, len(self.observations) + 1))
        return least + np.append(0, np.geomspace(1e-6, 1e3, 200) * self.observations.max())

    def best_growth(self) -> float:
        """The least admissible growth is a fair answer: it leaves no successes in the prior."""
        candidates = self.growth_candidates()
        if np.argmin(list(map(self._loss, candidates[1:]))) == 0:
            return float(candidates[1])
        return super().best_growth()

    def expectation(self) -> tuple[float, float]:
        shapes = [self._shapes(g, len(self.observations)) for g in (1.0, 0.0)]
        low, high = ((a + b - 1) / (a - 1) for a, b in shapes)
        return float(low), float(high)


class Counts(ImpreciseGrowth):
    """The exposure up to time t is t^growth, and the rate is Gamma(alpha + failures, beta + exposure)."""

    def _laws(self, position: Any) -> list[tuple[np.ndarray, np.ndarray]]:
        """The size and the odds of the negative binomials that give the lower and the upper cdf."""
        most_failures, most_periods = np.broadcast_to(self.caution, 2)
        failures = np.append(0, self.observations.cumsum())[position]
        exposure = self._layout**self.growth
        past, coming = exposure[position], np.diff(exposure)[position]
        return [(most_failures + failures, past / coming), (failures, (most_periods + past) / coming)]

    def _bounds(self, k: np.ndarray, position: Any) -> tuple[np.ndarray, np.ndarray]:
        def cdf(size: np.ndarray, odds: np.ndarray) -> np.ndarray:
            inside = stats.nbinom.cdf(k, size, odds / (1 + odds))
            return np.select([k < 0, size == 0, odds == 0], [0.0, 1.0, 0.0], inside)

        lower, upper = (cdf(size, odds) for size, odds in self._laws(position))
        return lower, upper

    def growth_candidates(self) -> np.ndarray:
        return np.geomspace(0.01, 20, 120)

    def expectation(self) -> tuple[float, float]:
        high, low = (float(size / odds) for size, odds in self._laws(len(self.observations)))
        return low, high


class Regression(ImpreciseGrowth):
    """Student's t noise, after `caution` more residuals with a variance from 0 to that of the values."""

    def _scales(self) -> tuple[np.ndarray, float]:
        degrees = float(len(self.observations) + self.caution)
        squares = np.sum((self.observations - self._resolution / 2 - self._layout[:-1] @ self.growth) ** 2)
        variances = (squares + self.caution * np.array([0, self.observations.var(ddof=1)])) / degrees
        return np.sqrt(variances) + 1e-9 * self._resolution, degrees

    def _bounds(self, k: np.ndarray, position: Any) -> tuple[np.ndarray, np.ndarray]:
        scales, degrees = self._scales()
        both = special.stdtr(degrees, (k - self._layout[position] @ self.growth) / scales[:, None])
        return both.min(axis=0), both.max(axis=0)

    def best_growth(self) -> np.ndarray:
        """The modified likelihood also rises as a fit gets so bad that the bounds part, so this is the local
        maximum beside least squares."""
        basis, triangle = np.linalg.qr(self._layout[:-1])
        centre = basis.T @ (self.observations - self._resolution / 2)
        unit = max(float(np.std(self.observations - basis @ centre)), self._resolution / 10)
        search = optimize.minimize(
            lambda x: self._loss(np.linalg.solve(triangle, centre + unit * x)),
            0 * centre,
            method="Powell",
            bounds=[(-3, 3)] * len(centre),
        )
        return np.linalg.solve(triangle, centre + unit * search.x)

    def expectation(self) -> tuple[float, float]:
        (narrow, wide), degrees = self._scales()
        half_mean = degrees / (degrees - 1) * stats.t.pdf(0, degrees)
        centre = self._layout[-1] @ self.growth + self._resolution / 2
        return float(centre - (wide - narrow) * half_mean), float(centre + (wide - narrow) * half_mean)


KINDS: dict[str, type[ImpreciseGrowth]] = {"runs": Runs, "counts": Counts, "regression": Regression}
