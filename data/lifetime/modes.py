"""The way in which each unit failed."""

from contextlib import suppress
from typing import Any

import numpy as np

from ..errors import DataError, listing
from ..tables.column import MISSING, RUNNING_WORDS
from ..tables.suspects import OTHER_WORK, Spare
from ..tables.table import Table

MODE_NAMES = ("mode", "failure mode", "cause", "failure cause", "cause of failure")
SURVIVAL = tuple(word for word in RUNNING_WORDS if len(word) > 1)
NO_GROUP = ("", "none", "-", *SURVIVAL)
"""Labels that cannot be meant as a group of survivors."""
NO_MODE = (*NO_GROUP, *MISSING, "0", "0.0")
UNKNOWN_MODE = (*NO_MODE, "unknown", "not known", "undetermined", "unk", "?")
"""These mark a failure, but name no way of failing."""
SNIFFED_ROWS = 2000
FEWEST_ROWS = 4
"""In a smaller table, any group may hold all the survivors by chance."""
SHOWN_LABELS = 3


def modes_of(table: Table, failed: np.ndarray) -> dict[str, Any]:
    """The fields `mode` and `modes`. A survivor has none, and a failure's may be unknown."""
    known = failed & ~table["mode"].among(UNKNOWN_MODE)
    mode = np.full(len(table), -1)
    mode[known], modes = table.without(~known).labels("mode")
    return {"mode": mode, "modes": modes}


def with_modes(table: Table) -> Table:
    """A column holds modes if its name says so and no survivor has one. It may pass for the groups."""
    if "mode" in table:
        if "time" in table and not table.has_flags:
            return table.with_columns(table.headers["mode"], failed=~table["mode"].among(NO_MODE))
        return table
    if (failed := _failures_in(table)) is None:
        return _with_modes_as_flags(table)
    if modes := table.find(names=MODE_NAMES):
        return table.using(mode=modes) if modes.among(NO_MODE)[~failed].all() else table
    return _with_groups_checked(table, failed) if table.is_guessed("group") else table


def _with_modes_as_flags(table: Table) -> Table:
    """A row without a mode is a survivor's if it says so, or if all such rows have the greatest age."""
    if table.has_flags or "time" not in table:
        return table
    if table.is_guessed("group") and (marks := table["group"].kinds & {*NO_GROUP} - {""}):
        raise DataError(
            f"{table.source}: column {table['group']} holds {min(marks)!r}. If that marks survivors, pass "
            f"mode={table['group']}. If every unit failed, pass group={table['group']}."
        )
    if not (modes := table.find(names=MODE_NAMES)) or (ages := table["time"].numbers) is None:
        return table
    is_blank = modes.among(NO_MODE) & ~modes.among(SURVIVAL)
    is_evident = not is_blank.any() or (is_blank.sum() > 1 and np.all(ages[is_blank] == ages.max()))
    has_other_work = Spare(modes.cells).holding([*OTHER_WORK, "no fault", "nff", "removed"])
    return with_modes(table.using(mode=modes)) if is_evident and not has_other_work else table


def _failures_in(table: Table) -> np.ndarray | None:
    with suppress(DataError):
        if "upper" in table:
            return np.isfinite(table.numbers("upper", missing=np.inf))
        if table.has_flags:
            return table.failed()
    return None


def _with_groups_checked(table: Table, failed: np.ndarray) -> Table:
    """Units that are sorted into groups by their fate make the survivors look like the best group."""
    groups = table["group"]
    if len(table) < FEWEST_ROWS or failed.all() or not failed.any():
        return table
    first = groups.cells.head(SNIFFED_ROWS)
    fates = failed[:SNIFFED_ROWS]
    if set(first[fates]) & set(first[~fates]):
        return table
    codes, text = groups.spellings
    labels = np.unique(codes[~failed])
    if np.isin(codes[failed], labels).any() or (len(labels) > 1 and len(table) < 2 * len(text)):
        return table
    marks = set(text[labels])
    if marks <= set(NO_GROUP):
        return table.using(mode=groups)
    shown = listing(sorted(repr(mark) if mark else "an empty cell" for mark in marks), SHOWN_LABELS)
    others = listing(map(repr, groups.cells[failed].unique()), SHOWN_LABELS)
    raise DataError(
        f"{table.source}: in column {groups}, {shown} marks all survivors and only them. If {others} name "
        f"ways of failing, pass mode={groups}. If units belonged to them from the start, pass "
        f"group={groups}."
    )
