"""The roles that a table of lives leaves empty, and the unused columns that could fill them."""

from collections.abc import Iterator

import numpy as np

from ..errors import DataError
from ..tables.headers import SERIAL_NAMES, is_named, words
from ..tables.suspects import COUNTS, MEASURES, PLACES, REMARKS, RETIRING, Spare, refuse_suspects, spares
from ..tables.table import Table
from .container import Lifetimes
from .modes import MODE_NAMES
from .serials import Succession, succession_of

FEWEST_CHAINED = 3
REPEATS_BY_CHANCE = 0.2
"""The share of rows that may repeat a measurement's value without being later readings of one unit."""


def evident_role(table: Table, lives: Lifetimes) -> dict[str, Spare]:
    """The first unused column whose role is plain, if any. `lives` has a row for each of the table's."""
    for spare in spares(table):
        rows = _as_readings(table, spare, lives)
        has_spells = rows and "entry" in table and not (rows.after_failure | rows.ties).any()
        if rows and (
            rows.is_chain or ((rows.is_one_life or has_spells) and is_named(spare.header, SERIAL_NAMES))
        ):
            return {"serial": spare}
        is_counted = "count" not in table and spare.says(COUNTS) and spare.could_be_count()
        if is_counted and np.mean(spare.numbers == 1) > 1 / 2 and _is_tabulated(lives):
            return {"count": spare}
        if not rows and _names_each_unit(table, spare, lives):
            return {"serial": spare}
    return {}


def refuse_other_readings(table: Table, lives: Lifetimes, has_fates: bool) -> None:
    """`has_fates` is whether anything says which units failed."""
    refuse_suspects(table, lambda spare: _meanings(table, spare, lives, has_fates))
    if table.is_guessed("entry") and "serial" not in table:
        _refuse_spells_or_bounds(table, lives)


def _meanings(table: Table, spare: Spare, lives: Lifetimes, has_fates: bool) -> Iterator[str]:
    if not has_fates and spare.could_be_flag():
        yield spare.as_flag()
        if is_named(spare.header, MODE_NAMES):
            yield f"modes that only failures have (mode={spare})"
    if not table.has("count", "serial") and spare.could_be_count(lambda: _is_tabulated(lives)):
        yield f"the number of units in each row (count={spare})"
    if rows := _as_readings(table, spare, lives):
        is_id = is_named(spare.header, SERIAL_NAMES) or spare.says("id|serial|name|no|tag")
        if rows.is_one_life and (is_id or rows.follows.mean() > REPEATS_BY_CHANCE):
            yield f"the unit that several rows belong to (serial={spare})"
        elif is_named(spare.header, SERIAL_NAMES):
            yield "units that are listed twice, or that were repaired (then use read_recurrences)"
    if not lives.entry.any() and "entry" not in table.named and spare.could_be_entry(lives.lower):
        yield f"the age at entry (entry={spare}), or at the last inspection (lower={spare})"
    if spare.could_be_last_date(table):
        yield f"the date on which a unit left service (retired={spare})"
    elif "retired" not in table and spare.says(RETIRING):
        yield f"the units that left service (retired={spare}, with ones and zeros)"


def _as_readings(table: Table, spare: Spare, lives: Lifetimes) -> Succession | None:
    """How the rows follow one another if this column names their units; None if it cannot."""
    is_unit_of_time = spare.name in ("unit", "units") and table.stated_unit is not None
    if "serial" in table or is_unit_of_time or spare.says(MEASURES, PLACES, REMARKS):
        return None
    if np.any(lives.count != 1) or not spare.could_be_label():
        return None
    rows = succession_of(spare.cells, lives)
    is_constant = rows.follows[1:].all()
    return rows if rows.follows.any() and (not is_constant or is_named(spare.header, SERIAL_NAMES)) else None


def _names_each_unit(table: Table, spare: Spare, lives: Lifetimes) -> bool:
    is_free = "serial" not in table and is_named(spare.header, SERIAL_NAMES)
    return is_free and bool(np.all(lives.count == 1)) and len(table) > 1 and spare.cells.is_unique


def _is_tabulated(lives: Lifetimes) -> bool:
    return len(lives.distinct_rows()[0]) == len(lives.count)


def _refuse_spells_or_bounds(table: Table, lives: Lifetimes) -> None:
    """Rows from a start to a stop may be parts of one life, or the bounds on a failure."""
    entry, failed = lives.entry, lives.failed
    goes_on = (entry[1:] == lives.lower[:-1]) & (entry[1:] > 0) & ~failed[:-1] & (lives.count[1:] == 1)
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
