"""The log-logistic distribution of life."""

from dataclasses import dataclass

from scipy import special

from ...data import Lifetimes
from .. import math
from ..core.priors import POSITIVE, PriorsByName
from ..core.problem import Values
from ..math import Array
from .b_life import ScaledLife
from .weibull import SCALE_PRIOR_TEXT, SHAPE_PRIOR_TEXT, scale_prior, shape_prior


@dataclass(frozen=True, eq=False, repr=False)
class LogLogistic(ScaledLife):
    """A life with the median `scale`. Its first failures are a Weibull's, and its tail is long.

    It takes the options of `LifetimeModel`.

    Examples:
        >>> inference.mle(models.LogLogistic(), data.generator_fans()).estimates["scale"].round().item()
        21166.0
    """

    equations = ("survival(t) = 1 / (1 + (t / scale)^shape)",)
    ranges = {"shape": POSITIVE, "scale": POSITIVE}
    default_prior_text = {"shape": SHAPE_PRIOR_TEXT, "scale": SCALE_PRIOR_TEXT}
    paper = "log-logistic"

    def default_priors(self, data: Lifetimes) -> PriorsByName:
        return {"shape": shape_prior(), "scale": scale_prior(data)}

    def log_life_per_scale(self, fraction: Array, values: Values) -> Array:
        return math.constant(special.logit(fraction)) / values["shape"]

    def log_survival_at(self, t: Array, values: Values) -> Array:
        return math.log_sigmoid(-_log_odds(t, values))

    def log_hazard_at(self, t: Array, values: Values) -> Array:
        return values["log_shape"] - math.log(t) + math.log_sigmoid(_log_odds(t, values))


def _log_odds(t: Array, values: Values) -> Array:
    """Of having failed."""
    return values["shape"] * (math.log(t) - values["log_scale"])
