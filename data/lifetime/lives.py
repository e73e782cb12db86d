"""Validate a table of lifetimes and turn each row into bounds on its failure age."""

from typing import Any

import numpy as np

from .. import covariates
from ..errors import DataError, counted
from ..tables.column import FATE_WORDS
from ..tables.table import Table
from .modes import modes_of

STATES = FATE_WORDS - {"c", "censored"}
"""Beside bounds, "censored" may mean a failure between them."""


def lives_of(table: Table, guessed_retired: bool = False) -> dict[str, Any]:
    """The fields of `Lifetimes`, apart from its unit. A column that was only guessed may mean more."""
    bounded = "lower" in table and "upper" in table
    clashing = ("time", "censored") if bounded else ("lower", "upper")
    if table.has(*clashing) or not (bounded or "time" in table):
        raise DataError(
            f"{table.source} must give either a time (with optional failed) or the bounds lower and upper, "
            f"but has {table.describe_columns()}. Rename the columns, or name them by role, as in "
            "time='Hours'. Rows from a start to a stop need entry=, time= and a column for failed. "
            "For shipments and their returns by period, use read_warranty."
        )
    table = with_units(table)
    if not len(table):
        raise DataError(f"{table.source} has no rows of data.")
    entry = table.ages("entry", missing=0.0)
    lower, upper = _bounds(table, entry) if bounded else _exits(table, entry)
    group, groups = table.labels("group", default="all")
    count = _counts(table)
    if np.all((lower == entry) & np.isinf(upper)):
        raise DataError(f"{table.source}: no unit was watched for any time. Check the ages.")
    retired = _retired(table, np.isfinite(upper), guessed_retired) if "retired" in table else None
    ages = {"entry": entry, "lower": lower, "upper": upper}
    fields = {"group": group, **ages, "count": count, "groups": groups, "retired": retired}
    fields |= covariates.fields_of(table)
    if "seen_by" in table:
        fields["seen_by"] = _seen_by(table, entry, upper)
    if "mode" in table:
        fields |= modes_of(table, np.isfinite(upper))
    for column in (group, entry, upper, count):
        column.flags.writeable = False  # They are new, so the container need not copy them.
    return fields


def with_units(table: Table) -> Table:
    """Without the rows that count none."""
    return table.without(_counts(table) == 0)


def _counts(table: Table) -> np.ndarray:
    return table.counts("count") if "count" in table else np.ones(len(table), dtype=np.int64)


def _seen_by(table: Table, entry: np.ndarray, upper: np.ndarray) -> np.ndarray | None:
    """An empty cell is a unit that would have been in the data whatever its fate."""
    seen_by = table.ages("seen_by", missing=np.inf)
    why = "a unit with seen_by is in the data only because it failed by that age,"
    is_running = np.isinf(upper) & np.isfinite(seen_by)
    table.refuse_units(is_running, "seen_by", f"{why} and this has not failed. Leave its cell empty.", False)
    table.refuse_units(upper > seen_by, "seen_by", f"{why} and this failed later. Correct one of the ages.")
    table.refuse_units(seen_by <= entry, "seen_by", "seen_by must be after the age at entry.")
    return seen_by if np.isfinite(seen_by).any() else None


def _retired(table: Table, failed: np.ndarray, guessed: bool) -> np.ndarray:
    retired = table.marked("retired")
    if not (guessed and (table.has_flags or "upper" in table)):
        why = "this unit counts as failed, and a retired one did not fail. Name the failures with failed=."
        table.refuse(retired & failed, "retired", why, may_drop=False)
    return retired & ~failed


def _exits(table: Table, entry: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    failed = table.failed()
    ageless = np.isnan(table.numbers("time", missing=np.nan)) & ~failed
    if ageless.sum() > 1 and ageless.sum() == (~failed).sum():
        why = "no survivor has an age. Fill in the age that each has reached."
        table.refuse(ageless, "time", why, may_drop=False)
    time = table.ages("time")
    why = "the unit exits before its entry age. Correct one or remove the row."
    if np.all(time <= entry) and failed.all() and "entry" in table:
        why += (
            f" If units are here only because they failed by then, pass seen_by={table.headers['entry']!r}."
        )
    table.refuse(time < entry, "time", why)
    _refuse_dead_on_arrival(table, failed & (time == 0), "time")
    return time, np.where(failed, time, np.inf)


def _refuse_dead_on_arrival(table: Table, dead: np.ndarray, role: str) -> None:
    if not dead.any():
        return
    count = _counts(table)
    share = count[dead].sum() / count.sum()
    found = f"{count[dead].sum():,} of {counted(count.sum(), 'unit')} ({share:.1%}) dead on arrival"
    why = (
        f"no lifetime model fails at age 0, and there are {found}. If they failed before a first inspection, "
        "give the bounds lower and upper."
    )
    table.refuse(dead, role, why, aside=found)


def _bounds(table: Table, entry: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    lower, upper = table.ages("lower", missing=0.0), table.ages("upper", missing=np.inf)
    unknown = np.isnan(table.numbers("lower", missing=np.nan)) & np.isinf(upper)
    table.refuse(unknown, "lower", "both bounds are missing. Give one or remove the row.")
    table.refuse(upper < lower, "upper", "the upper bound is below the lower one.")
    if "failed" in table or ("status" in table and table["status"].kinds <= STATES):
        failed = table.failed()
        table.refuse(failed & np.isinf(upper), "upper", "this unit failed, so it needs an upper bound.")
        lower = np.where(failed | np.isinf(upper), lower, upper)
        upper = np.where(failed, upper, np.inf)
    _refuse_dead_on_arrival(table, upper == 0, "upper")
    table.refuse((upper <= entry) & (lower < upper), "upper", "the failure is not after entry.")
    is_before_entry = (lower < entry) & ((lower > 0) | np.isinf(upper))
    table.refuse(is_before_entry, "lower", "this is before the unit's entry age.")
    return np.maximum(lower, entry), upper
