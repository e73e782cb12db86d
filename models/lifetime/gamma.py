"""The gamma distribution of life, and the generalised gamma."""

import numpy as np
import numpyro.distributions as dist
from scipy import special

from ...data import Lifetimes
from .. import math
from ..core.problem import Values
from ..hazards.base import Hazard
from ..math import Array
from ..priors.stated import POSITIVE, REAL, PriorsByName
from .base import LifetimeModel
from .scaled import SCALE_PRIOR_TEXT, ScaledLife, scale_prior

NEWTON_STEPS = 6
LEAST_Q = 1e-3
"""At 0 the generalised gamma is the log-normal, which it only approaches."""
LOG_HUGE = 50.0


class GammaHazard(Hazard):
    shape: Array
    scale: Array

    def cumulative(self, t: Array) -> Array:
        return -math.log_gammaincc(self.shape, t / self.scale)

    def log_at(self, t: Array) -> Array:
        return math.log_gamma_kernel(self.shape, t / self.scale) - math.log(t) + self.cumulative(t)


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


def log_gamma_quantile(shape: Array, level: Array) -> Array:
    """The log of the x below which the share `level` lies."""
    log_level = math.constant(np.log(level))
    lower_bound = (log_level + math.gammaln(shape + 1)) / shape
    if not math.is_traced(shape):
        return np.fmax(math.log(special.gammaincinv(shape, level)), lower_bound)
    cube_root = 1 - 1 / (9 * shape) + math.constant(special.ndtri(level)) / (3 * math.sqrt(shape))
    wilson_hilferty = math.log(shape) + 3 * math.log(math.maximum(cube_root, 1e-30))
    log_x = math.maximum(lower_bound, math.where(shape > 0.5, wilson_hilferty, lower_bound))
    for _ in range(NEWTON_STEPS):
        x = math.exp(log_x)
        log_below = math.log_gammainc(shape, x)
        log_x = log_x - (log_below - log_level) * math.exp(log_below - math.log_gamma_kernel(shape, x))
    return log_x


class GeneralisedGammaHazard(Hazard):
    scale: Array
    sigma: Array
    q: Array

    def cumulative(self, t: Array) -> Array:
        shape, log_x = self._as_gamma(t)
        log_tail = math.log_gamma_tail(shape, math.exp(math.maximum(log_x, -LOG_HUGE)), is_upper=self.q >= 0)
        # Where x would underflow, the lower tail is a power of it.
        log_lower = shape * math.minimum(log_x, -LOG_HUGE) - math.gammaln(shape + 1)
        log_far_tail = math.where(self.q >= 0, math.log1mexp(log_lower), log_lower)
        return -math.where(log_x < -LOG_HUGE, log_far_tail, log_tail)

    def log_at(self, t: Array) -> Array:
        shape, log_x = self._as_gamma(t)
        log_kernel = shape * log_x - math.exp(log_x) - math.gammaln(shape)
        return log_kernel - math.log(shape) / 2 - math.log(self.sigma) - math.log(t) + self.cumulative(t)

    def _as_gamma(self, t: Array) -> tuple[Array, Array]:
        """The shape of a standard gamma variable, and the log of its value at this age."""
        q = math.where(self.q >= 0, math.maximum(self.q, LEAST_Q), math.minimum(self.q, -LEAST_Q))
        power = q * (math.log(t) - math.log(self.scale)) / self.sigma
        return q**-2, math.minimum(power, LOG_HUGE) - math.log(q**2)


class GeneralisedGamma(LifetimeModel):
    """Prentice's (1974) family: `q` is 1 for the Weibull, 0 for the log-normal, and `sigma` for the gamma.

    `scale` and `sigma` are the location and the spread of the log of life, as in `LogNormal`. Below 0, `q`
    gives a long tail. It takes the options of `LifetimeModel`.

    Examples:
        >>> list(inference.fit(models.GeneralisedGamma(), data.generator_fans()).summary().index)
        ['scale', 'sigma', 'q']
    """

    equations = ("(t / scale)^(q / sigma) / q^2 ~ Gamma(1 / q^2, 1)",)
    ranges = {"scale": POSITIVE, "sigma": POSITIVE, "q": REAL}
    default_prior_text = {"scale": SCALE_PRIOR_TEXT, "sigma": "LogNormal(0, 1.5)", "q": "Normal(0.5, 1)"}
    hazard_type = GeneralisedGammaHazard

    def default_priors(self, data: Lifetimes) -> PriorsByName:
        return {"scale": scale_prior(data), "sigma": dist.LogNormal(0.0, 1.5), "q": dist.Normal(0.5, 1.0)}
