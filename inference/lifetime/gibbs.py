"""Blocked Gibbs sampling of lifetime models, with Metropolis moves inside the blocks.

Given the shared parameters and the population, groups are independent, so one evaluation of the
likelihood accepts or rejects a move of every group. A sweep is:

1. each group's parameters: a random walk, a draw from the population, and a draw from a fitted t;
2. the shared parameters, with everything else following along its learnt regression on them;
3. each population's centre and spread with the groups held, which needs no likelihood;
4. the same with the groups carried along (interweaving; Yu and Meng 2011).

All of it is on the link scale. `top` holds the shared parameters, the effects of any predictors, and then a
centre and a log spread for each varying parameter.
`local` is groups by varying parameters, stretched so that a floor lies at minus infinity:
a move of all groups at once would otherwise nearly always push one of them through it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from ...models import LifetimeModel
from ...models.core.problem import Values
from ...models.core.tracing import Code, Traced
from ...models.lifetime.problem import LifetimeProblem
from ...models.math import Array
from ...models.priors.multilevel import Parameter
from ...models.priors.stated import POSITIVE
from ..engines.driver import Arrays
from ..engines.steps import T_DEGREES, choose, fitted_t, matrix_times, solve_lower
from .coordinates import Aids, at_score, score_of

CENTRED_MOVES = 3
SHARED_WALKS = (True, False, True, False)
"""Which moves of the shared parameters, the slowest to mix, are random walks; the others draw from a t."""
ACCEPTANCE = 0.3
FLOOR_WIDTH = 0.5
REDRAW_BELOW = 0.5
"""A normal score: a draw from the population renews each parameter with the chance 69%."""
STEP_JITTER = 0.7
"""The standard deviation of the log of a random factor on a random walk's step."""
LEAST_LOG_STEP, MOST_LOG_STEP = -50, 10
MOST_COORDINATE = 1e150
"""The square of this is still finite."""
Noise = tuple[Array, Array]


class Point(NamedTuple):
    top: Array
    local: Array
    likelihood: Array


class State(NamedTuple):
    """`log_steps` scale the random walks."""

    point: Point
    log_steps: dict[str, Array]


class Task(NamedTuple):
    """What the moves are built from.

    `centre` and `factor` are, for each group, the mean and Cholesky factor of `top` followed by that
    group's `local`. The random walks are scaled during the first `warmup` sweeps.
    """

    aids: Aids
    centre: Array
    factor: Array
    warmup: Any


def _stretched(parameter: Parameter, linked: Array) -> Array:
    if parameter.floor is None:
        return linked
    return FLOOR_WIDTH * score_of(parameter, linked, parameter.link_floor, FLOOR_WIDTH)


def _linked(parameter: Parameter, stretched: Array) -> tuple[Array, Array]:
    """The inverse of `_stretched`, and its log Jacobian up to a constant."""
    if parameter.floor is None:
        return stretched, 0.0 * stretched
    return at_score(parameter, stretched / FLOOR_WIDTH, parameter.link_floor, FLOOR_WIDTH)


