"""Allocate genes to atoms, a tile of genes at a time, so that genes by atoms is never in memory.

The log likelihood is a product of per-gene features and per-atom coefficients. Three things make it fast,
and none changes the posterior:

- Genes and atoms are sorted by their level of expression, and a tile is offered only a window of nearby
  atoms. The window does not depend on the allocations, and a gene whose atom is outside it stays there.
  The tiles take turns at being offered every atom. On an accelerator, all of them are.
- The draw is made in single precision, centred on the tile, and is only a proposal: a Metropolis test in
  double precision removes the rounding error.
- The inverse cdf is found in two levels, so that only sums of blocks are accumulated.
"""

from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from ...models.expression.statistics import GeneStatistics
from ...models.math import Array
from . import devices

TILE, WINDOW, BLOCK = 128, 384, 16
FULL_EVERY = 48
NO_MASS = -1e30
LONGEST_PRODUCT = 256
"""Up to this many masses are accumulated by a matrix product."""
SCORE_BYTES = 12
"""For each gene and atom: a score, its mass and a spare copy, in single precision."""
MOST_LOG_ODDS = 70.0
"""A cap on the odds against the current atom. It changes a move's probability by at most exp(-70)."""


def features(genes: GeneStatistics, centre: np.ndarray) -> np.ndarray:
    """Per gene: the samples, y'Wy, X'Wy and the triangle of X'WX, with coefficients taken from `centre`."""
    offset = genes.estimate - centre
    pull = np.einsum("gij,gj->gi", genes.information, offset)
    rows, columns = np.tril_indices(offset.shape[1])
    return np.column_stack(
        [
            genes.samples,
            genes.squares + (offset * pull).sum(axis=1),
            pull,
            genes.information[:, rows, columns],
        ]
    )


def coefficients(offset: Array, log_sigma: Array) -> Array:
    """Features by atoms. `offset` is coefficients by atoms, measured from the centre."""
    precision = jnp.exp(-2 * log_sigma)
    pulls = [row * precision for row in offset]
    squares = [
        -pulls[i] * offset[j] / (2 if i == j else 1)
        for i, j in zip(*np.tril_indices(len(offset)), strict=True)
    ]
    return jnp.stack([-log_sigma, -precision / 2, *pulls, *squares])


class Tiles(NamedTuple):
    """Genes in order of level. `near` is (tile, feature, gene), and `exact` is (tile, gene, feature)."""

    number: Array
    level: Array
    centre: Array
    near: Array
    exact: Array

    @classmethod
    def of(
        cls, genes: GeneStatistics, direction: np.ndarray, centre: np.ndarray, mesh: Any
    ) -> tuple[Self, np.ndarray]:
        """Also returns each gene's place. `near` is centred on the tile, and `exact` on `centre`."""
        order = np.argsort(genes.estimate @ direction)
        tile = min(TILE, len(genes.estimate))
        rows = devices.padded_rows(len(order), tile, mesh)
        genes = genes.take(order[rows])
        real = np.arange(len(rows)) < len(order)
        centres = np.median(genes.estimate.reshape(-1, tile, len(centre)), axis=1)
        near = features(genes, np.repeat(centres, tile, axis=0))
        near = np.column_stack([near, np.ones(len(near))]).astype(np.float32)
        near = near.reshape(len(centres), tile, -1).mT.copy()
        exact = features(genes, centre) * real[:, None]
        exact = exact.reshape(len(centres), tile, -1)
        level = np.median((genes.estimate @ direction).reshape(-1, tile), axis=1)
        return cls(np.arange(len(centres)), level, centres, near, exact), np.argsort(order)


