"""The settings of a model's covariates that its answers and plots speak of."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..inference.core.settings_at import At, settings_of, spelt
from ..models.core.formula_text import covariates_in, function_of, is_category, terms_in
from ..models.core.predictors import PredictedModel
from .wording import listed_setting

DEGREES = 10.0
WIDE_RATIO = 4.0
"""A logged covariate that spans this much is described by its doubling, and otherwise by a tenth more."""
CURVE_POINTS = 21


class Change(NamedTuple):
    """A step in one covariate, from the first row of `settings` to the second."""

    covariate: str
    in_words: str
    settings: pd.DataFrame


def used(model: PredictedModel, data: Any) -> pd.DataFrame:
    return data.covariates[model.covariate_names]


def levels_of(model: PredictedModel, data: Any, name: str) -> list[Any] | None:
    """None for a number."""
    if not is_category(model, data, name):
        return None
    column = data.covariates[name].astype("category")
    return column.cat.remove_unused_categories().cat.categories.tolist()


def typical(model: PredictedModel, data: Any, at: At = None) -> dict[str, Any]:
    """The setting `at`, or else each number's median and each category's baseline."""
    if at is not None:
        if len(settings := settings_of(data, at, model.covariate_names)) > 1:
            raise ValueError("Here at= is one setting: the conditions of use.")
        return settings[model.covariate_names].iloc[0].to_dict()

    def middle(name: str) -> Any:
        levels = levels_of(model, data, name)
        return levels[0] if levels else data.covariates[name].quantile(0.5, interpolation="lower")

    return {name: middle(name) for name in model.covariate_names}


def changes(
    model: PredictedModel, data: Any, at: At, response: Callable[[pd.DataFrame], np.ndarray]
) -> list[Change]:
    """For each covariate, with the others as in `typical`, and across the range of its `_partners`.

    `response` gives the log of the fitted life or rate at some settings, which shows where a curve turns.
    """
    base = typical(model, data, at)
    found = []
    for name in model.covariate_names:
        others = {other: value for other, value in base.items() if other != name}
        partners = _partners(model, name)
        backgrounds = [others]
        for partner in partners:
            values = levels_of(model, data, partner) or _extremes(data, partner)
            backgrounds += [others | {partner: value} for value in values if value != base[partner]]
        is_curve = _is_curve(model, data, name)
        may_turn = is_curve or _is_in_an_expression(model, data, name)
        for background in backgrounds:
            where = f", where {listed_setting(background)}," if partners else ""
            turns = _turns(data, name, background, response) if may_turn else []
            steps = _stretches(data, name, turns) if turns or is_curve else _steps(model, data, name)
            for words, *ends in steps:
                found.append(Change(name, words + where, pd.DataFrame({**background, name: ends})))
    return found


def _terms(model: PredictedModel) -> list[list[str]]:
    return [term for formula in model.predictors.values() for term in terms_in(formula)]


def _partners(model: PredictedModel, name: str) -> list[str]:
    """The covariates that share a term with this one."""
    terms = [covariates_in(":".join(term)) for term in _terms(model)]
    return list(dict.fromkeys(other for term in terms if name in term for other in term if other != name))


def _extremes(data: Any, name: str) -> list[float]:
    return [data.covariates[name].min(), data.covariates[name].max()]


def _factors(model: PredictedModel, name: str) -> set[str]:
    return {factor for term in _terms(model) for factor in term if name in covariates_in(factor)}


def _has_a_range(model: PredictedModel, data: Any, name: str) -> bool:
    return not is_category(model, data, name) and data.covariates[name].nunique() > 2


def _is_curve(model: PredictedModel, data: Any, name: str) -> bool:
    factors = _factors(model, name)
    is_bent = len(factors) > 1 or any(factor.startswith("I(") for factor in factors)
    return is_bent and _has_a_range(model, data, name)


def _is_in_an_expression(model: PredictedModel, data: Any, name: str) -> bool:
    """As in log(x**2 + 1), which may turn where log(x) cannot."""
    is_plain = _factors(model, name) == {f"`{name}`"} or function_of(model, name) is not None
    return not is_plain and _has_a_range(model, data, name)


def _from_to(name: str, before: Any, after: Any) -> tuple[str, Any, Any]:
    return f"A change of {name} from {spelt(before)} to {spelt(after)}", before, after


def _search_points(low: float, high: float) -> np.ndarray:
    """Evenly spaced and, over a wide range, evenly in the log too, where a curve may turn near the start."""
    even = np.linspace(low, high, CURVE_POINTS)
    if not high >= WIDE_RATIO * low > 0:
        return even
    tidy = np.array([float(f"{value:.2g}") for value in np.geomspace(low, high, CURVE_POINTS)])
    is_new = ~np.isclose(tidy[:, None], even).any(axis=1)
    return np.union1d(even, tidy[is_new & (low < tidy) & (tidy < high)])


def _turns(
    data: Any, name: str, background: dict[str, Any], response: Callable[[pd.DataFrame], np.ndarray]
) -> list[float]:
    points = _search_points(*_extremes(data, name))
    slopes = np.sign(np.diff(response(pd.DataFrame({**background, name: points}))))
    return points[1:-1][slopes[:-1] * slopes[1:] < 0].tolist()


def _stretches(data: Any, name: str, turns: list[float]) -> list[tuple[str, Any, Any]]:
    """Of a curve: between its turning points or, if it has none, its two halves."""
    low, high = _extremes(data, name)
    breaks = turns or [np.median(np.unique(data.covariates[name]))]
    return [_from_to(name, before, after) for before, after in pairwise([low, *breaks, high])]


def _steps(model: PredictedModel, data: Any, name: str) -> list[tuple[str, Any, Any]]:
    levels = levels_of(model, data, name)
    function = function_of(model, name)
    if levels is None and len(distinct := np.unique(data.covariates[name])) == 2 and function is None:
        levels = distinct.tolist()
    if levels is not None:
        return [_from_to(name, levels[0], each) for each in levels[1:]]
    low, high = _extremes(data, name)
    if function in ("log", "log10"):
        factor, words = (2.0, "Each doubling of") if high >= WIDE_RATIO * low else (1.1, "Each 10% more of")
        centre = np.sqrt(low * high)
        return [(f"{words} {name}", centre / np.sqrt(factor), centre * np.sqrt(factor))]
    step = DEGREES if function == "arrhenius" else _power_of_ten_within((high - low) / 2)
    centred_start = (low + high - step) / 2
    start = max(np.round(centred_start / step) * step, low)
    if _factors(model, name) == {f"`{name}`"}:
        return [(f"Each {spelt(step)} more of {name}", start, start + step)]
    size = f"{spelt(step)} degrees" if function == "arrhenius" else spelt(step)
    return [(f"Near {name} {spelt(start)}, each {size} more", start, start + step)]


def _power_of_ten_within(width: float) -> float:
    return 10 ** np.floor(np.log10(width)) if width else 1.0


def tested(model: PredictedModel, data: Any, most: int) -> pd.DataFrame:
    """The distinct settings in the data, in order, or `most` of them that are evenly spread."""
    distinct = used(model, data).drop_duplicates().sort_values(model.covariate_names)
    rows = np.linspace(0, len(distinct) - 1, min(most, len(distinct))).round().astype(int)
    return distinct.iloc[rows].reset_index(drop=True)
