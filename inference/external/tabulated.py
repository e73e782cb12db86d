"""A plain model as the questions see it: a family of the zoo, whose parameters are looked up for each row.

The fit kept each row's parameters at each draw. From those alone it finds what they depend on: the group or
the system, some covariates, or both. So it needs no code, and works after loading.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from ...data import Lifetimes, Recurrences
from ...models import LifetimeModel, RecurrenceModel
from ...models.core.problem import Values
from ...models.events.censoring import life_log_likelihood
from ...models.events.model import EventModel
from ...models.hazards.base import Hazard, taken
from ...models.lifetime.base import LifeTraits
from ...models.math import Array
from ...models.predictors.design import LOG_FACTOR, Design
from ...models.priors.axis import Axis
from ...models.recurrence.history import Gaps
from ...models.recurrence.structure import RepairTraits
from ..core.draws import FlatDraws
from ..events import EventFit
from ..families import FAMILIES
from ..lifetime.fit import LifetimeFit
from ..recurrence.fit import RecurrenceFit
from .seen import GROUP, SeenSettings
from .source import KEPT_POINTWISE

PROBES, CHECKED_DRAWS = 100, 5
AVERAGE = -1
"""In place of a group's position."""


class Lookup(NamedTuple):
    """It takes the place of a `Predictor`. Its `variable` has a column for each setting that was seen."""

    parameter: str
    variable: str
    axis: Axis
    settings: SeenSettings
    free: tuple[int, ...] = (0,)
    changes: bool = False

    def shifted(self, values: Values, terms: np.ndarray, spells: None) -> np.ndarray:
        """`terms` are those of `SeenSettings.locate` for each group in turn, and `values` name the group."""
        places, group = (
            terms.reshape(-1, 3, terms.shape[1]),
            np.atleast_2d(values.get(GROUP, 0))[0].astype(int),
        )
        if group[0] == AVERAGE:
            known = [each for each in places if (each >= 0).all()]
            return np.median([self._at(values, each) for each in known or places], axis=0)
        return self._at(values, places[group, :, np.arange(terms.shape[1])].T)

    def _at(self, values: Values, place: np.ndarray) -> np.ndarray:
        if (place < 0).any():
            raise self.settings.unknown()
        before, after = (
            self.axis.coordinate(values[self.variable][..., each.astype(int)]) for each in place[:2]
        )
        return self.axis.value(np.where(place[2] < 1, before + place[2] * (after - before), after))


@dataclass(frozen=True, eq=False, repr=False)
class Tabulated(EventModel):
    """`names` are those of the values that the `family` takes."""

    title: str
    family: Any
    names: tuple[str, ...]
    lookups: tuple[Lookup, ...] = ()

    formula = "hazard_at"
    __eq__, __hash__ = object.__eq__, object.__hash__

    def __post_init__(self) -> None:
        """Its options come from a fit, and need no checks."""

    def call(self) -> str:
        return self.title

    @property
    def parameters(self) -> tuple[str, ...]:
        return self.names

    def design_for(self, data: Any, settings: pd.DataFrame | None = None) -> Design:
        has_modes = isinstance(self.family, LifetimeModel) and self.family.traits.modes
        mode = self.family.design_for(data).mode if has_modes and settings is None else None
        design = Design(mode=mode, seen_by=getattr(data, "seen_by", None) if settings is None else None)
        if not self.lookups:
            return design
        seen, asked = self.lookups[0].settings, data.covariates if settings is None else settings
        groups = data.groups if GROUP in seen.seen else [None]
        terms = np.vstack([seen.locate(asked.assign(**{GROUP: [group] * len(asked)})) for group in groups])
        return design._replace(terms=dict.fromkeys(self.lookups, terms))  # type: ignore[arg-type]

    @property
    def changeable(self) -> tuple[str, ...]:
        return ()

    def answers_at(self, data: Any, settings: pd.DataFrame) -> np.ndarray:
        """For each, whether some group has an answer there."""
        [terms, *_] = self.design_for(data, settings).terms.values()
        return (terms >= 0).any(axis=0)

    def _hazard(self, values: Values) -> Hazard:
        return self.family.hazard_at({name: each for name, each in values.items() if name != LOG_FACTOR})

    def _checked(self, given: Values, data: Any) -> dict[str, Array]:
        return {
            name: np.atleast_1d(each) if name.endswith("_effect") else each for name, each in given.items()
        }


@dataclass(frozen=True, eq=False, repr=False)
class TabulatedLives(Tabulated, LifetimeModel):
    @property
    def traits(self) -> LifeTraits:  # type: ignore[override]
        return self.family.traits

    def _with_modes(self, names: list[str]) -> Self:
        return replace(self, family=self.family.only(names))


@dataclass(frozen=True, eq=False, repr=False)
class TabulatedRepairs(Tabulated, RecurrenceModel):
    @property
    def traits(self) -> RepairTraits:  # type: ignore[override]
        return RepairTraits(repairs_matter=self.family.traits.repairs_matter)


class OfTable(EventFit):
    @cached_property
    def log_prior(self) -> np.ndarray:
        return np.zeros((self.draws.count, 1))


class TabulatedLifetimeFit(OfTable, LifetimeFit):
    def of_population(self, is_new: bool) -> Values:
        if is_new:
            raise ValueError(f"A fit of {self.model.call()} knows only its own groups. Name one with group=.")
        medians = {name: np.median(self.draws[name], axis=1, keepdims=True) for name in self.model.varying}
        return medians | ({GROUP: np.full((self.draws.count, 1), AVERAGE)} if GROUP in medians else {})


