"""The variables of a NumPyro function, from a trace that computes nothing."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from numpyro import handlers

from ..math import Array
from ..priors.distributions import Improper
from ..priors.stated import bounds

Site = dict[str, Any]
INTEGRATED = "integrated"
"""In a site's `infer`, it says that the engines know the integral over that variable."""


class Variable(NamedTuple):
    """A latent variable or, with no `free_shape`, a deterministic or a factor.

    A latent one has the `bounds` of its support, unless they depend on others. It is `as_stated` if it
    takes the prior that the model states for its name.
    """

    shape: tuple[int, ...]
    plates: tuple[str, ...]
    free_shape: tuple[int, ...] | None = None
    bounds: tuple[float, float] | None = None
    is_proper: bool = True
    as_stated: bool = False
    can_be_integrated: bool = False


def is_latent(site: Site) -> bool:
    return site["type"] == "sample" and not site["is_observed"]


def is_proper(prior: dist.Distribution) -> bool:
    while isinstance(prior, dist.ExpandedDistribution | dist.Independent):
        prior = prior.base_dist
    return not isinstance(prior, Improper | dist.ImproperUniform)


def shape_of(site: Site) -> tuple[int, ...]:
    return site["fn"].shape(site["kwargs"]["sample_shape"])


def variables_in(function: Callable[[], Any], stated: Mapping[str, Any]) -> dict[str, Variable]:
    """In the order of their declaration."""
    found = {}

    def blank(site: Site) -> Array:
        return jnp.zeros(shape_of(site)) if is_latent(site) else None

    def trace() -> None:
        blanked = handlers.substitute(handlers.seed(function, 0), substitute_fn=blank)
        for name, site in handlers.trace(blanked).get_trace().items():
            if is_latent(site) or site["type"] == "deterministic":
                found[name] = _variable(site, stated.get(name))
            elif isinstance(site.get("fn"), dist.Unit):
                found[name] = Variable((), (), is_proper=False)

    with jax.enable_x64(True):
        jax.eval_shape(trace)
    return found


def _variable(site: Site, stated: Any) -> Variable:
    shape = jnp.shape(site["value"])
    plates = tuple(plate.name for plate in sorted(site["cond_indep_stack"], key=lambda plate: plate.dim))
    if not is_latent(site):
        return Variable(shape, plates)
    prior = site["fn"]
    ends = bounds(prior)
    is_constant = not any(isinstance(end, jax.core.Tracer) or jnp.ndim(end) for end in ends)
    return Variable(
        shape,
        plates,
        dist.biject_to(prior.support).inverse_shape(shape),
        ends if is_constant else None,
        is_proper(prior),
        prior is stated,
        site["infer"].get(INTEGRATED, False),
    )
