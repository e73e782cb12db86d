"""A mixture of multivariate normals of (coef, log sigma), and the prior of its components.

A gene's *terms* are its coefficients in the basis of that prior, followed by its log sigma.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, constraints

from ...data import Expression
from .. import math
from ..core import pm
from ..math import Array
from .statistics import GeneStatistics, level_and_contrasts

KINDS = ("long-tailed", "symmetric", "normal")
WIDE_SHARE, WIDE_STRETCH = 0.1, 4.0
"""This share of a component's genes have contrasts that are so many times as far from its mean."""
PINNED = 1e-3
"""The prior scale of a mean that is held at the centre, as a share of the usual one."""
LEAST_LOG_SIGMA_SPREAD = 0.1


class Components(NamedTuple):
    """Each has a weight, a `mean`, and a `root`: the lower Cholesky factor of its precision.

    These are of (`basis` @ coef, log sigma). The basis keeps volumes, so it brings no Jacobian.
    """

    log_weight: Array
    mean: Array
    root: Array
    basis: Array

    @property
    def log_sigma(self) -> tuple[Array, Array]:
        """The mean and standard deviation of log sigma in each component."""
        return self.mean[:, -1], 1 / self.root[:, -1, -1]

    def log_membership(self, sigma: Array) -> Array:
        """The log probability of each component given a gene's sigma, along a last axis."""
        mean, sd = self.log_sigma
        log_odds = self.log_weight - math.log(sd) - ((math.log(sigma)[..., None] - mean) / sd) ** 2 / 2
        return log_odds - math.logsumexp(log_odds, axis=-1, keepdims=True)

    def coef_log_density(self, coef: Array, sigma: Array) -> Array:
        root = self.root[:, :, :-1]
        deviation = (coef @ self.basis.T)[..., None, :] - self.mean[:, :-1]
        shift = math.log(sigma)[..., None] - self.mean[:, -1]
        scores = (deviation[..., None] * root[:, :-1]).sum(axis=-2) + shift[..., None] * root[:, -1]
        log_diagonal = math.log(root[:, :-1].diagonal(axis1=1, axis2=2))
        within = (log_diagonal - scores**2 / 2 - math.LOG_ROOT_TWO_PI).sum(axis=-1)
        return math.logsumexp(self.log_membership(sigma) + within, axis=-1)

    def draw_coef(self, sigma: Array, gumbel: Array, normal: Array) -> Array:
        """From standard draws: a Gumbel for each component, and a normal for each coefficient."""
        member = (self.log_membership(sigma) + gumbel).argmax(axis=-1)
        mean, root = self.mean[member], self.root[member]
        scores = normal - (math.log(sigma) - mean[..., -1])[..., None] * root[..., -1, :-1]
        solve = (jnp if math.is_traced(normal) else np).linalg.solve
        terms = mean[..., :-1] + solve(root[..., :-1, :-1].mT, scores[..., None])[..., 0]
        return solve(self.basis, terms[..., None])[..., 0]


class CoefGivenSigma(Distribution):
    """Each gene's coefficients, given its sigma. `CoefGivenSigma.pymc` is its PyMC form."""

    support = constraints.real_vector
    pytree_data_fields = ("components", "sigma")

    def __init__(self, components: Components, sigma: Array) -> None:
        self.components, self.sigma = jax.tree.map(jnp.asarray, components), jnp.asarray(sigma)
        super().__init__(jnp.shape(sigma), (components.mean.shape[1] - 1,))

    def log_prob(self, value: Array) -> Array:
        return self.components.coef_log_density(jnp.asarray(value), self.sigma)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        first, second = jax.random.split(key)
        gumbel = jax.random.gumbel(first, (*sample_shape, *self.batch_shape, len(self.components.mean)))
        normal = jax.random.normal(second, self.shape(sample_shape))
        return self.components.draw_coef(self.sigma, gumbel, normal)

    @staticmethod
    def pymc(name: str, components: Components, sigma: Array, centre: np.ndarray, dims: Any) -> Array:
        """Samplers start every gene at `centre`."""

        def logp(coef: Array, sigma: Array, *parts: Array) -> Array:
            return _without_batch(parts).coef_log_density(coef, sigma)

        def random(sigma: Array, *parts: Array, rng: np.random.Generator, size: Any) -> Array:
            components = _without_batch(parts)
            gumbel = rng.gumbel(size=(*sigma.shape, len(components.mean)))
            return components.draw_coef(sigma, gumbel, rng.normal(size=(*sigma.shape, len(centre))))

        def start(variable: Array, size: Any, *parts: Array) -> Array:
            return centre * pm.math.ones_like(variable)

        return pm.CustomDist(
            name,
            sigma,
            *components,
            logp=logp,
            random=random,
            support_point=start,
            signature="(),(k),(k,t),(k,t,t),(c,c)->(c)",
            class_name="CoefGivenSigma",
            dims=dims,
        )


