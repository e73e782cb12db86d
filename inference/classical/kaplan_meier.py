"""The Kaplan-Meier estimate with entry ages, and Turnbull's where failures lie in intervals."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...data import DataError, Lifetimes
from ...data.errors import listing, warn
from ..core.draws import tail_levels
from ..lifetime.fit import LifetimeFit
from ..questions.prior_share import unqualified
from .turnbull import Steps, turnbull


def kaplan_meier(data: Lifetimes, *, fit: LifetimeFit | None = None, level: float = 0.95) -> pd.DataFrame:
    """Estimate the fraction failed by each age, without a model.

    Where failures lie in intervals, this is Turnbull's estimate. Each row then ends a stretch in which the
    fraction rises, and `at_risk` and `failures` are expected numbers, which need not be whole.

    Args:
        data: The lives.
        fit: The estimate is conditional on reaching a group's earliest entry age. A fit raises it by the
            posterior median of the fraction that fails before then (Mittman 2017, appendix C).
        level: The confidence of the band.

    Returns:
        For each group and failure age: `at_risk`, `failures`, the `cdf`, and Greenwood's `se` and band.

    Examples:
        >>> inference.kaplan_meier(data.Lifetimes([1, 2, 3, 4], failed=[1, 0, 1, 0]))["cdf"].round(3).tolist()
        [0.25, 0.625]
    """
    if not isinstance(data, Lifetimes):
        raise DataError(f"kaplan_meier takes Lifetimes, not {type(data).__name__}.")
    if data.seen_by is not None:
        raise DataError(
            "These data hold units only if they failed by seen_by, so they lack those at risk. Fit a model."
        )
    tables, emptied = [], []
    for position, label in enumerate(data.groups):
        units = data.subset("group", "groups", np.array([position]))
        before = 0.0 if fit is None or not units.entry.min() else _failed_before(fit, units, label)
        table = observed_cdf(units, before, level)
        tables.append(table.assign(group=label)[["group", *table]])
        if np.any(table["time"][table["cdf"] == 1] <= units.entry.max()):
            emptied.append(label)
    if emptied:
        warn(
            f"In {listing(emptied)}, every unit at risk failed before others entered, so the "
            f"estimate reaches 1 too early. Leave out the earliest entries."
        )
    return pd.concat(tables, ignore_index=True)


def _failed_before(fit: LifetimeFit, units: Lifetimes, group: Any) -> float:
    """By the earliest entry, and with the covariates of the first to enter."""
    at = None
    if fit.model.predictors and (covariates := units.covariates) is not None:
        at = covariates.iloc[[units.entry.argmin()]]
    with unqualified():
        return float(fit.cdf(units.entry.min(), group=group, at=at).median())


def observed_cdf(units: Lifetimes, before: float = 0.0, level: float = 0.95) -> pd.DataFrame:
    """Of all the units together, when the fraction `before` has failed by the earliest entry age."""
    steps = turnbull(units) if _has_staggered_inspections(units) else _product_limit(units)
    with np.errstate(all="ignore"):
        survival = np.cumprod(1 - steps.failures / steps.at_risk)
        se = np.where(survival > 0, survival * np.sqrt(steps.variance), np.nan)
        reach = special.ndtri(tail_levels(level)[1]) * se / (survival * (1 - survival))
        log_odds = special.logit(1 - survival)
        lower, upper = special.expit(log_odds - reach), special.expit(log_odds + reach)
    columns = {
        "time": steps.ages,
        "at_risk": steps.at_risk,
        "failures": steps.failures,
        "cdf": before + (1 - before) * (1 - survival),
        "se": (1 - before) * se,
        "lower": before + (1 - before) * lower,
        "upper": before + (1 - before) * upper,
    }
    return pd.DataFrame(columns)


def _product_limit(units: Lifetimes) -> Steps:
    """It is Turnbull's estimate too, if no age lies inside the interval of any failure."""
    ages, position = np.unique(units.time[units.failed], return_inverse=True)
    failures = np.bincount(position, units.count[units.failed], len(ages))

    def earlier(values: np.ndarray) -> np.ndarray:
        order = np.argsort(values)
        return np.append(0, units.count[order].cumsum())[np.searchsorted(values[order], ages)]

    # A unit that fails at its entry age must be at risk then.
    entry = np.where(units.failed, np.minimum(units.entry, np.nextafter(units.time, 0)), units.entry)
    at_risk = earlier(entry) - earlier(units.time)
    with np.errstate(all="ignore"):
        greenwood = np.cumsum(failures / (at_risk * (at_risk - failures)))
    return Steps(ages, at_risk, failures.astype(int), greenwood)


def _has_staggered_inspections(units: Lifetimes) -> bool:
    ages = np.unique([units.entry, units.lower, units.time])
    inside = units.failed & (units.lower < units.upper)
    stretches = np.searchsorted(ages, units.upper[inside]) - np.searchsorted(ages, units.lower[inside])
    return bool(np.any(stretches > 1))
