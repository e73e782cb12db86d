"""The genes' step for a variant of a mixture, whose components may be as narrow as a spike.

A gene's point would hardly ever enter or leave such a component. So the gene chooses its component with its
coefficients integrated out, and draws them afterwards.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ...models.expression.components import Components
from ...models.math import Array
from ..engines import small_matrices as small
from .gibbs import Task, invert_cdf
from .given_sigma import GivenSigma
from .mixture_gibbs import MixtureGibbs, update_tile

RESCALED_EVERY = 4
"""In such a sweep a gene keeps the standard score of its log sigma, where a component may be narrow too."""


class CollapsedGibbs(MixtureGibbs):
    copies = 32

    def _tile_step(self, components: Components, task: Task, iteration: Array) -> tuple[Any, tuple[Any, ...]]:
        mean = components.mean.at[:, -1].add(task.base.centre[-1])
        one_draw = jax.tree.map(lambda each: each[None], components._replace(mean=mean))
        given_sigma = jax.tree.map(lambda each: each[0], GivenSigma.of(one_draw))
        return _update_tile, (given_sigma, iteration % RESCALED_EVERY == RESCALED_EVERY - 1)


def _update_tile(work: tuple[Array, ...], shared: tuple[Any, ...]) -> tuple[Array, Array, Array]:
    genes, point, member, key = work
    natural, centre, components, is_rescaled = shared
    choice_key, key = jax.random.split(key)
    mean, sd = components.log_sigma_mean, jnp.sqrt(components.log_sigma_variance)
    score = (centre + point[-1] - mean[member]) / sd[member]
    log_sigma = jnp.where(is_rescaled, mean[:, None] + sd[:, None] * score, centre + point[-1])

    size = len(genes.estimate)
    factor = small.cholesky(small.from_triangle(genes.information, size))
    errors = jnp.array(
        [small.solve_upper(factor, small.solve_lower(factor, unit)) for unit in np.eye(size).tolist()]
    )
    scores = components.against_genes().log_density(genes.estimate, errors, log_sigma)
    scores += (size - genes.samples) * log_sigma - genes.squares / jnp.exp(2 * log_sigma) / 2
    scores += is_rescaled * jnp.log(sd)[:, None]
    scores = jnp.where(jnp.isnan(scores), -jnp.inf, scores)  # A very wide component's sigma overflows.
    masses = jnp.exp((scores - scores.max(axis=0)).astype(jnp.float32))
    member = invert_cdf(masses, jax.random.uniform(choice_key, member.shape, jnp.float32))

    point = point.at[-1].set(log_sigma[member, jnp.arange(len(member))] - centre)
    return update_tile((genes, point, member, key), (natural, centre), allocates=False)
