"""The log-logistic distribution of life."""

from scipy import special

from .. import math
from ..core.problem import Values
from ..hazards.base import Hazard
from ..math import Array
from .scaled import ScaledLife


class LogLogisticHazard(Hazard):
    shape: Array
    scale: Array

    def cumulative(self, t: Array) -> Array:
        return -math.log_sigmoid(-self._log_odds(t))

    def log_at(self, t: Array) -> Array:
        return math.log(self.shape) - math.log(t) + math.log_sigmoid(self._log_odds(t))

    def _log_odds(self, t: Array) -> Array:
        """Of having failed."""
        return self.shape * (math.log(t) - math.log(self.scale))


class LogLogistic(ScaledLife):
    """A life with the median `scale`. Its first failures are a Weibull's, and its tail is long.

    It takes the options of `LifetimeModel`.

    Examples:
        >>> inference.mle(models.LogLogistic(), data.generator_fans()).estimates["scale"].round().item()
        21166.0
    """

    equations = ("survival(t) = 1 / (1 + (t / scale)^shape)",)
    hazard_type = LogLogisticHazard

    def log_life_per_scale(self, fraction: Array, values: Values) -> Array:
        return math.constant(special.logit(fraction)) / values["shape"]
