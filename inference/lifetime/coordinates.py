"""Coordinates for groups: non-centred where their data are few, and centred where many."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ...models import LifetimeModel, math
from ...models.core.problem import Values
from ...models.lifetime.problem import LifetimeProblem
from ...models.math import Array
from ...models.priors.multilevel import LEAST_SPREAD, Parameter
from ...models.priors.stated import PriorsByName, draw
from ..engines.coordinates import Whitened, free_name, whitened_in
from ..engines.whitening import Whitening
from .terms import Group, Terms


class NormalLikelihood(NamedTuple):
    """A normal summary of what each group's own data say about a parameter, on the link scale.

    It only shapes the coordinates that a sampler moves in; the posterior does not depend on it.
    """

    precision: Array
    weighted_mean: Array

    def given(self, centre: Array, spread: Array) -> tuple[Array, Array]:
        """The approximate mean and standard deviation of each group's value, given the population."""
        variance = spread**2 / (1 + self.precision * spread**2)
        return centre + variance * (self.weighted_mean - self.precision * centre), math.sqrt(variance)


def at_score(parameter: Parameter, score: Array, mean: Array, sd: Array) -> tuple[Array, Array]:
    """The linked value at a standard score, bent to stay above the floor, and the log Jacobian."""
    if parameter.floor is None:
        return mean + sd * score, math.log(sd) + 0.0 * score
    height = score + (mean - parameter.link_floor) / sd
    return parameter.link_floor - sd * math.log_sigmoid(-height), math.log(sd) + math.log_sigmoid(height)


def score_of(parameter: Parameter, linked: Array, mean: Array, sd: Array) -> Array:
    """The inverse of `at_score`."""
    if parameter.floor is None:
        return (linked - mean) / sd
    return (linked - mean) / sd + math.log1mexp((parameter.link_floor - linked) / sd)


class Aids(NamedTuple):
    """`priors` are not yet cut off at any floor or ceiling."""

    terms: Terms
    priors: PriorsByName
    likelihoods: dict[str, NormalLikelihood]
    whitening: Whitening

    @classmethod
    def of(cls, problem: LifetimeProblem, groups: Sequence[Group]) -> Self:
        """With normal likelihoods that know nothing."""
        model, data, nothing = problem.model, problem.data, np.zeros(len(groups))
        likelihoods = dict.fromkeys(model.varying, NormalLikelihood(nothing, nothing))
        return cls(Terms.of(groups).rounded(), problem.priors, likelihoods, Whitening.of(model, data))

    def with_rough_likelihoods(self, problem: LifetimeProblem) -> Self:
        """A failure is worth about one unit of precision. A pilot run learns better ones."""
        data, rng, likelihoods = problem.data, np.random.default_rng(0), {}
        failures = np.bincount(data.group, data.count * data.failed, len(data.groups))
        for each in problem.linked:
            if each.varying:
                typical = draw(self.priors[each.name], (999,), rng)
                likelihoods[each.name] = NormalLikelihood(
                    failures, failures * np.median(each.to_link(typical))
                )
        return self._replace(likelihoods=likelihoods)


@dataclass(frozen=True)
class GroupCoordinates(Whitened):
    """Each of `parameters` moves as a score under its normal likelihood."""

    model: LifetimeModel
    parameters: tuple[Parameter, ...]
    groups: int

    @classmethod
    def of(cls, problem: LifetimeProblem, aids: Aids) -> Self:
        moved = (each for each in problem.linked if _has_population(problem, each))
        groups = len(problem.coords.get("group", [0]))
        return cls(problem.model, tuple(moved), groups, whitened=whitened_in(problem, aids.whitening))

    def moves(self, name: str) -> bool:
        return name in self.whitened or any(parameter.name == name for parameter in self.parameters)

    def place(self, name: str, free: Array, earlier: Values, aids: Aids) -> tuple[Array, Array]:
        if name in self.whitened:
            return super().place(name, free, earlier, aids)
        parameter = next(parameter for parameter in self.parameters if parameter.name == name)
        linked, log_jacobian = at_score(parameter, free, *_given_population(parameter, earlier, aids))
        return parameter.to_natural(linked), log_jacobian + parameter.log_slope(linked)

    def log_likelihood(self, values: Values, aids: Aids) -> Array:
        return aids.terms.log_likelihood(self.model, values, self.groups)

    def sites(self, values: Values, aids: Aids) -> dict[str, Array]:
        sites = super().sites(values, aids)
        for each in self.parameters:
            if {each.name, each.typical, each.spread} <= values.keys():
                linked = each.to_link(values[each.name])
                sites[free_name(each.name)] = score_of(each, linked, *_given_population(each, values, aids))
        return sites


def _given_population(parameter: Parameter, values: Values, aids: Aids) -> tuple[Array, Array]:
    return aids.likelihoods[parameter.name].given(
        parameter.to_link(values[parameter.typical]), values[parameter.spread] + LEAST_SPREAD
    )


def _has_population(problem: LifetimeProblem, parameter: Parameter) -> bool:
    """Whether it varies over its whole range, and is declared after a typical value and a spread."""
    variables = problem.variables
    if not parameter.varying or variables[parameter.name].bounds is None:
        return False
    follows = problem.follows(parameter.name, parameter.typical, parameter.spread)
    whole_range = (max(parameter.range[0], parameter.bounds[0]), parameter.range[1])
    return follows and np.allclose(variables[parameter.name].bounds or (), whole_range)
