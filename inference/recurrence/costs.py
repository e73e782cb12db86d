"""The cost of repairing a system at each failure, and replacing it at a planned age."""

from collections.abc import Callable

import numpy as np

from ..core.replacement import Costs, Prices

MeanCounts = Callable[[np.ndarray], np.ndarray]
"""From increasing ages to one system's expected failures by each, as draws by ages."""
FARTHEST = 1e6
"""As a multiple of the oldest age in the data, the age that stands for the long run."""
RECENT = 0.9
"""The pace of failures at an age is that since this share of it."""


def earliest_age(prices: Prices, last_age: float, count_by_then: float) -> float:
    """Below it, the planned replacements alone would cost more than replacing at `last_age` does."""
    return last_age * prices.planned / (prices.planned + prices.failure * count_by_then) / 2


class PeriodicCosts(Costs):
    is_repairable = True

    def __init__(
        self, counts: MeanCounts, prices: Prices, last_age: float, farthest: float, log_prior: np.ndarray
    ) -> None:
        self._counts, self._prices, self._last_age = counts, prices, last_age
        self.log_prior = log_prior
        self.searched = earliest_age(prices, last_age, counts(np.array([last_age])).mean()), farthest
        self.never = self._repair_rate(farthest)

    def rates(self, ages: np.ndarray) -> np.ndarray:
        return (self._prices.planned + self._prices.failure * self._counts(ages)) / ages

    @property
    def present(self) -> np.ndarray:
        return self._repair_rate(self._last_age)

    def _repair_rate(self, age: float) -> np.ndarray:
        with np.errstate(all="ignore"):
            before, after = self._counts(np.array([RECENT * age, age])).T
            pace = (after - before) / ((1 - RECENT) * age)
            return self._prices.failure * np.where(np.isnan(pace), np.inf, pace)
