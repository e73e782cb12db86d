"""A plain NumPyro function."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro import handlers

from ...models.core.problem import Problem, built_from
from ...models.core.running import scaled_log_density, trace_somewhere
from ...models.core.sites import Site, is_latent
from ...models.math import Array
from ..core.draws import FlatDraws
from ..engines import nuts
from ..engines.settings import Draws, Settings
from ..importance import engine as importance
from . import by_terms
from .source import KEPT_POINTWISE, POINTWISE, Source, extended_by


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
        code = partial(function, data) if required else function
        with jax.enable_x64(True), built_from() as built:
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
        base = extended_by(built, data, sites)
        dims = {**base.dims, **base.model.auxiliary_dims(data)} if base else {}
        return cls(code, data, base, shapes, observed, dims, base.coords if base else {}, sites)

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
        """The code, and a record of what LOO scores."""
        sites = handlers.trace(self.code).get_trace()
        if self.pointwise:
            numpyro.deterministic(KEPT_POINTWISE, self.by_row(_terms(sites[self.pointwise])))

    def sample(self, engine: str, problem: Problem, settings: Settings) -> Draws:
        fixed = self._conditioned
        dims = {name: dims for name, dims in problem.dims.items() if name not in fixed}
        posterior = self.posterior_of(replace(problem, dims=dims))
        draws = (
            nuts.sample(posterior, settings) if engine == "nuts" else importance.sample(posterior, settings)
        )
        leading = draws.stats["lp"].shape
        constants = {name: np.broadcast_to(value, (*leading, *value.shape)) for name, value in fixed.items()}
        return replace(draws, variables=draws.variables | constants)

    def program(self, removable: str, draws: FlatDraws) -> by_terms.Program:
        return by_terms.in_numpyro(self.code, removable, self.by_row, draws)


def _terms(site: Site) -> Array:
    return site["value"] if site["type"] == "deterministic" else scaled_log_density(site)
