"""Compiled code is kept by the model, but what a user's class computes can change while the class stays."""

import hashlib
from functools import partial
from typing import Any

import jax

from ...models.core.model import Model
from ...models.core.problem import Problem
from . import density

_last_programs: dict[Model, bytes] = {}


def forget_if_changed(problem: Problem) -> None:
    """Discard compiled code if the log density, traced afresh, is not the one last seen for this model."""
    model, now = problem.model, hashlib.sha256(_program(problem).encode()).digest()
    if _last_programs.get(model, now) != now:
        jax.clear_caches()
    _last_programs[model] = now


def _program(problem: Problem) -> str:
    def declaration(inputs: Any) -> None:
        problem.model.run_declaration(*inputs)

    program: Any = declaration
    with jax.enable_x64(True):
        position = jax.eval_shape(partial(density.scattered, program), problem.inputs, jax.random.key(0))
        return jax.jit(partial(density.log_density, program)).lower(problem.inputs, position).as_text()
