"""A model's own log likelihood, as a function of unconstrained coordinates."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...data import Lifetimes, Recurrences
from ...models.core.multilevel import Effect, range_of
from ...models.core.priors import POSITIVE, REAL, Closed, Prior
from ...models.core.problem import Values
from ...models.recurrence.frailty import VARIANCE
from ..lifetime.compression import group_log_likelihood
from ..lifetime.starts import draw_shared, likely_modes
from ..lifetime.terms import groups_of
from ..recurrence.likelihood import GapLikelihood

PRIOR_DRAWS = 64
FIRST_VARIANCE = 0.25
AT_LIMIT = 1e-4


@dataclass(frozen=True)
class Estimand:
    """One number, in `variable`. Its coordinate is its link above `floor`, in units of `width`."""

    link: Effect
    variable: str
    floor: float = 0.0
    width: float = 1.0

    limits = REAL
    """Of the coordinate. Beyond them the values repeat, as in a mirror."""

    def folded(self, coordinate: float) -> tuple[float, float]:
        """The coordinate within the limits that has the same value, and -1 if it lies in a mirror image."""
        return coordinate, 1.0

    def value(self, coordinate: np.ndarray) -> np.ndarray:
        return self.floor + self.link.to_natural(coordinate * self.width)

    def coordinate(self, value: np.ndarray) -> np.ndarray:
        return self.link.to_link(value - self.floor) / self.width

    def slope(self, coordinate: float) -> float:
        return self.width * np.exp(self.link.log_slope(coordinate * self.width))


class Variance(Estimand):
    """The square of its coordinate, so that a maximum at zero is a regular one."""

    limits = POSITIVE

    def folded(self, coordinate: float) -> tuple[float, float]:
        return abs(coordinate), np.copysign(1.0, coordinate)

    def value(self, coordinate: np.ndarray) -> np.ndarray:
        return coordinate**2

    def coordinate(self, value: np.ndarray) -> np.ndarray:
        return np.sqrt(value)

    def slope(self, coordinate: float) -> float:
        """At zero, there is no standard error."""
        return 2 * coordinate if abs(coordinate) > AT_LIMIT else np.nan


class Share(Estimand):
    """The squared sine of its coordinate, so that a maximum at 0 or at 1 is a regular one."""

    limits = (0.0, np.pi / 2)

    def folded(self, coordinate: float) -> tuple[float, float]:
        return float(np.arcsin(abs(np.sin(coordinate)))), np.copysign(1.0, np.sin(2 * coordinate))

    def value(self, coordinate: np.ndarray) -> np.ndarray:
        return np.sin(coordinate) ** 2

    def coordinate(self, value: np.ndarray) -> np.ndarray:
        return np.arcsin(np.sqrt(value))

    def slope(self, coordinate: float) -> float:
        slope = np.sin(2 * coordinate)
        return slope if abs(slope) > 2 * AT_LIMIT else np.nan


class Likelihood:
    """The priors supply starting points and nothing else."""

    model: Any

    def __init__(self, model: Any, data: Any) -> None:
        if isinstance(model, type) or getattr(model, "data_type", None) not in (Recurrences, Lifetimes):
            raise TypeError(f"mle takes a recurrence or lifetime model, not {model!r}.")
        model = model.for_data(data)
        model.require_data(data)
        model.require_sound_formula(data)
        if getattr(model, "varying", ()) or (not getattr(model, "pooled", True) and len(data.systems) > 1):
            raise ValueError(
                "mle fits one population. Pool the model, or fit one system or group with data.select(...)."
            )
        if model.is_fixed:
            raise ValueError(f"{model.call()} fixes every parameter, so there is nothing to estimate.")
        self.model, self.data = model, data
        self._terms = groups_of(model, data)[0] if model.data_type is Lifetimes else None
        priors = model.priors_for(data)
        self._starts = self._rough_values(priors)
        self.estimands = [self._parameter(name, priors) for name in model.free_parameters] + self._further()

    def _parameter(self, name: str, priors: Mapping[str, Prior]) -> Estimand:
        link = Effect(name, self.model.parameter_ranges.get(name) or range_of(priors[name]))
        if isinstance(link.range, Closed):
            return Share(link, name)
        width = np.std(self._starts[name]) if link.range == REAL else 1.0
        return Estimand(link, name, getattr(self.model, "floors", {}).get(name, 0.0), width)

    def _further(self) -> list[Estimand]:
        """The effects of terms, and the variance of a frailty."""
        found: list[Estimand] = []
        for link, formula in self.model.formulas_for(self.data).items():
            spreads = formula.own_spreads(link.free) if link.free else []
            for term, spread in zip(link.free, spreads, strict=True):
                name = f"{link.variable}[{formula.labels[term]}]"
                width = self.model.effect_width(link, self.data) / spread
                found.append(Estimand(Effect(name, REAL), link.variable, width=width))
        if getattr(self.model, "frailty", False):
            found.append(Variance(Effect(VARIANCE, POSITIVE), VARIANCE))
        return found

    def _rough_values(self, priors: Mapping[str, Prior]) -> dict[str, np.ndarray]:
        model, rng = self.model, np.random.default_rng(0)
        if self._terms is None:
            rough = model.rough_estimates(model.history_of(self.data))
            drawn = rough or model.draw_one_system(self.data, PRIOR_DRAWS, rng)
            return {name: np.ravel(drawn[name]) for name in model.free_parameters}
        values = {
            effect.name: np.array(draw_shared(effect, priors, (PRIOR_DRAWS,), rng))
            for effect in model.effects_under(priors)
        }
        for row, hint in enumerate(likely_modes(model, self.data)):
            for name in hint.keys() & values.keys():
                values[name][row] = hint[name]
        return values

    @property
    def names(self) -> list[str]:
        return [each.link.name for each in self.estimands]

    @property
    def starts(self) -> np.ndarray:
        """With no effects."""
        known = {VARIANCE: np.full(1, FIRST_VARIANCE)} | self._starts
        columns = [each.coordinate(known.get(each.variable, np.zeros(1))) for each in self.estimands]
        return np.column_stack(np.broadcast_arrays(*columns))

    def natural(self, points: np.ndarray) -> np.ndarray:
        return np.stack([each.value(points[..., i]) for i, each in enumerate(self.estimands)], axis=-1)

    def slopes(self, point: np.ndarray) -> np.ndarray:
        """The derivative of each parameter by its coordinate."""
        return np.array([each.slope(x) for each, x in zip(self.estimands, point, strict=True)])

    def values(self, points: np.ndarray) -> Values:
        """Each variable as points by elements, in the form that the model's formulas take."""
        natural = self.natural(points)
        variables = np.array([each.variable for each in self.estimands])
        fixed = {name: np.full((len(points), 1), value) for name, value in self.model.fixed_values.items()}
        return self.model.completed(fixed | {str(name): natural[:, variables == name] for name in variables})

    def __call__(self, points: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = self.values(points)
            if self._terms is not None:
                total = group_log_likelihood(self.model, self._terms, values)
            else:
                gaps = self.model.gaps_of(self.data).informative()
                total = GapLikelihood(self.model, self.data, values, len(points)).together(gaps)
        return np.where(np.isfinite(total), total, -np.inf)
