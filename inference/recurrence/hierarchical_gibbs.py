"""Gibbs sampling under the hierarchical prior, with each system's level integrated out.

What remains is the hyperparameters and a shape for each system. Each shape is held as a score under its
approximate conditional posterior, so the hyperparameters can move far while the scores stay put.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from ...models.math import Array
from ...models.priors.stated import PriorsByName, draw
from ...models.recurrence.hierarchical import Hierarchical, size_and_rate
from ...models.recurrence.history import Gaps
from ...models.recurrence.power_law import prior_of
from ...models.recurrence.problem import RecurrenceProblem
from ..engines import driver
from ..engines.settings import Draws, Settings
from ..engines.steps import T_DEGREES, Geometry, choose, draw_log_gamma, fitted_t, matrix_times
from .fleet import Fleet, rough_posterior

START_DRAWS = 5
"""A chain starts at the median of this many draws from the prior."""
THIN, WARMUP = 3, 500
WALKS = (True, False, False)
"""Which moves of the hyperparameters are random walks; the others draw from a fitted t."""
SCORE_STEP, SCORE_SD = 2, 1.2
"""The standard deviations of a score's random walk, and of its independent proposal."""
TARGET_ACCEPTANCE, ADAPTATION_RATE = 0.3, 0.1
STIRLING_ABOVE = 30


class State(NamedTuple):
    """`top` holds the logs of the hyperparameters, and `seed` is for drawing the levels."""

    top: Array
    score: Array
    geometry: Geometry
    log_step: Array
    seed: Array


class Task(NamedTuple):
    """`counts` are the numbers of failures that occur, and `systems` how many have each."""

    fleet: Fleet
    gaps: Gaps
    priors: PriorsByName
    counts: Array
    systems: Array

    @classmethod
    def of(cls, problem: RecurrenceProblem) -> "Task":
        fleet = Fleet.of(problem.history, problem.constants)
        # Padded, so that a refit is seldom compiled again.
        counts, systems = (
            np.pad(column, (0, -len(column) % 32)) for column in np.unique(fleet.failures, return_counts=True)
        )
        # Exact times need only their sums, so fleets of one size share compiled code.
        gaps = problem.seen.take(np.full(len(problem.seen.end), problem.data.grouped))
        return cls(fleet, gaps, problem.inputs.priors, counts, systems.astype(float))


def _log_population(log_value: Array, mean: Array, size: Array) -> Array:
    """The log density of the log of a Gamma variable, in a form that survives a huge size."""
    excess = log_value - jnp.log(mean)
    stirling = jnp.log(size / (2 * np.pi)) / 2 - 1 / (12 * size) + 1 / (360 * size**3)
    constant = jnp.where(size > STIRLING_ABOVE, stirling, size * jnp.log(size) - size - gammaln(size))
    return size * (excess - jnp.expm1(excess)) + constant


def _named(prior: Hierarchical, top: Array) -> dict[str, Array]:
    return dict(zip(prior.variables, jnp.exp(top), strict=True))


def _top_density(prior: Hierarchical, top: Array, task: Task) -> Array:
    """The hyperpriors, and the one term of the collapsed likelihood that has no shape in it."""
    values = _named(prior, top)
    size = prior.count_size_and_rate(values, 1.0)[0]
    terms = [
        jnp.where(task.priors[name].support(value), task.priors[name].log_prob(value), -jnp.inf)
        for name, value in values.items()
    ]
    return sum(terms) + top.sum() + task.systems @ (gammaln(size + task.counts) - gammaln(size))


def _shapes(prior: Hierarchical, top: Array, score: Array, task: Task) -> tuple[Array, Array]:
    """Each system's shape, and the log density of its score and its data."""
    fleet, n, values = task.fleet, task.fleet.failures, _named(prior, top)
    shape_size, shape_rate = size_and_rate(values, "shape")
    centre, sd = rough_posterior(shape_size, shape_rate, n, fleet.rough_sum)
    log_shape = centre + sd * score
    shape = jnp.exp(log_shape)
    timing, exposure = fleet.terms(task.gaps, shape)
    size, rate = prior.count_size_and_rate(values, shape)
    level = -n * jnp.log(rate) - (size + n) * jnp.log1p(exposure / rate)
    density = _log_population(log_shape, values["shape_typical"], shape_size) + jnp.log(sd) + timing + level
    return shape, jnp.where(jnp.isnan(density), -jnp.inf, density)


