"""A digest of a log density, taken from a fresh trace of the declaration."""

import hashlib
from functools import partial
from typing import Any

import jax
from numpyro.distributions import Distribution

from ...models.core.model import Model
from ...models.core.problem import Problem
from . import density

_last_seen: dict[Model, bytes] = {}


def is_prior(node: Any) -> bool:
    """NumPyro orders a distribution's leaves differently in each process, so a digest must not open one."""
    return isinstance(node, Distribution)


def of_density(problem: Problem) -> bytes:
    """It covers every formula, prior and constant, but of the inputs' arrays only the shapes."""
    nodes, structure = jax.tree.flatten(problem.inputs, is_leaf=is_prior)
    arrays = [None if is_prior(node) else node for node in nodes]

    def declaration(arrays: list[Any]) -> None:
        filled = [node if is_prior(node) else array for node, array in zip(nodes, arrays, strict=True)]
        problem.model.run_declaration(*jax.tree.unflatten(structure, filled))

    program: Any = declaration
    with jax.enable_x64(True):
        position = jax.eval_shape(partial(density.scattered, program), arrays, jax.random.key(0))
        text = jax.jit(partial(density.log_density, program)).lower(arrays, position).as_text()
    return hashlib.sha256(text.encode()).digest()


def forget_if_changed(problem: Problem) -> None:
    """Compiled code is kept by the model, but what a user's class computes can change unseen."""
    now = of_density(problem)
    if _last_seen.get(problem.model, now) != now:
        jax.clear_caches()
    _last_seen[problem.model] = now
