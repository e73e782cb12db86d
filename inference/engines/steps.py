"""Markov steps that update many conditionally independent units side by side.

A position is units by coordinates, and a log density returns one value per unit. Some steps have a second
form for an accelerator, where each turn of a loop costs more than a great deal of needless arithmetic.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...models.math import Array
from . import small_matrices as small

LogDensity = Callable[[Array], Array]
MOST_TRIES = 100
T_DEGREES = 4
WINDOW_ENDS = (0.05, 0.12, 0.25, 0.5, 0.9)
"""The fractions of warm-up at which the learnt geometry is renewed."""
FEWEST_IN_WINDOW = 10
LEAST_UNIFORM = 2.0**-53
GAMMA_TRIES_AT_ONCE = 16
"""Fewer than one try in twenty fails."""


def choose(accepted: Array, new: Any, old: Any) -> Any:
    def by_unit(if_accepted: Array, otherwise: Array) -> Array:
        further_axes = (1,) * (if_accepted.ndim - accepted.ndim)
        return jnp.where(accepted.reshape(accepted.shape + further_axes), if_accepted, otherwise)

    return jax.tree.map(by_unit, new, old)


def matrix_times(matrix: Array, vector: Array) -> Array:
    return (matrix * vector[..., None, :]).sum(axis=-1)


def solve_lower(matrix: Array, vector: Array) -> Array:
    return jnp.stack(small.solve_lower(small.entries(matrix), list(jnp.moveaxis(vector, -1, 0))), axis=-1)


def fitted_t(position: Array, centre: Array, factor: Array, normal: Array) -> tuple[Array, Array]:
    """A draw from a multivariate t, and its log Hastings ratio. The last normals make the chi-square."""
    size = position.shape[-1]
    score = normal[..., :size] / jnp.sqrt((normal[..., size:] ** 2).mean(axis=-1, keepdims=True))
    old_score = solve_lower(factor, position - centre)
    old = jnp.log1p((old_score**2).sum(axis=-1) / T_DEGREES)
    new = jnp.log1p((score**2).sum(axis=-1) / T_DEGREES)
    return centre + matrix_times(factor, score), (T_DEGREES + size) / 2 * (new - old)


def slice_step(
    key: Array,
    log_density: LogDensity,
    position: Array,
    current: Array,
    reach: Array,
    most: Array = MOST_TRIES,
) -> tuple[Array, Array]:
    """Neal's (2003) slice sampler on a randomly placed segment of length `reach`, with shrinkage.

    `current` is the log density at `position`. Returns the new position and its log density.
    A unit that finds none in the `most` tries stays where it is.
    """
    level_key, place_key, key = jax.random.split(key, 3)
    level = current - jax.random.exponential(level_key, current.shape)
    low = -jax.random.uniform(place_key, current.shape)

    def shrink(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        tries, searching, low, high, offset, value = carry
        proposal = jax.random.uniform(jax.random.fold_in(key, tries), low.shape, minval=low, maxval=high)
        proposed = log_density(position + proposal[:, None] * reach)
        found = searching & (proposed > level)
        low = jnp.where(proposal < 0, proposal, low)
        high = jnp.where(proposal < 0, high, proposal)
        offset = jnp.where(found, proposal, offset)
        value = jnp.where(found, proposed, value)
        return tries + 1, searching & ~found, low, high, offset, value

    def is_unfinished(carry: tuple[Array, ...]) -> Array:
        tries, searching, *_ = carry
        return searching.any() & (tries < most)

    first = (0, jnp.ones(low.shape, dtype=bool), low, low + 1, jnp.zeros_like(low), current)
    *_, offset, value = jax.lax.while_loop(is_unfinished, shrink, first)
    return position + offset[:, None] * reach, value


def draw_uniforms(key: Array, shape: tuple[int, ...]) -> Array:
    """Above zero. Draw all that a step needs at once: every use of a key adds a loop to compile."""
    return jax.random.uniform(key, shape, minval=LEAST_UNIFORM)


def draw_log_gamma(key: Array, shape: Array) -> Array:
    """Logs of Gamma(shape, 1) draws, by Marsaglia and Tsang (2000) on the whole array at once.

    `jax.random.loggamma` loops over the elements on a CPU, and would take most of a sweep.
    """
    d = shape + 2 / 3

    def attempts(key: Array, *count: int) -> Array:
        level, decision, boost = draw_uniforms(key, (3, *count, *d.shape))
        x = np.sqrt(2) * jax.lax.erf_inv(2 * level - 1)
        log_v = 3 * jnp.log1p(x / jnp.sqrt(9 * d))
        accepted = jnp.log(decision) < x**2 / 2 + d * (log_v - jnp.expm1(log_v))
        return jnp.where(accepted, log_v + jnp.log(boost) / shape, jnp.nan)

    def first_found(one: Array, other: Array) -> Array:
        return jnp.where(jnp.isnan(one), other, one)

    def again(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        tries, found = carry
        return tries + 1, first_found(found, attempts(jax.random.fold_in(key, tries)))

    def is_unfinished(carry: tuple[Array, Array]) -> Array:
        tries, found = carry
        return jnp.isnan(found).any() & (tries < MOST_TRIES)

    def in_turn() -> Array:
        return jax.lax.while_loop(is_unfinished, again, (0, jnp.full(d.shape, jnp.nan)))[1]

    def at_once() -> Array:
        tries = jax.lax.optimization_barrier(attempts(key, GAMMA_TRIES_AT_ONCE))
        return jax.lax.reduce(tries, np.nan, first_found, [0])

    return jnp.log(d) + jax.lax.platform_dependent(cpu=in_turn, default=at_once)


def random_walk(log_density: Callable[[Array], tuple[Array, Any]], steps: Array, levels: Array) -> Any:
    """Metropolis moves from zero: each of a few `steps` is taken if it gains more than its level.

    `log_density` has a second result, which is returned for the point where the walk ends.
    """

    def move(current: Any, proposal: tuple[Array, Array]) -> tuple[Any, None]:
        (position, density, _), (step, level) = current, proposal
        proposed = position + step, *log_density(position + step)
        return choose(~step.any() | (level < proposed[1] - density), proposed, current), None

    def in_turn() -> Any:
        # A first move of no length finds the density at the start, so that it is compiled only once.
        moves = jax.tree.map(lambda each: jnp.insert(each, 0, 0.0, axis=0), (steps, levels))
        nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(log_density, steps[0])[1])
        return jax.lax.scan(move, (0 * steps[0], -jnp.inf, nothing), moves)[0][2]

    def at_once() -> Any:
        """The bits of a path's number say which steps it takes."""
        paths = np.arange(2 ** len(steps))[:, None] >> np.arange(len(steps)) & 1
        density, found = jax.vmap(log_density)((paths[..., None] * steps).sum(axis=1))
        path = 0
        for bit, level in enumerate(levels):
            path += 2**bit * (level < density[path + 2**bit] - density[path])
        return jax.tree.map(lambda each: each[path], found)

    log_density = jax.jit(log_density)  # Traced once for all three uses.
    return jax.lax.platform_dependent(cpu=in_turn, default=at_once)


