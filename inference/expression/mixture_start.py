"""Where a chain of the mixture starts: genes at their estimates, in random clusters."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import kmeans2

from ...models.core.problem import Problem
from ...models.expression.statistics import GeneStatistics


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
    member = _members(point / base.width, size, rng)

    counts = np.bincount(member, minlength=size)
    is_member = member == np.arange(size)[:, None]
    mean = is_member @ point / np.maximum(counts, 1)[:, None]
    variance = (base.width**2 + is_member @ (point - mean[member]) ** 2) / (counts + 1)[:, None]
    root = np.eye(len(base.centre)) / np.sqrt(variance)[:, None]
    return Start(point, member, mean, root, np.log(counts + 1e-9))


def _members(point: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """By k-means from random genes. Its clusters cover the tails, where components are slow to be born."""
    clusters = int(np.clip(np.sqrt(len(point)) / 4, 1, size))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # A cluster may end up empty.
        return kmeans2(point, clusters, iter=3, minit="++", seed=rng)[1].astype(np.int32)
