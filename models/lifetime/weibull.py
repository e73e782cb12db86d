"""The Weibull distribution, and the limited failure population (LFP) built on it."""

import numpy as np
import numpyro.distributions as dist

from ...data import Lifetimes
from .. import math
from ..core.problem import Values
from ..hazards.base import Hazard
from ..hazards.power import Limited, Power
from ..math import Array
from ..priors.stated import POSITIVE, UNIT_INTERVAL, PriorsByName, logit_normal
from .scaled import SHAPE_PRIOR_TEXT, ScaledLife, mean_age, shape_prior


def mean_failure_age(data: Lifetimes) -> float:
    """Or the mean age at exit, if nothing has failed."""
    if not data.n_failures:
        return mean_age(data)
    return float(np.average(data.time, weights=data.count * data.failed))


class Weibull(ScaledLife):
    """One failure mode, whose hazard falls with age if `shape` is below 1 and rises if it is above.

    Its parameters are `shape` and `scale`. It takes the options of `LifetimeModel`, and a prior on any B
    life, such as `b10`, in place of `scale`.

    Examples:
        >>> fit = inference.fit(models.Weibull(), data.generator_fans())
        >>> round(float(fit.quantile(0.1).median()), -3)
        3000.0
    """

    equations = ("survival(t) = exp(-(t / scale)^shape)",)
    hazard_type = Power

    def log_life_per_scale(self, fraction: Array, values: Values) -> Array:
        return math.constant(np.log(-np.log1p(-fraction))) / values["shape"]


class LFP(Weibull):
    """A limited failure population (Meeker 1987): a `defective` share fails as a Weibull, the rest never.

    The Weibull's parameters are `shape` and `scale`. It takes the options of `LifetimeModel`.

    Examples:
        >>> list(inference.fit(models.LFP(), data.generator_fans()).summary().index)
        ['defective', 'shape', 'scale']
    """

    equations = ("survival(t) = 1 - defective * (1 - exp(-(t / scale)^shape))",)
    all_fail = False
    ranges = {"defective": UNIT_INTERVAL, "shape": POSITIVE, "scale": POSITIVE}
    default_prior_text = {
        "defective": "LogitNormal(0, 2.5)",
        "shape": SHAPE_PRIOR_TEXT,
        "scale": "LogNormal(log(mean age at failure), 3)",
    }

    def default_priors(self, data: Lifetimes) -> PriorsByName:
        return {
            "defective": logit_normal(0.0, 2.5),
            "shape": shape_prior(),
            "scale": dist.LogNormal(np.log(mean_failure_age(data)), 3.0),
        }

    def _hazard(self, values: Values) -> Hazard:
        return Limited(Power.of(values), values["defective"])
