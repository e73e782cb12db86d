"""The log-normal distribution of life."""

import numpyro.distributions as dist
from scipy import special

from ...data import Lifetimes
from .. import math
from ..core.problem import Values
from ..hazards.base import Hazard
from ..math import Array
from ..priors.stated import POSITIVE, PriorsByName
from .scaled import SCALE_PRIOR_TEXT, ScaledLife, scale_prior


class LogNormalHazard(Hazard):
    sigma: Array
    scale: Array

    def cumulative(self, t: Array) -> Array:
        return -math.log_ndtr(-self._score(t))

    def log_at(self, t: Array) -> Array:
        log_density = -(self._score(t) ** 2) / 2 - math.log(t) - math.log(self.sigma) - math.LOG_ROOT_TWO_PI
        return log_density + self.cumulative(t)

    def _score(self, t: Array) -> Array:
        return (math.log(t) - math.log(self.scale)) / self.sigma


class LogNormal(ScaledLife):
    """A life whose log is normal, with the median `scale`. Its hazard rises, and then slowly falls.

    `sigma` is the standard deviation of that log. It takes the options of `LifetimeModel`.

    Examples:
        >>> model = models.LogNormal(predictors={"scale": "arrhenius(celsius)"})
        >>> round(float(inference.fit(model, data.motor_insulation()).posterior["scale_effect"].median()), 1)
        0.9
    """

    equations = ("survival(t) = 1 - Phi(log(t / scale) / sigma)",)
    ranges = {"sigma": POSITIVE, "scale": POSITIVE}
    default_prior_text = {"sigma": "LogNormal(0, 1.5)", "scale": SCALE_PRIOR_TEXT}
    hazard_type = LogNormalHazard

    def default_priors(self, data: Lifetimes) -> PriorsByName:
        return {"sigma": dist.LogNormal(0.0, 1.5), "scale": scale_prior(data)}

    def log_life_per_scale(self, fraction: Array, values: Values) -> Array:
        return values["sigma"] * math.constant(special.ndtri(fraction))
