"""The coordinates of the JAX and PyMC samplers, in which each group moves as a score under its guide."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ...models import LifetimeModel
from ...models.core.multilevel import Effect
from ...models.core.priors import PriorsByName, as_distributions
from ...models.core.problem import Problem, Values
from ...models.math import Array
from ..engines.coordinates import Coordinates, free_name, whitened_in
from ..engines.whitening import Whitening
from .guides import Guide, at_score, score_of
from .starts import draw_shared
from .terms import Group, Terms


class Aids(NamedTuple):
    """`priors` are not yet cut off at any floor or ceiling."""

    terms: Terms
    priors: PriorsByName
    guides: dict[str, Guide]
    whitening: Whitening

    @classmethod
    def of(cls, problem: Problem, groups: Sequence[Group]) -> Self:
        """With guides that know nothing."""
        model, data, nothing = problem.model, problem.data, np.zeros(len(groups))
        guides = dict.fromkeys(model.varying, Guide(nothing, nothing))
        priors = as_distributions(model.priors_for(data))
        return cls(Terms.of(groups).rounded(), priors, guides, Whitening.of(model, data))

    def roughly_guided(self, problem: Problem) -> Self:
        """A failure is worth about one unit of precision. A pilot run learns better guides."""
        data, rng, guides = problem.data, np.random.default_rng(0), {}
        failures = np.bincount(data.group, data.count * data.failed, len(data.groups))
        for effect in (effect for effect in problem.model.effects_under(self.priors) if effect.varying):
            typical = draw_shared(Effect(effect.name, effect.range), self.priors, (999,), rng)
            guides[effect.name] = Guide(failures, failures * np.median(effect.to_link(typical)))
        return self._replace(guides=guides)


@dataclass(frozen=True)
class GroupCoordinates(Coordinates):
    """Each of `effects` moves as a score under its guide, and the effects of predictors are `whitened`."""

    model: LifetimeModel
    effects: tuple[Effect, ...]
    groups: int
    whitened: tuple[str, ...] = ()

    @classmethod
    def of(cls, problem: Problem, aids: Aids) -> Self:
        model = problem.model
        effects = tuple(
            effect for effect in model.effects_under(aids.priors) if _has_population(problem, effect)
        )
        return cls(
            model, effects, len(problem.coords.get("group", [0])), whitened_in(problem, aids.whitening)
        )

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
        scores = aids.whitening.freed(values)
        for effect in self.effects:
            if {effect.name, effect.typical, effect.spread} <= values.keys():
                linked = effect.to_link(values[effect.name])
                scores[effect.name] = score_of(effect, linked, *_guided(effect, values, aids))
        return {**values, **{free_name(name): score for name, score in scores.items()}}

    def modest(self, count: int, rng: np.random.Generator, aids: Aids) -> dict[str, np.ndarray]:
        return aids.whitening.scattered(count, rng)


def _guided(effect: Effect, values: Values, aids: Aids) -> tuple[Array, Array]:
    return aids.guides[effect.name].given(effect.to_link(values[effect.typical]), values[effect.spread])


def _has_population(problem: Problem, effect: Effect) -> bool:
    """Whether it varies over its whole range, and is declared after a typical value and a spread."""
    variables = problem.variables
    if not effect.varying or variables[effect.name].bounds is None:
        return False
    earlier = list(variables)[: list(variables).index(effect.name)]
    follows = all(name in earlier and not variables[name].shape for name in (effect.typical, effect.spread))
    whole_range = (max(effect.range[0], effect.walls[0]), effect.range[1])
    return follows and np.allclose(variables[effect.name].bounds or (), whole_range)
