"""How genes are laid out: sharded over the devices in use, and on each in tiles. Atoms are replicated."""

from collections.abc import Callable
from math import ceil
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ...models.math import Array
from ..engines.placement import chosen_device

BY_GENE, EVERYWHERE = PartitionSpec("genes"), PartitionSpec()
BATCH_SHARE = 0.25
"""Of an accelerator's memory."""
ASSUMED_MEMORY = 2**32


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


def batch_bytes_of(device: Any) -> int:
    if device.platform == "cpu":
        return 0
    return int(BATCH_SHARE * (device.memory_stats() or {}).get("bytes_limit", ASSUMED_MEMORY))


def padded_rows(genes: int, tile: int, mesh: Mesh | None) -> np.ndarray:
    """0 to genes - 1, with the last repeated until every device has the same number of whole tiles."""
    step = tile * (1 if mesh is None else mesh.size)
    return np.minimum(np.arange(ceil(genes / step) * step), genes - 1)


def place(tree: Any, mesh: Mesh | None, spec: PartitionSpec) -> Any:
    """Every host holds all the data, and puts its own share on its devices."""
    if mesh is None:
        return tree
    sharding = NamedSharding(mesh, spec)
    with jax.enable_x64(True):
        return jax.tree.map(
            lambda leaf: jax.make_array_from_callback(np.shape(leaf), sharding, np.asarray(leaf).__getitem__),
            tree,
        )


def constrain(array: Array, mesh: Mesh | None, spec: PartitionSpec) -> Array:
    return array if mesh is None else jax.lax.with_sharding_constraint(array, NamedSharding(mesh, spec))


def map_tiles(
    function: Callable[[Any, Any], Any], tiles: Any, shared: Any, layout: Layout, tile_bytes: int
) -> Any:
    """`function(tile, shared)` for each tile, each device working through its own. One takes `tile_bytes`."""

    def local(tiles: Any, shared: Any) -> Any:
        count = len(jax.tree.leaves(tiles)[0])
        batch = int(np.clip(layout.batch_bytes // tile_bytes, 1, count)) if layout.batch_bytes else None
        return jax.lax.map(lambda tile: function(tile, shared), tiles, batch_size=batch)

    if layout.mesh is None:
        return local(tiles, shared)
    return jax.shard_map(
        local, mesh=layout.mesh, in_specs=(BY_GENE, EVERYWHERE), out_specs=BY_GENE, check_vma=False
    )(tiles, shared)
