"""The GLFP distribution by itself, for users' own NumPyro and PyMC models."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.util import validate_sample

from .. import math
from ..core import pm
from ..core.problem import Values
from ..math import Array
from .glfp import GLFP


def _log_density(model: GLFP, t: Array, values: Values) -> Array:
    return model.log_hazard_at(t, values) + model.log_survival_at(t, values)


def _life(values: Values, uniform: Array) -> Array:
    """The first of a unit's failure modes, from three uniform draws."""

    def age_in(mode: str, draw: Array) -> Array:
        return math.exp(values[f"{mode}_log_scale"] + math.log(-math.log(draw)) / values[f"{mode}_shape"])

    early = age_in("early", uniform[0])
    wearout = age_in("wearout", uniform[1])
    return math.where(uniform[2] < values["defective"], math.minimum(early, wearout), wearout)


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
    def _values(self) -> Values:
        return self.model.completed({name: getattr(self, name) for name in GLFP.ranges})

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return _life(self._values, 1 - jax.random.uniform(key, (3, *sample_shape, *self.batch_shape)))

    @validate_sample
    def log_prob(self, value: Array) -> Array:
        return _log_density(self.model, jnp.asarray(value), self._values)

    def log_survival(self, value: Array) -> Array:
        """What a running unit adds to the log likelihood. Subtract it at a unit's entry age."""
        return self.model.log_survival_from_zero(jnp.asarray(value), self._values)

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

        def named(parameters: tuple[Array, ...]) -> Values:
            return model.completed(dict(zip(GLFP.ranges, parameters, strict=True)))

        def logp(t: Array, *parameters: Array) -> Array:
            return math.where(t > 0, _log_density(model, t, named(parameters)), -np.inf)

        def logcdf(t: Array, *parameters: Array) -> Array:
            return math.log1mexp(model.log_survival_from_zero(t, named(parameters)))

        def random(*parameters: Array, rng: np.random.Generator, size: Any) -> Array:
            shape = np.broadcast_shapes(*map(np.shape, parameters)) if size is None else tuple(size)
            return _life(named(parameters), 1 - rng.random((3, *shape)))

        def at_wearout_time(variable: Array, size: Any, *parameters: Array) -> Array:
            return parameters[3] * pm.math.ones_like(variable)

        if options.get("observed") is None:
            options.setdefault("default_transform", pm.distributions.transforms.log)
            options.setdefault("support_point", at_wearout_time)
        floats = [np.float64(value) if isinstance(value, int | float) else value for value in parameters]
        return pm.CustomDist(name, *floats, logp=logp, logcdf=logcdf, random=random, **options)
