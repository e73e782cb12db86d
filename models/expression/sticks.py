"""Stick-breaking weights, cut off at a number of atoms or components.

The variable is the share that each break leaves. The share that it takes is often within rounding of 1.
"""

import numpy as np
import numpyro
import numpyro.distributions as dist

from .. import math
from ..core import pm
from ..math import Array
from ..priors.pymc_bridge import pymc_variable
from ..priors.stated import PriorsByName

NEARLY_ALL = 1 - 2.0**-23
"""The greatest share below 1 in single precision."""


def numpyro_weights(priors: PriorsByName, discount: float, size: int) -> Array:
    """Sample the concentration and the sticks of a Pitman-Yor process, and record its `log_weight`.

    Args:
        priors: They hold that of "concentration".
        discount: With 0, it is a Dirichlet process.
        size: The number of atoms or components.

    Returns:
        Their log weights.

    Examples:
        >>> from numpyro import handlers
        >>> with handlers.seed(rng_seed=0):
        ...     models.distributions.numpyro_weights({"concentration": dist.Gamma(2.0, 2.0)}, 0.0, 5).shape
        (5,)
    """
    if size == 1:
        return numpyro.deterministic("log_weight", np.zeros(1))
    concentration = numpyro.sample("concentration", priors["concentration"])
    taken, left = stick_shapes(concentration, discount, size)
    with numpyro.plate("stick", size - 1):
        stick_left = numpyro.sample("stick_left", dist.Beta(left, taken))
    return numpyro.deterministic("log_weight", log_weights(math.log1p(-stick_left), math.log(stick_left)))


def pymc_weights(priors: PriorsByName, discount: float, size: int, dim: str) -> Array:
    """The twin of `numpyro_weights`, in the open `pymc.Model`.

    Args:
        priors: They hold that of "concentration".
        discount: With 0, it is a Dirichlet process.
        size: The number of atoms or components.
        dim: Their dimension, "atom" or "component".

    Returns:
        Their log weights.

    Examples:
        >>> import pymc
        >>> priors = {"concentration": dist.Gamma(2.0, 2.0)}
        >>> with pymc.Model(coords={"atom": range(5), "stick": range(4)}):
        ...     models.distributions.pymc_weights(priors, 0.0, 5, "atom").name
        'log_weight'
    """
    if size == 1:
        return pm.Deterministic("log_weight", pm.math.zeros(1), dims=dim)
    concentration = pymc_variable("concentration", priors["concentration"])
    taken, left = stick_shapes(concentration, discount, size)
    stick_left = pm.Beta("stick_left", left, taken, dims="stick")
    log_weight = log_weights(math.log1p(-stick_left), math.log(stick_left))
    return pm.Deterministic("log_weight", log_weight, dims=dim)


def stick_shapes(concentration: Array, discount: float, size: int) -> tuple[float, Array]:
    """The two shapes of the Beta prior of the share taken, for each of the first size - 1 sticks."""
    return 1 - discount, concentration + discount * np.arange(1.0, size)


def log_weights(log_taken: Array, log_left: Array) -> Array:
    """From the log of each stick's share and of its remainder. The last atom takes what is left."""
    return math.concatenate([log_taken, np.zeros(1)]) + math.concatenate([np.zeros(1), log_left.cumsum()])


def sticks_left(log_weight: np.ndarray) -> np.ndarray:
    """The inverse of `log_weights`, along the last axis, kept inside (0, 1) in either precision."""
    log_remaining = np.logaddexp.accumulate(log_weight[..., ::-1].astype(float), axis=-1)[..., ::-1]
    return np.clip(np.exp(np.diff(log_remaining, axis=-1)), math.LEAST_SINGLE, NEARLY_ALL)
