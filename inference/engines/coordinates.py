"""A declaration as a sampler sees it: in other coordinates, and perhaps with a cheaper likelihood.

Neither changes the posterior, and the priors always come from the declaration itself.
"""

from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro import handlers
from numpyro.distributions.util import sum_rightmost

from ...models.core.model import Model
from ...models.core.problem import Problem, Values, run_declaration
from ...models.core.sites import Site, is_latent
from ...models.math import Array
from .whitening import Whitening

LIKELIHOOD = "_likelihood"


@dataclass(frozen=True)
class Coordinates:
    """Those of the libraries themselves, which a family's subclass improves on.

    The methods use `models.math`, so they serve NumPyro and PyMC alike. `aids` are the arrays that they need.
    """

    @property
    def integrated(self) -> tuple[str, ...]:
        """The variables that `log_likelihood` has integrated out, so that no sampler sees them."""
        return ()

    def moves(self, name: str) -> bool:
        """Whether this variable has a coordinate here."""
        return False

    def place(self, name: str, free: Array, earlier: Values, aids: Any) -> tuple[Array, Array]:
        """The variable at a real coordinate, given those declared earlier, and the log Jacobian."""
        raise NotImplementedError

    def sites(self, values: Values, aids: Any) -> dict[str, Array]:
        """`values`, with whichever coordinates are known to lie at them."""
        return dict(values)

    def modest(self, count: int, rng: np.random.Generator, aids: Any) -> dict[str, np.ndarray]:
        """Values to start a search from, for the variables whose priors are too wide for that."""
        return {}

    def log_likelihood(self, values: Values, aids: Any) -> Array:
        """The log density of the observed variable, summed by group or in all."""
        raise NotImplementedError


@dataclass(frozen=True)
class Whitened(Coordinates):
    """These effects of predictors move in the coordinates of `aids.whitening`."""

    whitened: tuple[str, ...] = field(default=(), kw_only=True)

    def moves(self, name: str) -> bool:
        return name in self.whitened

    def place(self, name: str, free: Array, earlier: Values, aids: Any) -> tuple[Array, Array]:
        return aids.whitening.place(name, free)

    def sites(self, values: Values, aids: Any) -> dict[str, Array]:
        return {**values, **{free_name(name): free for name, free in aids.whitening.freed(values).items()}}

    def modest(self, count: int, rng: np.random.Generator, aids: Any) -> dict[str, np.ndarray]:
        return aids.whitening.scattered(count, rng)


def free_name(name: str) -> str:
    return f"_{name}_free"


def whitened_in(problem: Problem[Model], whitening: Whitening) -> tuple[str, ...]:
    """The effects of predictors, but for any to which a user's declaration gives a prior of its own."""
    return tuple(name for name in whitening.sizes if problem.variables[name].stated_as == name)


class Task(NamedTuple):
    """The arrays of a `Program`: the arguments of the declaration, and the aids of the coordinates.

    If the parameters are `given`, nothing is sampled, and only the likelihood has a meaning. The
    shortcut likelihood is raised to the `power`.
    """

    inputs: Any
    aids: Any = None
    given: Values | None = None
    power: Any = 1.0


@dataclass(frozen=True)
class Program:
    """A NumPyro function of a `Task`.

    With `shortcut`, the likelihood of the coordinates stands in for the observed variable.
    """

    model: Model
    coordinates: Coordinates
    shortcut: bool = False

    def __call__(self, task: Task) -> None:
        integrated = self.coordinates.integrated
        without_data: Any = nullcontext()
        if self.shortcut:
            without_data = handlers.block(hide=[task.inputs.observed.name, *integrated])

        def stand_in(site: Site) -> Array:
            if task.given and site["name"] in task.given:
                return task.given[site["name"]]
            is_unused = site["name"] in integrated or (task.given and is_latent(site))
            return jnp.ones(site["fn"].shape()) if is_unused else None

        with handlers.trace() as sites:

            def config(site: Site) -> Any:
                movable = is_latent(site) and site["value"] is None and self.coordinates.moves(site["name"])
                return partial(self._move, _values(sites), task.aids) if movable else None

            with handlers.reparam(config=config), without_data, handlers.substitute(substitute_fn=stand_in):
                run_declaration(self.model, *task.inputs)
        if self.shortcut:
            numpyro.factor(
                LIKELIHOOD, task.power * self.coordinates.log_likelihood(_values(sites), task.aids)
            )

    def _move(self, earlier: Values, aids: Any, name: str, prior: Any, _: None) -> tuple[None, Array]:
        """A `Reparam` of NumPyro's."""
        flat = dist.ImproperUniform(dist.constraints.real, prior.batch_shape, prior.event_shape)
        free = numpyro.sample(free_name(name), flat)
        value, log_jacobian = self.coordinates.place(name, free, earlier, aids)
        log_jacobian = sum_rightmost(jnp.broadcast_to(log_jacobian, free.shape), prior.event_dim)
        numpyro.factor(f"_{name}_density", prior.log_prob(value) + log_jacobian)
        return None, value


def _values(sites: dict[str, Site]) -> Values:
    return {name: site["value"] for name, site in sites.items() if site["type"] != "plate"}
