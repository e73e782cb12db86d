"""A family that is one formula, as a user writes it. JAX or PyTensor gives its derivative."""

from collections.abc import Callable, Mapping
from dataclasses import field
from functools import partial
from typing import ClassVar, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution

from .. import math
from ..core.tracing import elementwise
from ..math import Array
from ..priors.stated import draw
from .base import Hazard

DRAWS, AGES = 20, 25
EARLIEST = 1e-3
"""As a share of the greatest age."""
TOLERANCE = 1e-6
MOST_FAULTY = 0.85
"""A sound formula may fail at some draws, where a prior is wider than the range in which it holds."""


class Family(Protocol):
    """A model that has a method by the name of its `formula`."""

    formula: ClassVar[str]

    def hazard_at(self, values: Mapping[str, Array]) -> Hazard: ...


class Claim(NamedTuple):
    """Times its `sign`, a formula is a cumulative hazard: it is 0 at age 0, and never falls."""

    sign: int
    wrong_side: str
    wrong_way: str
    meaning: str


CLAIMS = {
    "log_survival": Claim(
        -1, "is above 0", "rises with age", "the logarithm of the chance to survive past t"
    ),
    "cumulative_hazard": Claim(
        1, "is negative", "falls with age", "the integral of the hazard from age 0 to t"
    ),
    "mean_count": Claim(
        1, "is negative", "falls with age", "the expected number of failures from age 0 to t"
    ),
}
"""By the name of the formula."""


class Written(Hazard):
    """The `formula` of a model, at these values of its arguments."""

    values: dict[str, Array]
    model: Family = field(metadata={"static": True})

    def cumulative(self, t: Array) -> Array:
        if any(map(math.is_traced, [t, *self.values.values()])):
            return self._traced(self._formula, t)
        with jax.enable_x64(True):  # It may be written with jax.numpy.
            return np.asarray(self._formula(t, **self.values))

    def log_at(self, t: Array) -> Array:
        slope = partial(math.derivative, self._formula)

        def of_numbers(_: None, t: Array, *numbers: Array) -> Array:
            return slope(t, **dict(zip(self.values, numbers, strict=True)))

        if any(map(math.is_traced, [t, *self.values.values()])):
            hazard = self._traced(slope, t)
        else:
            hazard = elementwise(of_numbers, None, t, *self.values.values())
        # Where the formula is flat, its slope may not be a number.
        return math.log(math.above_zero(math.where(abs(hazard) >= 0, hazard, 0.0)))

    def _traced(self, function: Callable[..., Array], t: Array) -> Array:
        """Before a threshold the formula is 0, which the chain rule would multiply by an infinite slope."""
        if any(map(math.is_symbolic, [t, *self.values.values()])):
            return function(t, **self.values)

        def at_one(t: Array, *numbers: Array) -> Array:
            values = dict(zip(self.values, numbers, strict=True))
            held = jax.lax.stop_gradient(values)
            is_flat = self._formula(t, **held) == 0
            return function(t, **jax.tree.map(partial(jnp.where, is_flat), held, values))

        return jnp.vectorize(at_one)(t, *self.values.values())

    def _formula(self, t: Array, **values: Array) -> Array:
        name = self.model.formula
        try:
            return CLAIMS[name].sign * getattr(self.model, name)(t, **values)
        except TypeError as error:
            raise TypeError(
                f"{type(self.model).__name__}.{name} failed: {str(error).splitlines()[0]}\nWrite it with "
                "arithmetic and the functions of priorzoo.models.math, which every engine understands."
            ) from error


def require_claim(model: Family, priors: Mapping[str, Distribution], last_age: float) -> None:
    """Refuse a formula that is not what its name says. It is tried at draws from the priors."""
    claim, rng = CLAIMS[model.formula], np.random.default_rng(0)
    ages = last_age * np.append(0.0, np.geomspace(EARLIEST, 1, AGES))
    draws = {name: draw(prior, (DRAWS,), rng) for name, prior in priors.items()}
    hazards = [model.hazard_at({name: each[i] for name, each in draws.items()}) for i in range(DRAWS)]
    with np.errstate(all="ignore"):
        curves = np.array([np.broadcast_to(hazard.cumulative(ages), ages.shape) for hazard in hazards])
        faults = {
            claim.wrong_side: (curves < -TOLERANCE).any(axis=1),
            claim.wrong_way: (np.diff(curves) < -TOLERANCE * (1 + np.abs(curves[:, 1:]))).any(axis=1),
            "is not 0 at age 0": np.abs(curves[:, 0]) > TOLERANCE,
        }
    if np.any(np.isnan(curves[:, 1]) & np.isfinite(curves[:, -1])):
        raise ValueError(
            f"{type(model).__name__}.{model.formula} is not a number at early ages. If nothing fails before "
            "a threshold, count the age as math.maximum(t - threshold, 0)."
        )
    faulty = np.any(list(faults.values()), axis=0).sum()
    if faulty > MOST_FAULTY * DRAWS:
        found = " and ".join(fault for fault, where in faults.items() if where.any())
        raise ValueError(
            f"{type(model).__name__}.{model.formula} {found}, at {faulty} "
            f"of {DRAWS} draws from its priors. It must return {claim.meaning}."
        )
