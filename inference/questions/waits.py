"""The count of failures in a window, and the wait for the r-th, as mixtures over the posterior.

Given the shape, the count is negative binomial; given all parameters, Poisson. Mixing these keeps every
term positive, where Chen's alternating sum (equation 3.7) cancels catastrophically.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate, special, stats

from ...data.errors import warn
from .predictive import LOG_HUGE, CountPredictive, TimePredictive, elementwise

CONTINUOUS_BEYOND = 1e12
"""Above this count, the Poisson noise is negligible beside that of the Gamma level."""
IGNORED_TAIL = 1e-12
NEGLIGIBLE_SHARE = 1e-4
"""Of a mean wait."""
WAIT_NODES = 401


class CountMixture(CountPredictive):
    """With probability weights[j], Poisson with mean exp(log_means[j]) times Gamma(size, size)."""

    def __init__(
        self, log_means: np.ndarray, weights: np.ndarray, size: float, mean: Callable[[], float] | None = None
    ) -> None:
        self.means = np.exp(np.clip(log_means, -LOG_HUGE, LOG_HUGE))
        self._weights, self._size, self._mean = weights, size, mean

    def _node_pmf(self, k: float) -> np.ndarray:
        if self._size == np.inf:
            return stats.poisson.pmf(k, self.means)
        size, log_total = self._size, np.log(self._size + self.means)
        ways = -special.betaln(size, k + 1) - np.log(size + k)
        return np.exp(ways + size * (np.log(size) - log_total) - k * np.log1p(size / self.means))

    def _pmf(self, k: float) -> float:
        return self._weights @ self._node_pmf(k)

    def rate_of_reaching(self, k: int, intensity: np.ndarray) -> float:
        """How fast P(count >= k) grows while each node's mean grows at its `intensity`."""
        # For any scale mixture of Poissons, d P(N >= k) / d log mean = k P(N = k).
        terms = k * self._node_pmf(k) / self.means * intensity
        return self._weights @ np.nan_to_num(terms, posinf=0.0)

    def tail(self, k: float, upper: bool) -> float:
        """The probability of more than k, or of at most k."""
        k, size, means = np.floor(k), self._size, self.means
        if size == np.inf:
            poisson_tail = special.gammainc if upper else special.gammaincc
            return self._weights @ poisson_tail(k + 1, means)
        if k > CONTINUOUS_BEYOND:
            gamma_tail = special.gammaincc if upper else special.gammainc
            return self._weights @ gamma_tail(size, size * (k / means))
        small = means < size  # Each form is given whichever of p and 1 - p has its digits.
        first, second = np.where(small, k + 1, size), np.where(small, size, k + 1)
        x = np.minimum(means, size) / (size + means)
        direct = special.betainc(first, second, x)
        return self._weights @ np.where(small == upper, direct, 1 - direct)

    def _cdf(self, x: float) -> float:
        return self.tail(x, upper=False)

    def _sf(self, x: float) -> float:
        return self.tail(x, upper=True)

    def mean(self) -> float:
        return float(self._weights @ self.means) if self._mean is None else self._mean()


class Wait(TimePredictive):
    """The time to the r-th further failure: it is at most z when the count within z is at least r.

    The counts leave out any failures that were `simulated`.
    """

    def __init__(
        self,
        r: int,
        count_within: Callable[[float], CountMixture],
        intensity_after: Callable[[float], np.ndarray],
        simulated: int = 0,
    ) -> None:
        self._r = r - simulated
        self._count_within, self._intensity_after = count_within, intensity_after
        self.subject = "Time to the next failure" if r == 1 else f"Time until {r} more failures"

    def _cdf(self, x: float) -> float:
        return self._count_within(x).tail(self._r - 1, upper=True)

    def _sf(self, x: float) -> float:
        return self._count_within(x).tail(self._r - 1, upper=False)

    def pdf(self, x: ArrayLike) -> np.ndarray:
        def density(wait: float) -> float:
            return self._count_within(wait).rate_of_reaching(self._r, self._intensity_after(wait))

        return elementwise(lambda wait: density(wait) if 0 <= wait < np.inf else 0.0, x)

    def mean(self) -> float:
        """The mean wait, without the last 1e-12 of probability; infinite if that part could matter.

        Strictly, any prior that allows a shape near zero makes the mean infinite.
        """
        first, last = self.ppf([IGNORED_TAIL, 1 - IGNORED_TAIL])
        if np.isfinite(last):
            log_waits = np.linspace(np.log(first), np.log(last), WAIT_NODES)
            mean = first + integrate.simpson(self.sf(np.exp(log_waits)) * np.exp(log_waits), x=log_waits)
            if last * IGNORED_TAIL < NEGLIGIBLE_SHARE * mean:
                return float(mean)
        warn("The mean wait is infinite: the failures may all but stop. Use median() or interval().")
        return np.inf
