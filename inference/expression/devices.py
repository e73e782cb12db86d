"""Genes are sharded over every device that JAX sees, on this host and others. Atoms are replicated."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ...models.math import Array

BY_GENE, EVERYWHERE = PartitionSpec("genes"), PartitionSpec()


def gene_mesh() -> Mesh | None:
    """None on a single device."""
    return Mesh(np.array(jax.devices()), ("genes",)) if jax.device_count() > 1 else None


def padded_rows(genes: int, tile: int, mesh: Mesh | None) -> np.ndarray:
    """0 to genes - 1, with the last repeated until every device has the same number of whole tiles."""
    step = tile * (1 if mesh is None else mesh.size)
    return np.minimum(np.arange(-(-genes // step) * step), genes - 1)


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


def map_tiles(function: Callable[[Any, Any], Any], tiles: Any, shared: Any, mesh: Mesh | None) -> Any:
    """`function(tile, shared)` for each tile in turn, each device working through its own."""

    def local(tiles: Any, shared: Any) -> Any:
        return jax.lax.map(lambda tile: function(tile, shared), tiles)

    if mesh is None:
        return local(tiles, shared)
    return jax.shard_map(
        local, mesh=mesh, in_specs=(BY_GENE, EVERYWHERE), out_specs=BY_GENE, check_vma=False
    )(tiles, shared)
