"""Validate a table of lifetimes and turn each row into bounds on its failure age."""

from typing import Any

import numpy as np

from ..errors import DataError, counted, listing, warn
from ..tables.table import Table


def lives_of(table: Table, guessed_retired: bool = False) -> dict[str, Any]:
    """The fields of `Lifetimes`, apart from its unit. A column that was only guessed may mean more."""
    bounded = "lower" in table and "upper" in table
    clashing = ("time", "failed", "censored") if bounded else ("lower", "upper")
    if any(role in table for role in clashing) or not (bounded or "time" in table):
        raise DataError(
            f"{table.source} must give either a time (with optional failed) or the bounds lower and upper, "
            f"but has {listing(table.headers.values()) or 'none of these'}. Rename the columns, or name them "
            "by role, as in time='Hours'."
        )
    if "count" in table:
        table = table.without(table.counts("count") == 0)
    if not len(table):
        raise DataError(f"{table.source} has no rows of data.")
    entry = table.ages("entry", missing=0.0)
    lower, upper = (_bounds if bounded else _exits)(table, entry)
    group, groups = table.labels("group", default="all")
    count = table.counts("count") if "count" in table else np.ones(len(table), dtype=np.int64)
    if np.all((lower == entry) & np.isinf(upper)):
        raise DataError(f"{table.source}: no unit was watched for any time. Check the ages.")
    retired = _retired(table, np.isfinite(upper), guessed_retired) if "retired" in table else None
    ages = {"entry": entry, "lower": lower, "upper": upper}
    return {"group": group, **ages, "count": count, "groups": groups, "retired": retired}


def _retired(table: Table, failed: np.ndarray, guessed: bool) -> np.ndarray:
    retired = table.marked("retired")
    both = retired & failed
    if not guessed:
        table.refuse(both, "retired", "this unit counts as failed, and a retired one left without failing.")
    elif both.any():
        warn(
            f"{table.source}: column {table.headers['retired']!r} marks {counted(both.sum(), 'row')} of "
            "failed units. Those count as failed. If they are not, name the column of failures with failed=."
        )
    return retired & ~failed


def _exits(table: Table, entry: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    time, failed = table.ages("time"), table.failed()
    table.refuse(time < entry, "time", "the unit exits before its entry age. Correct one or remove the row.")
    table.refuse(
        failed & (time == 0),
        "time",
        "no lifetime model fails at age 0. Give lower=0 and upper=the first inspection, or remove the row.",
    )
    return time, np.where(failed, time, np.inf)


def _bounds(table: Table, entry: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    lower, upper = table.ages("lower", missing=0.0), table.ages("upper", missing=np.inf)
    unknown = np.isnan(table.numbers("lower", missing=np.nan)) & np.isinf(upper)
    table.refuse(unknown, "lower", "both bounds are missing. Give one or remove the row.")
    table.refuse(upper < lower, "upper", "the upper bound is below the lower one.")
    table.refuse(
        (upper <= entry) & ((lower < upper) | (upper == 0)),
        "upper",
        "the failure is not after entry (or age 0).",
    )
    table.refuse(
        (lower < entry) & ((lower > 0) | np.isinf(upper)), "lower", "this is before the unit's entry age."
    )
    return np.maximum(lower, entry), upper
