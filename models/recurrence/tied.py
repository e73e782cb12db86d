"""Three-parameter empirical Bayes, averaged over what the fleet leaves unknown of m, a and y."""

from dataclasses import dataclass

import numpy as np

from .. import math
from ..core.priors import POSITIVE
from ..core.problem import Values
from ..math import Array
from .gamma_family import GammaFamily
from .hierarchical import Hierarchical, size_and_rate

NAMES = ("shape_typical", "shape_spread", "count_typical")


@dataclass(frozen=True, eq=False, repr=False)
class TiedHierarchy(Hierarchical):
    """`Conjugate(m, a, y)` as a hierarchy, in which one m sets the spread of both shape and count.

    m, a and y are almost collinear, so it is stated through the hyperparameters of `Hierarchical`.
    """

    overridable = dict.fromkeys(NAMES, POSITIVE)
    variables = NAMES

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
