"""The surface of any NumPyro program. It costs a compilation, which the zoo's own surfaces do not."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.flatten_util import ravel_pytree

from ...models.math import Array
from ..engines import density
from ..engines.coordinates import Program, Target, Task
from ..engines.settings import Draws, Settings
from . import engine
from .surface import Surface

BLOCK = 512
"""Points are padded to a multiple of this, so that one compilation serves."""
SIDE_BY_SIDE = 32


@partial(jax.jit, static_argnums=0)
def _scattered(program: Program, task: Task, keys: Array) -> Array:
    return jax.lax.map(lambda key: ravel_pytree(density.scattered(program, task, key))[0], keys)


@partial(jax.jit, static_argnums=(0, 1))
def _evaluate(
    program: Program, names: tuple[str, ...], task: Task, like: density.Position, points: Array
) -> Any:
    """The named variables or, without any, the log density."""
    unravel = ravel_pytree(like)[1]
    function = partial(density.variables, names=names) if names else density.log_density
    return jax.lax.map(lambda point: function(program, task, unravel(point)), points, batch_size=SIDE_BY_SIDE)


class DeclaredSurface(Surface):
    def __init__(self, target: Target) -> None:
        self.program, self.names = target.program, tuple(target.problem.dims)
        with jax.enable_x64(True):
            self.task = jax.device_put(target.task)
            shapes = jax.eval_shape(partial(density.scattered, self.program), self.task, jax.random.key(0))
        self.like = {name: np.zeros(site.shape) for name, site in shapes.items()}

    @property
    def size(self) -> int:
        return sum(value.size for value in self.like.values())

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return in_blocks(partial(_evaluate, self.program, (), self.task, self.like), points)

    def variables(self, points: np.ndarray) -> dict[str, np.ndarray]:
        return in_blocks(partial(_evaluate, self.program, self.names, self.task, self.like), points)

    def scattered(self, count: int, rng: np.random.Generator) -> np.ndarray:
        with jax.enable_x64(True):
            keys = jax.random.split(jax.random.key(rng.integers(2**31)), count)
            return np.asarray(_scattered(self.program, self.task, keys))


def in_blocks(function: Callable[[np.ndarray], Any], points: np.ndarray) -> Any:
    padded = np.pad(points, [(0, -len(points) % BLOCK), (0, 0)], mode="edge")
    with jax.enable_x64(True):
        parts = [function(block) for block in padded.reshape(-1, BLOCK, points.shape[1])]
    return jax.tree.map(lambda *blocks: np.concatenate(blocks)[: len(points)], *parts)


def sample(target: Target, settings: Settings) -> Draws:
    return target.verified(engine.sample(DeclaredSurface(target), settings))
