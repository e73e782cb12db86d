"""Scores for parameters that vary by group: non-centred where data are few, and centred where many."""

from typing import NamedTuple

from ...models import math
from ...models.core.multilevel import Effect
from ...models.math import Array


class Guide(NamedTuple):
    """A normal summary of what each group's own data say about a parameter, on the link scale.

    It only shapes the coordinates that a sampler moves in; the posterior does not depend on it.
    """

    precision: Array
    weighted_mean: Array

    def given(self, centre: Array, spread: Array) -> tuple[Array, Array]:
        """The approximate mean and standard deviation of each group's value, given the population."""
        variance = spread**2 / (1 + self.precision * spread**2)
        return centre + variance * (self.weighted_mean - self.precision * centre), math.sqrt(variance)


def at_score(effect: Effect, score: Array, mean: Array, sd: Array) -> tuple[Array, Array]:
    """The linked value at a standard score, bent to stay above the floor, and the log Jacobian."""
    if effect.floor is None:
        return mean + sd * score, math.log(sd) + 0.0 * score
    height = score + (mean - effect.link_floor) / sd
    return effect.link_floor - sd * math.log_sigmoid(-height), math.log(sd) + math.log_sigmoid(height)


def score_of(effect: Effect, linked: Array, mean: Array, sd: Array) -> Array:
    """The inverse of `at_score`."""
    if effect.floor is None:
        return (linked - mean) / sd
    return (linked - mean) / sd + math.log1mexp((effect.link_floor - linked) / sd)
