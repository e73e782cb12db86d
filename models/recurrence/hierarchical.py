"""The full-Bayes version of the conjugate prior, whose hyperparameters have priors of their own."""

from typing import Any, ClassVar

import numpy as np
import numpyro
import numpyro.distributions as dist

from .. import math
from ..core import pm
from ..core.model import ImproperPosteriorError
from ..core.problem import Dims, Values
from ..math import Array
from ..priors.pymc_bridge import pymc_variable
from ..priors.stated import FEWEST_FAILURES, POSITIVE, PriorsByName, describe
from .gamma_family import GammaFamily
from .history import History
from .priors import Plate, PowerLawPrior
from .structure import PriorStructure

NAMES = ("shape_typical", "shape_spread", "count_typical", "count_spread")


def gamma_size(spread: Array) -> Array:
    """From a coefficient of variation. Beyond 1e8 the systems are identical for any purpose."""
    return 1 / (spread**2 + 1e-8)


def size_and_rate(top: Values, name: str) -> tuple[Array, Array]:
    """Of the Gamma distribution of each system's "shape" or "count"."""
    size = gamma_size(top[f"{name}_spread"])
    return size, size / top[f"{name}_typical"]


class Hierarchical(PowerLawPrior):
    """Each system's shape, and its mean count at the fleet's median end age, are Gamma across the fleet.

    Each has a mean (`shape_typical`, `count_typical`) and a coefficient of variation (`shape_spread`,
    `count_spread`). `PowerLaw(Hierarchical(), priors={...})` overrides their priors.

    Examples:
        >>> model = models.PowerLaw(models.Hierarchical(), priors={"shape_spread": dist.HalfNormal(1.0)})
        >>> model.pooled
        False
    """

    structure = PriorStructure(is_joint=True, is_hierarchical=True)
    overridable = dict.fromkeys(NAMES, POSITIVE)
    variables: ClassVar[tuple[str, ...]] = NAMES

    def numpyro_prior(self, systems: Plate, priors: PriorsByName, known: Array) -> Values:
        top = {name: numpyro.sample(name, priors[name]) for name in self.variables}
        with systems:
            shape = numpyro.sample("shape", dist.Gamma(*size_and_rate(top, "shape")))
            count = numpyro.sample("reference_count", dist.Gamma(*self.count_size_and_rate(top, shape)))
        return {"shape": shape, "reference_count": count}

    def pymc_prior(self, dims: Dims, priors: PriorsByName, known: Array) -> Values:
        top = {name: pymc_variable(name, priors[name]) for name in self.variables}
        shape = pm.Gamma("shape", *size_and_rate(top, "shape"), dims=dims)
        count = pm.Gamma("reference_count", *self.count_size_and_rate(top, shape), dims=dims)
        return {"shape": shape, "reference_count": count}

    def count_size_and_rate(self, top: Values, shape: Array) -> tuple[Array, Array]:
        """Of the mean count at the reference age, for a system of this shape. The size is common to all."""
        return size_and_rate(top, "count")

    def log_reference_age(self, known: Array) -> Array:
        return math.log(known)

    def default_priors(self, whole: History) -> PriorsByName:
        count = max(whole.failures.sum(), FEWEST_FAILURES) / whole.exposure.sum() * np.median(whole.last_age)
        defaults = (
            dist.LogNormal(0.0, 1.0),
            dist.Gamma(2.0, 4.0),  # It vanishes at 0: a few failures each cannot overrule a peak there.
            dist.LogNormal(np.log(count), 2.0),
            dist.HalfNormal(0.7),
        )
        return self._by_variable(defaults)

    def lines(self, overrides: PriorsByName, known: float | None) -> list[str]:
        defaults = (
            "LogNormal(0, 1)",
            "Gamma(2, 4)",
            "LogNormal(log(count at the mean rate), 2)",
            "HalfNormal(0.7)",
        )
        texts = self._by_variable(defaults) | {name: describe(prior) for name, prior in overrides.items()}
        age = "the median end age" if known is None else f"age {known:.6g}"
        return [*self._system_lines(age), *(f"{name} ~ {text}" for name, text in texts.items())]

    def _system_lines(self, age: str) -> list[str]:
        return [
            "shape[system] ~ Gamma with mean shape_typical and coefficient of variation shape_spread",
            f"mean count at {age} ~ Gamma with mean count_typical and coefficient of variation count_spread",
        ]

    def _by_variable(self, items: tuple[Any, ...]) -> dict[str, Any]:
        return {name: item for name, item in zip(NAMES, items, strict=True) if name in self.variables}

    def constants(self, whole: History, seen: History) -> float:
        """The reference age, which is all that is `known`."""
        if whole.size < 2:
            raise ImproperPosteriorError(
                f"{self} learns how systems differ, so it needs two or more, unpooled. Use PowerLaw()."
            )
        return np.median(whole.last_age)

    def given(self, known: float, top: Values) -> GammaFamily:
        """The prior of a system at these hyperparameters."""
        count_size, count_rate = size_and_rate(top, "count")
        log_age = np.full(np.shape(count_size), np.log(known))
        return GammaFamily(*size_and_rate(top, "shape"), count_size, log_age, np.log(count_rate))

    def learnt_values(self, known: float, top: Values) -> Values:
        return top


class TiedHierarchy(Hierarchical):
    """Three-parameter empirical Bayes as a hierarchy, in which one m sets the spread of both shape and count.

    m, a and y are almost collinear, so it is stated through the hyperparameters of `Hierarchical`.
    """

    variables = NAMES[:3]
    overridable = dict.fromkeys(variables, POSITIVE)

    def call(self) -> str:
        return "EmpiricalBayes(hyperparameters=3)"

    def count_size_and_rate(self, top: Values, shape: Array) -> tuple[Array, Array]:
        m = size_and_rate(top, "shape")[0]
        return m, math.exp(shape * _log_age_ratio(top))

    def given(self, known: float, top: Values) -> GammaFamily:
        m, a = size_and_rate(top, "shape")
        return GammaFamily(m, a, m, np.log(known) + _log_age_ratio(top), np.zeros_like(m))

    def learnt_values(self, known: float, top: Values) -> Values:
        family = self.given(known, top)
        return {"m": family.m, "a": family.a, "y": np.exp(family.log_y)}

    def _system_lines(self, age: str) -> list[str]:
        return [
            "shape[system] ~ Gamma(m, a), with mean shape_typical and coefficient of variation shape_spread",
            f"mean count at age y ~ Gamma(m, 1); at the typical shape, that is count_typical by {age}",
        ]


def _log_age_ratio(top: Values) -> Array:
    """Of y to the reference age."""
    return math.log(size_and_rate(top, "shape")[0] / top["count_typical"]) / top["shape_typical"]
