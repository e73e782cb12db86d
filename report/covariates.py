"""The settings of a fit's covariates that its answers and plots speak of."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data import Lifetimes, spells
from ..inference.events import EventFit
from ..inference.external.tabulated import Tabulated
from ..inference.questions.arguments import At, settings_of, spelt
from ..models.predictors.formula_text import (
    covariates_in,
    covariates_of,
    function_of,
    is_category,
    predictors_using,
    terms_in,
)
from .wording import listed_setting

DEGREES = 10.0
WIDE_RATIO = 4.0
"""A logged covariate that spans this much is described by its doubling, and otherwise by a tenth more."""
CURVE_POINTS = 21
Step = tuple[str, Any, Any]
"""A change of one covariate in words, with its values before and after."""
Response = Callable[[pd.DataFrame], np.ndarray]
"""The log of the fitted life or rate at some settings, which shows where a curve turns."""


class Change(NamedTuple):
    """A step in one covariate, from the first row of `settings` to the second."""

    covariate: str
    in_words: str
    settings: pd.DataFrame


class Covariate:
    """One column, and how it enters a fit's formulas. A number has no `levels`."""

    def __init__(self, fit: EventFit, name: str) -> None:
        self.name = name
        self.values = _all_values(fit)[name]
        self.function = function_of(fit.model, name)
        self.levels: list[Any] = []
        if is_category(fit.model, fit.data, name):
            self.levels = pd.Categorical(self.values).remove_unused_categories().categories.tolist()
        terms = [term for formula in fit.model.predictors.values() for term in terms_in(formula)]
        self._factors = {factor for term in terms for factor in term if name in covariates_in(factor)}
        self._terms = [names for term in terms if name in (names := covariates_in(":".join(term)))]

    @property
    def typical(self) -> Any:
        """A category's baseline, or a number's median."""
        return self.levels[0] if self.levels else self.values.quantile(0.5, interpolation="lower")

    @property
    def extremes(self) -> list[float]:
        return [self.values.min(), self.values.max()]

    @property
    def partners(self) -> list[str]:
        """The covariates that share a term with this one."""
        return list(dict.fromkeys(other for term in self._terms for other in term if other != self.name))

    def steps(self, background: dict[str, Any], response: Response) -> list[Step]:
        """The changes that describe its effect, where the other covariates are at `background`."""
        distinct = np.unique(self.values)
        if self.levels or (len(distinct) == 2 and self.function is None):
            baseline, *others = self.levels or distinct.tolist()
            return [self._from_to(baseline, other) for other in others]
        is_linear = self._factors == {f"`{self.name}`"}
        is_curve = len(self._factors) > 1 or any(factor.startswith("I(") for factor in self._factors)
        is_in_expression = not is_linear and self.function is None  # log(x**2 + 1) may turn, unlike log(x).
        if len(distinct) > 2 and (is_curve or is_in_expression):
            turns = self._turns(background, response)
            if turns or is_curve:
                low, high = self.extremes
                breaks = turns or [np.median(distinct)]
                return [self._from_to(before, after) for before, after in pairwise([low, *breaks, high])]
        return [self._round_step(is_linear)]

    def _from_to(self, before: Any, after: Any) -> Step:
        return f"A change of {self.name} from {spelt(before)} to {spelt(after)}", before, after

    def _turns(self, background: dict[str, Any], response: Response) -> list[float]:
        points = _search_points(*self.extremes)
        slopes = np.sign(np.diff(response(pd.DataFrame({**background, self.name: points}))))
        return points[1:-1][slopes[:-1] * slopes[1:] < 0].tolist()

    def _round_step(self, is_linear: bool) -> Step:
        """In the middle of the range."""
        low, high = self.extremes
        if self.function in ("log", "log10"):
            factor, words = (2.0, "doubling") if high >= WIDE_RATIO * low else (1.1, "10% more")
            centre = np.sqrt(low * high)
            return f"Each {words} of {self.name}", centre / np.sqrt(factor), centre * np.sqrt(factor)
        step = DEGREES if self.function == "arrhenius" else _power_of_ten_within((high - low) / 2)
        centred_start = (low + high - step) / 2
        start = max(np.round(centred_start / step) * step, low)
        if is_linear:
            return f"Each {spelt(step)} more of {self.name}", start, start + step
        size = f"{spelt(step)} degrees" if self.function == "arrhenius" else spelt(step)
        return f"Near {self.name} {spelt(start)}, each {size} more", start, start + step


