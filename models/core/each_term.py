"""The prior of a formula's effects, where its terms have priors of different families."""

import jax
import jax.numpy as jnp
from numpyro.distributions import Distribution, constraints

from ..math import Array


class EachTerm(Distribution):
    """A vector whose elements have independent `priors`, of any families."""

    support = constraints.real_vector
    pytree_data_fields = ("priors",)

    def __init__(self, priors: tuple[Distribution, ...]) -> None:
        self.priors = priors
        super().__init__(event_shape=(len(priors),))

    def log_prob(self, value: Array) -> Array:
        total = 0.0
        for prior, element in zip(self.priors, jnp.moveaxis(value, -1, 0), strict=True):
            is_inside = prior.support(element)
            harmless = jnp.where(is_inside, element, prior.support.feasible_like(element))
            total = total + jnp.where(is_inside, prior.log_prob(harmless), -jnp.inf)
        return total

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        keys = jax.random.split(key, len(self.priors))
        elements = [prior.sample(own, sample_shape) for prior, own in zip(self.priors, keys, strict=True)]
        return jnp.stack(elements, axis=-1)
