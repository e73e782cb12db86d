"""Validate a table of failure histories and turn it into gaps."""

from typing import Any

import numpy as np

from .. import covariates, spells
from ..container import positions
from ..errors import DataError
from ..tables.table import Table

LONG_HISTORY = 50


def gaps_of(table: Table) -> dict[str, Any]:
    """The fields of `Recurrences`, apart from its unit."""
    has_intervals = "start" in table and "end" in table
    grouped = has_intervals and "failures" in table
    if grouped:
        read = _counted_gaps
        is_sound = not table.has("time", "failed", "censored", "entry")
    elif has_intervals:
        read = _flagged_gaps
        is_sound = table.has_flags and not table.has("time", "entry")
    else:
        read = _exact_gaps
        is_sound = "time" in table and not table.has("start", "end", "failures")
    if not is_sound:
        raise DataError(
            f"{table.source} must give either a time (with optional system, failed and entry), or a start "
            f"and an end with failed or with a count of failures, but has {table.describe_columns()}. Rename "
            "the columns, or name them by role, as in time='Hours'."
        )
    if not len(table):
        raise DataError(f"{table.source} has no rows of data.")
    system, systems = table.labels("system", default="system")
    gaps = dict(zip(("system", "start", "end", "failures"), read(table, system), strict=True))
    for column in gaps.values():
        column.flags.writeable = False  # They are new, so the container need not copy them.
    return gaps | {"systems": systems, "grouped": grouped}


def covariates_of(table: Table, systems: tuple[Any, ...]) -> dict[str, Any]:
    """Each system's latest values and, where they change, its spells."""
    if not (fields := covariates.fields_of(table, "system")):
        return {}
    system = positions(systems, table.labels("system", default="system")[1], "system")[table.system]
    has_intervals = "start" in table and "end" in table
    start, end = (table.ages(role) if has_intervals else np.zeros(len(table)) for role in ("start", "end"))
    order = np.lexsort((end, start, system))
    values = fields["covariate_values"][order]
    changes = (np.diff(system[order], prepend=-1) == 0)[:, None] & (np.diff(values, axis=0, prepend=0) != 0)
    why = "the rows disagree. For a covariate that changes, give each row a start and an end."
    for (name, _), differs in zip(fields["covariate_levels"], changes.T & (not has_intervals), strict=True):
        table.refuse_units(_rows(order, differs), covariates.ROLE + name, why, may_drop=False)
    latest = values[np.diff(system[order], append=-1) != 0]
    return fields | {"covariate_values": latest} | spells.fields_of(system[order], start[order], values)


def _firsts(system: np.ndarray) -> np.ndarray:
    """Where each system begins, once the rows are sorted."""
    sizes = np.bincount(system)
    return sizes.cumsum() - sizes


def _by_system(system: np.ndarray) -> np.ndarray:
    """A stable order. On a small integer type NumPy uses its radix sort."""
    return np.argsort(system.astype(np.min_scalar_type(system.max())), kind="stable")


def _order(system: np.ndarray, key: np.ndarray) -> np.ndarray:
    """By system and then key. Faster than `lexsort`."""
    order = np.argsort(key)
    return order[_by_system(system[order])]


def _sorted_keys(system: np.ndarray, key: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    """`key[_order(system, key)]`, in half the time when histories are long."""
    if len(key) < LONG_HISTORY * len(firsts):
        return key[_order(system, key)]
    key = key[_by_system(system)]
    for history in np.split(key, firsts[1:]):
        history.sort()
    return key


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
    why = "this age is not after the start of observation (entry, or age 0)."
    table.refuse(time <= (entry[system] if entry.any() else 0), "time", why)
    firsts = _firsts(system)
    # Positive floats sort like their bits, and the extra bit puts an end of observation after a tied failure.
    key = np.ascontiguousarray(time).view(np.uint64) << 1 | ~failed
    ordered = _sorted_keys(system, key, firsts)
    time = (ordered >> 1).view(float)
    failed = (ordered & 1) == 0
    if (late := ~_previous(failed, firsts, True)).any():
        table.refuse(
            _rows(_order(system, key), late),
            "time",
            "this row comes after its system's end of observation. A system has at most one row that is "
            "not a failure, its last. If some rows are planned work, name the failures' value, as in "
            f"failed='{table.headers.get('failed', 'Type')}=1'. If these are times between failures, "
            "pass between=True. For one life per unit, use read_lifetimes.",
            may_drop=False,
        )
    system = np.repeat(np.arange(len(firsts)), np.bincount(system))
    return system, _previous(time, firsts, entry), time, failed.astype(np.int64)


def _entry_ages(table: Table, system: np.ndarray) -> np.ndarray:
    """Each system's entry age, which may be written on just one of its rows."""
    latest = np.zeros(system.max() + 1)
    if "entry" in table:
        np.maximum.at(latest, system, table.ages("entry", missing=0.0))
        stated = table.numbers("entry", missing=np.nan)
        why = "a system has one entry age, and these rows disagree."
        table.refuse(stated < latest[system], "entry", why, may_drop=False)
    return latest


def _counted_gaps(table: Table, system: np.ndarray) -> tuple[np.ndarray, ...]:
    start, end, failures = table.ages("start"), table.ages("end"), table.counts("failures")
    table.refuse(end <= start, "end", "an interval must end after it starts.")
    order = _order(system, start)
    _refuse_overlaps(table, system, order, start, end)
    return system[order], start[order], end[order], failures[order]


def _flagged_gaps(table: Table, system: np.ndarray) -> tuple[np.ndarray, ...]:
    """Rows of (start, stop, event). A row that ends without a failure is joined to one that starts there."""
    start, end, failed = table.ages("start"), table.ages("end"), table.failed()
    table.refuse(end < start, "end", "an interval must end after it starts.")
    order = np.lexsort((~failed, end, start, system))
    _refuse_overlaps(table, system, order, start, end)
    system, start, end, failed = (column[order] for column in (system, start, end, failed))
    adjoins = start == _previous(end, _firsts(system), np.nan)
    table.refuse(_rows(order, (start == end) & ~adjoins), "end", "an interval must end after it starts.")
    opens = ~adjoins | np.roll(failed, 1)
    closes = np.roll(opens, -1)
    return system[opens], start[opens], end[closes], failed[closes].astype(np.int64)


def _refuse_overlaps(
    table: Table, system: np.ndarray, order: np.ndarray, start: np.ndarray, end: np.ndarray
) -> None:
    overlaps = start[order] < _previous(end[order], _firsts(system), 0.0)
    why = "this interval overlaps the one before. For several systems, add a system column."
    table.refuse_units(_rows(order, overlaps), "start", why)
