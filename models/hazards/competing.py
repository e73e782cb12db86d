"""Independent failure modes, of which the first to act ends a life."""

from collections.abc import Iterable
from functools import reduce

from .. import math
from ..core.numerics import log_integral
from ..math import Array
from .base import Hazard

LIKELIHOOD_NODES = 81


class Competing(Hazard):
    """`failed_by` is the position of each row's mode; -1 where that is not known.

    The log hazard, and the chance of a failure within an interval, are then those of that mode.
    """

    modes: tuple[Hazard, ...]
    failed_by: Array | None = None

    def cumulative(self, t: Array) -> Array:
        return sum(mode.cumulative(t) for mode in self.modes)

    def log_at(self, t: Array) -> Array:
        log_hazards = [mode.log_at(t) for mode in self.modes]
        return self._of_known_mode(log_hazards, reduce(math.logaddexp, log_hazards))

    def log_failure_within(self, start: Array, end: Array) -> Array:
        log_chance = super().log_failure_within(start, end)
        if self.failed_by is None:
            return log_chance
        return log_chance + self._of_known_mode(self.log_shares_within(start, end), 0.0)

    def log_shares_within(self, start: Array, end: Array, nodes: int = LIKELIHOOD_NODES) -> list[Array]:
        """Each mode's share of the failures between two ages, by a quadrature with that many nodes."""

        def log_densities(t: Array) -> list[Array]:
            cumulative = self.cumulative(t)
            return [mode.log_at(t) - cumulative for mode in self.modes]

        log_chances = log_integral(log_densities, start, end, nodes)
        log_total = reduce(math.logaddexp, log_chances)
        return [log_chance - log_total for log_chance in log_chances]

    def _of_known_mode(self, by_mode: Iterable[Array], otherwise: Array) -> Array:
        if self.failed_by is not None:
            for position, own in enumerate(by_mode):
                otherwise = math.where(abs(self.failed_by - position) < 0.5, own, otherwise)
        return otherwise
