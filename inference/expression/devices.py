"""How genes are laid out: sharded over the devices in use, and on each in tiles. Clusters are replicated."""

from collections.abc import Callable
from math import ceil
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ...models.core.placement import chosen_device, computing_on, device_for
from ...models.math import Array
from ..engines.threads import return_freed_memory, side_by_side

BY_GENE, EVERYWHERE = PartitionSpec("genes"), PartitionSpec()
BATCH_SHARE = 0.25
"""Of an accelerator's memory."""
ASSUMED_MEMORY = 2**32
TILE = 128
"""The genes that a question takes at a time. So little work stays on the CPU."""


class Layout(NamedTuple):
    """`mesh` is None on a single device.

    A CPU takes one tile at a time, which fits its cache, and `batch_bytes` is 0. An accelerator takes as
    many at once as fit in `batch_bytes`, because each step costs it a launch.
    """

    mesh: Mesh | None
    batch_bytes: int

    @classmethod
    def on(cls, device: Any) -> Self:
        """Over all the devices that JAX sees, unless the user has chosen one or it is of another kind."""
        is_shared = chosen_device() is None and jax.device_count() > 1 and device in jax.devices()
        return cls(Mesh(np.array(jax.devices()), ("genes",)) if is_shared else None, batch_bytes_of(device))

    def rows(self, genes: int, tile: int) -> tuple[np.ndarray, np.ndarray]:
        """The genes of each tile, and which are real: the last is repeated to fill every device alike."""
        tile = min(tile, genes)
        rows = _slots(genes, tile, 1 if self.mesh is None else self.mesh.size)
        return np.minimum(rows, genes - 1), rows < genes

    def place(self, tree: Any, spec: PartitionSpec) -> Any:
        """Every host holds all the data, and puts its own share on its devices."""
        if self.mesh is None:
            return tree
        sharding = NamedSharding(self.mesh, spec)
        with jax.enable_x64(True):
            arrays = jax.tree.map(np.asarray, tree)
            return jax.tree.map(
                lambda x: jax.make_array_from_callback(x.shape, sharding, x.__getitem__), arrays
            )

    def constrain(self, array: Array, spec: PartitionSpec) -> Array:
        if self.mesh is None:
            return array
        return jax.lax.with_sharding_constraint(array, NamedSharding(self.mesh, spec))

    def map_tiles(self, function: Callable[[Any, Any], Any], tiles: Any, shared: Any, tile_bytes: int) -> Any:
        """`function(tile, shared)` for each tile. Each device works through its own."""

        def local(tiles: Any, shared: Any) -> Any:
            count = len(jax.tree.leaves(tiles)[0])
            batch = int(np.clip(self.batch_bytes // tile_bytes, 1, count)) if self.batch_bytes else None
            return jax.lax.map(lambda tile: function(tile, shared), tiles, batch_size=batch)

        if self.mesh is None:
            return local(tiles, shared)
        specs = {"in_specs": (BY_GENE, EVERYWHERE), "out_specs": BY_GENE}
        return jax.shard_map(local, mesh=self.mesh, check_vma=False, **specs)(tiles, shared)


def batch_bytes_of(device: Any) -> int:
    if device.platform == "cpu":
        return 0
    return int(BATCH_SHARE * (device.memory_stats() or {}).get("bytes_limit", ASSUMED_MEMORY))


def _slots(genes: int, tile: int, devices: int) -> np.ndarray:
    step = tile * devices
    return np.arange(ceil(genes / step) * step).reshape(-1, tile)


def genes_last(tree: Any, rows: np.ndarray) -> Any:
    """Each array at the `rows` of one tile or of many, with a tile's genes along the last axis."""
    return jax.tree.map(lambda array: np.moveaxis(array[rows], rows.ndim - 1, -1).copy(), tree)


def for_every_tile(tree: Any) -> Any:
    """Arrays on the device of `over_tiles`, so that they are copied only once."""
    with computing_on(device_for(0)):
        return jax.device_put(tree)


def over_tiles(function: Callable[[np.ndarray], np.ndarray], genes: int, of_study: int) -> np.ndarray:
    """`function(rows)` on threads, with its columns joined. A study's tiles have one shape, compiled once."""
    device = device_for(0)

    def of_tile(slots: np.ndarray) -> np.ndarray:
        with computing_on(device):
            return function(np.minimum(slots, genes - 1))

    first, *rest = _slots(genes, min(TILE, of_study), 1)
    compiled = of_tile(first)
    return_freed_memory()
    found = np.hstack([compiled, *side_by_side(of_tile, rest)])
    return_freed_memory()
    return found[:, :genes]
