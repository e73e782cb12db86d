"""The statements that a model is declared with, and what they mean in NumPyro.

`pymc_bridge` gives the same statements their PyMC meaning, so each model is written once.
"""

from collections.abc import Mapping
from typing import Protocol

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from numpyro.distributions import Distribution

from ..math import Array

Dims = tuple[str, ...]


class PPL(Protocol):
    """A probabilistic-programming library, inside a model."""

    sizes: Mapping[str, int]

    def sample(self, name: str, prior: Distribution, dims: Dims = ()) -> Array:
        """A variable with a fixed prior."""

    def normal(self, name: str, loc: Array, scale: Array, dims: Dims = ()) -> Array:
        """A normal variable whose location and scale may depend on other variables."""

    def flat(self, name: str, dims: Dims = ()) -> Array:
        """A real variable that gets its density from factors. Samplers start it near zero."""

    def factor(self, name: str, log_density: Array) -> None:
        """Add a term to the log density."""

    def deterministic(self, name: str, value: Array, dims: Dims = ()) -> Array:
        """Record a function of other variables."""

    def log_density(self, prior: Distribution, value: Array) -> Array:
        """The log density of a fixed prior at a value."""


class NumPyro:
    def __init__(self, sizes: Mapping[str, int]) -> None:
        self.sizes = sizes

    def sample(self, name: str, prior: Distribution, dims: Dims = ()) -> Array:
        return numpyro.sample(name, prior.expand([self.sizes[dim] for dim in dims]))

    def normal(self, name: str, loc: Array, scale: Array, dims: Dims = ()) -> Array:
        return self.sample(name, dist.Normal(loc, scale, validate_args=False), dims)

    def flat(self, name: str, dims: Dims = ()) -> Array:
        shape = tuple(self.sizes[dim] for dim in dims)
        return numpyro.sample(name, dist.ImproperUniform(dist.constraints.real, shape, ()))

    def factor(self, name: str, log_density: Array) -> None:
        numpyro.factor(name, jnp.asarray(log_density))

    def deterministic(self, name: str, value: Array, dims: Dims = ()) -> Array:
        return numpyro.deterministic(name, value)

    def log_density(self, prior: Distribution, value: Array) -> Array:
        return prior.log_prob(value)
