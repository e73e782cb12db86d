"""The units that a question is about, and what their hazard says of their lives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...data import Lifetimes
from ...data.container import positions
from ...models import LifetimeModel
from ...models.core.problem import Values
from ...models.hazards.base import Hazard
from ...models.hazards.conditional import Remaining
from ...models.lifetime.base import failure_modes
from ...models.math import Array
from ..core.draws import median_and_interval
from ..posterior import Posterior
from ..scoring.marginals import Plate
from . import curves
from .arguments import Asked

Formula = Callable[[float, Hazard], np.ndarray]
"""Of an age or a fraction, and of a hazard that is rows by groups."""
LOG_LAST_SURVIVAL = -25.0
SHARE_NODES = 161


@dataclass(frozen=True, eq=False)
class Population:
    """`values` are rows by groups: draws, or one estimate. `model` has only the modes that act.

    The units have reached the age `given`.
    """

    model: LifetimeModel
    values: Values
    groups: dict[str, Any]
    asked: Asked
    typical_age: float
    given: float = 0.0

    @property
    def coords(self) -> dict[str, Any]:
        return self.groups | self.asked.coords

    def each(self, formula: Formula, points: np.ndarray) -> np.ndarray:
        """Rows by groups by settings, then any last axis of the formula's own, and then points."""
        shape = (len(self.values[self.model.parameters[0]]), len(self.groups.get("group", [0])))
        by_setting = []
        with np.errstate(all="ignore"):
            for setting in range(self.asked.size):
                hazard = self.model.hazard_at(self.values, self.asked.design.take([setting]))
                hazard = hazard.map(lambda value: np.broadcast_to(value, shape))
                by_setting.append(np.stack([formula(point, hazard) for point in points], axis=-1))
        return np.stack(by_setting, axis=2)

    def cdf(self, t: Array, hazard: Hazard) -> np.ndarray:
        return -np.expm1(self._further(hazard).log_survival(t - self.given))

    def hazard(self, t: float, hazard: Hazard) -> np.ndarray:
        return np.exp(hazard.log_at(t))

    def quantile(self, fraction: float, hazard: Hazard) -> np.ndarray:
        return self.given + self._age_at(np.log1p(-fraction), self._further(hazard))

    def discounted_life(self, rate: float, hazard: Hazard) -> np.ndarray:
        further = self._further(hazard)
        return self.given + curves.area(lambda t: -further.cumulative(t) - rate * t, self.typical_age)

    def failed_by_mode(self, t: float, hazard: Any) -> np.ndarray:
        """With a last axis of modes. The age may be infinite."""
        never = -hazard.cumulative(self.typical_age * np.exp(curves.LOG_REACH))
        # By this age all but a trace have failed, of those that ever will.
        end = np.minimum(t, self._age_at(np.logaddexp(LOG_LAST_SURVIVAL, never), hazard))
        log_shares = hazard.log_shares_within(0.0, np.where(end > 0, end, 1.0), SHARE_NODES)
        return np.stack(np.exp(log_shares) * self.cdf(end, hazard), axis=-1)

    def _further(self, hazard: Hazard) -> Hazard:
        return Remaining(hazard, self.given) if self.given else hazard

    def _age_at(self, log_survival: Any, hazard: Hazard) -> np.ndarray:
        return curves.age_at(lambda t: -hazard.cumulative(t), log_survival, self.typical_age)


def parameter_draws(
    fit: Any, group: Any = None, population: str | None = None
) -> tuple[Values, dict[str, Any]]:
    """Each parameter as draws by the groups asked about, and those groups' coordinate."""
    if population not in (None, "average", "new") or (population and group is not None):
        raise ValueError("Give either group=, or population='average' or 'new'.")
    varying, groups, values = fit.model.varying, fit.data.groups, fit.model.space.among(fit.draws)
    if not varying and group is None:
        return values, {}
    if population:
        return values | fit.of_population(population == "new"), {}
    if group is None:
        return values, {"group": list(groups)}
    chosen = positions(groups, group, "group")
    values |= {name: values[name][:, chosen] for name in varying}
    return values, {"group": [groups[i] for i in chosen]} if np.ndim(group) else {}


def population_in_closed_form(fit: Any, is_new: bool) -> Values:
    """A saved fit keeps its answers, so these random numbers must stay."""
    rng, draws, values = np.random.default_rng(fit.stream), fit.draws, {}
    for parameter in fit.problem.linked:
        if parameter.varying:
            level = rng.random((draws.count, 1)) if is_new else 0.5
            typical, spread = draws[parameter.typical], draws[parameter.spread]
            values[parameter.name] = parameter.population_quantile(level, typical, spread)
    return values


def population_as_declared(fit: Any, is_new: bool, names: Sequence[str] = ()) -> Values:
    plate = Plate.of(Posterior(fit.problem), "group")
    member = plate.new_member if is_new else plate.median_member
    return member(fit.draws, names or fit.model.varying, np.random.default_rng(fit.stream))


def mode_table(units: Population, fraction: float, level: float) -> pd.DataFrame:
    """Each mode's share of all eventual failures, and the age by which `fraction` would fail without it."""
    names, point = failure_modes(units.model), np.array([fraction])
    failed = units.each(units.failed_by_mode, np.array([np.inf]))[..., 0]
    life = units.each(units.quantile, point)
    without = np.full(failed.shape, np.inf)
    for position, name in enumerate(names):
        if others := [other for other in names if other != name]:
            rest = replace(units, model=units.model.only(others))
            without[..., position] = rest.each(rest.quantile, point)[..., 0]
    with np.errstate(invalid="ignore"):
        measures = {
            "share": failed / failed.sum(axis=-1, keepdims=True),
            f"B{100 * fraction:g} without it": without,
            "times as long": without / life,
        }
    coords = units.coords | {"mode": list(names)}
    rows = pd.MultiIndex.from_product(list(coords.values()), names=list(coords))
    index = rows if len(coords) > 1 else rows.get_level_values(0)
    parts = {}
    for name, draws in measures.items():
        flat = draws.reshape(len(draws), -1)
        quantiles = median_and_interval(flat, level, axis=0)
        parts[name] = pd.DataFrame(quantiles.T, index, ["median", "lower", "upper"])
    return pd.concat(parts, axis=1)


def ranked_groups(measure: xr.DataArray, data: Lifetimes, is_value: bool, level: float) -> pd.DataFrame:
    """`measure` has draws for each group: of a life, or of the value lost, of which less is better."""
    if measure.sizes.get("setting", 1) > 1:
        raise ValueError("A ranking is for one setting. Ask for each in turn.")
    draws = measure.to_numpy().reshape(-1, len(data.groups))
    merit = -draws if is_value else draws
    best = merit == merit.max(axis=1, keepdims=True)
    quantiles = median_and_interval(draws, level, axis=0)
    table = pd.DataFrame(quantiles.T, pd.Index(data.groups, name="group"), ["median", "lower", "upper"])
    table["p_best"] = (best / best.sum(axis=1, keepdims=True)).mean(axis=0)
    table = table.sort_values("median", ascending=is_value, kind="stable")
    table.attrs = {"measure": str(measure.name), "unit": None if is_value else data.unit, "level": level}
    return table
