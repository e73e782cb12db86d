"""A mixture of multivariate t distributions, and its fit to weighted points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from ...models.core.numerics import log_sum_exp

LEAST_SHARE = 1e-3
"""A component that explains less than this is dropped."""
CACHED_POINTS = 512
"""So many points at a time keep their scores in the processor's cache."""
COMPONENTS, EM_STEPS = (1, 2, 4, 8), 40
RIDGE = 1e-9


@dataclass(frozen=True, eq=False)
class Mixture:
    """Each array has a first axis of components. A `scatter` is a t distribution's scale matrix."""

    share: np.ndarray
    centre: np.ndarray
    scatter: np.ndarray
    degrees: np.ndarray

    @classmethod
    def single(cls, centre: np.ndarray, scatter: np.ndarray, degrees: float) -> Self:
        return cls(np.ones(1), centre[None], scatter[None], np.full(1, degrees))

    @classmethod
    def joined(cls, parts: Sequence[tuple[float, "Mixture"]]) -> Self:
        """From mixtures, each after its weight."""
        share = np.concatenate([weight * part.share for weight, part in parts])
        rest = ([getattr(part, name) for _, part in parts] for name in ("centre", "scatter", "degrees"))
        return cls(share / share.sum(), *map(np.concatenate, rest))

    @classmethod
    def fitted(cls, points: np.ndarray, degrees: float, rng: np.random.Generator) -> "Mixture":
        """By EM, with the number of components that has the least AIC."""
        size = points.shape[1]
        scatter = np.atleast_2d(np.cov(points.T))
        scatter = scatter + RIDGE * np.diag(scatter.diagonal())

        def with_components(count: int) -> Mixture:
            mixture = cls.joined(
                [(1.0, cls.single(centre, scatter, degrees)) for centre in rng.choice(points, count)]
            )
            for _ in range(EM_STEPS):
                mixture = mixture.refitted(points, np.ones(len(points)))
            return mixture

        def criterion(mixture: Mixture) -> float:
            return len(mixture.share) * (size + 1) * (size + 2) / 2 - mixture.log_density(points).sum()

        return min(map(with_components, COMPONENTS), key=criterion)

    def evenly(self, part: float = 1.0) -> "Mixture":
        """With that part of the weight shared equally among the components."""
        return replace(self, share=(1 - part) * self.share + part / len(self.share))

    def widened(self, factor: float, degrees: float) -> "Mixture":
        return Mixture(self.share, self.centre, factor**2 * self.scatter, np.full(len(self.share), degrees))

    @cached_property
    def _root(self) -> np.ndarray:
        return np.linalg.cholesky(self.scatter)

    @cached_property
    def _inverse_root(self) -> np.ndarray:
        return np.linalg.inv(self._root)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        component = rng.choice(len(self.share), count, p=self.share)
        degrees = self.degrees[component]
        scores = rng.normal(size=(count, self.centre.shape[1]))
        scores *= np.sqrt(degrees / rng.chisquare(degrees))[:, None]
        return self.centre[component] + np.einsum("nij,nj->ni", self._root[component], scores)

    def squared_distances(self, points: np.ndarray) -> np.ndarray:
        """Components by points."""
        origin = self.centre[0]
        offsets = self._inverse_root @ (self.centre - origin)[..., None]
        stacked = self._inverse_root.reshape(-1, len(origin))
        distances = np.empty((len(self.share), len(points)))
        for first in range(0, len(points), CACHED_POINTS):
            block = slice(first, first + CACHED_POINTS)
            scores = (stacked @ (points[block] - origin).T).reshape(*self.centre.shape, -1) - offsets
            distances[:, block] = np.einsum("kin,kin->kn", scores, scores)
        return distances

    def _log_terms(self, distances: np.ndarray) -> np.ndarray:
        size, degrees = self.centre.shape[1], self.degrees[:, None]
        log_volume = np.log(self._root.diagonal(axis1=1, axis2=2)).sum(axis=1, keepdims=True)
        constant = special.gammaln((degrees + size) / 2) - special.gammaln(degrees / 2)
        constant += np.log(self.share[:, None]) - size / 2 * np.log(np.pi * degrees) - log_volume
        return constant - (degrees + size) / 2 * np.log(1 + distances / degrees)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return log_sum_exp(self._log_terms(self.squared_distances(points)), axis=0)

    def refitted(self, points: np.ndarray, weights: np.ndarray) -> "Mixture":
        """One step of EM. A component keeps much of its old form if it has few effective points."""
        size, degrees = self.centre.shape[1], self.degrees[:, None]
        distances = self.squared_distances(points)
        owned = special.softmax(self._log_terms(distances), axis=0) * weights / weights.sum()
        share = owned.sum(axis=1)
        kept = share > LEAST_SHARE
        owned = owned[kept] / share[kept, None]
        pull = owned * ((degrees + size) / (degrees + distances))[kept]
        centre = pull @ points / pull.sum(axis=1, keepdims=True)
        deviations = points.T - centre[..., None]
        scatter = (deviations * pull[:, None]) @ deviations.transpose(0, 2, 1)

        effective = 1 / (owned**2).sum(axis=1)
        trust = (effective / (effective + 2 * size))[:, None, None]
        scatter = trust * scatter + (1 - trust) * self.scatter[kept]
        return Mixture(share[kept] / share[kept].sum(), centre, scatter, self.degrees[kept])
