"""A unit's readings, with its own start and rate integrated out.

The wear that a reading shows is the unit's head start, plus its final wear times the clock, plus noise. The
head start is normal, and has a closed form. The final wear is log-normal, and takes a quadrature.
"""

from typing import NamedTuple, Self

import numpy as np

from .. import math
from ..core.problem import Values
from ..hazards.stepped import by_spell as by_node
from ..math import Array
from ..priors.multilevel import LEAST_SPREAD
from .readings import Readings

STEP, REACH, CORE = 0.2, 3.0, 2.5
INDICES = np.arange(-REACH, REACH + STEP / 2, STEP)
"""A node lies CORE sinh(index) widths from the peak: evenly near it, and far out into a tail."""
NEWTON_STEPS = 5


class OwnWear(NamedTuple):
    """By unit. The log likelihood of its final wear b is `constant` + `slope` b - `precision` b^2 / 2.

    The log of b has a normal prior, of some `centre` and `spread`. Given b, the head start has the mean
    `shrinkage` (`total_wear` - b `total_clock`), and the variance `shrinkage` noise^2.
    """

    constant: Array
    slope: Array
    precision: Array
    centre: Array
    spread: Array
    shrinkage: Array
    total_wear: Array
    total_clock: Array

    @classmethod
    def of(cls, readings: Readings, values: Values, weight: Array = 1.0) -> Self:
        """A reading of `weight` 0 is left out."""

        def total(terms: Array) -> Array:
            return math.segment_sum(weight * terms, readings.unit, readings.n_units)

        wear = readings.direction * (readings.level(readings.values) - readings.level(values["start"]))
        clock, noise = readings.clock(readings.age, values), values["noise"]
        count, total_wear, total_clock = total(1.0 + 0.0 * readings.age), total(wear), total(clock)
        start_share = (values.get("start_spread", 0.0) / noise) ** 2
        shrinkage = start_share / (1 + count * start_share)
        squares = (total(wear**2) - shrinkage * total_wear**2) / noise**2
        log_volume = count * (math.log(noise) + math.LOG_ROOT_TWO_PI) + math.log1p(count * start_share) / 2
        return cls(
            total(readings.log_jacobian) - log_volume - squares / 2,
            (total(clock * wear) - shrinkage * total_clock * total_wear) / noise**2,
            (total(clock**2) - shrinkage * total_clock**2) / noise**2,
            readings.log_final_wear(readings.usual_rates(values), values),
            values.get("power", 1.0) * (values["rate_spread"] + LEAST_SPREAD),
            shrinkage,
            total_wear,
            total_clock,
        )

    def log_likelihood(self) -> Array:
        return math.logsumexp(self.log_terms(), axis=-1)

    def peak(self) -> tuple[Array, Array]:
        """Of the log final wear, in standard scores of its prior: about where it is, and how wide."""
        estimate = math.above_zero(self.slope) / math.above_zero(self.precision)
        weight = math.maximum(self.slope, 0.0) * estimate * self.spread
        score = weight * (math.log(math.above_zero(estimate)) - self.centre) / (1 + weight * self.spread)
        for _ in range(NEWTON_STEPS):
            wear = math.exp(self.centre + self.spread * score)
            pull = wear * (self.slope - wear * self.precision)
            curvature = 1 + self.spread**2 * (wear**2 * self.precision + math.maximum(-pull, 0.0))
            score = score + math.minimum((self.spread * pull - score) / curvature, 1 / self.spread)
        return score, curvature**-0.5

    def log_terms(self) -> Array:
        """Of the quadrature, with a last axis of nodes."""
        (peak, width), own = self.peak(), OwnWear(*map(by_node, self))
        scores = by_node(peak) + by_node(width) * (CORE * np.sinh(INDICES))
        wear = math.exp(own.centre + own.spread * scores)
        log_weights = math.log(by_node(width)) + np.log(CORE * STEP * np.cosh(INDICES)) - math.LOG_ROOT_TWO_PI
        return own.constant + wear * (own.slope - wear * own.precision / 2) - scores**2 / 2 + log_weights

    def draw(self, noise: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each unit's standard score of rate, its final wear and its head start."""
        terms, (peak, width) = self.log_terms(), self.peak()
        node = (np.nan_to_num(terms, nan=-np.inf) + rng.gumbel(size=terms.shape)).argmax(axis=-1)
        score = peak + width * CORE * np.sinh(INDICES[node] + STEP * (rng.random(node.shape) - 0.5))
        wear = np.exp(self.centre + self.spread * score)
        usual = self.shrinkage * (self.total_wear - wear * self.total_clock)
        return score, wear, rng.normal(usual, noise * np.sqrt(self.shrinkage))
