"""The GLFP distribution by itself, for users' own NumPyro and PyMC models."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.util import validate_sample

from .. import math
from ..core import pm
from ..hazards.base import Hazard
from ..hazards.power import Power
from ..math import Array
from .glfp import GLFP


def _log_density(hazard: Hazard, t: Array) -> Array:
    return hazard.log_at(t) - hazard.cumulative(t)


def _life(hazard: Any, uniform: Array) -> Array:
    """The first of a unit's failure modes, from three uniform draws."""

    def age_in(mode: Power, draw: Array) -> Array:
        return math.exp(mode.log_scale + math.log(-math.log(draw)) / mode.shape)

    limited, wearing = hazard.modes
    early, wearout = age_in(limited.mode, uniform[0]), age_in(wearing, uniform[1])
    return math.where(uniform[2] < limited.share, math.minimum(early, wearout), wearout)


class GLFPDistribution(Distribution):
    """The life of `GLFP` as a NumPyro distribution, for your own model. `GLFPDistribution.pymc` is its twin.

    Args:
        defective: The share of units that can fail early.
        early_time: The age by which the fraction `early_level` of those fail early.
        early_shape: The Weibull shape of early failures.
        wearout_time: The age by which the fraction `wearout_level` of all units wear out.
        wearout_shape: The Weibull shape of wear-out.
        early_level: See `early_time`.
        wearout_level: See `wearout_time`.
        validate_args: As for any NumPyro distribution.

    Examples:
        >>> life = models.GLFPDistribution(0.1, 10.0, 1.0, 1000.0, 3.0)
        >>> round(float(life.cdf(1000.0)), 2)
        0.28
    """

    arg_constraints = {
        name: constraints.unit_interval if name == "defective" else constraints.positive
        for name in GLFP.ranges
    }
    support = constraints.positive
    pytree_aux_fields = ("model",)

    def __init__(
        self,
        defective: Array,
        early_time: Array,
        early_shape: Array,
        wearout_time: Array,
        wearout_shape: Array,
        *,
        early_level: float = 0.5,
        wearout_level: float = 0.2,
        validate_args: bool | None = None,
    ) -> None:
        self.model = GLFP(early_level=early_level, wearout_level=wearout_level)
        arrays = jnp.broadcast_arrays(defective, early_time, early_shape, wearout_time, wearout_shape)
        for name, array in zip(GLFP.ranges, arrays, strict=True):
            setattr(self, name, array)
        super().__init__(arrays[0].shape, validate_args=validate_args)

    @property
    def _hazard(self) -> Hazard:
        return self.model.hazard_at({name: getattr(self, name) for name in GLFP.ranges})

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return _life(self._hazard, 1 - jax.random.uniform(key, (3, *sample_shape, *self.batch_shape)))

    @validate_sample
    def log_prob(self, value: Array) -> Array:
        return _log_density(self._hazard, jnp.asarray(value))

    def log_survival(self, value: Array) -> Array:
        """What a running unit adds to the log likelihood. Subtract it at a unit's entry age."""
        return self._hazard.log_survival(jnp.asarray(value))

    def cdf(self, value: Array) -> Array:
        return -jnp.expm1(self.log_survival(value))

    @staticmethod
    def pymc(
        name: str, *parameters: Array, early_level: float = 0.5, wearout_level: float = 0.2, **options: Any
    ) -> Any:
        """A variable of the open `pymc.Model`, from the five parameters. `options` are those of `CustomDist`.

        For censored or truncated units, use `GLFP().log_survival(...)` in a `pymc.Potential`.
        """
        model = GLFP(early_level=early_level, wearout_level=wearout_level)

        def hazard(parameters: tuple[Array, ...]) -> Hazard:
            return model.hazard_at(dict(zip(GLFP.ranges, parameters, strict=True)))

        def logp(t: Array, *parameters: Array) -> Array:
            return math.where(t > 0, _log_density(hazard(parameters), t), -np.inf)

        def logcdf(t: Array, *parameters: Array) -> Array:
            return math.log1mexp(hazard(parameters).log_survival(t))

        def random(*parameters: Array, rng: np.random.Generator, size: Any) -> Array:
            shape = np.broadcast_shapes(*map(np.shape, parameters)) if size is None else tuple(size)
            return _life(hazard(parameters), 1 - rng.random((3, *shape)))

        def at_wearout_time(variable: Array, size: Any, *parameters: Array) -> Array:
            return parameters[3] * pm.math.ones_like(variable)

        if options.get("observed") is None:
            options.setdefault("default_transform", pm.distributions.transforms.log)
            options.setdefault("support_point", at_wearout_time)
        floats = [np.float64(value) if isinstance(value, int | float) else value for value in parameters]
        return pm.CustomDist(name, *floats, logp=logp, logcdf=logcdf, random=random, **options)
