"""Predictive distributions, with SciPy's method names."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from ..core.draws import tail_levels

LOG_HUGE = 690.0


def elementwise(function: Callable[[float], float], points: ArrayLike) -> Any:
    """Apply a function of one number; a scalar gives a scalar."""
    vectorised = np.vectorize(lambda x: np.nan if np.isnan(x) else function(x), otypes=[float])
    with np.errstate(all="ignore"):
        return vectorised(np.asarray(points, float))[()]


def _probability(function: Callable[[float], float], x: float, below_zero: float, at_inf: float) -> float:
    if x < 0:
        return below_zero
    if x == np.inf:
        return at_inf
    return min(function(x), 1.0)


def _whole_middle(low: float, high: float) -> float:
    """On the log scale while the ends are far apart."""
    return np.floor(np.sqrt(low * high) if high > 4 * low > 0 else (low + high) / 2)


def _straightened(excess: float, level: float) -> float:
    """A cdf's `excess` over `level` on Weibull paper, where it is so straight that a root takes few steps."""
    further_hazard = -np.log1p(-min(excess / (1 - level), 1.0))
    log_ratio = np.log1p(max(further_hazard / -np.log1p(-level), -1.0))
    return np.clip(log_ratio, -LOG_HUGE, LOG_HUGE)


class Predictive:
    """The distribution of a forecast or a wait, with SciPy's method names.

    It has `mean()`, `median()`, `interval(confidence)`, `cdf(x)`, `sf(x)`, `ppf(q)` and `rvs(size)`. A count
    also has `pmf(k)`, and a wait `pdf(x)`. Print it for its median, a 90% interval and what it assumes.

    Examples:
        >>> failures = inference.fit(models.PowerLaw(), data.musa()).forecast(12_656)
        >>> failures.interval(0.9)
        (0.0, 7.0)
    """

    subject = "value"
    assumption = ""
    """A clause that says what is counted."""
    prior_share = 0.0

    def _cdf(self, x: float) -> float:
        raise NotImplementedError

    def _sf(self, x: float) -> float:
        return 1 - self._cdf(x)

    def _ppf(self, level: float) -> float:
        raise NotImplementedError

    def mean(self) -> float:
        raise NotImplementedError

    def cdf(self, x: ArrayLike) -> Any:
        """The probability of at most x."""
        return elementwise(lambda x: _probability(self._cdf, x, below_zero=0.0, at_inf=1.0), x)

    def sf(self, x: ArrayLike) -> Any:
        """The probability of more than x."""
        return elementwise(lambda x: _probability(self._sf, x, below_zero=1.0, at_inf=0.0), x)

    def ppf(self, q: ArrayLike) -> Any:
        """The smallest value whose cdf reaches q."""
        if not np.all((np.asarray(q) >= 0) & (np.asarray(q) <= 1)):
            raise ValueError(f"A probability must lie between 0 and 1, not {q!r}.")
        return elementwise(self._ppf, q)

    def median(self) -> float:
        return float(self.ppf(0.5))

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """The central interval that holds at least this probability."""
        low, high = self.ppf(tail_levels(confidence))
        return float(low), float(high)

    def rvs(self, size: int | tuple[int, ...] = (), random_state: Any = None) -> Any:
        return self.ppf(np.random.default_rng(random_state).random(size))

    def _reaches(self, x: float, level: float) -> bool:
        return self._excess(x, level) >= 0

    def _excess(self, x: float, level: float) -> float:
        """The cdf less the level, from the nearer tail."""
        return self._cdf(x) - level if level < 0.5 else 1 - level - self._sf(x)

    def __repr__(self) -> str:
        low, high = self.interval(0.9)
        found = f"{self.subject}: median {self.median():,.6g}, 90% interval {low:,.6g} to {high:,.6g}"
        return f"{found}, {self.assumption}" if self.assumption else found


class CountPredictive(Predictive):
    """The distribution of a number of failures."""

    subject = "Failures"
    most = np.inf

    def _pmf(self, k: float) -> float:
        raise NotImplementedError

    def pmf(self, k: ArrayLike) -> Any:
        """The probability of exactly k."""
        return elementwise(lambda k: self._pmf(k) if 0 <= k < np.inf and k == np.floor(k) else 0.0, k)

    def _ppf(self, level: float) -> float:
        low, high = -1.0, 0.0
        while level < 1 and high < self.most and not self._reaches(high, level):
            leap = np.floor(high**1.5) if high < 1e200 else np.inf
            low, high = high, max(2 * high + 1, leap)
        if level == 1 or high == np.inf:
            return self.most
        while low < (middle := _whole_middle(low, high)) < high:
            if self._reaches(middle, level):
                high = middle
            else:
                low = middle
        return min(high, self.most)


class CountSample(CountPredictive):
    """The distribution of some simulated counts."""

    def __init__(self, counts: np.ndarray) -> None:
        self._counts = np.sort(counts)
        self.most = float(self._counts[-1])

    def _cdf(self, x: float) -> float:
        return np.searchsorted(self._counts, x, "right") / len(self._counts)

    def _pmf(self, k: float) -> float:
        return self._cdf(k) - self._cdf(k - 1)

    def mean(self) -> float:
        return float(self._counts.mean())


class TimePredictive(Predictive):
    """The distribution of a positive time, which may be infinite."""

    def _ppf(self, level: float) -> float:
        if level in (0, 1):
            return np.inf if level else 0.0
        excess = cache(lambda log_time: _straightened(self._excess(np.exp(log_time), level), level))
        if not excess(LOG_HUGE) >= 0:
            return np.inf
        if excess(-LOG_HUGE) >= 0:
            return float(np.exp(-LOG_HUGE))
        return float(np.exp(optimize.brentq(excess, -LOG_HUGE, LOG_HUGE, maxiter=500)))


class _Blend(Predictive):
    """One of the `parts`, chosen with the probabilities `weights`."""

    def __init__(self, parts: Sequence[Any], weights: np.ndarray) -> None:
        self._parts, self._weights = parts, weights
        self.subject, self.assumption = parts[0].subject, parts[0].assumption

    def _cdf(self, x: float) -> float:
        return self._weights @ [part.cdf(x) for part in self._parts]

    def _sf(self, x: float) -> float:
        return self._weights @ [part.sf(x) for part in self._parts]

    def mean(self) -> float:
        return float(self._weights @ [part.mean() for part in self._parts])


class CountBlend(_Blend, CountPredictive):
    def __init__(self, parts: Sequence[Any], weights: np.ndarray) -> None:
        super().__init__(parts, weights)
        self.most = max(part.most for part in parts)

    def _pmf(self, k: float) -> float:
        return self._weights @ [part.pmf(k) for part in self._parts]


class TimeBlend(_Blend, TimePredictive):
    def pdf(self, x: ArrayLike) -> np.ndarray:
        return np.tensordot(self._weights, [part.pdf(x) for part in self._parts], 1)[()]
