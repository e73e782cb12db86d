"""NumPyro's No-U-Turn sampler, as steps for the shared driver."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
from numpyro.infer.hmc import hmc
from numpyro.infer.hmc_util import euclidean_kinetic_energy
from numpyro.infer.util import ParamInfo

from ...models.core.problem import Values
from ...models.core.tracing import Traced
from ...models.math import Array
from ..posterior import Posterior
from . import driver
from .settings import Draws, Settings

TARGET_ACCEPT = 0.9
MOST_DENSE = 12
"""Up to this many dimensions, warm-up learns a dense mass matrix."""


class Inputs(NamedTuple):
    density: Traced
    reported: Traced


@dataclass(frozen=True)
class Nuts:
    """Its state is that of NumPyro's kernel."""

    names: tuple[str, ...]
    warmup: int
    target_accept: float

    def _kernel(self, point: Array, inputs: Inputs, known: Any = None) -> tuple[Any, Any]:
        init, sample = hmc(lambda x: -inputs.density(x), kinetic_fn=_kinetic_energy, algo="NUTS")
        first = init(
            point if known is None else ParamInfo(known.z, known.potential_energy, known.z_grad),
            self.warmup,
            dense_mass=point.size <= MOST_DENSE,
            target_accept_prob=self.target_accept,
            trajectory_length=None,
        )
        return first, sample

    def init(self, key: Array, start: Array, inputs: Inputs) -> Any:
        return _without_keys(self._kernel(start, inputs)[0])

    def step(self, key: Array, state: Any, inputs: Inputs, iteration: Array) -> tuple[Any, driver.Arrays]:
        _, sample = self._kernel(state.z, inputs, state)
        new = sample(_with_keys(state, *jax.random.split(key)))
        info = {
            "diverging": new.diverging,
            "energy": new.energy,
            "lp": -new.potential_energy,
            "n_steps": new.num_steps,
            "acceptance_rate": new.accept_prob,
            "step_size": new.adapt_state.step_size,
        }
        return _without_keys(new), info

    def keep(self, state: Any, inputs: Inputs) -> driver.Arrays:
        return dict(zip(self.names, inputs.reported(state.z), strict=True))


def _kinetic_energy(inverse_mass: Array, momentum: Array) -> Array:
    """With a dense matrix, a huge momentum can overflow to minus infinity, which NUTS would accept."""
    return abs(euclidean_kinetic_energy(inverse_mass, momentum))


def _with_keys(kernel: Any, key: Array, adaptation_key: Array) -> Any:
    return kernel._replace(rng_key=key, adapt_state=kernel.adapt_state._replace(rng_key=adaptation_key))


def _without_keys(kernel: Any) -> Any:
    """The driver supplies the randomness of each step."""
    return _with_keys(kernel, None, None)


def sample(
    posterior: Posterior,
    settings: Settings,
    known: Sequence[Values] | None = None,
    target_accept: float = TARGET_ACCEPT,
) -> Draws:
    """`known` holds starting values of some variables, for each chain."""
    settings = settings.with_defaults()
    sampler = Nuts(posterior.names, settings.warmup, target_accept)
    inputs = Inputs(posterior.density, posterior.reported)
    return posterior.verified(
        driver.run(sampler, posterior.starts(settings, known), inputs, settings, "nuts")
    )
