"""The age at exit as a distribution of NumPyro and of PyMC."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, constraints

from ..core import pm
from ..core.problem import Values
from ..hazards.base import Hazard
from ..math import Array
from .censoring import Censoring, draw_exit_age, exit_log_density
from .model import EventModel

EXIT_AGE = "exit_age"


class Exit(Distribution):
    """Of rows with this `hazard`."""

    support = constraints.nonnegative
    pytree_data_fields = ("hazard", "watch")

    def __init__(self, hazard: Hazard, watch: Censoring) -> None:
        self.hazard, self.watch = hazard, watch
        super().__init__(jnp.broadcast_shapes(jnp.shape(watch.limit), hazard.shape_of_fields))

    def log_prob(self, value: Array) -> Array:
        hazard, watch = jax.tree.map(jnp.asarray, (self.hazard, self.watch))
        return exit_log_density(hazard, watch, jnp.asarray(value))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        hazard, watch = jax.tree.map(jnp.asarray, (self.hazard, self.watch))
        return draw_exit_age(hazard, watch, jax.random.exponential(key, self.shape(sample_shape)))


def pymc_exit(name: str, hazard: Hazard, watch: Censoring, **options: Any) -> Array:
    """The twin of `Exit`."""
    fields, structure = jax.tree.flatten(hazard)

    def logp(age: Array, *parameters: Array) -> Array:
        return exit_log_density(jax.tree.unflatten(structure, parameters), watch, age)

    def random(*parameters: Array, rng: np.random.Generator, size: Any) -> Array:
        return draw_exit_age(jax.tree.unflatten(structure, parameters), watch, rng.exponential(size=size))

    floats = [np.float64(each) if isinstance(each, int | float) else each for each in fields]
    cores = [f"(spell{place})" if axes else "()" for place, (_, axes) in enumerate(hazard.fields_and_axes())]
    options["signature"] = f"{','.join(cores)}->()"
    return pm.CustomDist(name, *floats, logp=logp, random=random, class_name="ExitAge", **options)


class ExitAge(Exit):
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

    def __init__(self, model: EventModel, values: Values, watch: Censoring) -> None:
        super().__init__(model.observed_hazard(values), watch)

    @staticmethod
    def pymc(name: str, model: EventModel, values: Values, watch: Censoring, **options: Any) -> Array:
        """A variable of the open `pymc.Model`. `options` are those of `CustomDist`."""
        return pymc_exit(name, model.observed_hazard(values), watch, **options)
