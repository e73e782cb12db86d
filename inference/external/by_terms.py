"""The posterior of a NumPyro or PyMC program without some rows of the data, from each row's own term."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.flatten_util import ravel_pytree
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.infer.util import constrain_fn

from ...models import math
from ...models.core.problem import Problem
from ...models.core.running import at_draws, scaled_log_density
from ...models.core.sites import Site, is_latent
from ...models.core.tracing import Traced
from ...models.math import Array
from ..core.draws import FlatDraws
from ..posterior import Posterior
from ..scoring.repair import Densities

WIDEN = 4.0
"""The search for modes starts among points that are this many times as scattered as the draws."""


class Program(NamedTuple):
    """`parts` gives the log density less the scored term, and that term by rows. `points` are the draws."""

    parts: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
    points: np.ndarray

    def densities(self, problem: Problem, counts: np.ndarray, held_out: Any) -> Densities:
        """`held_out` lists, for each observation, the rows that lose a unit without it."""
        whole = Weighted(problem, program=self, weights=np.ones(len(counts)))

        def without(position: int) -> Weighted:
            return replace(whole, weights=1 - np.isin(np.arange(len(counts)), held_out[position]) / counts)

        return Densities(whole, without, self.points)


@dataclass(frozen=True, eq=False, kw_only=True)
class Weighted(Posterior):
    """Each row counts by its weight. To subtract an outlier's term instead would leave only rounding."""

    program: Program
    weights: np.ndarray

    @cached_property
    def size(self) -> int:
        return self.program.points.shape[1]

    def log_density(self, points: np.ndarray) -> np.ndarray:
        rest, rows = self.program.parts(points)
        return rest + rows[:, self.weights > 0] @ self.weights[self.weights > 0]

    def scattered(self, count: int, rng: np.random.Generator) -> np.ndarray:
        centre = self.program.points.mean(axis=0)
        return centre + WIDEN * (rng.choice(self.program.points, count) - centre)


def by_row(terms: Array, counts: np.ndarray) -> Array:
    """From a term for each row of the data, or for each of the units that the rows count."""
    rows = np.arange(len(counts))
    return terms if len(terms) == len(rows) else math.segment_sum(terms, np.repeat(rows, counts), len(rows))


def in_numpyro(
    code: Callable[[], Any], scored: str, rows_of: Callable[[Array], Array], draws: FlatDraws
) -> Program:
    """`scored` names a sample site or factor, whose terms `rows_of` brings to the rows of the data."""

    def sites_at(values: Mapping[str, Array]) -> dict[str, Site]:
        return handlers.trace(handlers.substitute(code, dict(values))).get_trace()

    def free_at(_: None, draw: Mapping[str, Array]) -> dict[str, Array]:
        latent = {name: site for name, site in sites_at(draw).items() if is_latent(site)}
        return {name: biject_to(site["fn"].support).inv(site["value"]) for name, site in latent.items()}

    def parts_at(_: None, point: Array) -> tuple[Array, Array]:
        free = ravel_pytree(first)[1](point)
        sites = sites_at(constrain_fn(code, (), {}, free))
        log_jacobians = [
            biject_to(sites[name]["fn"].support).log_abs_det_jacobian(own, sites[name]["value"]).sum()
            for name, own in free.items()
        ]
        terms = {name: scaled_log_density(site) for name, site in sites.items() if site["type"] == "sample"}
        rows = rows_of(terms.pop(scored).ravel())
        return sum(term.sum() for term in terms.values()) + sum(log_jacobians), rows

    free = at_draws(free_at, None, draws.with_own_axes())
    first = {name: values[0] for name, values in free.items()}
    points = np.hstack([values.reshape(draws.count, -1) for values in jax.tree.leaves(free)])
    return Program(Traced.of(parts_at, None, points[0]).each, points)