def _without_batch(parts: tuple[Array, ...]) -> Components:
    """PyMC gives each argument a leading axis, to broadcast over the genes."""
    return Components(*(part[0] for part in parts))


@jax.tree_util.register_static
@dataclass(frozen=True)
class Blocks:
    """Within a component, the terms that are contrasts are independent of the others, and have long tails."""

    is_contrast: tuple[bool, ...]

    @property
    def linked(self) -> np.ndarray:
        """Whether two terms are in one block."""
        return np.equal.outer(self.is_contrast, self.is_contrast)

    @property
    def degrees(self) -> np.ndarray:
        """Of the squared diagonal of the precision's Cholesky factor (Bartlett's decomposition)."""
        return np.triu(self.linked).sum(axis=1) + 2.0

    @property
    def pairs(self) -> tuple[np.ndarray, ...]:
        """The rows and columns of that factor's free entries below the diagonal."""
        return np.nonzero(np.tril(self.linked, -1))

    @property
    def tails(self) -> tuple[np.ndarray, np.ndarray]:
        """The shares of a component's parts, and by how much each stretches each term."""
        plain = np.ones(len(self.is_contrast))
        if not any(self.is_contrast):
            return np.ones(1), plain[None]
        wide = np.where(self.is_contrast, WIDE_STRETCH, 1.0)
        return np.array([1 - WIDE_SHARE, WIDE_SHARE]), np.array([plain, wide])


class Base(NamedTuple):
    """A component's mean ~ Normal(centre, scale). Each block of its covariance is inverse Wishart, with the
    mean diag(width^2).

    The degrees of freedom are the block's size plus 2, so a gene alone in a component has t tails, with 3.
    `basis` takes coefficients to terms, and keeps volumes.
    """

    centre: Array
    scale: Array
    width: Array
    basis: Array
    blocks: Blocks

    @classmethod
    def of(cls, data: Expression, relative_width: float, kind: str) -> Self:
        """`relative_width` is a share of the spread of the least-squares estimates."""
        size = len(data.coefficients)
        basis, is_contrast = np.eye(size), np.zeros(size, dtype=bool)
        if kind != "normal":
            basis, is_contrast = level_and_contrasts(data.design)
        genes = GeneStatistics.of(data).in_basis(basis)
        log_sigma = np.log(genes.variance) / 2
        centre = np.median(np.column_stack([genes.estimate, log_sigma]), axis=0)
        spread = np.append(genes.spread, max(log_sigma.std(), LEAST_LOG_SIGMA_SPREAD))
        blocks = Blocks((*is_contrast.tolist(), False))
        is_pinned = np.array(blocks.is_contrast) & (kind == "symmetric")
        scale = spread * np.where(is_pinned, PINNED, 1.0)
        return cls(centre, scale, spread * relative_width, basis, blocks)

    def root(self, squares: Array, below: Array) -> Array:
        """The factor of each component's precision, from its chi-squares and its standard normals."""
        terms = len(self.centre)
        pairs = self.blocks.pairs
        place = np.zeros((terms, terms), dtype=int)
        place[pairs] = np.arange(len(pairs[0]))
        is_free = np.tril(self.blocks.linked, -1)
        bartlett = math.sqrt(squares)[:, :, None] * np.eye(terms) + below[:, place] * is_free
        return bartlett / self.width[:, None]

    def components(self, log_weight: Array, mean: Array, root: Array) -> Components:
        """The population as a mixture of normals: every component's first part, then every second."""
        shares, stretches = self.blocks.tails
        return Components(
            math.concatenate([log_weight + np.log(share) for share in shares], axis=-1),
            math.concatenate([mean for _ in shares], axis=-2),
            math.concatenate([root / stretch[:, None] for stretch in stretches], axis=-3),
            self.basis,
        )
