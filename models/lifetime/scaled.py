"""Lives with a `scale`, whose prior may be stated on a B life instead."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import Distribution

from ...data import Lifetimes
from ...data.errors import listing
from .. import math
from ..core.problem import Values
from ..hazards.base import Hazard
from ..math import Array
from ..predictors.design import LOG_FACTOR
from ..priors.stated import FEWEST_FAILURES, POSITIVE, PriorsByName
from .base import LifetimeModel, names_in

B_LIFE = re.compile(r"[bB](\d+(?:\.\d+)?)")
SHAPE_PRIOR_TEXT = "LogNormal(0.5, 1.5)"
SCALE_PRIOR_TEXT = "LogNormal(log(time watched per failure), 10)"
FEW_FOR_SHAPE, FEW_FOR_B_LIFE = 4, 3
"""Of groups. With more, the B life of an average group is quoted, which a wide spread would leave vague."""


def mean_age(data: Lifetimes) -> float:
    """The mean age at exit, which sets the scale of default priors."""
    return float(np.average(data.time, weights=data.count))


def shape_prior() -> dist.Distribution:
    return dist.LogNormal(0.5, 1.5)


def scale_prior(data: Lifetimes) -> dist.Distribution:
    """All but flat: its centre assumes a constant hazard, and a firm one would make early wear look mild."""
    time_per_failure = data.exposure / max(data.n_failures, FEWEST_FAILURES) or mean_age(data)
    return dist.LogNormal(np.log(time_per_failure), 10.0)


class ScaledLife(LifetimeModel):
    """If `priors` or `varying` names "b10", the age by which 10% fail takes the place of `scale`."""

    ranges = {"shape": POSITIVE, "scale": POSITIVE}
    default_prior_text = {"shape": SHAPE_PRIOR_TEXT, "scale": SCALE_PRIOR_TEXT}

    def default_priors(self, data: Lifetimes) -> PriorsByName:
        return {"shape": shape_prior(), "scale": scale_prior(data)}

    def log_life_per_scale(self, fraction: Array, values: Values) -> Array:
        """The log of the age by which `fraction` fail, if the scale is 1."""
        raise NotImplementedError

    def __post_init__(self) -> None:
        if self._b_lives:
            self._require_one_b_life()
            self._set(varying=[self._in_place_of(name) for name in names_in(self.varying)])
        super().__post_init__()

    @property
    def _b_lives(self) -> list[str]:
        with_prior = self.priors if isinstance(self.priors, Mapping) else ()
        named = [name for name in [*with_prior, *names_in(self.varying)] if B_LIFE.fullmatch(str(name))]
        return list(dict.fromkeys(named))

    def _require_one_b_life(self) -> None:
        name, *others = self._b_lives + [name for name in self.priors or () if name == "scale"]
        if others:
            raise ValueError(f"{listing([name, *others])} each set the scale. Give a prior to one of them.")
        if not 0 < float(name[1:]) < 100:
            raise ValueError(f"There is no life {name!r}: the number is a percentage, between 0 and 100.")
        if not self.traits.all_fail:
            raise ValueError(
                f"{type(self).__name__} may never reach its {name.upper()} life, so that cannot have a "
                "prior. Give one to scale."
            )

    def _in_place_of(self, name: str) -> str:
        return next(iter(self._b_lives), name) if name == "scale" else name

    @property
    def parameter_ranges(self) -> Mapping[str, tuple[float, float]]:
        return {self._in_place_of(name): limits for name, limits in self.ranges.items()}

    @property
    def few_groups(self) -> Mapping[str, int]:
        if not self._b_lives or self.varying != self.parameters:
            return {}
        return {name: FEW_FOR_B_LIFE if name in self._b_lives else FEW_FOR_SHAPE for name in self.varying}

    @property
    def predictable(self) -> Mapping[str, str]:
        return {"hazard": LOG_FACTOR} | {name: self._in_place_of(name) for name in self.ranges}

    def defaults_for(self, data: Any) -> Mapping[str, Distribution]:
        return {self._in_place_of(name): prior for name, prior in super().defaults_for(data).items()}

    def derived_from(self, values: Values) -> dict[str, Array]:
        if not self._b_lives or self._b_lives[0] not in values:
            return {}
        [name] = self._b_lives
        return {"scale": scale_for(self, values[name], float(name[1:]) / 100, values)}

    def _hazard(self, values: Values) -> Hazard:
        return super()._hazard({**values, **self.derived_from(values)})


def scale_for(model: ScaledLife, life: Array, fraction: Array, values: Values) -> Array:
    """At which that fraction of the units fail within the life."""
    with np.errstate(divide="ignore", over="ignore"):  # A shape near 0 gives an infinite scale.
        return life / math.exp(model.log_life_per_scale(fraction, values))
