"""The roles that a table of lives leaves empty, and the unused columns that could fill them."""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError
from ..tables.headers import SERIAL_NAMES, is_named, words
from ..tables.suspects import COUNTS, MEASURES, PLACES, REMARKS, RETIRING, Spare, refuse_suspects, spares
from ..tables.table import Table
from .modes import MODE_NAMES
from .serials import Succession, succession_of

FEWEST_CHAINED = 3
REPEATS_BY_CHANCE = 0.2
"""The share of rows that may repeat a measurement's value without being later readings of one unit."""


def with_evident_roles(table: Table, fields: dict[str, Any]) -> Table:
    """`fields` has a row for each of the table's."""
    for spare in spares(table):
        rows = _as_readings(spare, fields)
        if rows is not None and (
            rows.is_chain or (rows.is_one_life and is_named(spare.header, SERIAL_NAMES))
        ):
            return table.using(serial=spare.header)
        is_counted = "count" not in table and spare.says(COUNTS) and spare.could_be_count()
        if is_counted and np.mean(spare.numbers == 1) > 1 / 2 and _is_tabulated(fields):
            return table.using(count=spare.header)
    return table


def refuse_other_readings(table: Table, fields: dict[str, Any], has_fates: bool) -> None:
    """`has_fates` is whether anything says which units failed."""
    refuse_suspects(table, {spare.header: _meanings(spare, fields, has_fates) for spare in spares(table)})
    if table.is_guessed("entry") and "serial" not in table:
        _refuse_spells_or_bounds(table, fields)


def _meanings(spare: Spare, fields: dict[str, Any], has_fates: bool) -> list[str]:
    table, name = spare.table, repr(spare.header)
    could = []
    if not has_fates and spare.could_be_flag():
        could.append(spare.as_flag())
        if is_named(spare.header, MODE_NAMES):
            could.append(f"modes that only failures have (mode={name})")
    if "count" not in table and "serial" not in table and spare.could_be_count(lambda: _is_tabulated(fields)):
        could.append(f"the number of units in each row (count={name})")
    if (rows := _as_readings(spare, fields)) is not None:
        is_id = is_named(spare.header, SERIAL_NAMES) or spare.says("id|serial|name|no|tag")
        if rows.is_one_life and (is_id or rows.follows.mean() > REPEATS_BY_CHANCE):
            could.append(f"the unit that several rows belong to (serial={name})")
        elif is_named(spare.header, SERIAL_NAMES):
            could.append("units that are listed twice, or that were repaired (then use read_recurrences)")
    if not fields["entry"].any() and "entry" not in table.named and spare.could_be_entry(fields["lower"]):
        could.append(f"the age at entry (entry={name}), or at the last inspection (lower={name})")
    if spare.could_be_last_date():
        could.append(f"the date on which a unit left service (retired={name})")
    elif "retired" not in table and spare.says(RETIRING):
        could.append(f"the units that left service (retired={name}, with ones and zeros)")
    return could


def _as_readings(spare: Spare, fields: dict[str, Any]) -> Succession | None:
    """How the rows follow one another if this column names their units; None if it cannot."""
    table = spare.table
    is_unit_of_time = words(spare.header) in ("unit", "units") and table.stated_unit is not None
    if "serial" in table or is_unit_of_time or spare.says(MEASURES, PLACES, REMARKS):
        return None
    if (
        np.any(fields["count"] != 1)
        or (spare.numbers is not None and not spare.is_whole)
        or not spare.repeats
    ):
        return None
    rows = succession_of(table.column(spare.header), fields)
    is_constant = rows.follows[1:].all()
    return rows if rows.follows.any() and (not is_constant or is_named(spare.header, SERIAL_NAMES)) else None


def _is_tabulated(fields: dict[str, Any]) -> bool:
    return (
        not pd.DataFrame({name: fields[name] for name in ("group", "entry", "lower", "upper")})
        .duplicated()
        .any()
    )


def _refuse_spells_or_bounds(table: Table, fields: dict[str, Any]) -> None:
    """Rows from a start to a stop may be parts of one life, or the bounds on a failure."""
    entry, failed = fields["entry"], np.isfinite(fields["upper"])
    goes_on = (
        (entry[1:] == fields["lower"][:-1]) & (entry[1:] > 0) & ~failed[:-1] & (fields["count"][1:] == 1)
    )
    start, stop = table.headers["entry"], table.headers.get("time", "")
    otherwise = f"If each row is a unit that came under watch at its start, pass entry={start!r}."
    if goes_on.sum() >= max(FEWEST_CHAINED, np.count_nonzero(entry) / 2):
        raise DataError(
            f"{table.source}: {goes_on.sum():,} rows start where the row before stops. If they are parts of "
            f"one life, name the unit on every row, and that column with serial=. {otherwise}"
        )
    may_be_bound = words(stop) in ("to", "end") or (words(stop) == "end time" and not table.has_flags)
    if may_be_bound and entry[failed].any():
        raise DataError(
            f"{table.source}: if units failed between {start!r} and {stop!r}, pass lower={start!r} and "
            f"upper={stop!r}. {otherwise}"
        )
