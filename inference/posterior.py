"""A declaration as every engine sees it: a density on free coordinates, and the maps to and from them.

All of it is traced from the declaration, so a stock model, an edited copy and a plain function are one case.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.infer.util import constrain_fn, potential_energy

from ..models.core.model import Model
from ..models.core.problem import Problem, Values
from ..models.core.running import scaled_log_density
from ..models.core.sites import Site, Variable, is_latent, shape_of
from ..models.core.tracing import Traced
from ..models.core.variants import require_usual_ending
from ..models.math import Array
from .engines.coordinates import LIKELIHOOD, Coordinates, Program, Task, free_name
from .engines.settings import Draws, Settings

CANDIDATES, DRAWS_AVERAGED = 12, 8
"""A chain starts at the best of so many points near the origin, and so many means of draws from the prior."""


@dataclass(frozen=True, eq=False)
class Posterior:
    """A point holds the free coordinates of the latent variables, in the order of their declaration.

    `aids` are the arrays that the `coordinates` need. With `shortcut`, their likelihood stands in for the
    observed variable, and is raised to the `power`.
    """

    problem: Problem[Model]
    coordinates: Coordinates = field(default_factory=Coordinates)
    aids: Any = None
    shortcut: bool = False
    power: float = field(default=1.0, kw_only=True)

    @cached_property
    def latent(self) -> dict[str, Variable]:
        """A variable that the coordinates move has its `free_name` here."""
        found = {}
        for name, variable in self.problem.variables.items():
            if variable.free_shape is not None and name not in self._integrated:
                found[free_name(name) if self.coordinates.moves(name) else name] = variable
        return found

    @cached_property
    def size(self) -> int:
        return sum(prod(variable.free_shape or ()) for variable in self.latent.values())

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Of the variables that a fit reports, as far as a point decides them."""
        declared = {name for name, each in self.problem.variables.items() if not each.is_term}
        return tuple(name for name in self.problem.dims if name in declared and name not in self._integrated)

    @property
    def _integrated(self) -> tuple[str, ...]:
        return self.coordinates.integrated if self.shortcut else ()

    def position(self, point: Array) -> dict[str, Array]:
        """The coordinates by latent variable."""
        position, first = {}, 0
        for name, variable in self.latent.items():
            shape = variable.free_shape or ()
            position[name] = point[first : first + prod(shape)].reshape(shape)
            first += prod(shape)
        return position

    # Functions of one point, which a sampler takes as arguments

    @cached_property
    def density(self) -> Traced:
        def at(task: Task, point: Array) -> Array:
            return -potential_energy(self._program, (task,), {}, self.position(point))

        return self._traced(at)

    @cached_property
    def reported(self) -> Traced:
        """The values of `names`."""

        def at(task: Task, point: Array) -> list[Array]:
            values = constrain_fn(self._program, (task,), {}, self.position(point), return_deterministic=True)
            return [jnp.asarray(values[name]) for name in self.names]

        return self._traced(at)

    def terms_by(self, plate: str) -> Traced:
        """For each member of a plate, the log density of its own coordinates, and its shortcut likelihood."""

        def at(task: Task, point: Array) -> tuple[Array, Array]:
            sites, log_jacobians = self._sites_at(task, self.position(point))
            terms = []
            for name, site in sites.items():
                if site["type"] == "sample" and plate in [each.name for each in site["cond_indep_stack"]]:
                    terms += [scaled_log_density(site), log_jacobians.get(name, jnp.zeros(1))]
            by_member = sum(term.reshape(len(term), -1).sum(axis=1) for term in terms)
            return by_member, scaled_log_density(sites[LIKELIHOOD])

        return self._traced(at)

    def of_sites(self, function: Callable[..., Any], *examples: Any) -> Traced:
        """`function(sites, log_jacobians, *arguments)`, of a `position` and arguments like the `examples`."""

        def at(task: Task, position: Values, *arguments: Any) -> Any:
            return function(*self._sites_at(task, position), *arguments)

        return Traced.of(at, self._task, self.position(np.zeros(self.size)), *examples)

    def _sites_at(self, task: Task, position: Values) -> tuple[dict[str, Site], Values]:
        """With the log Jacobian of each latent one."""
        log_jacobians = {}

        def constrain(site: Site) -> Array:
            if not is_latent(site):
                return None
            transform, free = biject_to(site["fn"].support), position[site["name"]]
            value = transform(free)
            log_jacobians[site["name"]] = transform.log_abs_det_jacobian(free, value)
            return value

        placed = handlers.substitute(self._program, substitute_fn=constrain)
        return handlers.trace(placed).get_trace(task), log_jacobians

    def log_likelihood_of(self, values_at: Callable[[Array], Values], size: int) -> Traced:
        """The shortcut likelihood, of `size` numbers from which `values_at` makes the parameters."""

        def at(task: Task, numbers: Array) -> Array:
            sites = handlers.trace(self._program).get_trace(task._replace(given=values_at(numbers)))
            return scaled_log_density(sites[LIKELIHOOD]).sum()

        return Traced.of(at, self._task, np.zeros(size))

    # The same for many points, as NumPy arrays

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return self.density.each(points)

    def variables(self, points: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self.names, self.reported.each(points), strict=True))

    def points(self, values: Values, count: int, rng: np.random.Generator | None = None) -> np.ndarray:
        """Where the variables have these values, each of which is `count` by elements.

        With `rng`, the others come from their priors. Without it, or without a proper prior, they are NaN.
        """
        columns = {name: np.reshape(each, (count, -1)) for name, each in values.items()}
        with np.errstate(all="ignore"):
            columns = self.coordinates.sites(columns, self.aids)
        known = []
        for name, variable in self.latent.items():
            is_given = name in columns and columns[name].shape[1] == prod(variable.shape)
            column = columns[name] if is_given else np.full((count, prod(variable.shape)), np.nan)
            known.append(column.astype(float).reshape(count, *variable.shape))
        seeds = np.zeros(count, dtype=int) if rng is None else rng.integers(2**62, size=count)
        return self._placed.each(known, seeds, np.full(count, rng is not None))

    def scattered(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Points from the prior, or else from wherever the posterior might be."""
        drawn = self.points(self.coordinates.modest(count, rng, self.aids), count, rng)
        return np.where(np.isnan(drawn), self.origin + rng.normal(size=drawn.shape), drawn)

    def hints(self, rng: np.random.Generator) -> np.ndarray:
        """Points near which a mode may hide."""
        return np.empty((0, self.size))

    def jumps(self) -> tuple[int, np.ndarray] | None:
        """The axis along which the density jumps, if there is one, and where."""
        return None

    def errors(self, points: np.ndarray) -> np.ndarray:
        """By how much `log_density` is too high at a few points, if it is an approximation."""
        return np.zeros(len(points))

    @cached_property
    def origin(self) -> np.ndarray:
        """The point around which to look, where no prior says."""
        return np.zeros(self.size)

    def starts(self, settings: Settings, known: Sequence[Values] | None = None) -> list[np.ndarray]:
        """For each chain, the best of a few random points. `known` fixes some of each chain's variables."""
        rng, starts = np.random.default_rng([settings.seed, 2]), []
        for given in known or [{}] * settings.chains:
            count = CANDIDATES * DRAWS_AVERAGED
            repeated = {name: np.tile(np.ravel(value), (count, 1)) for name, value in given.items()}
            with np.errstate(invalid="ignore"):
                typical = (
                    self.points(repeated, count, rng)
                    .reshape(DRAWS_AVERAGED, CANDIDATES, self.size)
                    .mean(axis=0)
                )
            candidates = np.vstack([typical, self.points(given, 1).repeat(CANDIDATES, axis=0)])
            candidates = np.where(np.isnan(candidates), rng.uniform(-1, 1, candidates.shape), candidates)
            heights = self.log_density(candidates)
            if not np.isfinite(heights).any():
                raise no_finite_density(self.problem.model.call())
            starts.append(candidates[np.where(np.isfinite(heights), heights, -np.inf).argmax()])
        return starts

    def verified(self, draws: Draws) -> Draws:
        """Refused if a user's declaration ends otherwise than the stock one, somewhere among the draws."""
        if self.problem.is_variant:
            require_usual_ending(self.problem, _extremes(draws))
        return draws

    @cached_property
    def _placed(self) -> Traced:
        def at(task: Task, known: list[Array], seed: Array, from_prior: Array) -> Array:
            given, is_set = dict(zip(self.latent, known, strict=True)), {}

            def choose(site: Site) -> Array:
                if not is_latent(site):
                    return None
                name, prior, shape = site["name"], site["fn"], shape_of(site)
                value, is_set[name] = prior.support.feasible_like(jnp.zeros(shape)), False
                with suppress(NotImplementedError):  # An improper prior cannot be sampled.
                    value = prior.sample(site["kwargs"]["rng_key"], site["kwargs"]["sample_shape"])
                    is_set[name] = from_prior
                if given[name].shape != shape:  # One step of a scan.
                    return value
                is_valid = prior.support(given[name]).all()
                is_set[name] |= is_valid
                return jnp.where(is_valid, given[name], value)

            placed = handlers.substitute(
                handlers.seed(self._program, jax.random.key(seed)), substitute_fn=choose
            )
            sites = handlers.trace(placed).get_trace(task)
            free = {name: biject_to(sites[name]["fn"].support).inv(sites[name]["value"]) for name in given}
            parts = (jnp.where(is_set[name], free[name], np.nan).ravel() for name in given)
            return jnp.concatenate([jnp.zeros(0), *parts])

        blanks = [np.zeros(variable.shape) for variable in self.latent.values()]
        return Traced.of(at, self._task, blanks, 0, True)

    @property
    def _program(self) -> Program:
        return Program(self.problem.model, self.coordinates, self.shortcut)

    @property
    def _task(self) -> Task:
        return Task(self.problem.inputs, self.aids, power=self.power)

    def _traced(self, function: Any) -> Traced:
        return Traced.of(function, self._task, np.zeros(self.size))


def no_finite_density(model: str) -> ValueError:
    return ValueError(
        f"{model} gives these data no finite log density at any starting point. "
        "Check that the priors suit the unit of the data."
    )


def _extremes(draws: Draws) -> dict[str, np.ndarray]:
    """The draws at which each variable is least and greatest, where a clip or a switch would show."""
    flat = {name: values.reshape(-1, *values.shape[2:]) for name, values in draws.variables.items()}
    ends = [(values.argmin(), values.argmax()) for values in flat.values()]
    rows = [np.unravel_index(end, values.shape)[0] for end, values in zip(ends, flat.values(), strict=True)]
    return {name: values[np.ravel(rows)] for name, values in flat.items()}
