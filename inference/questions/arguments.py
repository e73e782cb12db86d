"""What a question is given: ages, fractions, and `at=`, the covariates at which it is asked."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...data.errors import DataError, listing, warn
from ...data.spells import all_covariates
from ...data.tables.labels import folded
from ...models.events.model import EventModel
from ...models.predictors.design import Design
from ...models.predictors.formula_text import covariates_of, is_category
from .prior_share import AnswerWarning

At: TypeAlias = Mapping[str, Any] | pd.Series | pd.DataFrame | None
SWITCHES = {"true": 1.0, "false": 0.0}


class ExtrapolationWarning(UserWarning):
    """A question was asked at covariates outside those of the data."""


class Asked(NamedTuple):
    """The `design` of `size` settings, and the coordinate that they add to an answer."""

    design: Design = Design()
    size: int = 1
    coords: dict[str, Any] = {}

    @classmethod
    def of(cls, model: EventModel, data: Any, at: At) -> "Asked":
        """For a question that cannot take each unit's own covariates."""
        if at is None:
            if model.predictors:
                raise ValueError(_lacking(covariates_of(model), data))
            return cls()
        settings = settings_of(data, at, covariates_of(model))
        if idle := [name for name in settings if name not in covariates_of(model)]:
            warn(f"This model does not use {listing(idle)}, so no answer changes with it.", AnswerWarning)
        _require_coded_levels(model, data, settings)
        mention_outside(data, settings[covariates_of(model)])
        is_several = isinstance(at, pd.DataFrame) or any(np.ndim(value) for _, value in at.items())
        coords = {"setting": list(settings.index)} if is_several else {}
        return cls(model.design_for(data, settings), len(settings), coords)

    @classmethod
    def one(cls, model: EventModel, data: Any, at: At) -> "Asked":
        asked = cls.of(model, data, at)
        if asked.size > 1:
            raise ValueError("A forecast is for one setting. Ask for each in turn.")
        return asked._replace(coords={})


def settings_of(data: Any, at: Any, needed: list[str]) -> pd.DataFrame:
    """A row for each setting, with the covariates' own types."""
    if (known := all_covariates(data)) is None:
        raise ValueError("These data have no covariates, so there is nothing for at= to set.")
    settings = as_frame(at)
    if unknown := [str(name) for name in settings if name not in known]:
        if not isinstance(at, pd.DataFrame):
            raise ValueError(f"There is no covariate {listing(unknown)}. The data hold: {listing(known)}.")
        settings = settings[[name for name in known if name in settings]]
    if missing := [name for name in needed if name not in settings]:
        raise ValueError(_lacking(missing, data))
    if isinstance(at, pd.DataFrame) and needed:
        settings = settings[needed]
    return settings.assign(**{name: _like(known[name], settings[name]) for name in settings})


def beyond_data(data: Any, settings: pd.DataFrame) -> str:
    """In words, each covariate that is asked about outside the range observed; empty if there is none."""
    known: Any = all_covariates(data)
    found = []
    for name, asked in settings.select_dtypes("number").items():
        low, high = known[name].min(), known[name].max()
        if len(outside := asked[~asked.between(low, high)]):
            found.append(f"{name} {outside.iloc[0]:,.6g} lies outside the data, {low:,.6g} to {high:,.6g}")
    condition = "It holds only if the formula, and the way in which units fail, stay the same there."
    return f"{'; '.join(found)}. {condition}" if found else ""


def mention_outside(data: Any, settings: pd.DataFrame) -> None:
    if found := beyond_data(data, settings):
        warn(f"This is an extrapolation: {found}", ExtrapolationWarning)


def in_words(setting: pd.Series) -> str:
    return " and ".join(f"{name} {spelt(value)}" for name, value in setting.items())


def spelt(value: Any) -> str:
    return value if isinstance(value, str) else f"{value + 0.0:,.6g}"  # Adding zero turns -0 into 0.


def _lacking(names: list[str], data: Any) -> str:
    example = {name: data.covariates[name].head(1).tolist()[0] for name in names}
    return f"This answer depends on {listing(names)}. Say where it is asked, as in at={example}."


def as_frame(at: Any) -> pd.DataFrame:
    if not isinstance(at, Mapping | pd.Series | pd.DataFrame):
        raise TypeError(f"at is a dict from covariates to values, or a DataFrame of settings, not {at!r}.")
    if not isinstance(at, pd.DataFrame):
        is_single = not any(np.ndim(value) for _, value in at.items())
        at = pd.DataFrame(dict(at), index=[0] if is_single else None)
    if not len(at):
        raise ValueError("at holds no setting.")
    return at


def _no_such_level(name: Any, unseen: Iterable[str], known: Iterable[str]) -> DataError:
    return DataError(
        f"The data have no unit whose {name} is {listing(unseen)}, so they say nothing of it. "
        f"They hold: {listing(known)}."
    )


def _require_coded_levels(model: EventModel, data: Any, settings: pd.DataFrame) -> None:
    """Of the numbers that a formula takes as categories."""
    for name, asked in settings[covariates_of(model)].select_dtypes("number").items():
        if is_category(model, data, str(name)):
            known = np.unique(cast(pd.DataFrame, all_covariates(data))[name])
            if len(unseen := np.setdiff1d(asked, known)):
                raise _no_such_level(name, map(spelt, unseen), map(spelt, known))


def _like(known: pd.Series, asked: pd.Series) -> Any:
    if known.dtype == "category":
        alike = {folded(level).removesuffix(".0"): level for level in known.cat.categories}
        levels = asked.astype(str)
        respelt = levels.map(lambda level: alike.get(folded(level).removesuffix(".0"), level))
        levels = levels.where(levels.isin(known.cat.categories), respelt)
        if unseen := [repr(level) for level in levels.unique() if level not in known.cat.categories]:
            raise _no_such_level(known.name, unseen, known.cat.categories)
        return pd.Categorical(levels, dtype=known.dtype)
    switched = asked.astype(object).map(lambda value: SWITCHES.get(str(value).lower(), value))
    numbers = pd.to_numeric(switched, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if not np.isfinite(numbers).all():
        raise DataError(f"{known.name} must be a number, not {asked[~np.isfinite(numbers)].tolist()[0]!r}.")
    return numbers


def duration(value: Any, name: str = "horizon") -> float:
    number = np.asarray(value)
    if not (number.ndim == 0 and number.dtype.kind in "iuf" and 0 <= number < np.inf):
        raise ValueError(
            f"{name} must be one finite number, zero or more, in the unit of the data, not {value!r}."
        )
    return float(value)


def positive(value: Any, name: str) -> float:
    if not duration(value, name):
        raise ValueError(f"{name} must be above zero.")
    return float(value)


def ages(t: ArrayLike) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The ages as a vector, and the coordinate that they add to an answer: none for a single number."""
    points = np.asarray(t, dtype=float)
    if points.ndim > 1 or not np.all((points >= 0) & np.isfinite(points)):
        raise ValueError(f"t must be an age or a list of ages, finite and zero or more, not {t!r}.")
    return np.atleast_1d(points), {"time": points} if points.ndim else {}


def fractions(p: ArrayLike) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """As a vector, and the coordinate that they add to an answer."""
    levels = np.asarray(p, dtype=float)
    if levels.ndim > 1 or not np.all((levels > 0) & (levels < 1)):
        raise ValueError(f"p must be a fraction between 0 and 1, or a list of them, not {p!r}.")
    return np.atleast_1d(levels), {"p": levels} if levels.ndim else {}
