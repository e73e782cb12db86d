"""The cost of replacing a unit when it fails, or at a planned age if that comes first."""

import numpy as np

from ...data.errors import warn
from ...models.core.numerics import log_integral
from ..core.prior_share import AnswerWarning
from ..core.replacement import Costs, Prices
from .populations import Population

NODES_FROM_ZERO, NODES_BETWEEN = 61, 5
LAST_FRACTION = 1 - 1e-4
MOST_LIVES = 1000
"""No age is searched beyond so many mean lives."""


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
        self._model, self._prices, self.log_prior = units.model, prices, log_prior
        self._values = units.model.under(units.asked.design, units.values)
        self.never = prices.failure / units.each(units.discounted_life, np.zeros(1)).ravel()
        if not units.model.all_fail:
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
        return np.broadcast_to(self._model.log_survival_at(ages, self._values), (len(self.never), len(ages)))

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
