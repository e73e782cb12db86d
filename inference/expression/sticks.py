"""Gibbs steps for truncated stick-breaking weights, all in logs: the last weights underflow otherwise."""

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from numpyro.distributions import Distribution

from ...models.expression.sticks import log_weights, stick_shapes
from ...models.math import Array
from ..engines.steps import draw_log_gamma, draw_uniforms

CONCENTRATION_MOVES = 3
LEAST_LOG_RATE = -600.0
"""A floor on the log of a clock's rate times the last time, so that its exponential does not underflow."""


def _beyond(counts: Array) -> Array:
    """The genes in later atoms, for each stick."""
    return (counts.sum() - counts.cumsum())[:-1]


def update_concentration(
    key: Array, concentration: Array, counts: Array, prior: Distribution, discount: float
) -> Array:
    """Metropolis steps given the allocations, with the sticks integrated out. Any prior will do."""
    beyond = _beyond(counts)

    def log_density(value: Array) -> Array:
        a, b = stick_shapes(value, discount, len(counts))
        evidence = gammaln(b + beyond) - gammaln(a + b + counts[:-1] + beyond) - gammaln(b) + gammaln(a + b)
        return jnp.where(
            prior.support(value), prior.log_prob(value) + jnp.log(value) + evidence.sum(), -jnp.inf
        )

    def move(current: tuple[Array, Array], noise: Array) -> tuple[tuple[Array, Array], None]:
        old_value, old_density = current
        value = old_value * jnp.exp(2.4 * noise[0] / jnp.sqrt(2 + (counts > 0).sum()))
        density = log_density(value)
        accepted = jax.scipy.special.log_ndtr(noise[1]) < density - old_density
        return (jnp.where(accepted, value, old_value), jnp.where(accepted, density, old_density)), None

    noise = jax.random.normal(key, (CONCENTRATION_MOVES, 2))
    (concentration, _), _ = jax.lax.scan(move, (concentration, log_density(concentration)), noise)
    return concentration


def draw_log_weights(key: Array, concentration: Array, counts: Array, discount: float) -> Array:
    a, b = stick_shapes(concentration, discount, len(counts))
    taken, left = draw_log_gamma(key, jnp.stack([a + counts[:-1], b + _beyond(counts)]))
    total = jnp.logaddexp(taken, left)
    return log_weights(taken - total, left - total)


def reorder(key: Array, log_weight: Array, counts: Array) -> tuple[Array, Array]:
    """New labels, drawn in one step. Returns the old atom at each new place, and the weights of the places.

    Stick-breaking lists atoms in the order in which exponential clocks ring, whose rates are the weights,
    given that the last atom's rings last. So draw the time of that ring, then the other clocks below it,
    and sort. A Metropolis move then offers the last place to another atom.
    """
    size = len(log_weight)
    times, clocks, (choice, decision) = jnp.split(draw_uniforms(key, (2 * size + 1,)), [size, 2 * size - 1])
    log_remaining = jax.lax.cumlogsumexp(log_weight, reverse=True)
    log_end = jax.nn.logsumexp(jnp.log(-jnp.log(times)) - log_remaining)
    rung = -jnp.expm1(-jnp.exp(jnp.maximum(log_weight[:-1] + log_end, LEAST_LOG_RATE)))
    share = -jnp.log1p(-rung * clocks)
    log_clock = jnp.log(share) - jnp.maximum(log_weight[:-1], LEAST_LOG_RATE - log_end)
    order = jnp.append(jnp.argsort(log_clock), size - 1)
    log_weight = log_weight[order]
    partner = (choice * (size - 1)).astype(int)
    gain = (counts[order[partner]] - counts[-1]) * (log_weight[-1] - log_weight[partner])
    swapped = order.at[partner].set(size - 1).at[-1].set(order[partner])
    return jnp.where(jnp.log(decision) < gain, swapped, order), log_weight


def update(
    key: Array, concentration: Array, counts: Array, prior: Distribution, discount: float
) -> tuple[Array, Array, Array]:
    """The concentration, the new order of the atoms and their log weights."""
    first, second, third = jax.random.split(key, 3)
    concentration = update_concentration(first, concentration, counts, prior, discount)
    log_weight = draw_log_weights(second, concentration, counts, discount)
    order, log_weight = reorder(third, log_weight, counts)
    return concentration, order, log_weight


def inverse(order: Array) -> Array:
    """The new place of each old atom."""
    return jnp.zeros_like(order).at[order].set(jnp.arange(len(order), dtype=order.dtype))
