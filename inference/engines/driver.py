"""The one driver of every JAX sampler: warm-up, thinning, chains, progress and what to keep.

Chains run on threads, because compiled code releases the interpreter. Unlike a map over devices, this
needs no setting before JAX starts. Each step's key depends only on the seed, the chain and the step's
number, so the draws do not depend on how a run is cut into blocks or on the number of cores.
"""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from functools import partial
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from ...models.math import Array
from .settings import Draws, Settings, available_cores

BLOCK_SECONDS = 0.25
BLOCK_BYTES = 2**24
MOST_DRAWS_PER_BLOCK = 512
WIDE_VECTORS = {"xla_cpu_prefer_vector_width": 512}
"""Used only where the processor has such registers. It makes exponentials about a third faster."""
Arrays = dict[str, Array]


class Sampler(Protocol):
    """Pure functions over a state. A sampler is a hashable value, and equal ones share compiled code."""

    def init(self, key: Array, start: Any, inputs: Any) -> Any:
        """The first state."""

    def step(self, key: Array, state: Any, inputs: Any, iteration: Array) -> tuple[Any, Arrays]:
        """The next state, and information about the step."""

    def keep(self, state: Any, inputs: Any) -> Arrays:
        """What is stored of a state."""


@partial(jax.jit, static_argnums=0)
def _init(sampler: Sampler, key: Array, start: Any, inputs: Any) -> Any:
    state = sampler.init(key, start, inputs)
    # Weakly typed leaves would come back strong from the first block, and compile it a second time.
    return jax.tree.map(lambda leaf: jnp.asarray(leaf).astype(jnp.asarray(leaf).dtype), state)


@partial(jax.jit, static_argnums=0, compiler_options=WIDE_VECTORS)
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
        state, info = jax.lax.fori_loop(
            begin, begin + thin, lambda i, last: step(i, last[0]), (state, no_info)
        )
        return state, jax.tree.map(lambda rows, new: rows.at[row].set(new), buffer, (keep(state), info))

    count = jnp.minimum(count, capacity)
    return *jax.lax.fori_loop(0, count, draw, (state, buffer)), count


class Chain:
    """One chain's state, and the draws that it has kept after warm-up."""

    def __init__(self, sampler: Sampler, key: Array, start: Any, inputs: Any, thin: int) -> None:
        init_key, self.key = jax.random.split(key)
        self.sampler, self.inputs, self.thin = sampler, inputs, thin
        self.state = _init(sampler, init_key, start, inputs)
        self.done = 0

    def advance(self, count: int) -> tuple[int, Any]:
        """Up to `count` further draws."""
        self.state, buffer, made = _advance(
            self.sampler, self.key, self.state, self.inputs, self.done, count, self.thin
        )
        made = int(made)
        self.done += made
        return made, jax.tree.map(lambda rows: np.asarray(rows)[:made], buffer)


def run(
    sampler: Sampler, starts: Sequence[Any], inputs: Any, settings: Settings, label: str, thin: int = 1
) -> Draws:
    """Run a chain from each start. Warm-up and draws are both counted in units of `thin` steps."""
    with (
        jax.enable_x64(True),
        settings.progress_bar(len(starts) * (settings.warmup + settings.draws), label) as bar,
    ):
        inputs = jax.device_put(inputs)
        keys = jax.random.split(jax.random.key(settings.seed), len(starts))
        chains = [Chain(sampler, key, start, inputs, thin) for key, start in zip(keys, starts, strict=True)]
        _, empty = chains[0].advance(0)  # Compile once, before the threads start.
        kept = jax.tree.map(
            lambda rows: np.empty((len(chains), settings.draws, *rows.shape[1:]), rows.dtype), empty
        )

        def finish(index: int, stop: threading.Event) -> None:
            _finish(chains[index], jax.tree.map(lambda rows: rows[index], kept), settings, bar.update, stop)

        _side_by_side(finish, len(chains))
    return Draws(kept[0], kept[1], last_states=[chain.state for chain in chains])


def _finish(
    chain: Chain, kept: Any, settings: Settings, report: Callable[[int], Any], stop: threading.Event
) -> None:
    block = 1
    for goal in (settings.warmup, settings.warmup + settings.draws):
        while chain.done < goal and not stop.is_set():
            began, row = time.perf_counter(), chain.done - settings.warmup
            made, rows = chain.advance(min(block, goal - chain.done))
            if row >= 0:
                for store, new in zip(jax.tree.leaves(kept), jax.tree.leaves(rows), strict=True):
                    store[row : row + made] = new
            report(made)
            block = int(np.clip(made * BLOCK_SECONDS / (time.perf_counter() - began), 1, 4 * made))


def _side_by_side(task: Callable[[int, threading.Event], None], count: int) -> None:
    stop = threading.Event()

    def in_double_precision(index: int) -> None:
        with jax.enable_x64(True):  # The setting is local to a thread.
            task(index, stop)

    with ThreadPoolExecutor(min(count, available_cores())) as pool:
        try:
            futures = [pool.submit(in_double_precision, index) for index in range(count)]
            for future in wait(futures, return_when=FIRST_EXCEPTION).done:
                future.result()
        finally:
            stop.set()
