"""The units that a question is about, and what their parameters say of their lives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ...data import Lifetimes
from ...models import LifetimeModel
from ...models.core.problem import Values
from ...models.lifetime.weibull import mean_age
from ..core.settings_at import Asked, At
from . import curves

Formula = Callable[[float, Values], np.ndarray]
"""Of an age or a fraction, and of parameters that are rows by groups."""
LOG_LAST_SURVIVAL = -25.0
SHARE_NODES = 161


@dataclass(frozen=True, eq=False)
class Population:
    """`values` are rows by groups: draws, or one estimate. `model` has only the modes that act."""

    model: LifetimeModel
    values: Values
    groups: dict[str, Any]
    asked: Asked
    typical_age: float

    @classmethod
    def of(
        cls, model: LifetimeModel, data: Lifetimes, values: Values, groups: dict[str, Any], at: At, mode: Any
    ) -> Self:
        acting = model if mode is None else model.alone(mode)
        return cls(acting, values, groups, Asked.of(acting, data, at), mean_age(data))

    @property
    def coords(self) -> dict[str, Any]:
        return self.groups | self.asked.coords

    def each(self, formula: Formula, points: np.ndarray) -> np.ndarray:
        """Rows by groups by settings, then any last axis of the formula's own, and then points."""
        shape = (len(self.values[self.model.parameters[0]]), len(self.groups.get("group", [0])))
        by_setting = []
        with np.errstate(all="ignore"):
            for setting in range(self.asked.size):
                values = self.model.under(self.asked.design.take([setting]), self.values)
                values = {name: np.broadcast_to(value, shape) for name, value in values.items()}
                by_setting.append(np.stack([formula(point, values) for point in points], axis=-1))
        return np.stack(by_setting, axis=2)

    def cdf(self, t: float, values: Values) -> np.ndarray:
        return -np.expm1(self.model.log_survival_from_zero(t, values))

    def hazard(self, t: float, values: Values) -> np.ndarray:
        return np.exp(self.model.log_hazard_at(t, values))

    def quantile(self, fraction: float, values: Values) -> np.ndarray:
        return self._age_at(np.log1p(-fraction), values)

    def discounted_life(self, rate: float, values: Values) -> np.ndarray:
        return curves.area(lambda t: self.model.log_survival_at(t, values) - rate * t, self.typical_age)

    def failed_by_mode(self, t: float, values: Values) -> np.ndarray:
        """With a last axis of modes. The age may be infinite."""
        end = np.minimum(t, self._last_age(values))
        log_shares = self.model.log_shares_within(0.0, np.where(end > 0, end, 1.0), values, SHARE_NODES)
        return np.stack(np.exp(log_shares) * self.cdf(end, values), axis=-1)

    def _last_age(self, values: Values) -> np.ndarray:
        """By which all but a trace have failed, of those that ever will."""
        farthest = self.typical_age * np.exp(curves.LOG_REACH)
        never = self.model.log_survival_at(farthest, values)
        return self._age_at(np.logaddexp(LOG_LAST_SURVIVAL, never), values)

    def _age_at(self, log_survival: Any, values: Values) -> np.ndarray:
        return curves.age_at(lambda t: self.model.log_survival_at(t, values), log_survival, self.typical_age)


def fractions(p: ArrayLike) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """As a vector, and the coordinate that they add to an answer."""
    levels = np.asarray(p, dtype=float)
    if levels.ndim > 1 or not np.all((levels > 0) & (levels < 1)):
        raise ValueError(f"p must be a fraction between 0 and 1, or a list of them, not {p!r}.")
    return np.atleast_1d(levels), {"p": levels} if levels.ndim else {}