@dataclass(frozen=True)
class CollapsedGibbs:
    prior: Hierarchical
    warmup: int

    def init(self, key: Array, start: State, inputs: Task) -> State:
        return start

    def step(self, key: Array, state: State, task: Task, iteration: Array) -> tuple[State, driver.Arrays]:
        keys, geometry, top_size = jax.random.split(key, 5), state.geometry, len(state.top)
        normal = jax.random.normal(keys[0], (2, len(state.score)), jnp.float32).astype(float)
        margins = -jax.random.exponential(keys[1], normal.shape, jnp.float32)

        def move_scores(
            current: tuple[Array, Array], turn: tuple[Array, ...]
        ) -> tuple[tuple[Array, Array], None]:
            walks, noise, margin = turn
            score = jnp.where(walks, current[0] + SCORE_STEP * noise, SCORE_SD * noise)
            new = score, _shapes(self.prior, state.top, score, task)[1]
            hastings = jnp.where(walks, 0.0, (score**2 - current[0] ** 2) / (2 * SCORE_SD**2))
            return choose(margin < new[1] - current[1] + hastings, new, current), None

        first = state.score, _shapes(self.prior, state.top, state.score, task)[1]
        (score, densities), _ = jax.lax.scan(move_scores, first, (jnp.array([True, False]), normal, margins))

        def move_top(
            current: tuple[Array, Array], turn: tuple[Array, ...]
        ) -> tuple[tuple[Array, Array], Array]:
            walks, noise, margin = turn
            drawn, hastings = fitted_t(current[0], geometry.centre[0], geometry.factor[0], noise)
            walked = current[0] + jnp.exp(state.log_step) * matrix_times(geometry.factor[0], noise[:top_size])
            top = jnp.where(walks, walked, drawn)
            new = top, _top_density(self.prior, top, task) + _shapes(self.prior, top, score, task)[1].sum()
            accepted = margin < new[1] - current[1] + jnp.where(walks, 0.0, hastings)
            return choose(accepted, new, current), accepted

        turns = (
            jnp.array(WALKS),
            jax.random.normal(keys[2], (len(WALKS), top_size + T_DEGREES)),
            -jax.random.exponential(keys[3], (len(WALKS),)),
        )
        first_top = state.top, _top_density(self.prior, state.top, task) + densities.sum()
        (top, density), accepted = jax.lax.scan(move_top, first_top, turns)
        adaptation = jnp.where(iteration < self.warmup, ADAPTATION_RATE, 0.0)
        log_step = state.log_step + adaptation * (accepted[0] - TARGET_ACCEPTANCE)
        learnt = geometry.learn(top[None], iteration, self.warmup)
        return State(top, score, learnt, log_step, jax.random.key_data(keys[4])), {"lp": density}

    def keep(self, state: State, task: Task) -> driver.Arrays:
        fleet = task.fleet
        top = _named(self.prior, state.top)
        shape = _shapes(self.prior, state.top, state.score, task)[0]
        size, rate = self.prior.count_size_and_rate(top, shape)
        rate = rate + fleet.terms(task.gaps, shape)[1]
        key = jax.random.wrap_key_data(state.seed)
        log_count = draw_log_gamma(key, size + fleet.failures) - jnp.log(rate)
        log_scale = jnp.log(fleet.age) - log_count / shape
        return top | {"shape": shape, "log_scale": log_scale, "scale": jnp.exp(log_scale)}


def sample(problem: RecurrenceProblem, settings: Settings) -> Draws:
    settings = settings.with_defaults(warmup=WARMUP)
    prior, task = prior_of(problem.model, Hierarchical), Task.of(problem)
    failures = task.fleet.failures
    rng = np.random.default_rng(settings.seed)
    from_prior = [draw(task.priors[name], (settings.chains, START_DRAWS), rng) for name in prior.variables]
    tops = np.log(np.median(from_prior, axis=2)).T
    first_width = 1 / np.sqrt(10 + failures.sum() / 4)
    factor = first_width * np.eye(len(prior.variables))[None]
    geometry = Geometry(tops[:1], factor, np.zeros(()), np.zeros_like(tops[:1]), np.zeros_like(factor))
    starts = [
        State(
            top,
            rng.normal(size=len(failures)),
            geometry._replace(centre=top[None]),
            np.zeros(()),
            np.zeros(2, np.uint32),
        )
        for top in tops
    ]
    return driver.run(CollapsedGibbs(prior, THIN * settings.warmup), starts, task, settings, "gibbs", THIN)
