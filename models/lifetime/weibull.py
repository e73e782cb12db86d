"""The Weibull distribution, and the limited failure population (LFP) built on it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import numpyro.distributions as dist

from ...data import Lifetimes
from .. import math
from ..core.priors import FEWEST_FAILURES, POSITIVE, UNIT_INTERVAL, PriorsByName, logit_normal
from ..core.problem import Values
from ..math import Array
from .b_life import ScaledLife

MOST_LOG_CUMULATIVE = 50.0


class Mode(NamedTuple):
    """A Weibull failure mode, with cumulative hazard (t / scale)^shape."""

    shape: Array
    log_shape: Array
    log_scale: Array

    @classmethod
    def of(cls, values: Values, prefix: str = "") -> "Mode":
        return cls(*(values[prefix + name] for name in cls._fields))

    def _log_cumulative(self, t: Array) -> Array:
        return self.shape * (math.log(t) - self.log_scale)

    def log_survival(self, t: Array) -> Array:
        return -math.exp(self._log_cumulative(t))

    def log_hazard(self, t: Array) -> Array:
        return self.log_shape + self._log_cumulative(t) - math.log(t)

    def _capped_log_cumulative(self, t: Array) -> Array:
        """Long after the last defective unit has failed, an overflow would poison the gradient."""
        return math.minimum(self._log_cumulative(t), MOST_LOG_CUMULATIVE)

    def limited_log_survival(self, t: Array, share: Array) -> Array:
        """When only a share of the units can fail in this mode: log(1 - share F)."""
        return math.log1p(share * math.expm1(-math.exp(self._capped_log_cumulative(t))))

    def limited_log_hazard(self, t: Array, share: Array, log_share: Array) -> Array:
        log_cumulative = self._capped_log_cumulative(t)
        log_density = self.log_shape + log_cumulative - math.log(t) - math.exp(log_cumulative)
        return log_share + log_density - self.limited_log_survival(t, share)


def mean_age(data: Lifetimes) -> float:
    """The mean age at exit, which sets the scale of default priors."""
    return float(np.average(data.time, weights=data.count))


def time_per_failure(data: Lifetimes) -> float:
    """The time watched for each failure, which is the scale if the hazard is constant."""
    return data.exposure / max(data.n_failures, FEWEST_FAILURES) or mean_age(data)


SHAPE_PRIOR_TEXT = "LogNormal(0.5, 1.5)"
SCALE_PRIOR_TEXT = "LogNormal(log(time watched per failure), 10)"


def shape_prior() -> dist.Distribution:
    return dist.LogNormal(0.5, 1.5)


def scale_prior(data: Lifetimes) -> dist.Distribution:
    """All but flat: its centre assumes a constant hazard, and a firm one would make early wear look mild."""
    return dist.LogNormal(np.log(time_per_failure(data)), 10.0)


def mean_failure_age(data: Lifetimes) -> float:
    """Or the mean age at exit, if nothing has failed."""
    if not data.n_failures:
        return mean_age(data)
    return float(np.average(data.time, weights=data.count * data.failed))


@dataclass(frozen=True, eq=False, repr=False)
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
    ranges = {"shape": POSITIVE, "scale": POSITIVE}
    default_prior_text = {"shape": SHAPE_PRIOR_TEXT, "scale": SCALE_PRIOR_TEXT}

    def default_priors(self, data: Lifetimes) -> PriorsByName:
        return {"shape": shape_prior(), "scale": scale_prior(data)}

    def log_life_per_scale(self, fraction: Array, values: Values) -> Array:
        return math.constant(np.log(-np.log1p(-fraction))) / values["shape"]

    def log_survival_at(self, t: Array, values: Values) -> Array:
        return Mode.of(values).log_survival(t)

    def log_hazard_at(self, t: Array, values: Values) -> Array:
        return Mode.of(values).log_hazard(t)


@dataclass(frozen=True, eq=False, repr=False)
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

    def log_survival_at(self, t: Array, values: Values) -> Array:
        return Mode.of(values).limited_log_survival(t, values["defective"])

    def log_hazard_at(self, t: Array, values: Values) -> Array:
        return Mode.of(values).limited_log_hazard(t, values["defective"], values["log_defective"])
