"""The coordinates of the JAX and PyMC samplers, in which each group moves as a score under its guide."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from ...models import LifetimeModel
from ...models.core.multilevel import Effect
from ...models.core.priors import PriorsByName, as_distributions, bounds
from ...models.core.problem import Problem, Values
from ...models.core.running import is_latent, trace_somewhere
from ...models.math import Array
from ..engines.coordinates import Coordinates, Target, free_name, whitened_in
from ..engines.whitening import Whitening
from .guides import Guide, at_score, score_of
from .starts import draw_shared
from .terms import Terms, groups_of


class Aids(NamedTuple):
    """`priors` are not yet cut off at any floor or ceiling."""

    terms: Terms
    priors: PriorsByName
    guides: dict[str, Guide]
    whitening: Whitening

    @classmethod
    def of(cls, problem: Problem) -> "Aids":
        """A failure is worth about one unit of precision. A pilot run learns better guides."""
        model, data = problem.model, problem.data
        priors, rng = as_distributions(model.priors_for(data)), np.random.default_rng(0)
        failures = np.bincount(data.group, data.count * data.failed, len(data.groups))
        guides = {}
        for effect in (effect for effect in model.effects_under(priors) if effect.varying):
            typical = draw_shared(Effect(effect.name, effect.range), priors, (999,), rng)
            guides[effect.name] = Guide(failures, failures * np.median(effect.to_link(typical)))
        return cls(Terms.of(groups_of(model, data)), priors, guides, Whitening.of(model, data))


@dataclass(frozen=True)
class GroupCoordinates(Coordinates):
    """Each of `effects` moves as a score under its guide, and the effects of predictors are `whitened`."""

    model: LifetimeModel
    effects: tuple[Effect, ...]
    groups: int
    whitened: tuple[str, ...] = ()

    def moves(self, name: str) -> bool:
        return name in self.whitened or any(effect.name == name for effect in self.effects)

    def place(self, name: str, free: Array, earlier: Values, aids: Aids) -> tuple[Array, Array]:
        if name in self.whitened:
            return aids.whitening.place(name, free)
        effect = next(effect for effect in self.effects if effect.name == name)
        linked, log_jacobian = at_score(effect, free, *_guided(effect, earlier, aids))
        return effect.to_natural(linked), log_jacobian + effect.log_slope(linked)

    def log_likelihood(self, values: Values, aids: Aids) -> Array:
        return aids.terms.log_likelihood(self.model, self.model.parameters_in(values), self.groups)

    def sites(self, values: Values, aids: Aids) -> dict[str, Array]:
        scores = {}
        for effect in self.effects:
            linked = effect.to_link(values[effect.name])
            scores[free_name(effect.name)] = score_of(effect, linked, *_guided(effect, values, aids))
        scores |= {free_name(name): aids.whitening.free(name, values[name]) for name in self.whitened}
        return {**values, **scores}


def _guided(effect: Effect, values: Values, aids: Aids) -> tuple[Array, Array]:
    return aids.guides[effect.name].given(effect.to_link(values[effect.typical]), values[effect.spread])


def target_of(problem: Problem, aids: Aids | None = None) -> Target:
    model, aids = problem.model, aids or Aids.of(problem)
    effects = [effect for effect in model.effects_under(aids.priors) if effect.varying]
    if model.has_own_declaration:
        effects = _still_as_usual(problem, effects)
    groups = len(problem.coords.get("group", [0]))
    coordinates = GroupCoordinates(model, tuple(effects), groups, whitened_in(problem, aids.whitening))
    return Target(problem, coordinates, aids, shortcut=True)


def _still_as_usual(problem: Problem, effects: list[Effect]) -> list[Effect]:
    """Those to which a user's declaration gives the usual range, after a typical value and a spread."""
    with jax.enable_x64(True):
        sites = trace_somewhere(partial(problem.model.run_declaration, *problem.inputs))

    def is_usual(effect: Effect) -> bool:
        names = list(sites)
        earlier = names[: names.index(effect.name)]
        site = sites[effect.name]
        usual_range = (max(effect.range[0], effect.walls[0]), effect.range[1])
        follows = all(
            name in earlier and np.ndim(sites[name]["value"]) == 0 for name in (effect.typical, effect.spread)
        )
        return follows and is_latent(site) and all(map(np.allclose, bounds(site["fn"]), usual_range))

    return list(filter(is_usual, effects))
