"""Kinds of prior that NumPyro lacks."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import Distribution, TransformedDistribution, constraints
from numpyro.distributions.transforms import Transform

from .. import math
from ..core.numerics import bisect, log_normal_above
from ..math import Array
from .joint import FromFit
from .stated import cut_off, draw

FARTHEST_SCORE = 10.0
MEDIAN_DRAWS = 99


class Improper(Distribution):
    """The density x^power exp(log_factor) on the positive numbers, which has no finite integral."""

    support = constraints.positive
    pytree_data_fields = ("log_factor",)
    pytree_aux_fields = ("power",)

    def __init__(self, power: float, log_factor: Array = 0.0) -> None:
        self.power, self.log_factor = power, log_factor
        super().__init__(jnp.shape(log_factor))

    @staticmethod
    def log_density(value: Array, power: float, log_factor: Array) -> Array:
        return power * math.log(value) + log_factor

    def log_prob(self, value: Array) -> Array:
        return self.log_density(jnp.asarray(value), self.power, self.log_factor)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        raise NotImplementedError("An improper prior cannot be drawn from. Give the model a proper one.")


class Truncated(Distribution):
    """Any prior, cut off below `low` and, unless that is None, above `high`."""

    pytree_data_fields = ("whole", "low", "high", "log_mass")

    def __init__(self, whole: Distribution, low: Array, high: Array | None, log_mass: Array) -> None:
        self.whole, self.low, self.high, self.log_mass = whole, low, high, log_mass
        super().__init__()

    @classmethod
    def of(cls, name: str, whole: Distribution, low: float, high: float) -> Distribution:
        low, high, mass = cut_off(name, whole, low, high)
        if isinstance(whole, FromFit):
            return whole
        return cls(whole, low, None if high == np.inf else high, np.log(mass))

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:
        if self.high is None:
            return constraints.greater_than(self.low)
        return constraints.interval(self.low, self.high)

    def log_prob(self, value: Array) -> Array:
        return jnp.where(self.support(value), self.whole.log_prob(value) - self.log_mass, -jnp.inf)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        def redraw_outsiders(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            tries, value = carry
            fresh = self.whole.sample(jax.random.fold_in(key, tries), sample_shape)
            return tries + 1, jnp.where(self.support(value), value, fresh)

        def has_outsiders(carry: tuple[Array, Array]) -> Array:
            _, value = carry
            return ~self.support(value).all()

        nowhere = jnp.full(sample_shape, jnp.nan, dtype=float)
        _, inside = jax.lax.while_loop(has_outsiders, redraw_outsiders, (0, nowhere))
        return inside


class NormalAbove(Distribution):
    """A normal cut off below `low`. NumPyro's own gives infinities once `low` is far above `loc`."""

    pytree_data_fields = ("loc", "scale")
    pytree_aux_fields = ("low",)

    def __init__(self, loc: Array, scale: Array, low: float) -> None:
        self.loc, self.scale, self.low = loc, scale, low
        super().__init__(jnp.broadcast_shapes(jnp.shape(loc), jnp.shape(scale)))

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:
        return constraints.greater_than(self.low)

    def log_prob(self, value: Array) -> Array:
        return log_normal_above(jnp.asarray(value), jnp.asarray(self.loc), jnp.asarray(self.scale), self.low)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        cut = jnp.broadcast_to((self.low - self.loc) / self.scale, self.shape(sample_shape))
        log_tail = math.log_ndtr(-cut) - jax.random.exponential(key, cut.shape)
        lowest = jnp.maximum(cut, -FARTHEST_SCORE)
        highest = jnp.maximum(cut, 0) + FARTHEST_SCORE
        return self.loc + self.scale * bisect(lambda z: math.log_ndtr(-z) <= log_tail, lowest, highest)


class TruncatedAround(TransformedDistribution):
    """A normal on a link scale, cut off where the natural value falls below a floor."""

    pytree_aux_fields = ("floor", "top")

    def __init__(self, linked: NormalAbove, inverse_link: Transform, floor: float, top: float) -> None:
        self.floor, self.top = floor, top
        super().__init__(linked, inverse_link)

    @property
    def support(self) -> constraints.Constraint:
        if self.top == np.inf:
            return constraints.greater_than(self.floor)
        return constraints.interval(self.floor, self.top)


class EachTerm(Distribution):
    """A vector whose elements have independent `priors`, of any families."""

    support = constraints.real_vector
    pytree_data_fields = ("priors",)

    def __init__(self, priors: tuple[Distribution, ...]) -> None:
        self.priors = priors
        super().__init__(event_shape=(len(priors),))

    def log_prob(self, value: Array) -> Array:
        total = 0.0
        for prior, element in zip(self.priors, jnp.moveaxis(value, -1, 0), strict=True):
            is_inside = prior.support(element)
            harmless = jnp.where(is_inside, element, prior.support.feasible_like(element))
            total = total + jnp.where(is_inside, prior.log_prob(harmless), -jnp.inf)
        return total

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        keys = jax.random.split(key, len(self.priors))
        elements = [prior.sample(own, sample_shape) for prior, own in zip(self.priors, keys, strict=True)]
        return jnp.stack(elements, axis=-1)


def by_term(priors: tuple[Distribution, ...]) -> Distribution:
    """Of the effects of a formula. Normal priors become one, which compiles quickly however many they are."""
    if any(isinstance(prior, FromFit) for prior in priors):
        return FromFit.of_terms(priors)
    if not all(type(prior) is dist.Normal for prior in priors):
        return EachTerm(priors)
    loc, scale = np.array([(prior.loc, prior.scale) for prior in priors], dtype=float).T
    return dist.Normal(loc, scale).to_event(1)


def draw_by_term(
    priors: Sequence[Distribution], size: tuple[int, ...], rng: np.random.Generator
) -> np.ndarray:
    """With a last axis of terms."""
    return np.stack([draw(prior, size, rng) for prior in priors], axis=-1)


def rough_medians(priors: Sequence[Distribution]) -> np.ndarray:
    return np.median(draw_by_term(priors, (MEDIAN_DRAWS,), np.random.default_rng(0)), axis=0)
