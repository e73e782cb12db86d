"""Coordinates for the gradient samplers, in which every variable of a gene model is of about unit size."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...models import math
from ...models.core.problem import Problem, Values
from ...models.expression.statistics import GeneStatistics
from ...models.expression.sticks import stick_shapes
from ...models.math import Array
from ..engines.coordinates import Coordinates
from ..posterior import Posterior


class Scale(NamedTuple):
    """A variable's rough centre and width; those of its log, if it is positive."""

    centre: Array
    width: Array


@dataclass(frozen=True)
class GeneCoordinates(Coordinates):
    """The aids are a `Scale` for each of the `real` and `positive` variables."""

    real: tuple[str, ...]
    positive: tuple[str, ...]
    discount: float
    size: int

    def moves(self, name: str) -> bool:
        return name in ("stick_left", *self.real, *self.positive)

    def place(self, name: str, free: Array, earlier: Values, aids: Any) -> tuple[Array, Array]:
        if name == "stick_left":
            # The prior of log(-b log(left)) hardly depends on the concentration.
            _, b = stick_shapes(earlier["concentration"], self.discount, self.size)
            log_left = -math.exp(free) / b
            return math.exp(log_left), log_left + free - math.log(b)
        centre, width = aids[name]
        linked = centre + width * free
        if name in self.real:
            return linked, math.log(width)
        return math.exp(linked), linked + math.log(width)


def posterior_of(problem: Problem) -> Posterior:
    model, base = problem.model, problem.inputs.base
    size = model.mixture_size(len(problem.data.genes))
    if model.has_atoms:
        real = {"atom_coef": Scale(base.centre, base.scale)}
        positive = {"atom_variance": Scale(np.log(base.rate / base.shape), base.shape**-0.5)}
    else:
        genes = GeneStatistics.of(problem.data)
        standard_errors = np.exp(base.centre[-1]) / np.sqrt(genes.information.diagonal(0, 1, 2))
        real = {
            "component_mean": Scale(base.centre, base.scale),
            "coef": Scale(genes.estimate, standard_errors),
        }
        positive = {"sigma": Scale(base.centre[-1], 1.0)}
    discount = model.discount if model.has_atoms else 0.0
    return Posterior(problem, GeneCoordinates(tuple(real), tuple(positive), discount, size), real | positive)
