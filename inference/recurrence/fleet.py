"""What the samplers of the hierarchical prior need to know about each system."""

from typing import NamedTuple, Self

import numpy as np

from ...models import math
from ...models.hazards.power import Power
from ...models.math import Array
from ...models.recurrence.history import Gaps, History


class Fleet(NamedTuple):
    """By system, with ages as multiples of `age`. `rough_sum` is about the S of a system's own estimate.

    `spells` holds the system, start and end of each spell of observation, if a system has several.
    """

    age: Array
    failures: Array
    log_ages: Array
    rough_sum: Array
    entry: Array
    end: Array
    watched: Array
    spells: tuple[Array, Array, Array] | None

    @classmethod
    def of(cls, seen: History, age: float) -> Self:
        gaps = seen.gaps
        process, start, stop = seen.stretches
        entry = np.zeros(seen.size)
        entry[process[::-1]] = start[::-1]
        ages = gaps.end if gaps.log_factorial is None else (gaps.start + gaps.end) / 2
        # After late entry, a failure tells about as much as its place in the window would from age 0.
        place = (ages - entry[gaps.process]) / (seen.last_age - entry)[gaps.process]
        rough_sum = -np.bincount(gaps.process, gaps.failures * np.log(math.above_zero(place)), seen.size)
        log_ages = seen.failures * np.log(seen.last_age / age) - seen.log_age_sum
        watched = seen.exposure > 0
        end = np.where(watched, seen.last_age / age, 1.0)
        has_breaks = gaps.log_factorial is None and len(process) > watched.sum()
        spells = (process, start / age, stop / age) if has_breaks else None
        return cls(age, seen.failures, log_ages, rough_sum, entry / age, end, watched.astype(float), spells)

    def terms(self, gaps: Gaps, shape: Array) -> tuple[Array, Array]:
        """With L the mean count at `age`, the log likelihood is the first + failures log L - the second L."""
        if gaps.log_factorial is None:
            return self.failures * math.log(shape) + shape * self.log_ages, self._exposure(shape)
        log_shares = Power(shape[gaps.process], 0.0).log_between(gaps.start / self.age, gaps.end / self.age)
        parts = gaps.failures * log_shares, gaps.has_length * math.exp(log_shares)
        timing, exposure = (math.segment_sum(part, gaps.process, len(self.failures)) for part in parts)
        return timing, exposure

    def _exposure(self, shape: Array) -> Array:
        if self.spells is None:
            return self.watched * math.exp(Power(shape, 0.0).log_between(self.entry, self.end))
        process, start, end = self.spells
        shares = math.exp(Power(shape[process], 0.0).log_between(start, end))
        return math.segment_sum(shares, process, len(self.failures))


def rough_posterior(size: Array, rate: Array, failures: Array, exposure: Array) -> tuple[Array, Array]:
    """About the mean and sd of the log of a Gamma variable after a Poisson update, to standardise by."""
    total = size + failures
    centre = math.log(total / (rate + exposure)) - 0.5 / total
    variance = 1 / total + 0.7 / total**2  # The trigamma series has 0.5; this is closer for a total near 1.
    return centre, math.sqrt(variance)
