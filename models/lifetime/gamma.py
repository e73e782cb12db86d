"""The gamma distribution of life."""

from .. import math
from ..core.incomplete_gamma import log_gamma_quantile, log_gamma_tail, log_kernel
from ..core.problem import Values
from ..hazards.base import Hazard
from ..math import Array
from .scaled import ScaledLife


class GammaHazard(Hazard):
    shape: Array
    scale: Array

    def cumulative(self, t: Array) -> Array:
        return -log_gamma_tail(self.shape, t / self.scale)

    def log_at(self, t: Array) -> Array:
        return log_kernel(self.shape, t / self.scale) - math.log(t) + self.cumulative(t)


class Gamma(ScaledLife):
    """The wait for `shape` shocks that come once per `scale`. Its hazard levels off at 1 / scale.

    It takes the options of `LifetimeModel`.

    Examples:
        >>> inference.mle(models.Gamma(), data.generator_fans()).estimates["shape"].round(3).item()
        1.095
    """

    equations = ("density(t) = (t / scale)^shape exp(-t / scale) / (t Gamma(shape))",)
    hazard_type = GammaHazard

    def log_life_per_scale(self, fraction: Array, values: Values) -> Array:
        return log_gamma_quantile(values["shape"], fraction)
