"""The Kaplan-Meier estimate with entry ages."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...data import DataError, Lifetimes
from ...data.errors import listing, warn
from ..core.fit import tail_levels


def kaplan_meier(data: Lifetimes, *, fit: Any = None, level: float = 0.95) -> pd.DataFrame:
    """For each group and failure age: `at_risk`, `failures`, the `cdf`, and Greenwood's `se` and band.

    The estimate is conditional on reaching the group's earliest entry age. With a `fit`, it is raised by the
    posterior median of the fraction that fails before then (Mittman 2017, appendix C). A failure in an
    interval counts at the interval's end, which is right when a group's units share their inspections.
    """
    if not isinstance(data, Lifetimes):
        raise DataError(f"kaplan_meier takes Lifetimes, not {type(data).__name__}.")
    tables, staggered, emptied = [], [], []
    for position, label in enumerate(data.groups):
        units = data.subset("group", "groups", np.array([position]))
        before = 0.0 if fit is None else float(fit.cdf(units.entry.min(), group=label).median())
        table = product_limit(units, before, level)
        tables.append(table.assign(group=label)[["group", *table]])
        staggered += [label] * _has_staggered_inspections(units)
        emptied += [label] * bool(np.any(table["time"][table["cdf"] == 1] < units.time.max()))
    if staggered:
        warn(
            f"The inspection intervals of {listing(staggered)} overlap other ages, so the estimate "
            f"is too late there. Fit a model instead."
        )
    if emptied:
        warn(
            f"In {listing(emptied)}, every unit at risk failed before others entered, so the "
            f"estimate reaches 1 too early. Leave out the earliest entries."
        )
    return pd.concat(tables, ignore_index=True)


def product_limit(units: Lifetimes, before: float = 0.0, level: float = 0.95) -> pd.DataFrame:
    """Of all the units together, when the fraction `before` has failed by the earliest entry age."""
    ages, position = np.unique(units.time[units.failed], return_inverse=True)
    failures = np.bincount(position, units.count[units.failed], len(ages))

    def earlier(values: np.ndarray) -> np.ndarray:
        order = np.argsort(values)
        return np.append(0, units.count[order].cumsum())[np.searchsorted(values[order], ages)]

    # A unit that fails at its entry age must be at risk then.
    entry = np.where(units.failed, np.minimum(units.entry, np.nextafter(units.time, 0)), units.entry)
    at_risk = earlier(entry) - earlier(units.time)
    with np.errstate(all="ignore"):
        survival = np.cumprod(1 - failures / at_risk)
        se = survival * np.sqrt(np.cumsum(failures / (at_risk * (at_risk - failures))))
        reach = special.ndtri(tail_levels(level)[1]) * se / (survival * (1 - survival))
        curves = {
            name: special.expit(special.logit(1 - survival) + sign * reach)
            for name, sign in [("lower", -1), ("upper", 1)]
        }
    adjusted = {
        name: before + (1 - before) * curve for name, curve in {"cdf": 1 - survival, **curves}.items()
    }
    table = pd.DataFrame({"time": ages, "at_risk": at_risk, "failures": failures.astype(int), **adjusted})
    table.insert(4, "se", (1 - before) * se)
    return table


def _has_staggered_inspections(units: Lifetimes) -> bool:
    ages = np.unique([units.entry, units.lower, units.time])
    inside = units.failed & (units.lower < units.upper)
    return bool(
        np.any(np.searchsorted(ages, units.upper[inside]) - np.searchsorted(ages, units.lower[inside]) > 1)
    )
