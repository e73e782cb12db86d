"""The cost of replacing at a planned age: a unit that has not failed, or a system that gets repaired."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from ...data import Lifetimes
from ...data.errors import warn
from ...models.core.numerics import log_integral
from .populations import Population
from .prior_share import AnswerWarning
from .replacement import Costs, Prices

NODES_FROM_ZERO, NODES_BETWEEN = 61, 5
LAST_FRACTION = 1 - 1e-4
MOST_LIVES = 1000
"""No age is searched beyond so many mean lives."""
MeanCounts = Callable[[np.ndarray], np.ndarray]
"""From increasing ages to one system's expected failures by each, as draws by ages."""
FARTHEST = 1e6
"""As a multiple of the oldest age in the data, the age that stands for the long run."""
RECENT = 0.9
"""The pace of failures at an age is that since this share of it."""
PLATEAU_FAILURES, PLATEAU_SHARE = 10, 0.05
"""A plateau takes this many failures, of which at most that share came in the later half of the running."""


class AgeCosts(Costs):
    is_repairable = False

    def __init__(self, units: Population, prices: Prices, log_prior: np.ndarray) -> None:
        if len(units.groups.get("group", [0])) > 1:
            raise ValueError(
                "The groups differ, so each has its own best age. Name one with group=, or ask with "
                "population='average'."
            )
        if units.asked.size > 1:
            raise ValueError("A replacement age is for one setting. Ask for each in turn.")
        if not units.model.traits.has_tail:
            raise ValueError(
                f"{units.model.call()} says nothing of ages beyond the data, on which the cost of waiting "
                "for failures rests. Decide with a family, such as Weibull or GLFP."
            )
        self._prices, self.log_prior = prices, log_prior
        self._hazard = units.model.hazard_at(units.values, units.asked.design)
        self.never = prices.failure / units.each(units.discounted_life, np.zeros(1)).ravel()
        if not units.model.traits.all_fail:
            warn(
                f"Under {units.model.call()} some units never fail, so in the long run it costs nothing to "
                "wait for failures. If every unit wears out in the end, decide with Weibull or GLFP.",
                AnswerWarning,
            )

        life = prices.failure / self.never.mean() if self.never.any() else units.typical_age
        last_ages = units.each(units.quantile, np.array([LAST_FRACTION]))
        highest = np.clip(np.quantile(last_ages, 0.9, method="inverted_cdf"), 3 * life, MOST_LIVES * life)
        # At a lower age, the planned replacements alone would cost more than never replacing does.
        self.searched = life * min(prices.planned / prices.failure, 1.0) / 2, float(highest)

    def rates(self, ages: np.ndarray) -> np.ndarray:
        failing = -np.expm1(self._log_survival(ages))
        planned, failure = self._prices
        return (planned * (1 - failing) + failure * failing) / self._mean_service(ages)

    def _log_survival(self, ages: np.ndarray) -> np.ndarray:
        return np.broadcast_to(-self._hazard.cumulative(ages), (len(self.never), len(ages)))

    def _mean_service(self, ages: np.ndarray) -> np.ndarray:
        """The integral of survival up to each age."""
        [log_first] = log_integral(lambda t: [self._log_survival(t)], 0.0, ages[:1], NODES_FROM_ZERO)
        places, weights = np.polynomial.legendre.leggauss(NODES_BETWEEN)
        halves = np.diff(ages) / 2
        between = sum(
            weight * halves * np.exp(self._log_survival(ages[:-1] + (1 + place) * halves))
            for place, weight in zip(places, weights, strict=True)
        )
        return np.hstack([np.exp(log_first), between]).cumsum(axis=1)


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


def has_plateau(lives: Lifetimes) -> bool:
    """Whether the failures all but stopped, while units went on running for as long again."""

    def running_before(age: float) -> float:
        return lives.count @ (np.clip(age, lives.entry, lives.lower) - lives.entry)

    last_age = lives.lower.max()
    if lives.n_failures < PLATEAU_FAILURES or not running_before(last_age):
        return False
    halfway = optimize.brentq(lambda age: running_before(age) - running_before(last_age) / 2, 0, last_age)
    late = lives.count @ (lives.failed & (lives.upper > halfway))
    return late <= PLATEAU_SHARE * lives.n_failures