def _search_points(low: float, high: float) -> np.ndarray:
    """Evenly spaced and, over a wide range, evenly in the log too, where a curve may turn near the start."""
    even = np.linspace(low, high, CURVE_POINTS)
    if not high >= WIDE_RATIO * low > 0:
        return even
    tidy = np.array([float(f"{value:.2g}") for value in np.geomspace(low, high, CURVE_POINTS)])
    is_new = ~np.isclose(tidy[:, None], even).any(axis=1)
    return np.union1d(even, tidy[is_new & (low < tidy) & (tidy < high)])


def _power_of_ten_within(width: float) -> float:
    return 10 ** np.floor(np.log10(width)) if width else 1.0


def covariates_change(fit: EventFit) -> bool:
    return bool(predictors_using(fit.model, spells.changing(fit.data)))


def _all_values(fit: EventFit) -> Any:
    return spells.all_covariates(fit.data) if covariates_change(fit) else fit.data.covariates


def used(fit: EventFit, units: Lifetimes | None = None) -> pd.DataFrame:
    """The columns that its formulas name, for all of its data or for some `units` of them."""
    data: Any = fit.data if units is None else units
    return data.covariates[covariates_of(fit.model)]


def answered(fit: EventFit, settings: pd.DataFrame) -> np.ndarray:
    """For each setting, whether the fit answers there. That of a plain model does only near its data."""
    if not isinstance(fit.model, Tabulated):
        return np.ones(len(settings), dtype=bool)
    return fit.model.answers_at(fit.data, settings_of(fit.data, settings, covariates_of(fit.model)))


def typical(fit: EventFit, at: At = None) -> dict[str, Any]:
    """The setting `at`, or else each covariate's typical value."""
    names = covariates_of(fit.model)
    if at is None:
        middle = {name: Covariate(fit, name).typical for name in names}
        is_answered = not names or answered(fit, pd.DataFrame([middle])).all()
        return middle if is_answered else tested(fit, 3).iloc[1].to_dict()
    if len(settings := settings_of(fit.data, at, names)) > 1:
        raise ValueError("Here at= is one setting: the conditions of use.")
    return settings[names].iloc[0].to_dict()


def tested(fit: EventFit, most: int) -> pd.DataFrame:
    """The distinct settings in the data, in order, or `most` of them that are evenly spread."""
    distinct = (
        _all_values(fit)[covariates_of(fit.model)].drop_duplicates().sort_values(covariates_of(fit.model))
    )
    rows = np.linspace(0, len(distinct) - 1, min(most, len(distinct))).round().astype(int)
    return distinct.iloc[rows].reset_index(drop=True)


def changes(fit: EventFit, at: At, response: Response) -> list[Change]:
    """For each covariate, with the others as in `typical`, and across the range of its partners."""
    base = typical(fit, at)
    covariates = {name: Covariate(fit, name) for name in base}
    found = []
    for name, covariate in covariates.items():
        others = {other: value for other, value in base.items() if other != name}
        backgrounds = [others]
        for partner in covariate.partners:
            values = covariates[partner].levels or covariates[partner].extremes
            backgrounds += [others | {partner: value} for value in values if value != base[partner]]
        for background in backgrounds:
            where = f", where {listed_setting(background)}," if covariate.partners else ""
            for words, *ends in covariate.steps(background, response):
                found.append(Change(name, words + where, pd.DataFrame({**background, name: ends})))
    return found
