"""The age at exit as a distribution of NumPyro and of PyMC."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, constraints

from ..math import Array
from . import pm
from .exit_age import Hazard, Values, Watch, draw_exit_age, exit_log_density


class ExitAge(Distribution):
    """The age at which each unit fails, or at which its watch ends if it does not: a declaration's observed
    data.

    `ExitAge.pymc` is its PyMC form.

    Args:
        model: The model whose formulas give the hazard.
        values: Its parameters: each one value, or one for each unit.
        watch: When each unit was observed. A declaration finds it in `units.watch` or `gaps.watch`.

    Examples:
        >>> units, _ = models.Weibull().inputs_for(data.Lifetimes([200.0], failed=0))
        >>> age = models.distributions.ExitAge(models.Weibull(), {"shape": 2.0, "scale": 100.0}, units.watch)
        >>> round(float(age.log_prob(units.age)[0]), 3)
        -4.0
    """

    support = constraints.nonnegative
    pytree_data_fields = ("values", "watch")
    pytree_aux_fields = ("model",)

    def __init__(self, model: Hazard, values: Values, watch: Watch) -> None:
        self.model, self.values, self.watch = model, dict(values), watch
        super().__init__(jnp.broadcast_shapes(*map(jnp.shape, [watch.limit, *values.values()])))

    def log_prob(self, value: Array) -> Array:
        values, watch = jax.tree.map(jnp.asarray, (self.values, self.watch))
        return exit_log_density(self.model, values, watch, jnp.asarray(value))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        values, watch = jax.tree.map(jnp.asarray, (self.values, self.watch))
        return draw_exit_age(self.model, values, watch, jax.random.exponential(key, self.shape(sample_shape)))

    @staticmethod
    def pymc(name: str, model: Hazard, values: Values, watch: Watch, **options: Any) -> Array:
        """A variable of the open `pymc.Model`. `options` are those of `CustomDist`."""
        names = list(values)

        def logp(age: Array, *parameters: Array) -> Array:
            return exit_log_density(model, dict(zip(names, parameters, strict=True)), watch, age)

        def random(*parameters: Array, rng: np.random.Generator, size: Any) -> Array:
            exponential = rng.exponential(size=size)
            return draw_exit_age(model, dict(zip(names, parameters, strict=True)), watch, exponential)

        return pm.CustomDist(
            name, *values.values(), logp=logp, random=random, class_name="ExitAge", **options
        )