class Menu(NamedTuple):
    """The atoms in order of level, padded to whole blocks with atoms of no weight."""

    level: Array
    coef: Array
    log_sigma: Array
    log_weight: Array

    @classmethod
    def of(cls, coef: Array, log_sigma: Array, log_weight: Array, direction: Array) -> tuple[Self, Array]:
        """Also returns the atom at each place."""
        level = coef @ direction
        order = jnp.argsort(level)
        padded = jnp.pad(order, (0, -len(order) % BLOCK), mode="edge")
        weights = jnp.where(jnp.arange(len(padded)) < len(order), log_weight[padded], NO_MASS)
        levels = level[padded]
        columns = coef[padded].T, log_sigma[padded], weights
        return cls(levels, *(column.astype(jnp.float32) for column in columns)), order


def invert_cdf(masses: Array, uniform: Array) -> Array:
    """A draw along the first axis of single-precision masses. Short sums are faster as a matrix product."""
    size = len(masses)
    if size <= LONGEST_PRODUCT:
        cumulative = jnp.matmul(np.tri(size, dtype=np.float32), masses, precision="highest")
    else:
        cumulative = masses.cumsum(axis=0)
    return jnp.minimum((cumulative <= uniform * cumulative[-1]).sum(axis=0, dtype=jnp.int32), size - 1)


def _propose(
    tile: Tiles, menu: Menu, current: Array | None, uniform: Array, first: Array, width: int
) -> tuple[Array, Array]:
    """A place among `width` atoms from `first`, and the log odds of it against the current place."""
    coef, log_sigma, log_weight = (
        jax.lax.dynamic_slice_in_dim(column, first, width, axis=-1) for column in menu[1:]
    )
    offset = coef - tile.centre.astype(jnp.float32)[:, None]
    columns = jnp.vstack([coefficients(offset, log_sigma), log_weight])
    scores = jax.lax.optimization_barrier(columns).T @ tile.near
    genes = jnp.arange(uniform.shape[1])
    here = scores.argmax(axis=0) if current is None else jnp.clip(current - first, 0, width - 1)
    reference = scores[here, genes]
    blocks = scores.reshape(BLOCK, width // BLOCK, -1)

    def mass(score: Array) -> Array:
        return jnp.exp(jnp.minimum(score - reference, MOST_LOG_ODDS))

    block = invert_cdf(sum(map(mass, blocks)), uniform[0])
    chosen = invert_cdf(mass(blocks[:, block, genes]), uniform[1]) * (width // BLOCK) + block
    if current is not None:
        chosen = jnp.where(here == current - first, chosen, current - first)
    inside = (chosen >= 0) & (chosen < width)
    place = (first + chosen).astype(jnp.int32)
    log_odds = scores[jnp.clip(chosen, 0, width - 1), genes] - reference
    return place, jnp.where(inside, log_odds, 0.0)


def propose(
    key: Array, tiles: Tiles, menu: Menu, current: Array | None, iteration: Array, layout: devices.Layout
) -> tuple[Array, Array]:
    """A proposed place for every gene, and its log odds. Without `current`, every tile sees every atom."""
    size = len(menu.level)
    uniform_key, shift_key = jax.random.split(key)
    uniform = jax.random.uniform(uniform_key, (len(tiles.level), 2, tiles.near.shape[2]), jnp.float32)
    shift = jax.random.randint(shift_key, tiles.level.shape, -WINDOW // 4, WINDOW // 4)
    method = "compare_all" if layout.batch_bytes else "scan"
    nearest = jnp.searchsorted(menu.level, tiles.level, method=method)
    first = jnp.clip(nearest - WINDOW // 2 + shift, 0, max(size - WINDOW, 0))

    def of_tile(work: tuple[Tiles, Array, Array, Array], shared: tuple[Menu, Array]) -> tuple[Array, Array]:
        tile, current, uniform, first = work
        menu, iteration = shared
        among = partial(_propose, tile, menu, current, uniform)
        if current is None or size <= WINDOW or layout.batch_bytes:
            return among(0, size)
        sees_all = (tile.number + iteration) % FULL_EVERY == 0
        return jax.lax.cond(sees_all, lambda: among(0, size), lambda: among(first, WINDOW))

    work = tiles._replace(exact=None), current, uniform, first
    return devices.map_tiles(of_tile, work, (menu, iteration), layout, SCORE_BYTES * TILE * size)
