"""NumPyro's No-U-Turn sampler, as steps for the shared driver."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
from jax.flatten_util import ravel_pytree
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo

from ...models.core.problem import Values
from ...models.math import Array
from . import density, driver
from .coordinates import Program, Target, Task
from .settings import Draws, Settings

MOST_DENSE = 12
"""Up to this many dimensions, warm-up learns a dense mass matrix."""


class State(NamedTuple):
    position: density.Position
    kernel: Any


@dataclass(frozen=True)
class Nuts:
    program: Program
    names: tuple[str, ...]
    warmup: int
    target_accept: float

    def _kernel(self, position: density.Position, task: Task, known: Any = None) -> tuple[Any, Any, Any]:
        flat, unravel = ravel_pytree(position)
        init, sample = hmc(lambda x: -density.log_density(self.program, task, unravel(x)), algo="NUTS")
        first = init(
            flat if known is None else ParamInfo(known.z, known.potential_energy, known.z_grad),
            self.warmup,
            dense_mass=flat.size <= MOST_DENSE,
            target_accept_prob=self.target_accept,
            trajectory_length=None,
        )
        return first, sample, unravel

    def init(self, key: Array, start: density.Position, task: Task) -> State:
        return State(start, _without_keys(self._kernel(start, task)[0]))

    def step(self, key: Array, state: State, task: Task, iteration: Array) -> tuple[State, driver.Arrays]:
        _, sample, unravel = self._kernel(state.position, task, state.kernel)
        new = sample(_with_keys(state.kernel, *jax.random.split(key)))
        info = {
            "diverging": new.diverging,
            "energy": new.energy,
            "lp": -new.potential_energy,
            "n_steps": new.num_steps,
            "acceptance_rate": new.accept_prob,
            "step_size": new.adapt_state.step_size,
        }
        return State(unravel(new.z), _without_keys(new)), info

    def keep(self, state: State, task: Task) -> driver.Arrays:
        return density.variables(self.program, task, state.position, self.names)


def _with_keys(kernel: Any, key: Array, adaptation_key: Array) -> Any:
    return kernel._replace(rng_key=key, adapt_state=kernel.adapt_state._replace(rng_key=adaptation_key))


def _without_keys(kernel: Any) -> Any:
    """The driver supplies the randomness of each step."""
    return _with_keys(kernel, None, None)


def sample(
    target: Target, settings: Settings, known: Sequence[Values] | None = None, target_accept: float = 0.9
) -> Draws:
    """`known` holds starting values of some sites, for each chain."""
    settings = settings.with_defaults()
    sampler = Nuts(target.program, tuple(target.problem.dims), settings.warmup, target_accept)
    draws = driver.run(sampler, density.find_starts(target, settings, known), target.task, settings, "nuts")
    return target.verified(draws)
