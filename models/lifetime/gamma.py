"""The gamma distribution of life."""

from dataclasses import dataclass

from ...data import Lifetimes
from .. import math
from ..core.incomplete_gamma import log_gamma_quantile, log_gamma_tail, log_kernel
from ..core.priors import POSITIVE, PriorsByName
from ..core.problem import Values
from ..math import Array
from .b_life import ScaledLife
from .weibull import SCALE_PRIOR_TEXT, SHAPE_PRIOR_TEXT, scale_prior, shape_prior


@dataclass(frozen=True, eq=False, repr=False)
class Gamma(ScaledLife):
    """The wait for `shape` shocks that come once per `scale`. Its hazard levels off at 1 / scale.

    It takes the options of `LifetimeModel`.

    Examples:
        >>> inference.mle(models.Gamma(), data.generator_fans()).estimates["shape"].round(3).item()
        1.095
    """

    equations = ("density(t) = (t / scale)^shape exp(-t / scale) / (t Gamma(shape))",)
    ranges = {"shape": POSITIVE, "scale": POSITIVE}
    default_prior_text = {"shape": SHAPE_PRIOR_TEXT, "scale": SCALE_PRIOR_TEXT}
    paper = "gamma"

    def default_priors(self, data: Lifetimes) -> PriorsByName:
        return {"shape": shape_prior(), "scale": scale_prior(data)}

    def log_life_per_scale(self, fraction: Array, values: Values) -> Array:
        return log_gamma_quantile(values["shape"], fraction)

    def log_survival_at(self, t: Array, values: Values) -> Array:
        return log_gamma_tail(values["shape"], t / values["scale"])

    def log_hazard_at(self, t: Array, values: Values) -> Array:
        log_density = log_kernel(values["shape"], t / values["scale"]) - math.log(t)
        return log_density - self.log_survival_at(t, values)
