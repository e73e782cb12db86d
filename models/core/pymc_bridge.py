"""A model's statements as a native PyMC graph. Importing this module imports PyMC."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpyro.distributions import Distribution

from ..math import Array
from .ppl import Dims
from .priors import FAMILIES, require_spelling

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces its successor on import.
    import pymc as pm
    import pytensor.tensor as pt


def _log_uniform(lower: Array, upper: Array, size: Array) -> Array:
    return pm.math.exp(pm.Uniform.dist(pm.math.log(lower), pm.math.log(upper), size=size))


def _translate(prior: Distribution) -> tuple[Any, list[Any], dict[str, Any]]:
    """PyMC's class for a prior, with its positional and keyword arguments."""
    family, arguments = require_spelling(prior, "translated to PyMC; engine='nuts' takes any")
    translated = {FAMILIES[family][name]: np.float64(value) for name, value in arguments.items()}
    if family == "LogUniform":
        return pm.CustomDist, list(translated.values()), {"dist": _log_uniform}
    return getattr(pm, family), [], translated


class PyMC:
    def __init__(self, coords: Mapping[str, Sequence[Any]]) -> None:
        self.sizes: Mapping[str, int] = {dim: len(labels) for dim, labels in coords.items()}
        self.model = pm.Model(coords=coords)

    def sample(self, name: str, prior: Distribution, dims: Dims = ()) -> Array:
        family, positional, keywords = _translate(prior)
        if family is pm.CustomDist:
            keywords["default_transform"] = pm.distributions.transforms.Interval(*positional)
        return family(name, *positional, **keywords, dims=dims or None)

    def normal(self, name: str, loc: Array, scale: Array, dims: Dims = ()) -> Array:
        return pm.Normal(name, loc, scale, dims=dims or None)

    def flat(self, name: str, dims: Dims = ()) -> Array:
        return pm.Flat(name, dims=dims or None)

    def factor(self, name: str, log_density: Array) -> None:
        pm.Potential(name, pt.as_tensor(log_density))

    def deterministic(self, name: str, value: Array, dims: Dims = ()) -> Array:
        return pm.Deterministic(name, pt.as_tensor(value), dims=dims or None)

    def log_density(self, prior: Distribution, value: Array) -> Array:
        family, positional, keywords = _translate(prior)
        return pm.logp(family.dist(*positional, **keywords), value)