@dataclass(frozen=True)
class BlockedGibbs:
    model: LifetimeModel = field(compare=False)
    likelihood: Code
    """It stands for the model in the key of compiled code. The priors are among the arguments."""
    fixed: tuple[tuple[str, float], ...]
    parameters: tuple[Parameter, ...]
    groups: int
    terms: tuple[tuple[str, int], ...] = ()
    """The number in each variable of predictors' effects."""

    @classmethod
    def of(cls, problem: LifetimeProblem, aids: Aids, groups: int) -> "BlockedGibbs":
        model, parameters, terms = problem.model, problem.linked, aids.whitening.sizes
        values = {parameter.name: np.ones(groups if parameter.varying else ()) for parameter in parameters}
        values |= {name: np.ones(size) for name, size in terms.items()}
        likelihood = Traced.of(lambda each, at: each.log_likelihood(model, at, groups), aids.terms, values)
        return cls(
            model,
            likelihood.code,
            tuple(model.space.fixed.items()),
            parameters,
            groups,
            tuple(terms.items()),
        )

    @cached_property
    def term_blocks(self) -> dict[str, slice]:
        """Where those variables lie in `top`."""
        ends = len(self.shared) + np.cumsum([size for _, size in self.terms], dtype=int)
        return {
            name: slice(end - size, end) for (name, size), end in zip(self.terms, ends.tolist(), strict=True)
        }

    @cached_property
    def shared_size(self) -> int:
        return len(self.shared) + sum(size for _, size in self.terms)

    @cached_property
    def shared(self) -> list[Parameter]:
        return [parameter for parameter in self.parameters if not parameter.varying]

    @cached_property
    def varying(self) -> list[Parameter]:
        return [parameter for parameter in self.parameters if parameter.varying]

    def _populations(self, top: Array) -> Array:
        """A row of centre and log spread for each varying parameter."""
        return top[self.shared_size :].reshape(-1, 2)

    def _population_of(self, top: Array, index: int) -> tuple[Array, Array]:
        centre, log_spread = self._populations(top)[index]
        return centre, jnp.exp(log_spread)

    def coordinates(self, values: Values) -> np.ndarray:
        """From kept variables, each draws by elements, to draws by groups by (`top`, then `local`)."""
        columns = [parameter.to_link(values[parameter.name]) for parameter in self.shared]
        for name, size in self.terms:
            columns += np.hsplit(values[name], size)
        for parameter in self.varying:
            columns += [parameter.to_link(values[parameter.typical]), np.log(values[parameter.spread])]
        columns += [
            _stretched(parameter, parameter.to_link(values[parameter.name])) for parameter in self.varying
        ]
        return np.clip(np.stack(np.broadcast_arrays(*columns), axis=-1), -MOST_COORDINATE, MOST_COORDINATE)

    @property
    def top_size(self) -> int:
        return self.shared_size + 2 * len(self.varying)

    def _values(self, top: Array, local: Array) -> Arrays:
        values = {
            parameter.name: parameter.to_natural(top[index]) for index, parameter in enumerate(self.shared)
        }
        values |= {name: top[block] for name, block in self.term_blocks.items()}
        for parameter, column in zip(self.varying, local.T, strict=True):
            values[parameter.name] = parameter.to_natural(_linked(parameter, column)[0])
        return values | {name: jnp.asarray(value) for name, value in self.fixed}

    def point_at(self, top: Array, local: Array, aids: Aids) -> Point:
        likelihood = aids.terms.log_likelihood(self.model, self._values(top, local), self.groups)
        return Point(top, local, jnp.where(jnp.isfinite(likelihood), likelihood, -jnp.inf))

    def _top_prior(self, top: Array, aids: Aids) -> Array:
        """The log prior of each entry of `top`. That of a variable of effects stands at its first."""
        entries = dict(enumerate(self.shared))
        for index, parameter in enumerate(self.varying):
            entries[self.shared_size + 2 * index] = Parameter(parameter.name, parameter.range)
            entries[self.shared_size + 2 * index + 1] = Parameter(parameter.spread, POSITIVE)
        terms = [jnp.zeros(())] * len(top)
        for position, parameter in entries.items():
            linked = top[position]
            prior, value = aids.priors[parameter.name], parameter.to_natural(linked)
            allowed = prior.support(value) & parameter.allows(value)
            terms[position] = jnp.where(
                allowed, prior.log_prob(value) + parameter.log_slope(linked), -jnp.inf
            )
        for name, block in self.term_blocks.items():
            terms[block.start] = aids.priors[name].log_prob(top[block])
        return jnp.stack(terms)

    def _local_prior(self, top: Array, local: Array) -> Array:
        """The log population density of each entry of `local`."""
        columns = []
        for index, parameter in enumerate(self.varying):
            linked, log_jacobian = _linked(parameter, local[:, index])
            columns.append(
                parameter.population_density(linked, *self._population_of(top, index)) + log_jacobian
            )
        return jnp.stack(columns, axis=1) if columns else local

    def log_density(self, point: Point, aids: Aids) -> Array:
        return (
            point.likelihood.sum()
            + self._top_prior(point.top, aids).sum()
            + self._local_prior(point.top, point.local).sum()
        )

    def first_state(self, coordinates: np.ndarray) -> State:
        sizes = {
            "local": self.groups,
            "shared": (),
            "centred": len(self.varying),
            "carried": len(self.varying),
        }
        point = Point(coordinates[0, : self.top_size], coordinates[:, self.top_size :], np.zeros(self.groups))
        return State(point, {move: np.zeros(size) for move, size in sizes.items()})

    def init(self, key: Array, start: State, task: Task) -> State:
        return start._replace(point=self.point_at(start.point.top, start.point.local, task.aids))

    def step(self, key: Array, state: State, task: Task, iteration: Array) -> tuple[State, Arrays]:
        moves = {"shared": self._move_shared} if self.shared_size else {}
        if self.varying:
            moves |= {
                "local": self._move_groups,
                "centred": self._move_populations,
                "carried": self._carry_groups,
            }
        noise, point, log_steps = self._noise(key), state.point, dict(state.log_steps)
        rate = jnp.where(iteration < task.warmup, 0.02 + 2 / (10 + iteration), 0.0)
        for name, move in moves.items():
            point, accepted = move(point, jnp.exp(log_steps[name]), noise[name], task)
            adapted = log_steps[name] + rate * (accepted - ACCEPTANCE)
            log_steps[name] = jnp.clip(adapted, LEAST_LOG_STEP, MOST_LOG_STEP)
        return State(point, log_steps), {"lp": self.log_density(point, task.aids)}

    def keep(self, state: State, task: Task | None) -> Arrays:
        values = self._values(state.point.top, state.point.local)
        for index, parameter in enumerate(self.varying):
            centre, values[parameter.spread] = self._population_of(state.point.top, index)
            values[parameter.typical] = parameter.to_natural(centre)
        return values

    def _noise(self, key: Array) -> dict[str, tuple[Array, Array]]:
        """Normals for each move's proposals, and log uniforms for its decisions, in two draws."""
        varying = len(self.varying)
        shapes = {
            "local": (3, self.groups, varying + T_DEGREES),
            "shared": (len(SHARED_WALKS), self.shared_size + T_DEGREES),
            "centred": (CENTRED_MOVES, varying, 2),
            "carried": (1, varying + 1, 2),
        }

        def drawn(draw: Callable[..., Array], part: int, sizes: dict[str, Any]) -> Arrays:
            flat, unravel = ravel_pytree({move: jnp.zeros(size) for move, size in sizes.items()})
            return unravel(draw(jax.random.fold_in(key, part), flat.shape))

        normals = drawn(jax.random.normal, 0, shapes)
        decisions = {move: shape[:-1] for move, shape in shapes.items()}
        exponentials = drawn(jax.random.exponential, 1, decisions)
        return {move: (normals[move], -exponentials[move]) for move in shapes}

    def _move_groups(self, point: Point, step: Array, noise: Noise, task: Task) -> tuple[Point, Array]:
        size, count, top = self.top_size, len(self.varying), point.top
        top_score = solve_lower(task.factor[0, :size, :size], top - task.centre[0, :size])
        mean = task.centre[:, size:] + matrix_times(task.factor[:, size:, :size], top_score)
        factor = task.factor[:, size:, size:]

        def walk(local: Array, normal: Array) -> tuple[Array, Array]:
            length = step * jnp.exp(STEP_JITTER * normal[:, count])
            return local + length[:, None] * matrix_times(factor, normal[:, :count]), jnp.zeros(self.groups)

        def from_population(local: Array, normal: Array) -> tuple[Array, Array]:
            rows = self._populations(top)
            floors = np.array([parameter.link_floor for parameter in self.varying])
            centre = jnp.maximum(rows[:, 0], floors) - np.nan_to_num(floors, neginf=0.0)
            spread = jnp.exp(rows[:, 1])
            spare_normals = normal[:, count + np.arange(count) % T_DEGREES]
            redrawn = spare_normals < REDRAW_BELOW
            ratio = (normal[:, :count] ** 2 - ((local - centre) / spread) ** 2) / 2
            proposed = jnp.where(redrawn, centre + spread * normal[:, :count], local)
            return proposed, (redrawn * ratio).sum(axis=1)

        def from_t(local: Array, normal: Array) -> tuple[Array, Array]:
            return fitted_t(local, mean, factor, normal)

        def move(current: Any, turn: tuple[Array, Array, Array]) -> tuple[Any, Array]:
            kind, normal, log_uniform = turn
            old_local, old_likelihood, old_prior = current
            local, hastings = jax.lax.switch(kind, [walk, from_population, from_t], old_local, normal)
            likelihood = self.point_at(top, local, task.aids).likelihood
            prior = self._local_prior(top, local).sum(axis=1)
            accepted = log_uniform < likelihood + prior - old_likelihood - old_prior + hastings
            return choose(accepted, (local, likelihood, prior), current), accepted

        first = point.local, point.likelihood, self._local_prior(top, point.local).sum(axis=1)
        (local, likelihood, _), accepted = jax.lax.scan(move, first, (jnp.arange(3), *noise))
        return Point(top, local, likelihood), accepted[0]

    def _move_together(
        self, point: Point, propose: Callable[..., Any], turns: Any, aids: Aids
    ) -> tuple[Point, Array]:
        """A Metropolis move of everything for each turn. `propose` also says what gain it takes to accept."""

        def move(current: tuple[Point, Array], turn: Any) -> tuple[Any, Array]:
            top, local, margin = propose(current[0], *turn)
            new = self.point_at(top, local, aids)
            density = self.log_density(new, aids)
            accepted = margin < density - current[1]
            return choose(accepted, (new, density), current), accepted

        (point, _), accepted = jax.lax.scan(move, (point, self.log_density(point, aids)), turns)
        return point, accepted

    def _move_shared(self, point: Point, step: Array, noise: Noise, task: Task) -> tuple[Point, Array]:
        count, size = self.shared_size, self.top_size
        centre, columns = task.centre[0, :count], task.factor[:, :, :count]
        factor = columns[0, :count]

        def propose(point: Point, walks: Array, normal: Array, log_uniform: Array) -> tuple[Array, ...]:
            target, hastings = fitted_t(point.top[:count], centre, factor, normal)
            stride = step * jnp.exp(STEP_JITTER * normal[count]) * normal[:count]
            to_target = solve_lower(factor, target - point.top[:count])
            shift = matrix_times(columns, jnp.where(walks, stride, to_target))
            top = point.top + shift[0, :size]
            local = point.local + shift[:, size:]
            return top, local, log_uniform - jnp.where(walks, 0.0, hastings)

        point, accepted = self._move_together(point, propose, (jnp.array(SHARED_WALKS), *noise), task.aids)
        return point, accepted[0]

    def _population_strides(self, step: Array, normal: Array, task: Task) -> Array:
        """A random step of each population's centre and log spread, shaped like their posterior."""
        rows = self.shared_size + np.arange(2 * len(self.varying)).reshape(-1, 2)
        return step[:, None] * matrix_times(task.factor[0][rows[:, :, None], rows[:, None, :]], normal)

    def _move_populations(self, point: Point, step: Array, noise: Noise, task: Task) -> tuple[Point, Array]:
        def with_rows(rows: Array) -> Array:
            return point.top.at[self.shared_size :].set(rows.ravel())

        def density(rows: Array) -> Array:
            top = with_rows(rows)
            of_populations = self._populations(self._top_prior(top, task.aids)).sum(axis=1)
            return of_populations + self._local_prior(top, point.local).sum(axis=0)

        def move(current: tuple[Array, Array], turn: Noise) -> tuple[tuple[Array, Array], Array]:
            old_rows, old_density = current
            normal, log_uniform = turn
            rows = old_rows + self._population_strides(step, normal, task)
            new_density = density(rows)
            accepted = log_uniform < new_density - old_density
            return choose(accepted, (rows, new_density), current), accepted

        rows = self._populations(point.top)
        (rows, _), accepted = jax.lax.scan(move, (rows, density(rows)), noise)
        return point._replace(top=with_rows(rows)), accepted.mean(axis=0, dtype=float)

    def _carry_groups(self, point: Point, step: Array, noise: Noise, task: Task) -> tuple[Point, Array]:
        """Move one population, chosen at random, holding each group's score under its normal likelihood."""
        normal, count = noise[0][0], len(self.varying)
        chosen = jnp.arange(count) == jnp.floor(count * jax.scipy.special.ndtr(normal[count, 0]))
        strides = self._population_strides(step, normal[:count], task) * chosen[:, None]

        def propose(point: Point, log_uniform: Array) -> tuple[Array, ...]:
            top = point.top.at[self.shared_size :].add(strides.ravel())
            columns, log_jacobians = [], []
            for index, parameter in enumerate(self.varying):
                likelihood = task.aids.likelihoods[parameter.name]
                before = likelihood.given(*self._population_of(point.top, index))
                after = likelihood.given(*self._population_of(top, index))
                linked, old_stretch = _linked(parameter, point.local[:, index])
                score = score_of(parameter, linked, *before)
                linked, slope = at_score(parameter, score, *after)
                columns.append(_stretched(parameter, linked))
                carrying = slope - at_score(parameter, score, *before)[1]
                log_jacobians.append(carrying + old_stretch - _linked(parameter, columns[-1])[1])
            local = jnp.where(chosen, jnp.stack(columns, axis=1), point.local)
            return top, local, log_uniform - jnp.where(chosen, jnp.stack(log_jacobians, axis=1), 0.0).sum()

        point, accepted = self._move_together(point, propose, (noise[1][:, 0],), task.aids)
        return point, jnp.where(chosen, accepted, ACCEPTANCE)
