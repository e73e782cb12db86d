"""Coordinates for the gradient samplers, in which every variable of a gene model is of about unit size."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...models import math
from ...models.core.problem import Values
from ...models.expression.problem import GeneProblem
from ...models.expression.statistics import GeneStatistics
from ...models.expression.sticks import stick_shapes
from ...models.math import Array
from ...models.priors.stated import POSITIVE, REAL, UNIT_INTERVAL
from ..engines.coordinates import Coordinates
from ..posterior import Posterior

RANGES = {
    "atom_coef": REAL,
    "component_mean": REAL,
    "coef": REAL,
    "atom_variance": POSITIVE,
    "sigma": POSITIVE,
    "stick_left": UNIT_INTERVAL,
}


@dataclass(frozen=True)
class GeneCoordinates(Coordinates):
    """But for the sticks, the aids are each `moved` variable's rough centre and width, or its log's."""

    moved: tuple[str, ...]
    discount: float
    size: int

    def moves(self, name: str) -> bool:
        return name in self.moved

    def place(self, name: str, free: Array, earlier: Values, aids: Any) -> tuple[Array, Array]:
        if name == "stick_left":
            # The prior of log(-b log(left)) hardly depends on the concentration.
            _, b = stick_shapes(earlier["concentration"], self.discount, self.size)
            log_left = -math.exp(free) / b
            return math.exp(log_left), log_left + free - math.log(b)
        centre, width = aids[name]
        linked = centre + width * free
        if RANGES[name] == POSITIVE:
            return math.exp(linked), linked + math.log(width)
        return linked, math.log(width)


def posterior_of(problem: GeneProblem) -> Posterior:
    base = problem.base
    if problem.has_atoms:
        aids = {
            "atom_coef": (base.centre, base.scale),
            "atom_variance": (np.log(base.rate / base.shape), base.shape**-0.5),
        }
    else:
        genes = GeneStatistics.of(problem.data)
        standard_errors = np.exp(base.centre[-1]) / np.sqrt(genes.information.diagonal(0, 1, 2))
        aids = {
            "component_mean": (base.centre, base.scale),
            "coef": (genes.estimate, standard_errors),
            "sigma": (base.centre[-1], 1.0),
        }
    moved = [name for name in [*aids, "stick_left"] if _is_as_usual(problem, name)]
    return Posterior(problem, GeneCoordinates(tuple(moved), problem.model.discount, problem.size), aids)


def _is_as_usual(problem: GeneProblem, name: str) -> bool:
    """Whether its coordinate reaches all its values. A user's declaration may have given it others."""
    variables = problem.variables
    if name not in variables or variables[name].bounds != RANGES[name]:
        return False
    if name != "stick_left":
        return True
    return problem.follows(name, "concentration") and variables[name].shape == (len(problem.coords["stick"]),)
