"""The log-normal distribution of life."""

from dataclasses import dataclass

import numpyro.distributions as dist
from scipy import special

from ...data import Lifetimes
from .. import math
from ..core.priors import POSITIVE, PriorsByName
from ..core.problem import Values
from ..math import Array
from .b_life import ScaledLife
from .weibull import SCALE_PRIOR_TEXT, scale_prior


@dataclass(frozen=True, eq=False, repr=False)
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
    paper = "log-normal"

    def default_priors(self, data: Lifetimes) -> PriorsByName:
        return {"sigma": dist.LogNormal(0.0, 1.5), "scale": scale_prior(data)}

    def log_life_per_scale(self, fraction: Array, values: Values) -> Array:
        return values["sigma"] * math.constant(special.ndtri(fraction))

    def log_survival_at(self, t: Array, values: Values) -> Array:
        return math.log_ndtr(-_score(t, values))

    def log_hazard_at(self, t: Array, values: Values) -> Array:
        score = _score(t, values)
        log_density = -(score**2) / 2 - math.log(t) - values["log_sigma"] - math.LOG_ROOT_TWO_PI
        return log_density - math.log_ndtr(-score)


def _score(t: Array, values: Values) -> Array:
    return (math.log(t) - values["log_scale"]) / values["sigma"]
