"""Functions as JAX traced them, so that compiled code is kept by what they compute.

Another prior or data of like size then compile nothing, and a formula that has changed is never stale.
"""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Self

import jax
import numpy as np
from jax.extend.core import Literal
from jax.interpreters import partial_eval

from ..math import Array
from .placement import small_steps_on_cpu

COMPILER_OPTIONS = {"xla_cpu_prefer_vector_width": 512, "xla_backend_optimization_level": 1}
"""Where the processor has wide registers, they make exponentials about a third faster. A higher level of
optimisation takes longer to compile, and the code runs no faster."""
MOST_AT_ONCE, NUMBERS_AT_ONCE = 256, 2**13
WORK_AT_ONCE = 2**21
"""The values that a block computes. They outweigh the cost of a call, yet its padding is cheap."""


@dataclass(frozen=True)
class Code:
    digest: bytes
    outputs: Any
    jaxpr: Any = field(compare=False)

    @cached_property
    def work(self) -> int:
        """The number of values that one call computes."""
        return sum(self._sizes)

    @property
    def largest(self) -> int:
        """The most values in one array that it computes."""
        return max(self._sizes, default=0)

    @property
    def _sizes(self) -> list[int]:
        return [variable.aval.size for step in self.jaxpr.eqns for variable in step.outvars]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Traced:
    """It is a pytree, and works in double precision. `arrays` are all that the code reads."""

    code: Code = field(metadata={"static": True})
    arrays: list[Array]

    @classmethod
    def of(cls, function: Callable[..., Any], inputs: Any, *examples: Any) -> Self:
        """`function(inputs, *arguments)`, for arguments that have the shapes of the `examples`."""
        # A prior is as likely to be written Normal(0, 1) as Normal(0.0, 1.0).
        inputs = jax.tree.map(lambda leaf: np.asarray(leaf, float if type(leaf) is int else None), inputs)
        examples = jax.tree.map(np.asarray, examples)
        with small_steps_on_cpu(), jax.enable_x64(True):
            closed, shapes = jax.make_jaxpr(function, return_shape=True)(inputs, *examples)
            given = [*closed.consts, *jax.tree.leaves(inputs)]
            jaxpr = closed.jaxpr.replace(constvars=[], invars=[*closed.jaxpr.constvars, *closed.jaxpr.invars])
            is_argument = [position >= len(given) for position in range(len(jaxpr.invars))]
            jaxpr, is_read = partial_eval.dce_jaxpr(jaxpr, True, instantiate=is_argument)
            arrays = [array for array, read in zip(given, is_read, strict=False) if read]
            # NumPyro orders a distribution's arrays differently in each process.
            order = sorted(range(len(arrays)), key=partial(_first_use, jaxpr))
            jaxpr = jaxpr.replace(invars=[*(jaxpr.invars[i] for i in order), *jaxpr.invars[len(order) :]])
            digest = hashlib.sha256(b"".join([str(jaxpr).encode(), *_unprinted(jaxpr)])).digest()
            return cls(
                Code(digest, jax.tree.structure(shapes), jaxpr), jax.device_put([arrays[i] for i in order])
            )

    def __call__(self, *arguments: Any) -> Any:
        results = jax.core.eval_jaxpr(self.code.jaxpr, [], *self.arrays, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(self.code.outputs, results)

    def each(self, *arguments: Any, most: int = MOST_AT_ONCE) -> Any:
        """Along the first axis of the arguments, in blocks of one length, and as NumPy arrays."""
        leaves = jax.tree.leaves(arguments)
        count = len(leaves[0])
        if not self.code.jaxpr.outvars:
            return jax.tree.unflatten(self.code.outputs, [])
        length = int(np.clip(WORK_AT_ONCE // max(self.code.work, 1), 1, most))
        blocks = np.minimum(np.arange(-(-count // length) * length), count - 1).reshape(-1, length)
        with small_steps_on_cpu(), jax.enable_x64(True):
            parts = [_side_by_side(self, *(leaf[rows] for leaf in leaves)) for rows in blocks]
        return jax.tree.map(lambda *results: np.concatenate(results)[:count], *parts)


def elementwise(function: Callable[..., Array], inputs: Any, *arrays: Array) -> np.ndarray:
    """`function(inputs, *numbers)` over NumPy arrays that broadcast. Run eagerly, each step would compile."""
    arrays = np.broadcast_arrays(*(np.asarray(array, dtype=float) for array in arrays))
    if not arrays[0].size:
        return np.empty(arrays[0].shape)
    traced = Traced.of(function, inputs, *[0.0] * len(arrays))
    return traced.each(*map(np.ravel, arrays), most=NUMBERS_AT_ONCE).reshape(arrays[0].shape)


@partial(jax.jit, compiler_options=COMPILER_OPTIONS)
def _side_by_side(function: Traced, *arguments: Array) -> Any:
    return jax.vmap(function)(*arguments)


def _first_use(jaxpr: Any, position: int) -> int:
    uses = [*(variable for step in jaxpr.eqns for variable in step.invars), *jaxpr.outvars]
    return next(place for place, variable in enumerate(uses) if variable is jaxpr.invars[position])


def _unprinted(jaxpr: Any) -> Iterator[bytes]:
    """The constants, which the text of a jaxpr shortens or leaves out."""
    for step in jaxpr.eqns:
        yield from (np.asarray(each.val).tobytes() for each in step.invars if isinstance(each, Literal))
        for inner in jax.tree.leaves(step.params):
            if hasattr(inner, "eqns"):
                yield from (np.asarray(each).tobytes() for each in getattr(inner, "consts", ()))
                yield from _unprinted(inner)


def round_size(count: int, least: int) -> int:
    """The length to pad arrays to. Short ones cost little to evaluate, so their steps are coarser."""
    doublings = np.log2(max(count, least) / least)
    steps = 1 if doublings <= 2 else 4
    return int(np.ceil(least * 2 ** (np.ceil(steps * doublings) / steps)))
