"""The sets of units that get a curve each: by group, by setting or by failure mode."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ...data import Lifetimes
from ...data.container import positions
from ...data.errors import listing
from ...inference.lifetime.fit import LifetimeFit
from ...inference.questions.arguments import At, in_words, spelt
from ...models import CompetingModes
from ...models.lifetime.base import mode_label
from ...models.predictors.formula_text import covariates_of
from ..covariates import Covariate, covariates_change, tested, typical, used
from . import style

MOST_SETTINGS, BINS, SETTINGS_PER_CURVE = 5, 4, 9
EVERYONE = "All units"


class Cohort(NamedTuple):
    """`options` ask a fit about these `units`. The curve at a use condition has none."""

    name: str
    units: Lifetimes | None
    options: dict[str, Any]

    def draws(self, question: Callable[..., xr.DataArray], ages: ArrayLike) -> np.ndarray:
        """Draws by ages, averaged over the units' settings."""
        answer = question(np.atleast_1d(ages), **self.options)
        return style.flat(answer.mean("setting") if "setting" in answer.dims else answer)


def has_estimate(fit: LifetimeFit) -> bool:
    """Whether Kaplan and Meier's is of the same thing as the fitted curves."""
    return fit.data.seen_by is None and not covariates_change(fit)


def by_group(fit: LifetimeFit, group: Any) -> list[Cohort]:
    """Most failures first."""
    style.require(fit, LifetimeFit, "a fit of Lifetimes")
    data = fit.data
    if group is None and not fit.model.varying:
        return [_cohort(fit, EVERYONE, data)]
    chosen = np.arange(len(data.groups)) if group is None else positions(data.groups, group, "group")
    failures = np.bincount(data.group, data.count * data.failed, len(data.groups))
    labels = [data.groups[i] for i in sorted(chosen, key=lambda i: -failures[i])]
    return [_cohort(fit, style.literal(label), data.select(group=label), group=label) for label in labels]


def cohorts(fit: LifetimeFit, group: Any, at: At, mode: Any) -> list[Cohort]:
    """Several groups get a curve each. One is split by its settings, or else by its modes."""
    found = by_group(fit, group)
    if len(found) == 1 and covariates_change(fit):
        whose = {key: value for key, value in found[0].options.items() if key != "at"}
        settings = [setting for _, setting in tested(fit, 3).iterrows()]
        found = [
            Cohort(f"Always at {_briefly(each)}", found[0].units, {"at": dict(each), **whose})
            for each in settings
        ]
    elif len(found) == 1 and fit.model.predictors:
        found = _by_setting(fit, found[0])
    elif len(found) == 1 and isinstance(fit.model, CompetingModes) and mode is None:
        found += [_alone(found[0], name) for name in fit.model.traits.modes]
    if at is not None:
        setting = pd.Series(typical(fit, at))
        whose = {"population": "average"} if group is None or np.ndim(group) else {"group": group}
        found.insert(0, Cohort(f"At {in_words(setting)}", None, {"at": dict(setting), **whose}))
    return found if mode is None else [_alone(cohort, mode) for cohort in found]


def _briefly(setting: pd.Series) -> str:
    return style.literal(", ".join(f"{name} {spelt(value)}" for name, value in setting.items()))


def _cohort(fit: LifetimeFit, name: str, units: Lifetimes, **options: Any) -> Cohort:
    if not fit.model.predictors:
        return Cohort(name, units, options)
    settings = used(fit, units).sort_values(covariates_of(fit.model))
    reached = units.count[settings.index].cumsum()
    levels = (np.arange(SETTINGS_PER_CURVE) + 0.5) / SETTINGS_PER_CURVE
    chosen = settings.iloc[np.searchsorted(reached, levels * reached[-1])]
    at = chosen.head(1) if len(chosen.drop_duplicates()) == 1 else chosen
    return Cohort(name, units, {**options, "at": at.reset_index(drop=True)})


def _by_setting(fit: LifetimeFit, whole: Cohort) -> list[Cohort]:
    """If there are many, by the first covariate alone, and then in bins."""
    assert whole.units is not None
    keys = used(fit, whole.units)
    if len(keys.drop_duplicates()) > MOST_SETTINGS:
        keys = keys.iloc[:, :1]
    first = keys.iloc[:, 0]
    is_binned = not Covariate(fit, str(first.name)).levels and first.nunique() > MOST_SETTINGS
    by = pd.qcut(first, BINS, duplicates="drop") if is_binned else list(keys)
    found = []
    for _, part in keys.groupby(by, observed=True):
        low, high = part.iloc[:, 0].sort_values().iloc[[0, -1]]
        is_range = is_binned and low != high
        name = f"{first.name} {spelt(low)} to {spelt(high)}" if is_range else in_words(part.iloc[0])
        group = {key: value for key, value in whole.options.items() if key != "at"}
        found.append(_cohort(fit, style.literal(name), whole.units.take(part.index.to_numpy()), **group))
    return found


def _alone(cohort: Cohort, mode: Any) -> Cohort:
    """A unit that failed in another way was still running then."""
    if (units := cohort.units) is not None:
        wanted = {mode_label(name) for name in np.atleast_1d(mode)}
        is_own = np.array([*(mode_label(name) in wanted for name in units.modes or ()), False])
        units = units.replaced(upper=np.where(is_own[units.mode], units.upper, np.inf))
    alone = style.literal(f"{listing(np.atleast_1d(mode))} alone")
    name = alone if cohort.name == EVERYONE else f"{cohort.name}, {alone}"
    return Cohort(name, units, {**cohort.options, "mode": mode})
