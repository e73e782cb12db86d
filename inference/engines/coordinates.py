"""A declaration as a sampler sees it: in other coordinates, and perhaps with a cheaper likelihood.

Neither changes the posterior, and the priors always come from the declaration itself.
"""

from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro import handlers
from numpyro.distributions.util import sum_rightmost

from ...models.core.problem import Problem, Values
from ...models.core.running import Site, is_latent, trace_somewhere
from ...models.core.variants import require_usual_likelihood
from ...models.math import Array
from .settings import Draws
from .whitening import Whitening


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

    def log_likelihood(self, values: Values, aids: Any) -> Array:
        """The log density of the observed variable, summed by group or in all."""
        raise NotImplementedError


def free_name(name: str) -> str:
    return f"_{name}_free"


def whitened_in(problem: Problem, whitening: Whitening) -> tuple[str, ...]:
    """The effects of predictors, but for any to which a user's declaration gives a prior of its own."""
    if not problem.model.has_own_declaration or not whitening.sizes:
        return tuple(whitening.sizes)
    with jax.enable_x64(True):
        sites = trace_somewhere(partial(problem.model.run_declaration, *problem.inputs))
    return tuple(name for name in whitening.sizes if sites[name].get("fn") is problem.inputs.priors[name])


class Task(NamedTuple):
    """The arrays of a `Program`: the arguments of the declaration, and the aids of the coordinates."""

    inputs: Any
    aids: Any = None


@dataclass(frozen=True)
class Program:
    """A NumPyro function of a `Task`. Equal programs share compiled code.

    With `shortcut`, the likelihood of the coordinates stands in for the observed variable.
    """

    model: Any
    coordinates: Coordinates
    shortcut: bool = False

    def __call__(self, task: Task) -> None:
        integrated = self.coordinates.integrated
        without_data: Any = nullcontext()
        if self.shortcut:
            without_data = handlers.block(hide=[task.inputs.observed.name, *integrated])

        def stand_in(site: Site) -> Array:
            return jnp.ones(site["fn"].shape()) if site["name"] in integrated else None

        with handlers.trace() as sites:

            def config(site: Site) -> Any:
                movable = is_latent(site) and site["value"] is None and self.coordinates.moves(site["name"])
                return partial(self._move, _values(sites), task.aids) if movable else None

            with handlers.reparam(config=config), without_data, handlers.substitute(substitute_fn=stand_in):
                self.model.run_declaration(*task.inputs)
        if self.shortcut:
            numpyro.factor("_likelihood", self.coordinates.log_likelihood(_values(sites), task.aids))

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


@dataclass(frozen=True, eq=False)
class Target:
    """A problem with the coordinates to sample it in."""

    problem: Problem
    coordinates: Coordinates
    aids: Any = None
    shortcut: bool = False

    @property
    def program(self) -> Program:
        return Program(self.problem.model, self.coordinates, self.shortcut)

    @property
    def task(self) -> Task:
        return Task(self.problem.inputs, self.aids)

    def verified(self, draws: Draws) -> Draws:
        """Refused if the shortcut stood in for a user's declaration, and differs from it at the draws."""
        if self.shortcut and self.problem.model.has_own_declaration:
            require_usual_likelihood(self.problem, _extremes(draws))
        return draws


def _extremes(draws: Draws) -> dict[str, np.ndarray]:
    """The draws at which each variable is least and greatest, where a clip or a switch would show."""
    flat = {name: values.reshape(-1, *values.shape[2:]) for name, values in draws.variables.items()}
    ends = [(values.argmin(), values.argmax()) for values in flat.values()]
    rows = [np.unravel_index(end, values.shape)[0] for end, values in zip(ends, flat.values(), strict=True)]
    return {name: values[np.ravel(rows)] for name, values in flat.items()}
