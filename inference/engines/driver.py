"""The one driver of every JAX sampler: warm-up, thinning, chains, progress, checkpoints and what to keep.

Chains run on threads, because compiled code releases the interpreter. Unlike a map over devices, this
needs no setting before JAX starts. Each step's key depends only on the seed, the chain and the step's
number, so the draws do not depend on how a run is cut into blocks or on the number of cores.

NumPyro's own `Gibbs` does not suit, because its steps cannot carry cached densities or learnt geometry.
"""

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from operator import itemgetter
from pathlib import Path
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import multihost_utils

from ...models.core.placement import computing_on, device_for
from ...models.core.tracing import COMPILER_OPTIONS
from ...models.math import Array
from . import checkpoints
from .settings import Draws, Settings
from .threads import return_freed_memory, side_by_side

BLOCK_SECONDS = 0.25
CHECKPOINT_SECONDS = 20.0
LOCKSTEP_BLOCK = 4
MOST_BLOCK_GROWTH = 4
LEAST_SECONDS = 1e-6
BLOCK_BYTES = 2**24
MOST_DRAWS_PER_BLOCK = 512
GPU_OPTIONS = {"xla_gpu_command_buffer_scheduling_mode": "CONCURRENT", "xla_gpu_enable_triton_gemm": False}
"""Small kernels that need not wait for one another run together. cuBLAS is as fast as the products that the
compiler would tune, and tuning them takes longer than a fit's sweeps."""
Arrays = dict[str, Array]


class Sampler(Protocol):
    """Pure functions over a state. A sampler is a hashable value, and equal ones share compiled code."""

    def init(self, key: Array, start: Any, inputs: Any) -> Any:
        """The first state."""

    def step(self, key: Array, state: Any, inputs: Any, iteration: Array) -> tuple[Any, Arrays]:
        """The next state, and information about the step."""

    def keep(self, state: Any, inputs: Any) -> Arrays:
        """What is stored of a state."""


def _init(sampler: Sampler, key: Array, start: Any, inputs: Any) -> Any:
    state = sampler.init(key, start, inputs)
    # Weakly typed leaves would come back strong from the first block, and compile it a second time.
    return jax.tree.map(lambda leaf: jnp.asarray(leaf).astype(jnp.asarray(leaf).dtype), state)