class TabulatedRecurrenceFit(OfTable, RecurrenceFit):
    def of_new_system(self) -> Values:
        raise ValueError(f"A fit of {self.model.call()} knows only its own systems. Name one with system=.")


def tabulated_fit(fit: Any, by_row: FlatDraws) -> Any:
    """From each value as draws by one or all rows of the data."""
    data, values = fit.data, {name: each for name, each in by_row.items() if name != KEPT_POINTWISE}
    if any(each.shape[1] not in (1, len(FAMILIES[type(data)].counts(data))) for each in values.values()):
        raise _unlike(fit)
    if isinstance(data, Recurrences):
        values = {
            name: taken(each, np.searchsorted(data.system, range(len(data.systems))))
            for name, each in values.items()
        }
    differing = [
        name for name, each in values.items() if not np.allclose(each, each[:, :1], rtol=1e-12, atol=0)
    ]
    axes = {name: Axis(0.0) if (values[name] > 0).all() else Axis() for name in differing}
    draws = {name: each[:, :1] for name, each in values.items()}
    options: dict[str, Any] = {}
    if differing:
        probes = np.array(
            [axis.coordinate(values[name][by_row.spread(PROBES)]) for name, axis in axes.items()]
        )
        data, options, own = _by_what_matters(data, probes, {name: values[name] for name in differing}, axes)
        draws |= own
    names = (*values, *[GROUP] * (GROUP in draws))
    kinds = (
        (TabulatedLives, TabulatedLifetimeFit)
        if isinstance(data, Lifetimes)
        else (TabulatedRepairs, TabulatedRecurrenceFit)
    )
    model = kinds[0](fit.model.call(), fit.model.family, names, **options)
    variables = {
        name: by_row.labelled(each, {f"{name} column": range(each.shape[1])}, name)
        for name, each in draws.items()
    }
    answering = kinds[1](model, data, fit.engine, xr.Dataset(variables), fit.sample_stats, fit.notes)
    if KEPT_POINTWISE in by_row:
        _require_same_likelihood(fit, answering, by_row[KEPT_POINTWISE])
    return answering


def _by_what_matters(
    data: Any, probes: np.ndarray, values: Values, axes: dict[str, Axis]
) -> tuple[Any, dict[str, Any], Values]:
    """The data as the questions see them, the options of the model, and the draws that it looks up."""
    columns = pd.DataFrame(index=range(probes.shape[2])) if data.covariates is None else data.covariates
    if isinstance(data, Lifetimes):
        columns = pd.concat(
            [pd.DataFrame({GROUP: pd.Categorical.from_codes(data.group, data.groups)}), columns], axis=1
        )
    settings = SeenSettings.explaining(probes, columns)
    if settings is not None and settings.covariates:
        lookups = tuple(Lookup(name, f"{name}_effect", axis, settings) for name, axis in axes.items())
        terms = [
            f"I(`{name}`)" if settings.is_smooth and name == settings.along else f"C(`{name}`)"
            for name in settings.covariates
        ]
        options: dict[str, Any] = {"lookups": lookups, "predictors": dict.fromkeys(values, " + ".join(terms))}
        draws = {each.variable: values[each.parameter][:, settings.rows] for each in lookups}
        if GROUP in settings.seen:
            options["varying"], count = (GROUP,), len(next(iter(values.values())))
            draws[GROUP] = np.tile(np.arange(len(data.groups)), (count, 1))
        return data, options, draws
    if isinstance(data, Recurrences):
        return data, {"pooled": False}, values
    if not np.allclose(probes, probes[..., np.unique(data.group, return_index=True)[1][data.group]]):
        # Nothing in the data says why the rows differ, so those that are alike make the groups.
        group, _ = pd.factorize(pd.util.hash_pandas_object(pd.DataFrame(probes[:, 0].T), index=False))
        firsts = np.unique(group, return_index=True)[1]
        data = data.replaced(group=group, groups=tuple(f"like row {row}" for row in firsts))
    firsts = np.unique(data.group, return_index=True)[1]
    return data, {"varying": tuple(values)}, {name: each[:, firsts] for name, each in values.items()}


def _require_same_likelihood(fit: Any, answering: Any, terms: np.ndarray) -> None:
    """The code may have done more with the zoo's likelihood than add it up."""
    model, data, rows = answering.model, answering.data, answering.draws.spread(CHECKED_DRAWS)
    draws, design = answering.draws.take(rows), model.design_for(data)
    with np.errstate(all="ignore"):
        if isinstance(data, Lifetimes):
            hazard = model.hazard_at(draws, design, data.group)
            usual = data.count * life_log_likelihood(hazard, data.entry, data.lower, data.upper)
        else:
            gaps = Gaps.of_model(model, data)
            usual = gaps.log_likelihood(gaps.own(model.hazard_at(draws, design)))
    if not np.allclose(usual, terms[rows], rtol=1e-4, atol=1e-6, equal_nan=True):
        raise _unlike(fit)


def _unlike(fit: Any) -> TypeError:
    return TypeError(
        f"A fit of {fit.model.call()} answers no questions, because its likelihood is not that of "
        f"{type(fit.model.family).__name__} with one set of parameters for each unit or system. For a new "
        "family, subclass LifetimeModel or RecurrenceModel, and use that in the function."
    )
