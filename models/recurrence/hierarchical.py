"""The full-Bayes version of the conjugate prior, whose hyperparameters have priors of their own."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import numpyro.distributions as dist

from .. import math
from ..core.model import ImproperPosteriorError, Values
from ..core.ppl import PPL, Dims
from ..core.priors import POSITIVE, describe
from ..math import Array
from .base import Inputs
from .gamma_family import GammaFamily
from .history import Gaps, History, log_power_difference
from .priors import FlatLogScale, Overrides, PowerLawPrior

NAMES = ("shape_typical", "shape_spread", "count_typical", "count_spread")


class Fleet(NamedTuple):
    """By system, with ages as multiples of `age`. `rough_sum` is about the S of a system's own estimate."""

    age: Array
    failures: Array
    log_ages: Array
    rough_sum: Array
    entry: Array
    end: Array
    watched: Array

    def terms(self, gaps: Gaps, shape: Array) -> tuple[Array, Array]:
        """With L the mean count at `age`, the log likelihood is the first + failures log L - the second L."""
        if gaps.log_factorial is None:
            exposure = self.watched * math.exp(log_power_difference(shape, self.entry, self.end))
            return self.failures * math.log(shape) + shape * self.log_ages, exposure
        log_shares = log_power_difference(shape[gaps.process], gaps.start / self.age, gaps.end / self.age)
        parts = gaps.failures * log_shares, gaps.has_length * math.exp(log_shares)
        timing, exposure = (math.segment_sum(part, gaps.process, len(self.failures)) for part in parts)
        return timing, exposure


def gamma_size(spread: Array) -> Array:
    """From a coefficient of variation. Beyond 1e8 the systems are identical for any purpose."""
    return 1 / (spread**2 + 1e-8)


def log_population(log_value: Array, mean: Array, size: Array) -> Array:
    """The log density of the log of a Gamma variable, in a form that survives a huge size."""
    excess, large = log_value - math.log(mean), size > 30
    stirling = math.log(size / (2 * np.pi)) / 2 - 1 / (12 * size) + 1 / (360 * size**3)
    return size * (excess - math.expm1(excess)) + math.where(
        large, stirling, size * math.log(size) - size - math.gammaln(size)
    )


def rough_posterior(mean: Array, size: Array, failures: Array, exposure: Array) -> tuple[Array, Array]:
    """About the mean and sd of the log of a Gamma variable after a Poisson update, to standardise by."""
    total = size + failures
    return math.log(total / (size / mean + exposure)) - 0.5 / total, math.sqrt(1 / total + 0.7 / total**2)


@dataclass(frozen=True, eq=False, repr=False)
class Hierarchical(PowerLawPrior):
    """Each system's shape, and its mean count at the fleet's median end age, are Gamma across the fleet.

    Each has a mean (`shape_typical`, `count_typical`) and a coefficient of variation (`shape_spread`,
    `count_spread`). `PowerLaw(Hierarchical(), priors={...})` overrides their priors.
    """

    learnt = True
    overridable = dict.fromkeys(NAMES, POSITIVE)
    variables = NAMES

    def default_priors(self, whole: History) -> Mapping[str, dist.Distribution]:
        count = max(whole.failures.sum(), 0.5) / whole.exposure.sum() * np.median(whole.last_age)
        defaults = (
            dist.LogNormal(0.0, 1.0),
            dist.HalfNormal(0.3),
            dist.LogNormal(np.log(count), 2.0),
            dist.HalfNormal(0.7),
        )
        return dict(zip(NAMES, defaults, strict=True))

    def lines(self, overrides: Overrides, known: Fleet | None) -> list[str]:
        defaults = (
            "LogNormal(0, 1)",
            "HalfNormal(0.3)",
            "LogNormal(log(count at the mean rate), 2)",
            "HalfNormal(0.7)",
        )
        texts = dict(zip(NAMES, defaults, strict=True)) | {
            name: describe(prior) for name, prior in overrides.items()
        }
        age = "the median end age" if known is None else f"age {known.age:.6g}"
        return [
            "shape[system] ~ Gamma with mean shape_typical and coefficient of variation shape_spread",
            f"mean count at {age} ~ Gamma with mean count_typical and coefficient of variation count_spread",
            *(f"{name} ~ {text}" for name, text in texts.items()),
        ]

    def constants(self, whole: History, seen: History) -> Fleet:
        if whole.size < 2:
            raise ImproperPosteriorError(
                "Hierarchical() learns how systems differ, so it needs two or more, unpooled. Use PowerLaw()."
            )
        age, gaps = np.median(whole.last_age), seen.gaps
        process, start, _ = seen.stretches
        entry = np.zeros(whole.size)
        entry[process[::-1]] = start[::-1]
        ages = gaps.end if gaps.log_factorial is None else (gaps.start + gaps.end) / 2
        # After late entry, a failure tells about as much as its place in the window would from age 0.
        place = (ages - entry[gaps.process]) / (seen.last_age - entry)[gaps.process]
        rough_sum = -np.bincount(gaps.process, gaps.failures * np.log(np.maximum(place, 1e-300)), whole.size)
        log_ages = seen.failures * np.log(seen.last_age / age) - seen.log_age_sum
        watched = seen.exposure > 0
        return Fleet(
            age,
            seen.failures,
            log_ages,
            rough_sum,
            entry / age,
            np.where(watched, seen.last_age / age, 1.0),
            watched * 1.0,
        )

    def declare(
        self, ppl: PPL, inputs: Inputs, dims: Dims, flat_log_scale: FlatLogScale
    ) -> tuple[Array, Array]:
        fleet, top = inputs.hyperparameters, {name: ppl.sample(name, inputs.priors[name]) for name in NAMES}

        def from_population(name: str, exposure: Array) -> Array:
            mean, size = top[f"{name}_typical"], gamma_size(top[f"{name}_spread"])
            centre, sd = rough_posterior(mean, size, fleet.failures, exposure)
            log_value = centre + sd * ppl.flat(f"{name}_score", dims)
            ppl.factor(f"{name}_population", log_population(log_value, mean, size) + math.log(sd))
            return log_value

        shape = ppl.deterministic("shape", math.exp(from_population("shape", fleet.rough_sum)), dims)
        log_scale = math.log(fleet.age) - from_population("count", fleet.terms(inputs.gaps, shape)[1]) / shape
        ppl.deterministic("scale", math.exp(log_scale), dims)
        return shape, log_scale

    def given(self, known: Fleet, top: Values) -> GammaFamily:
        """The prior of a system at these hyperparameters."""
        shape_size, count_size = gamma_size(top["shape_spread"]), gamma_size(top["count_spread"])
        log_age, log_rate = (
            np.full(np.shape(count_size), np.log(known.age)),
            np.log(count_size / top["count_typical"]),
        )
        return GammaFamily(shape_size, shape_size / top["shape_typical"], count_size, log_age, log_rate)
