"""The variables of a NumPyro function, from a trace that computes nothing."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from numpyro import handlers

from ..math import Array
from ..priors.distributions import Improper
from ..priors.joint import FromFit
from ..priors.stated import ends_of

Site = dict[str, Any]


class Variable(NamedTuple):
    """A latent variable or, with no `free_shape`, a deterministic or a further term of the density.

    A latent one has the `bounds` of its support, if that is the same fixed interval for each element.
    If it takes one of the model's priors as it is, `stated_as` is that prior's name.
    """

    shape: tuple[int, ...]
    plates: tuple[str, ...]
    free_shape: tuple[int, ...] | None = None
    bounds: tuple[float, float] | None = None
    is_proper: bool = True
    stated_as: str | None = None

    @property
    def is_term(self) -> bool:
        return self.free_shape is None and not self.is_proper


def is_latent(site: Site) -> bool:
    return site["type"] == "sample" and not site["is_observed"]


def is_proper(prior: dist.Distribution) -> bool:
    while isinstance(prior, dist.ExpandedDistribution | dist.Independent):
        prior = prior.base_dist
    return not isinstance(prior, Improper | dist.ImproperUniform)


def shape_of(site: Site) -> tuple[int, ...]:
    return site["fn"].shape(site["kwargs"]["sample_shape"])


def variables_in(
    function: Callable[[], Any], stated: Mapping[str, Any], data: Collection[str]
) -> dict[str, Variable]:
    """In the order of their declaration. Any observed site but those of the `data` is a further term."""
    found = {}

    def blank(site: Site) -> Array:
        return jnp.zeros(shape_of(site)) if is_latent(site) else None

    def trace() -> None:
        blanked = handlers.substitute(handlers.seed(function, 0), substitute_fn=blank)
        for name, site in handlers.trace(blanked).get_trace().items():
            if is_latent(site) or site["type"] == "deterministic":
                found[name] = _variable(site, stated)
            elif site["type"] == "sample" and name not in data:
                found[name] = Variable((), _plates(site), is_proper=False)

    with jax.enable_x64(True):
        jax.eval_shape(trace)
    return found


def _plates(site: Site) -> tuple[str, ...]:
    return tuple(plate.name for plate in sorted(site["cond_indep_stack"], key=lambda plate: plate.dim))


def _variable(site: Site, stated: Mapping[str, Any]) -> Variable:
    shape, plates = jnp.shape(site["value"]), _plates(site)
    if not is_latent(site):
        return Variable(shape, plates)
    prior = site["fn"]
    if prior.is_discrete:
        raise ValueError(
            f"{site['name']!r} is discrete, and the engines need continuous variables. Sum it out."
        )
    return Variable(
        shape,
        plates,
        dist.biject_to(prior.support).inverse_shape(shape),
        _constant_bounds(prior.support),
        is_proper(prior),
        next((name for name, each in stated.items() if _is_same(each, prior)), None),
    )


def _constant_bounds(support: Any) -> tuple[float, float] | None:
    while isinstance(support, dist.constraints.independent):
        support = support.base_constraint
    ends = ends_of(support)
    is_constant = not any(isinstance(end, jax.core.Tracer) or jnp.ndim(end) for end in ends)
    return ends if is_constant and not support.event_dim else None


def _is_same(stated: Any, prior: Any) -> bool:
    """A prior from a fit reaches its site conditioned on the earlier ones."""
    if isinstance(stated, FromFit) and isinstance(prior, FromFit):
        return (stated.origin, stated.index) == (prior.origin, prior.index)
    return stated is prior
