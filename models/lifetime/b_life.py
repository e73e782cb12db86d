"""Lives with a `scale`, whose prior may be stated on a B life instead."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...data import Lifetimes
from ...data.errors import listing
from .. import math
from ..core.priors import Prior
from ..core.problem import Dims, Problem, Values
from ..math import Array
from .base import LifetimeModel, names_in

B_LIFE = re.compile(r"[bB](\d+(?:\.\d+)?)")
FEW_FOR_SHAPE, FEW_FOR_B_LIFE = 4, 3
"""Of groups. With more, the B life of an average group is quoted, which a wide spread would leave vague."""


@dataclass(frozen=True, eq=False, repr=False)
class ScaledLife(LifetimeModel):
    """If `priors` or `varying` names "b10", the age by which 10% fail takes the place of `scale`."""

    def log_life_per_scale(self, fraction: Array, values: Values) -> Array:
        """The log of the age by which `fraction` fail, if the scale is 1."""
        raise NotImplementedError

    def completed(self, values: Values) -> dict[str, Array]:
        values = super().completed(values)
        return values | {f"log_{name}": math.log(values[name]) for name in self.ranges}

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
        if not self.all_fail:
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
        return {name: self._in_place_of(name) for name in self.ranges}

    def defaults_for(self, data: Any) -> Mapping[str, Prior]:
        return {self._in_place_of(name): prior for name, prior in super().defaults_for(data).items()}

    def derived_from(self, values: Values) -> dict[str, Array]:
        if not self._b_lives or "scale" in values:
            return {}
        [name] = self._b_lives
        values = {**self.fixed_values, **values}
        fraction = float(name[1:]) / 100
        with np.errstate(divide="ignore", over="ignore"):  # A shape near 0 gives an infinite scale.
            return {"scale": values[name] / math.exp(self.log_life_per_scale(fraction, values))}

    def auxiliary_dims(self, data: Lifetimes) -> Mapping[str, Dims]:
        if not self._b_lives:
            return {}
        return {"scale": ("group",) if self.varying else ()}

    def auxiliary_draws(self, problem: Problem, reported: Values) -> dict[str, np.ndarray]:
        columns = {name: np.atleast_3d(reported[name]) for name in self.parameters}
        scale = self.derived_from(columns)["scale"]
        return {"scale": scale if self.varying else scale[..., 0]}
