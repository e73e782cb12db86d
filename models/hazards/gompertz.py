"""The Gompertz law."""

import numpy as np
import numpyro.distributions as dist

from .. import math
from ..math import Array
from ..priors.stated import POSITIVE, PriorsByName, mean_rate
from .family import Events, HazardModel


class Gompertz(HazardModel):
    """A hazard that starts at `rate`, and grows by a factor of e in each `scale` of age.

    It takes lives or repairs, and the options of `HazardModel`.

    Examples:
        >>> inference.fit(models.Gompertz(), data.valve_seats()).summary().index.tolist()
        ['rate', 'scale']
    """

    equations = ("hazard(t) = rate * exp(t / scale)",)
    ranges = {"rate": POSITIVE, "scale": POSITIVE}
    default_prior_text = {"rate": "LogNormal(log(mean rate), 10)", "scale": "LogNormal(log(last age), 2)"}

    def default_priors(self, data: Events) -> PriorsByName:
        return {
            "rate": dist.LogNormal(np.log(mean_rate(data)), 10.0),
            "scale": dist.LogNormal(np.log(data.last_age), 2.0),
        }

    def cumulative_hazard(self, t: Array, rate: Array, scale: Array) -> Array:
        return rate * scale * math.expm1(t / scale)
