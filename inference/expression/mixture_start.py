"""Where a chain of the mixture starts: genes at their estimates, in random bands of level and of effect."""

from typing import NamedTuple

import numpy as np

from ...models.core.problem import Problem
from ...models.expression.statistics import GeneStatistics

SHELLS = 3
EXTREME = 5.0
"""In spreads of the estimates. Such genes share a component, so that a huge effect is not taken for noise."""


class Start(NamedTuple):
    """Each gene's point and component, and the components that fit them."""

    point: np.ndarray
    member: np.ndarray
    mean: np.ndarray
    root: np.ndarray
    log_weight: np.ndarray


def start_of(problem: Problem, rng: np.random.Generator) -> Start:
    base, size = problem.inputs.base, len(problem.coords["component"])
    genes = GeneStatistics.of(problem.data).in_basis(base.basis)
    log_sigma = np.log(genes.variance + np.median(genes.variance) / 20) / 2
    point = np.column_stack([genes.estimate, log_sigma]) - base.centre
    distance = np.abs(point[:, :-1] / genes.spread).max(axis=1)
    member = _members(problem.data.values.mean(axis=1), distance, size, rng)

    counts = np.bincount(member, minlength=size)
    is_member = member == np.arange(size)[:, None]
    mean = is_member @ point / np.maximum(counts, 1)[:, None]
    variance = (base.width**2 + is_member @ (point - mean[member]) ** 2) / (counts + 1)[:, None]
    root = np.eye(len(base.centre)) / np.sqrt(variance)[:, None]
    return Start(point, member, mean, root, np.log(counts + 1e-9))


def _members(level: np.ndarray, distance: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    bands = int(np.clip(np.sqrt(len(level)) / 20, 1, max(size // (2 * SHELLS), 1)))
    edges = np.sort((np.arange(1, bands) + rng.uniform(-0.4, 0.4, bands - 1)) / bands)
    band = np.searchsorted(np.quantile(level, edges), level)
    radii = np.quantile(distance, [rng.uniform(0.5, 0.7), rng.uniform(0.85, 0.95)])
    member = np.where(distance > EXTREME, SHELLS * bands, SHELLS * band + np.searchsorted(radii, distance))
    return np.minimum(member, size - 1).astype(np.int32)
