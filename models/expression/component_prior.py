"""The prior of a normal component, and the coordinates in which it is stated.

A gene's *terms* are its coefficients in those coordinates, followed by its log sigma.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import jax
import numpy as np

from ...data import Expression
from .. import math
from ..math import Array
from .components import Components
from .statistics import GeneStatistics

KINDS = ("long-tailed", "symmetric", "normal")
WIDE_SHARE, WIDE_STRETCH = 0.1, 4.0
"""This share of a component's genes have contrasts that are so many times as far from its mean."""
PINNED = 1e-3
"""The prior scale of a mean that is held at the centre, as a share of the usual one."""
LEAST_LOG_SIGMA_SPREAD = 0.1


@jax.tree_util.register_static
@dataclass(frozen=True)
class Blocks:
    """Within a component, the terms that are contrasts are independent of the others, and have long tails."""

    is_contrast: tuple[bool, ...]

    @property
    def linked(self) -> np.ndarray:
        """Whether two terms are in one block."""
        return np.equal.outer(self.is_contrast, self.is_contrast)

    @property
    def degrees(self) -> np.ndarray:
        """Of the squared diagonal of the precision's Cholesky factor (Bartlett's decomposition)."""
        return np.triu(self.linked).sum(axis=1) + 2.0

    @property
    def pairs(self) -> tuple[np.ndarray, ...]:
        """The rows and columns of that factor's free entries below the diagonal."""
        return np.nonzero(np.tril(self.linked, -1))

    @property
    def tails(self) -> tuple[np.ndarray, np.ndarray]:
        """The shares of a component's parts, and by how much each stretches each term."""
        plain = np.ones(len(self.is_contrast))
        if not any(self.is_contrast):
            return np.ones(1), plain[None]
        wide = np.where(self.is_contrast, WIDE_STRETCH, 1.0)
        return np.array([1 - WIDE_SHARE, WIDE_SHARE]), np.array([plain, wide])


class Base(NamedTuple):
    """A component's mean ~ Normal(centre, scale). Each block of its covariance is inverse Wishart, with the
    mean diag(width^2).

    The degrees of freedom are the block's size plus 2, so a gene alone in a component has t tails, with 3.
    `basis` takes coefficients to terms, and keeps volumes.
    """

    centre: Array
    scale: Array
    width: Array
    basis: Array
    blocks: Blocks

    @classmethod
    def of(cls, data: Expression, relative_width: float, kind: str) -> Self:
        """`relative_width` is a share of the spread of the least-squares estimates."""
        size = len(data.coefficients)
        basis, is_contrast = np.eye(size), np.zeros(size, dtype=bool)
        if kind != "normal":
            basis, is_contrast = level_and_contrasts(data.design)
        genes = GeneStatistics.of(data).in_basis(basis)
        log_sigma = np.log(genes.variance) / 2
        centre = np.median(np.column_stack([genes.estimate, log_sigma]), axis=0)
        spread = np.append(genes.spread, max(log_sigma.std(), LEAST_LOG_SIGMA_SPREAD))
        blocks = Blocks((*is_contrast.tolist(), False))
        is_pinned = np.array(blocks.is_contrast) & (kind == "symmetric")
        scale = spread * np.where(is_pinned, PINNED, 1.0)
        return cls(centre, scale, spread * relative_width, basis, blocks)

    def root(self, squares: Array, below: Array) -> Array:
        """The factor of each component's precision, from its chi-squares and its standard normals."""
        terms = len(self.centre)
        pairs = self.blocks.pairs
        place = np.zeros((terms, terms), dtype=int)
        place[pairs] = np.arange(len(pairs[0]))
        is_free = np.tril(self.blocks.linked, -1)
        bartlett = math.sqrt(squares)[:, :, None] * np.eye(terms) + below[:, place] * is_free
        return bartlett / self.width[:, None]

    def components(self, log_weight: Array, mean: Array, root: Array) -> Components:
        """The population as a mixture of normals: every component's first part, then every second."""
        shares, stretches = self.blocks.tails
        return Components(
            math.concatenate([log_weight + np.log(share) for share in shares], axis=-1),
            math.concatenate([mean for _ in shares], axis=-2),
            math.concatenate([root / stretch[:, None] for stretch in stretches], axis=-3),
            self.basis,
        )


def level_and_contrasts(design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A basis, and which of its terms stay the same when all of a gene's values are raised alike.

    The mean level takes the place of the intercept, or else of the first group's mean.
    """
    size = design.shape[1]
    raise_all = np.linalg.lstsq(design, np.ones(len(design)))[0]
    if not np.allclose(design @ raise_all, 1.0):
        return np.eye(size), np.zeros(size, dtype=bool)
    level = int(np.abs(raise_all * np.abs(design).max(axis=0)).round(9).argmax())
    basis = np.eye(size)
    basis[:, level] -= raise_all / raise_all[level]
    basis[level] = design.mean(axis=0) * raise_all[level]
    return basis, np.arange(size) != level
