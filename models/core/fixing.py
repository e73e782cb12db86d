"""Run a declaration in which numbers fix some parameters."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import jax.numpy as jnp
import numpyro.distributions as dist
from numpyro import handlers

from ..math import Array


def point_masses(fixed: Mapping[str, float]) -> dict[str, dist.Distribution]:
    """What a declaration finds in `priors` for them."""
    return {name: dist.Delta(value) for name, value in fixed.items()}


def as_deterministics(fixed: Mapping[str, float]) -> AbstractContextManager[Any]:
    """No sampler can move on a point mass, so under this handler those sites are not latent."""

    def constant(name: str, prior: dist.Distribution, _: None) -> tuple[None, Array]:
        return None, jnp.full(prior.batch_shape, fixed[name])

    return handlers.reparam(config=dict.fromkeys(fixed, constant)) if fixed else nullcontext()
