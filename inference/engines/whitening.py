"""Coordinates for the effects of predictors, which have no unit and in which the terms are uncorrelated."""

from typing import Any, NamedTuple

import numpy as np

from ...models import math
from ...models.core.predictors import PredictedModel
from ...models.core.priors import bounds
from ...models.core.problem import Values
from ...models.math import Array
from ..importance.surface import Axis

START_SPREAD = 0.25
"""Of the coordinates at which a search starts. The default priors have about 1."""


class Walls(NamedTuple):
    """An axis for each term of a variable, which keeps it inside its prior's support."""

    variable: str
    axes: tuple[Axis, ...]


class Affine(NamedTuple):
    origin: Array
    matrix: Array


class Whitening(NamedTuple):
    """The walls are keys, so that JAX takes them for constants."""

    maps: dict[Walls, Affine]

    @classmethod
    def of(cls, model: PredictedModel, data: Any) -> "Whitening":
        priors = model.priors_for(data) if model.predictors else {}
        maps = {}
        for link, formula in model.formulas_for(data).items():
            if not link.free:
                continue
            by_term = priors[link.variable]
            axes = tuple(Axis(float(low), float(high)) for low, high in map(bounds, by_term.priors))
            is_open = np.array([axis == Axis() for axis in axes])
            medians = by_term.rough_medians()
            origin = [axis.coordinate(median) for axis, median in zip(axes, medians, strict=True)]
            open_terms = np.array(link.free)[is_open]
            root = np.linalg.cholesky(formula.covariance[np.ix_(open_terms, open_terms)])
            matrix = np.eye(len(axes))
            matrix[np.ix_(is_open, is_open)] = model.effect_width(link, data) * np.linalg.inv(root).T
            maps[Walls(link.variable, axes)] = Affine(np.where(is_open, 0.0, origin), matrix)
        return cls(maps)

    @property
    def sizes(self) -> dict[str, int]:
        """The number of terms of each variable."""
        return dict(sorted((walls.variable, len(walls.axes)) for walls in self.maps))

    def _of(self, name: str) -> tuple[tuple[Axis, ...], Affine]:
        return next((walls.axes, affine) for walls, affine in self.maps.items() if walls.variable == name)

    def place(self, name: str, free: Array) -> tuple[Array, Array]:
        """The effects at these coordinates, and a log Jacobian for each term."""
        axes, (origin, matrix) = self._of(name)
        linked = origin + (matrix * free[..., None, :]).sum(axis=-1)
        parts = [(axis, linked[..., term, None]) for term, axis in enumerate(axes)]
        effects = math.concatenate([axis.value(part) for axis, part in parts], axis=-1)
        log_slopes = math.concatenate([axis.log_slope(part) for axis, part in parts], axis=-1)
        return effects, log_slopes + math.log(matrix.diagonal())  # The matrix is triangular.

    def free(self, name: str, effects: np.ndarray) -> np.ndarray:
        """The inverse of `place`."""
        axes, (origin, matrix) = self._of(name)
        linked = np.stack([axis.coordinate(effects[..., term]) for term, axis in enumerate(axes)], axis=-1)
        return (linked - origin) @ np.linalg.inv(matrix).T

    def freed(self, values: Values) -> dict[str, np.ndarray]:
        """The coordinates of the effects among `values`."""
        return {name: self.free(name, values[name]) for name in self.sizes if name in values}

    def scattered(self, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Modest effects, as starts by terms."""
        return {
            name: self.place(name, rng.normal(0, START_SPREAD / np.sqrt(size), (count, size)))[0]
            for name, size in self.sizes.items()
        }
