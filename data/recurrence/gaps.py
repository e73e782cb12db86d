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
    start, end, failures = (_intervals if grouped else _exact_gaps)(table, system)
    system = np.repeat(np.arange(len(systems)), np.bincount(system))
    return {
        "system": system,
        "start": start,
        "end": end,
        "failures": failures,
        "systems": systems,
        "grouped": grouped,
    }


def _sorted(system: np.ndarray, key: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The order by system and then key, and where each system begins in it. Faster than `lexsort`."""
    order, sizes = np.argsort(key), np.bincount(system)
    order = order[np.argsort(system.astype(np.min_scalar_type(len(sizes)))[order], kind="stable")]
    return order, sizes.cumsum() - sizes


def _previous(values: np.ndarray, firsts: np.ndarray, before_first: Any) -> np.ndarray:
    earlier = np.roll(values, 1)
    earlier[firsts] = before_first
    return earlier


def _rows(order: np.ndarray, bad: np.ndarray) -> np.ndarray:
    """From a mask over sorted rows to one over the table's."""
    mask = np.zeros(len(order), dtype=bool)
    mask[order[bad]] = True
    return mask


def _exact_gaps(table: Table, system: np.ndarray) -> tuple[np.ndarray, ...]:
    time, failed = table.ages("time"), table.failed()
    entry = _entry_ages(table, system)
    table.refuse(
        time <= (entry[system] if entry.any() else 0),
        "time",
        "this age is not after the start of observation (entry, or age 0).",
    )
    # Positive floats sort like their bits, and the extra bit puts an end of observation after a tied failure.
    order, firsts = _sorted(system, np.ascontiguousarray(time).view(np.uint64) << 1 | ~failed)
    time, failed = time[order], failed[order]
    table.refuse(
        _rows(order, ~_previous(failed, firsts, True)),
        "time",
        "this row comes after its system's end of observation. A system has at most one row that is "
        "not a failure, its last. For one life per unit, use read_lifetimes.",
    )
    return _previous(time, firsts, entry), time, failed.astype(np.int64)


def _entry_ages(table: Table, system: np.ndarray) -> np.ndarray:
    """Each system's entry age, which may be written on just one of its rows."""
    latest = np.zeros(system.max() + 1)
    if "entry" in table:
        np.maximum.at(latest, system, table.ages("entry", missing=0.0))
        stated = table.numbers("entry", missing=np.nan)
        table.refuse(stated < latest[system], "entry", "a system has one entry age, and these rows disagree.")
    return latest


def _intervals(table: Table, system: np.ndarray) -> tuple[np.ndarray, ...]:
    start, end, failures = table.ages("start"), table.ages("end"), table.counts("failures")
    table.refuse(end <= start, "end", "an interval must end after it starts.")
    order, firsts = _sorted(system, start)
    table.refuse(
        _rows(order, start[order] < _previous(end[order], firsts, 0.0)),
        "start",
        "this interval overlaps the one before. For several systems, add a system column.",
    )
    return start[order], end[order], failures[order]
