"""A plain NumPyro function."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial, wraps
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.infer.util import constrain_fn
from numpyro.primitives import Messenger

from ...data.errors import listing
from ...models.core.problem import Problem, listening
from ...models.core.running import scaled_log_density, trace_somewhere
from ...models.core.sites import Site, is_latent, is_proper
from ...models.core.tracing import Traced
from ...models.math import Array
from ...models.priors.joint import Correlated
from ..core.draws import FlatDraws
from ..engines import driver, nuts
from ..engines.settings import Draws, Settings
from ..importance import engine as importance
from ..posterior import Posterior
from .program import Program, Weighted
from .source import KEPT_POINTWISE, POINTWISE, Source, extended_by, likelihoods_in, row_values


@dataclass(frozen=True, eq=False)
class NumPyroSource(Source):
    """The `code` takes no argument, and `sites` are those of its trial run."""

    sites: Mapping[str, Site]

    engines = ("nuts", "importance")

    @classmethod
    def of(cls, function: Callable[..., Any], data: Any) -> Self:
        arguments = inspect.signature(function).parameters.values()
        required = [
            each for each in arguments if each.default is each.empty and each.kind < each.VAR_POSITIONAL
        ]
        if len(required) > 1:
            raise TypeError(
                "A NumPyro function must take no argument, or just the data. Bind the others with "
                "functools.partial."
            )
        code = partial(_correlated, function, *[data] * len(required))
        with jax.enable_x64(True), listening() as heard:
            trace = trace_somewhere(code)
            sites = {
                name: site for name, site in trace.items() if site["type"] in ("sample", "deterministic")
            }
            observed = [name for name, site in sites.items() if site.get("is_observed")]
            shapes = {name: np.shape(site["value"]) for name, site in sites.items()}
            shapes |= {name: np.shape(_terms(sites[name])) for name in sites.keys() & {*observed, POINTWISE}}
        latent = [site for site in sites.values() if is_latent(site)]
        if not latent or any(site["fn"].is_discrete for site in latent):
            raise ValueError(
                "A NumPyro function needs continuous latent variables, and no others: sum discrete ones out."
            )
        shapes |= {name: np.shape(value) for name, value in row_values(heard).items()}
        base = extended_by(heard, data, sites)
        dims = {**base.dims, **base.auxiliary_dims} if base else {}
        return cls(
            code,
            data,
            base,
            shapes,
            observed,
            dims,
            base.coords if base else {},
            likelihoods_in(heard),
            sites,
        )

    @property
    def reported(self) -> list[str]:
        kept = {*super().reported, *self._conditioned}
        return [name for name in self.shapes if name in kept]

    @property
    def _conditioned(self) -> dict[str, np.ndarray]:
        """The variables of the extended model to which the code gives values."""
        names = [name for name in self.observed if name in self.dims]
        return {name: np.asarray(self.sites[name]["value"], dtype=float) for name in names}

    def observation(self, name: str) -> tuple[Array, type] | None:
        site = self.sites[name]
        if name not in self.observed or not np.size(site["value"]):  # A factor has no value.
            return None
        law = site["fn"]
        while isinstance(law, dist.ExpandedDistribution | dist.Independent | dist.TransformedDistribution):
            law = law.base_dist
        return site["value"], type(law)

    def declare(self) -> None:
        """The code, and a record of what LOO and the questions need."""
        with listening() as heard:
            sites = handlers.trace(self.code).get_trace()
        for name, value in self.kept_values(heard).items():
            numpyro.deterministic(name, value)
        if self.pointwise:
            numpyro.deterministic(KEPT_POINTWISE, self.by_row(_terms(sites[self.pointwise])))

    def sample(self, engine: str, problem: Problem, settings: Settings) -> Draws:
        fixed = self._conditioned
        posterior = self.posterior_of(problem)
        draws = (
            nuts.sample(posterior, settings) if engine == "nuts" else importance.sample(posterior, settings)
        )
        leading = draws.stats["lp"].shape
        constants = {name: np.broadcast_to(value, (*leading, *value.shape)) for name, value in fixed.items()}
        return replace(draws, variables=draws.variables | constants)

    def draw_prior(self, problem: Problem, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        posterior = Posterior(problem)
        return posterior.variables(posterior.points({}, count, rng))

    def improper(self) -> list[str]:
        return [name for name, site in self.sites.items() if is_latent(site) and not is_proper(site["fn"])]

    def program(self, problem: Problem, draws: FlatDraws) -> Program:
        def sites_at(values: Mapping[str, Array]) -> dict[str, Site]:
            return handlers.trace(handlers.substitute(self.code, dict(values))).get_trace()

        def point_at(_: None, draw: Mapping[str, Array]) -> Array:
            sites = sites_at(draw)
            free = [biject_to(sites[name]["fn"].support).inv(draw[name]) for name in plain.latent]
            return jnp.concatenate([each.ravel() for each in free])

        def parts_at(_: None, point: Array) -> tuple[Array, Array]:
            free = plain.position(point)
            sites = sites_at(constrain_fn(self.code, (), {}, free))
            log_jacobians = [
                biject_to(sites[name]["fn"].support).log_abs_det_jacobian(own, sites[name]["value"]).sum()
                for name, own in free.items()
            ]
            terms = {
                name: scaled_log_density(site) for name, site in sites.items() if site["type"] == "sample"
            }
            rows = self.by_row(terms.pop(str(self.removable)))
            return sum(term.sum() for term in terms.values()) + sum(log_jacobians), rows

        plain = Posterior(problem)
        example = {name: draws.shaped(name)[0] for name in draws}
        return NumPyroProgram(
            problem,
            draws,
            Traced.of(parts_at, None, np.zeros(plain.size)),
            Traced.of(point_at, None, example),
        )


@dataclass(frozen=True, eq=False)
class NumPyroProgram(Program):
    parts_at: Traced
    point_at: Traced

    def parts(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.parts_at.each(points)

    @cached_property
    def points(self) -> np.ndarray:
        return self.point_at.each(self.draws.with_own_axes())

    def by_nuts(self, weighted: Weighted, settings: Settings) -> Draws:
        def log_density(inputs: tuple[Traced, Array], point: Array) -> Array:
            parts_at, weights = inputs
            rest, rows = parts_at(point)
            return rest + jnp.where(weights > 0, weights * rows, 0.0).sum()

        density = Traced.of(log_density, (self.parts_at, weighted.weights), self.points[0])
        inputs = nuts.Inputs(density, Traced.of(lambda _, point: [point], None, self.points[0]))
        sampler = nuts.Nuts(weighted.names, settings.warmup, nuts.TARGET_ACCEPT)
        return driver.run(sampler, weighted.starts(settings), inputs, settings, "nuts")


def _correlated(function: Callable[..., Any], *data: Any) -> None:
    with Correlated():
        function(*data)


def with_priors(function: Callable[..., Any], priors: Mapping[str, Any]) -> Callable[..., Any]:
    """The function in which some latent variables have these distributions."""
    if strays := [name for name, prior in priors.items() if not isinstance(prior, dist.Distribution)]:
        raise TypeError(
            f"In a plain function, the prior of {listing(strays)} must be a NumPyro distribution."
        )
    replaced = set()

    class Replacing(Messenger):
        def process_message(self, site: Site) -> None:
            if is_latent(site) and site["name"] in priors:
                prior, shape = priors[site["name"]], site["fn"].shape()
                prior = prior.expand(shape[: len(shape) - prior.event_dim])
                site["fn"] = prior.to_event(site["fn"].event_dim - prior.event_dim)
                replaced.add(site["name"])

    @wraps(function)
    def under_priors(*data: Any) -> None:
        with Replacing():
            function(*data)
        if unknown := [repr(name) for name in priors if name not in replaced]:
            raise ValueError(f"There is no latent variable {listing(unknown)} to give a prior.")

    return under_priors


def _terms(site: Site) -> Array:
    return site["value"] if site["type"] == "deterministic" else scaled_log_density(site)