def _advance(
    sampler: Sampler, key: Array, state: Any, inputs: Any, first: Array, count: Array, thin: Array
) -> Any:
    """Make up to `count` draws, numbered from `first`. Returns the state, a buffer and how many it holds."""

    @jax.jit  # Traced once, for the shapes and for the loop.
    def step(iteration: Array, state: Any) -> tuple[Any, Arrays]:
        return sampler.step(jax.random.fold_in(key, iteration), state, inputs, iteration)

    keep = jax.jit(lambda state: sampler.keep(state, inputs))
    shapes = jax.eval_shape(keep, state), jax.eval_shape(step, first, state)[1]
    row_bytes = sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(shapes))
    capacity = int(np.clip(BLOCK_BYTES // row_bytes, 1, MOST_DRAWS_PER_BLOCK))
    buffer = jax.tree.map(lambda leaf: jnp.zeros((capacity, *leaf.shape), leaf.dtype), shapes)
    no_info = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes[1])

    def draw(row: Array, carry: Any) -> Any:
        state, buffer = carry
        begin = (first + row) * thin
        end = begin + thin
        state, info = jax.lax.fori_loop(begin, end, lambda i, last: step(i, last[0]), (state, no_info))
        return state, jax.tree.map(lambda rows, new: rows.at[row].set(new), buffer, (keep(state), info))

    count = jnp.minimum(count, capacity)
    return *jax.lax.fori_loop(0, count, draw, (state, buffer)), count


@cache
def _compiled(function: Callable[..., Any], platform: str) -> Callable[..., Any]:
    """XLA's GPU backend does not support the level of optimisation that suits a CPU."""
    options = COMPILER_OPTIONS if platform == "cpu" else GPU_OPTIONS
    return jax.jit(function, static_argnums=0, compiler_options=options)


class Chain:
    """One chain's state, and the draws that it has kept after warm-up."""

    kept: Any

    def __init__(
        self,
        sampler: Sampler,
        key: Array,
        start: Any,
        inputs: Any,
        settings: Settings,
        thin: int,
        lengths: Mapping[str, int] | None = None,
    ) -> None:
        init_key, self.key = jax.random.split(key)
        self.sampler = sampler
        self.inputs = inputs
        self.settings = settings
        self.thin = thin
        self.state = _compiled(_init, key.device.platform)(sampler, init_key, start, inputs)
        self.done = 0
        self.file: Path | None = None
        self.lengths = lengths or {}

    def advance(self, count: int) -> tuple[int, Any]:
        """Up to `count` further draws."""
        self.state, buffer, made = _compiled(_advance, self.key.device.platform)(
            self.sampler, self.key, self.state, self.inputs, self.done, count, self.thin
        )
        made = int(made)
        self.done += made
        values, info = jax.tree.map(lambda rows: _on_host(rows)[:made], buffer)
        unpadded = {name: values[name][:, :end] for name, end in self.lengths.items()}
        return made, (values | unpadded, info)

    def finish(self, report: Callable[[int], Any], stop: threading.Event, lockstep: bool) -> None:
        """Run to the end, or to `stop`, in short blocks. In lockstep, all hosts use one length of block."""
        block = 1
        saved = time.monotonic()
        warmup = self.settings.warmup
        for goal in (warmup, warmup + self.settings.draws):
            while self.done < goal and not stop.is_set():
                began = time.monotonic()
                row = self.done - warmup
                made, rows = self.advance(min(block, goal - self.done))
                if row >= 0:
                    for store, new in zip(jax.tree.leaves(self.kept), jax.tree.leaves(rows), strict=True):
                        store[row : row + made] = new
                report(made)
                pace = made * BLOCK_SECONDS / max(time.monotonic() - began, LEAST_SECONDS)
                block = LOCKSTEP_BLOCK if lockstep else int(np.clip(pace, 1, MOST_BLOCK_GROWTH * made))
                if time.monotonic() - saved > CHECKPOINT_SECONDS:
                    self.save()
                    saved = time.monotonic()
        self.save()

    def save(self) -> None:
        if self.file is not None:
            rows = max(self.done - self.settings.warmup, 0)
            so_far = jax.tree.map(lambda store: store[:rows], self.kept)
            checkpoints.write(self.file, (self.done, self.state, so_far))

    def resume(self, file: Path) -> None:
        self.file = file
        if (stored := checkpoints.read(file, (0, self.state, self.kept))) is not None:
            done, state, kept = stored
            self.done = int(done)
            self.state = jax.tree.map(_placed_like, state, self.state)
            for store, rows in zip(jax.tree.leaves(self.kept), jax.tree.leaves(kept), strict=True):
                store[: len(rows)] = rows


def _placed_like(new: np.ndarray, old: Array) -> Array:
    return jax.device_put(new, old.sharding if old.committed else None)


def _on_device(leaf: Array) -> Array:
    return leaf if isinstance(leaf, jax.Array) else jax.device_put(leaf)


def _on_host(array: Array) -> np.ndarray:
    if array.is_fully_addressable or array.is_fully_replicated:
        return np.asarray(array)
    return multihost_utils.process_allgather(array, tiled=True)


def run(
    sampler: Sampler,
    starts: Sequence[Any],
    inputs: Any,
    settings: Settings,
    label: str,
    thin: int = 1,
    lockstep: bool = False,
    device: Any = None,
    lengths: Mapping[str, int] | None = None,
) -> Draws:
    """Run a chain from each start. Warm-up and draws are both counted in units of `thin` steps.

    `lockstep` is for a sampler that spans devices: its chains run one after another, as they do on an
    accelerator. `device` is by default the one that suits the size of the inputs. `lengths` cuts the
    padding off variables, so that data of about one size can share compiled code.
    """
    length = settings.warmup + settings.draws
    device = device or device_for(sum(getattr(leaf, "nbytes", 0) for leaf in jax.tree.leaves(inputs)))
    with computing_on(device), settings.progress_bar(len(starts) * length, label) as bar:
        inputs = jax.tree.map(_on_device, inputs)
        keys = jax.random.split(jax.random.key(settings.seed), len(starts))
        chains = [
            Chain(sampler, key, start, inputs, settings, thin, lengths)
            for key, start in zip(keys, starts, strict=True)
        ]
        _, empty = chains[0].advance(0)  # Compile once, before the threads start.
        return_freed_memory()
        leading = (len(chains), settings.draws)
        kept = jax.tree.map(lambda rows: np.empty((*leading, *rows.shape[1:]), rows.dtype), empty)
        for index, chain in enumerate(chains):
            chain.kept = jax.tree.map(itemgetter(index), kept)
        if settings.checkpoints is not None:
            identity = (starts, inputs, settings.seed, settings.warmup, settings.draws, thin)
            files = settings.checkpoints.files(type(sampler).__name__, identity, len(chains))
            for chain, file in zip(chains, files, strict=True):
                chain.resume(file)
                bar.update(chain.done)
        stop = threading.Event()

        def finish(chain: Chain) -> None:
            with computing_on(device):
                chain.finish(bar.update, stop, lockstep)

        in_turn = lockstep or device.platform != "cpu"
        side_by_side(finish, chains, 1 if in_turn else None, stop)
    return_freed_memory()
    return Draws(kept[0], kept[1], last_states=[chain.state for chain in chains])
