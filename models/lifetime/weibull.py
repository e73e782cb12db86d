"""The Weibull distribution, and the families built on it: with a plateau, a threshold or two parts."""

import numpy as np
import numpyro.distributions as dist

from ...data import Lifetimes
from .. import math
from ..core.problem import Values
from ..hazards.base import Hazard
from ..hazards.power import Capped, Delayed, Limited, Mixed, Power
from ..math import Array
from ..priors.stated import POSITIVE, UNIT_INTERVAL, PriorsByName, logit_normal
from .base import LifetimeModel, LifeTraits
from .scaled import SCALE_PRIOR_TEXT, SHAPE_PRIOR_TEXT, ScaledLife, mean_age, scale_prior, shape_prior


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
    traits = LifeTraits(all_fail=False)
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
        return Limited(Capped.of(values), values["defective"])


class ThreeParameterWeibull(LifetimeModel):
    """A Weibull that counts age from a `threshold`, before which nothing fails.

    Its `shape` is above 1. Below that, the likelihood has no bound as the threshold nears the first failure.
    It takes the options of `LifetimeModel`.

    Examples:
        >>> lives = data.Lifetimes([112, 118, 121, 127, 133, 140, 152, 166, 181, 215])
        >>> fit = inference.fit(models.ThreeParameterWeibull(), lives)
        >>> bool(fit.posterior["threshold"].max() < 112)
        True
    """

    equations = ("survival(t) = exp(-((t - threshold) / scale)^shape), after the threshold",)
    ranges = {"shape": POSITIVE, "scale": POSITIVE, "threshold": POSITIVE}
    floors = {"shape": 1.0}
    default_prior_text = {
        "shape": SHAPE_PRIOR_TEXT,
        "scale": SCALE_PRIOR_TEXT,
        "threshold": "Exponential(1 / mean age at failure)",
    }

    def default_priors(self, data: Lifetimes) -> PriorsByName:
        threshold = dist.Exponential(1 / mean_failure_age(data))
        return {"shape": shape_prior(), "scale": scale_prior(data), "threshold": threshold}

    @property
    def changeable(self) -> tuple[str, ...]:
        """The scale does not stretch the threshold."""
        return ("hazard",)

    def _hazard(self, values: Values) -> Hazard:
        return Delayed(Power.of(values), values["threshold"])


class WeibullMixture(LifetimeModel):
    """Two populations: the `early_share` of the units have a short Weibull life, and the rest a long one.

    The first has `early_shape` and `early_scale`. The second has `late_shape`, and a scale that is
    `late_ratio` times as great. That ratio is above 1, so the two cannot swap. It takes the options of
    `LifetimeModel`.

    Examples:
        >>> lives = data.Lifetimes([8, 9, 10, 10.5, 11, 12, 70, 81, 88, 95, 101, 109, 118, 130])
        >>> fit = inference.fit(models.WeibullMixture(), lives)
        >>> round(float(fit.posterior["early_share"].median()), 1)
        0.4
    """

    equations = (
        "survival(t) = early_share * S_early(t) + (1 - early_share) * S_late(t)",
        "each S is a Weibull's, and the late scale is late_ratio * early_scale",
    )
    ranges = {"early_share": UNIT_INTERVAL} | dict.fromkeys(
        ["early_shape", "early_scale", "late_shape", "late_ratio"], POSITIVE
    )
    floors = {"late_ratio": 1.0}
    traits = LifeTraits(spike_shapes=("early_shape", "late_shape"))
    default_prior_text = {
        "early_share": "LogitNormal(-1, 1.5)",
        "early_shape": "LogNormal(0.5, 0.75)",
        "early_scale": "LogNormal(log(mean age at failure), 2)",
        "late_shape": "LogNormal(0.5, 0.75)",
        "late_ratio": "LogNormal(1.5, 2)",
    }

    def default_priors(self, data: Lifetimes) -> PriorsByName:
        return {
            "early_share": logit_normal(-1.0, 1.5),
            "early_shape": dist.LogNormal(0.5, 0.75),
            "early_scale": dist.LogNormal(np.log(mean_failure_age(data)), 2.0),
            "late_shape": dist.LogNormal(0.5, 0.75),
            "late_ratio": dist.LogNormal(1.5, 2.0),
        }

    def _hazard(self, values: Values) -> Hazard:
        early = Capped(values["early_shape"], math.log(values["early_scale"]))
        late = Capped(values["late_shape"], early.log_scale + math.log(values["late_ratio"]))
        return Mixed(early, late, values["early_share"])