class Geometry(NamedTuple):
    """Each unit's centre and Cholesky factor, learnt in windows of warm-up, and the open window's moments."""

    centre: Array
    factor: Array
    count: Array
    mean: Array
    squares: Array

    @classmethod
    def initial(cls, position: Array) -> "Geometry":
        factor = jnp.eye(position.shape[1]) * jnp.ones_like(position)[:, None, :]
        return cls(position, factor, jnp.zeros(()), jnp.zeros_like(position), jnp.zeros_like(factor))

    def learn(self, position: Array, iteration: Array, warmup: Array) -> "Geometry":
        """Take in a position. After warm-up nothing changes, so the chain is Markov."""
        closes = (iteration == jnp.floor(jnp.array(WINDOW_ENDS) * warmup)).any()

        def update() -> Geometry:
            count = self.count + 1
            step = position - self.mean
            mean = self.mean + step / count
            squares = self.squares + step[:, :, None] * (position - mean)[:, None, :]
            grown = self._replace(count=count, mean=mean, squares=squares)
            renews = closes & (count >= FEWEST_IN_WINDOW)
            return jax.lax.cond(renews, Geometry._renew, lambda same: same, grown)

        return jax.lax.cond(iteration < warmup, update, lambda: self)

    def _renew(self) -> "Geometry":
        covariance = self.squares / (self.count - 1)
        # Shrinking towards its own diagonal keeps the estimate positive and free of any unit.
        shrunk = covariance * (1 + jnp.eye(covariance.shape[-1]) / self.count)
        factor = jnp.linalg.cholesky(shrunk)
        factor = jnp.where(jnp.isfinite(factor).all(axis=(1, 2), keepdims=True), factor, self.factor / 4)
        return Geometry(self.mean, factor, 0 * self.count, 0 * self.mean, 0 * self.squares)
