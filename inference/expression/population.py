"""The posterior of a variant's population, given the sums and the counts of each cluster's genes.

Stick by stick, the weights' likelihood has a term for each cluster, as the genes' has. So where a variable's
elements change only their own cluster's terms, they are independent, and can move side by side.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.ops.provenance import eval_provenance

from ...models.core.problem import Values
from ...models.core.running import scaled_log_density, variables_of
from ...models.core.sites import Site, is_latent
from ...models.core.tracing import Traced
from ...models.expression.base import OF_GENES
from ...models.expression.problem import GeneProblem
from ...models.math import Array
from ..engines.coordinates import Coordinates
from ..posterior import Posterior
from .gibbs import NO_MASS, BlockedGibbs

GENES, WEIGHTS = "the genes", "the weights"
"""The terms of the likelihood. Those of the prior have their sites' names."""
TOLERANCE = 1e-7


class Block(NamedTuple):
    """A latent variable, and the `terms` that depend on it. If it is `by_cluster`, so is its first axis."""

    name: str
    terms: tuple[str, ...]
    by_cluster: bool


class WithoutGenes(Coordinates):
    @property
    def integrated(self) -> tuple[str, ...]:
        return tuple(OF_GENES)

    def log_likelihood(self, values: Values, aids: Any) -> Array:
        return 0.0


def prior_of(problem: GeneProblem) -> Posterior:
    return Posterior(problem, WithoutGenes(), shortcut=True)


def values_of(prior: Posterior) -> Traced:
    """The variables at a position."""
    return prior.of_sites(lambda sites, _: _values(sites))


def terms_of(prior: Posterior, stock: BlockedGibbs, sums: np.ndarray) -> Traced:
    """At a position, sums and counts. Each term of the log density is one number, or one for each cluster."""
    base, size = prior.problem.inputs.base, sums.shape[-2]

    def terms(sites: dict[str, Site], log_jacobians: Values, sums: Array, counts: Array) -> dict[str, Array]:
        values = _values(sites)
        found = {GENES: stock.log_likelihood(sums, values, base), WEIGHTS: _by_stick(values, counts)}
        for name, site in sites.items():
            if site["type"] == "sample":
                term = scaled_log_density(site) + log_jacobians.get(name, 0.0)
                found[name] = term.sum()
                if is_latent(site) and _is_by_cluster(term, size):  # A factor could tie clusters in any way.
                    found[name] = jnp.pad(term.reshape(len(term), -1).sum(axis=1), (0, size - len(term)))
        return found

    return prior.of_sites(terms, sums, np.zeros(size))


def log_weight_of(values: Values) -> Array:
    """A declaration's weights need not add up to 1, and some may be 0."""
    return jax.nn.log_softmax(jnp.maximum(values["log_weight"], NO_MASS))


def _values(sites: dict[str, Site]) -> dict[str, Array]:
    return {name: jnp.asarray(value) for name, value in variables_of(sites).items()}


def _by_stick(values: Values, counts: Array) -> Array:
    log_weight = jnp.maximum(values["log_weight"], NO_MASS)
    log_remaining = jax.lax.cumlogsumexp(log_weight, reverse=True)
    log_taken, log_left = log_weight - log_remaining, jnp.append(jnp.diff(log_remaining), 0.0)
    return counts * log_taken + (counts.sum() - counts.cumsum()) * log_left


def _is_by_cluster(array: Array, size: int) -> bool:
    """The last cluster has no stick."""
    return array.size > 0 and array.shape[:1] in [(size,), (size - 1,)]


def blocks_of(terms: Traced, position: Values, other: Values, sums: np.ndarray) -> Iterator[Block]:
    """Whether clusters depend on one another is tried between two positions, so a run must check it again.

    Any `sums` above 0 serve.
    """
    size = sums.shape[-2]

    def at(position: Values) -> dict[str, Array]:
        return terms(position, sums, np.ones(size))

    with jax.enable_x64(True):
        shapes = jax.eval_shape(at, position)
        sources = eval_provenance(
            lambda **named: at({name: named[f"_{name}"] for name in position}),
            **{f"_{name}": each for name, each in position.items()},
        )
    for name in (name for name in position if position[name].size):
        read = tuple(term for term in sources if f"_{name}" in sources[term])
        is_own = _is_by_cluster(position[name], size) and all(shapes[term].ndim for term in read)
        yield Block(name, read, is_own and _is_separate(terms, position, name, other[name], sums))


def _is_separate(terms: Traced, position: Values, name: str, other: np.ndarray, sums: np.ndarray) -> bool:
    """Whether each cluster's terms stay as they are, while other clusters take the `other` values."""
    size = sums.shape[-2]
    bits = np.arange(size) >> np.arange(size.bit_length())[:, None] & 1 == 1
    # For any two clusters, some row moves the first and not the second.
    are_moved = np.vstack([np.zeros(size, dtype=bool), bits, ~bits]) & (np.arange(size) < len(other))
    given = position, sums, np.ones(size)
    tried = jax.tree.map(lambda each: np.broadcast_to(each, (len(are_moved), *each.shape)), given)
    is_other = are_moved[:, : len(other)].reshape(len(are_moved), -1, *[1] * (other.ndim - 1))
    tried[0][name] = np.where(is_other, other, position[name])
    is_same = partial(np.isclose, rtol=TOLERANCE, atol=TOLERANCE, equal_nan=True)
    by_cluster = [term for term in terms.each(*tried).values() if term.ndim > 1]
    return all((is_same(term, term[0]) | are_moved).all() for term in by_cluster)
