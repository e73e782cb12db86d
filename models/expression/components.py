"""A mixture of multivariate normals of (coef, log sigma), factored into sigma and coef given sigma."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, constraints

from .. import math
from ..core import pm
from ..math import Array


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
