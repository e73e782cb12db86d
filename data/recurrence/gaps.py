"""Validate a table of failure histories and turn it into gaps."""

from typing import Any

import numpy as np

from ..errors import DataError, listing
from ..tables.table import Table

GROUPED_ROLES = ("start", "end", "failures")


def gaps_of(table: Table) -> dict[str, Any]:
    """The fields of `Recurrences`, apart from its unit."""
    grouped = all(role in table for role in GROUPED_ROLES)
    if grouped:
        clashing = [role for role in ("time", "failed", "censored", "entry") if role in table]
    else:
        clashing = [role for role in GROUPED_ROLES if role in table]
    if clashing or not (grouped or "time" in table):
        raise DataError(
            f"{table.source} must give either a time (with optional system, failed and entry) or grouped "
            f"counts (start, end and failures), but has "
            f"{listing(table.headers.values()) or 'none of these'}. "
            "Rename the columns, or name them by role, as in time='Hours'."
        )
    if not len(table):
        raise DataError(f"{table.source} has no rows of data.")
    system, systems = table.labels("system", default="system")
    order, start, end, failures = (_intervals if grouped else _exact_gaps)(table, system)
    gaps = {"system": system, "start": start, "end": end, "failures": failures}
    return {name: column[order] for name, column in gaps.items()} | {"systems": systems, "grouped": grouped}


def _previous(values: np.ndarray, system: np.ndarray, order: np.ndarray, first: Any) -> np.ndarray:
    """For each row, the value on its system's preceding row; `first` where there is none."""
    earlier = np.empty_like(values)
    earlier[order] = np.roll(values[order], 1)
    opens = np.empty(len(order), dtype=bool)
    opens[order] = np.diff(system[order], prepend=-1) != 0
    return np.where(opens, first, earlier)


def _exact_gaps(table: Table, system: np.ndarray) -> tuple[np.ndarray, ...]:
    time, failed = table.ages("time"), table.failed()
    entry = _entry_ages(table, system)
    table.refuse(time <= entry, "time", "this age is not after the start of observation (entry, or age 0).")
    order = np.lexsort((~failed, time, system))
    table.refuse(
        ~_previous(failed, system, order, True),
        "time",
        "this row comes after its system's end of observation. A system has at most one row that is "
        "not a failure, its last. For one life per unit, use read_lifetimes.",
    )
    return order, _previous(time, system, order, entry), time, failed.astype(np.int64)


def _entry_ages(table: Table, system: np.ndarray) -> np.ndarray:
    """Each row's entry age, which may be written on just one row of its system."""
    stated = table.numbers("entry", missing=np.nan)
    latest = np.zeros(system.max() + 1)
    np.maximum.at(latest, system, table.ages("entry", missing=0.0))
    table.refuse(stated < latest[system], "entry", "a system has one entry age, and these rows disagree.")
    return latest[system]


def _intervals(table: Table, system: np.ndarray) -> tuple[np.ndarray, ...]:
    start, end, failures = table.ages("start"), table.ages("end"), table.counts("failures")
    table.refuse(end <= start, "end", "an interval must end after it starts.")
    order = np.lexsort((start, system))
    table.refuse(
        start < _previous(end, system, order, 0.0),
        "start",
        "this interval overlaps the one before. For several systems, add a system column.",
    )
    return order, start, end, failures
