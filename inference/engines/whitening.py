"""Coordinates for the effects of predictors, which have no unit and in which the terms are uncorrelated."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import jax
import numpy as np

from ...data.container import Container
from ...models import math
from ...models.core.problem import Values
from ...models.events.model import EventModel
from ...models.math import Array
from ...models.predictors.regression import learnt_regressions
from ...models.priors.axis import Axis
from ...models.priors.distributions import rough_medians
from ...models.priors.stated import bounds

START_SPREAD = 0.25
"""Of the coordinates at which a search starts. The default priors have about 1."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Basis:
    """Of one formula's effects. Each term has an axis, which keeps it inside its prior's support."""

    origin: Array
    matrix: Array
    axes: tuple[Axis, ...] = field(metadata={"static": True})


class Whitening(NamedTuple):
    bases: dict[str, Basis]

    @classmethod
    def of(cls, model: EventModel, data: Container) -> Self:
        bases = {}
        for name, regression in learnt_regressions(model, data).items():
            axes = tuple(Axis(float(low), float(high)) for low, high in map(bounds, regression.priors))
            is_open = np.array([axis == Axis() for axis in axes])
            origin = [
                axis.coordinate(median)
                for axis, median in zip(axes, rough_medians(regression.priors), strict=True)
            ]
            open_terms = np.array(regression.predictor.free)[is_open]
            root = np.linalg.cholesky(regression.formula.covariance[np.ix_(open_terms, open_terms)])
            matrix = np.eye(len(axes))
            matrix[np.ix_(is_open, is_open)] = regression.width * np.linalg.inv(root).T
            bases[name] = Basis(np.where(is_open, 0.0, origin), matrix, axes)
        return cls(bases)

    @property
    def sizes(self) -> dict[str, int]:
        """The number of terms of each variable."""
        return {name: len(self.bases[name].axes) for name in sorted(self.bases)}

    def place(self, name: str, free: Array) -> tuple[Array, Array]:
        """The effects at these coordinates, and a log Jacobian for each term."""
        basis = self.bases[name]
        linked = basis.origin + (basis.matrix * free[..., None, :]).sum(axis=-1)
        parts = [(axis, linked[..., term, None]) for term, axis in enumerate(basis.axes)]
        effects = math.concatenate([axis.value(part) for axis, part in parts], axis=-1)
        log_slopes = math.concatenate([axis.log_slope(part) for axis, part in parts], axis=-1)
        return effects, log_slopes + math.log(basis.matrix.diagonal())  # The matrix is triangular.

    def free(self, name: str, effects: np.ndarray) -> np.ndarray:
        """The inverse of `place`."""
        basis = self.bases[name]
        linked = [axis.coordinate(effects[..., term]) for term, axis in enumerate(basis.axes)]
        return (np.stack(linked, axis=-1) - basis.origin) @ np.linalg.inv(basis.matrix).T

    def freed(self, values: Values) -> dict[str, np.ndarray]:
        """The coordinates of the effects among `values`."""
        return {name: self.free(name, values[name]) for name in self.sizes if name in values}

    def scattered(self, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Modest effects, as starts by terms."""
        return {
            name: self.place(name, rng.normal(0, START_SPREAD / np.sqrt(size), (count, size)))[0]
            for name, size in self.sizes.items()
        }
