"""Parameters that are shared by all groups, or vary between them around a typical value.

On its link scale (log, logit or identity) a varying parameter is normal across groups. `<name>_typical`
is the centre of that normal, on the natural scale, and `<name>_spread` its standard deviation.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpyro.distributions import Distribution, constraints
from scipy import special

from .. import math
from ..math import Array
from . import priors as prior_tools
from .ppl import PPL
from .priors import POSITIVE, REAL, UNIT_INTERVAL

GROUP = ("group",)


def range_of(prior: Distribution) -> tuple[float, float]:
    """A user's parameter takes its link from the kind of its prior's support, which tracing keeps."""
    if isinstance(prior.support, type(constraints.unit_interval)):
        return UNIT_INTERVAL
    return POSITIVE if isinstance(prior.support, type(constraints.positive)) else REAL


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


@dataclass(frozen=True)
class Effect:
    """One parameter.

    A `floor` cuts its prior, or its distribution across groups, off below that value. A shared parameter
    may also have a `ceiling`.
    """

    name: str
    range: tuple[float, float]
    varying: bool
    floor: float | None = None
    ceiling: float | None = None

    @property
    def typical(self) -> str:
        return f"{self.name}_typical"

    @property
    def spread(self) -> str:
        return f"{self.name}_spread"

    def to_link(self, value: Array) -> Array:
        if self.range == UNIT_INTERVAL:
            return math.log(value) - math.log1p(-value)
        return math.log(value) if self.range == POSITIVE else value

    def to_natural(self, linked: Array) -> Array:
        if self.range == UNIT_INTERVAL:
            return math.sigmoid(linked)
        return math.exp(linked) if self.range == POSITIVE else linked

    def log_slope(self, linked: Array) -> Array:
        """The log derivative of the natural value by the linked one."""
        if self.range == UNIT_INTERVAL:
            return math.log_sigmoid(linked) + math.log_sigmoid(-linked)
        return linked if self.range == POSITIVE else 0.0 * linked

    @property
    def link_floor(self) -> float:
        return -np.inf if self.floor is None else float(self.to_link(self.floor))

    def population_density(self, linked: Array, centre: Array, spread: Array) -> Array:
        """The log density of a group's linked value, where it is above the floor."""
        density = -0.5 * ((linked - centre) / spread) ** 2 - math.log(spread) - 0.5 * np.log(2 * np.pi)
        return density if self.floor is None else density - math.log_ndtr((centre - self.link_floor) / spread)

    def place(self, score: Array, mean: Array, sd: Array) -> tuple[Array, Array]:
        """The linked value at a standard score, bent to stay above the floor, and the log Jacobian."""
        if self.floor is None:
            return mean + sd * score, math.log(sd) + 0.0 * score
        height = score + (mean - self.link_floor) / sd
        return self.link_floor - sd * math.log_sigmoid(-height), math.log(sd) + math.log_sigmoid(height)

    def score(self, linked: Array, mean: Array, sd: Array) -> Array:
        """The inverse of `place`."""
        if self.floor is None:
            return (linked - mean) / sd
        return (linked - mean) / sd + math.log1mexp((self.link_floor - linked) / sd)

    def population_quantile(self, level: Array, typical: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """A quantile of the natural value across groups."""
        centre = self.to_link(typical)
        above = special.log_ndtr((centre - self.link_floor) / spread)
        return self.to_natural(centre - spread * special.ndtri_exp(np.log1p(-level) + above))

    @property
    def is_cut(self) -> bool:
        return self.floor is not None or self.ceiling is not None

    def allows(self, value: Array) -> Array:
        return (value > (self.floor or -np.inf)) & (value < (self.ceiling or np.inf))

    def walls(self, own_prior: Distribution | None) -> tuple[float, float]:
        """The range of a shared parameter that is cut off."""
        low, high = self.range if own_prior is None else map(float, prior_tools.bounds(own_prior))
        return max(low, self.floor or 0.0), min(high, self.ceiling or np.inf)

    def declare(
        self,
        ppl: PPL,
        priors: Mapping[str, Distribution],
        own_prior: Distribution | None,
        guide: Guide | None,
    ) -> Array:
        if self.varying:
            assert guide is not None
            return self._declare_varying(ppl, priors, guide)
        if not self.is_cut:
            return ppl.sample(self.name, priors[self.name])
        (low, high), free = self.walls(own_prior), ppl.flat(f"{self.name}_free")
        if high == np.inf:
            value, log_jacobian = low + math.exp(free), free
        else:
            value = low + (high - low) * math.sigmoid(free)
            log_jacobian = math.log_sigmoid(free) + math.log_sigmoid(-free)
        ppl.factor(f"{self.name}_prior", ppl.log_density(priors[self.name], value) + log_jacobian)
        return ppl.deterministic(self.name, value)

    def _declare_varying(self, ppl: PPL, priors: Mapping[str, Distribution], guide: Guide) -> Array:
        """The score is non-centred for a group with little data and centred for one with much."""
        centre = self.to_link(ppl.sample(self.typical, priors[self.name]))
        spread = ppl.sample(self.spread, priors[self.spread])
        linked, log_jacobian = self.place(ppl.flat(f"{self.name}_score", GROUP), *guide.given(centre, spread))
        ppl.factor(f"{self.name}_population", self.population_density(linked, centre, spread) + log_jacobian)
        return ppl.deterministic(self.name, self.to_natural(linked), GROUP)

    def sites(
        self, values: Mapping[str, Array], own_prior: Distribution | None, guide: Guide | None
    ) -> dict[str, Array]:
        """The variables that `declare` samples, from those that a fit keeps."""
        if self.varying:
            assert guide is not None
            typical, spread = values[self.typical], values[self.spread]
            score = self.score(self.to_link(values[self.name]), *guide.given(self.to_link(typical), spread))
            return {self.typical: typical, self.spread: spread, f"{self.name}_score": score}
        if not self.is_cut:
            return {self.name: values[self.name]}
        (low, high), value = self.walls(own_prior), values[self.name]
        return {f"{self.name}_free": np.log(value - low) - (0.0 if high == np.inf else np.log(high - value))}

    def draw(
        self, priors: Mapping[str, Distribution], size: tuple[int, ...], groups: int, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """Draws from the prior; a varying parameter gets a last axis for groups."""
        value = prior_tools.draw(priors[self.name], size, rng)
        if self.varying:
            spread = prior_tools.draw(priors[self.spread], size, rng)
            each = self.population_quantile(rng.random((*size, groups)), value[..., None], spread[..., None])
            return {self.name: each, self.typical: value, self.spread: spread}
        for _ in range(2000):
            if not self.is_cut or np.all(self.allows(value)):
                return {self.name: value}
            value = np.where(self.allows(value), value, prior_tools.draw(priors[self.name], size, rng))
        raise ValueError(f"The prior of {self.name} has almost no mass in the range that the model allows.")
