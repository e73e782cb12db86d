"""The way in which each unit failed."""

from contextlib import suppress
from typing import Any

import numpy as np

from ..errors import DataError, listing
from ..tables.flags import RUNNING_WORDS, distinct_spellings, spellings
from ..tables.numbers import MISSING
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
    known = failed & ~_lacks_mode(table, "mode", UNKNOWN_MODE)
    mode = np.full(len(table), -1)
    mode[known], modes = table.without(~known).labels("mode", default="")
    return {"mode": mode, "modes": modes}


def with_modes(table: Table) -> Table:
    """A column holds modes if its name says so and no survivor has one. It may pass for the groups."""
    if "mode" in table:
        is_only_sign = "time" in table and not table.has_flags
        has_mode = ~_lacks_mode(table, "mode")
        return table.with_columns(failed=(table.headers["mode"], has_mode)) if is_only_sign else table
    if (failed := _failures_in(table)) is None:
        return _with_modes_as_flags(table)
    if (header := table.unused_named(MODE_NAMES)) is not None:
        tried = table.using(mode=header)
        return tried if _lacks_mode(tried, "mode")[~failed].all() else table
    return _with_groups_checked(table, failed) if table.is_guessed("group") else table


def _with_modes_as_flags(table: Table) -> Table:
    """A row without a mode is a survivor's if it says so, or if all such rows have the greatest age."""
    if table.has_flags or "time" not in table:
        return table
    if table.is_guessed("group") and (marks := distinct_spellings(table.cells["group"]) & {*NO_GROUP} - {""}):
        header: str | None = table.headers["group"]
        raise DataError(
            f"{table.source}: column {header!r} holds {min(marks)!r}. If that marks survivors, pass "
            f"mode={header!r}. If every unit failed, pass group={header!r}."
        )
    if (header := table.unused_named(MODE_NAMES)) is None or (
        ages := table.peek(table.headers["time"])
    ) is None:
        return table
    tried = table.using(mode=header)
    is_blank = _lacks_mode(tried, "mode") & ~_lacks_mode(tried, "mode", SURVIVAL)
    is_evident = not is_blank.any() or (is_blank.sum() > 1 and np.all(ages[is_blank] == ages.max()))
    has_other_work = Spare(table, header).holding([*OTHER_WORK, "no fault", "nff", "removed"])
    return with_modes(tried) if is_evident and not has_other_work else table


def _failures_in(table: Table) -> np.ndarray | None:
    with suppress(DataError):
        if "upper" in table:
            return np.isfinite(table.numbers("upper", missing=np.inf))
        if table.has_flags:
            return table.failed()
    return None


def _lacks_mode(table: Table, role: str, labels: tuple[str, ...] = NO_MODE) -> np.ndarray:
    codes, text = spellings(table.cells[role])
    return text.isin(labels).to_numpy()[codes]


def _with_groups_checked(table: Table, failed: np.ndarray) -> Table:
    """Units that are sorted into groups by their fate make the survivors look like the best group."""
    groups = table.cells["group"]
    if len(table) < FEWEST_ROWS or failed.all() or not failed.any():
        return table
    first = groups.head(SNIFFED_ROWS)
    fates = failed[:SNIFFED_ROWS]
    if set(first[fates]) & set(first[~fates]):
        return table
    codes, text = spellings(groups)
    labels = np.unique(codes[~failed])
    if np.isin(codes[failed], labels).any() or (len(labels) > 1 and len(table) < 2 * len(text)):
        return table
    header = table.headers["group"]
    marks = set(text[labels])
    if marks <= set(NO_GROUP):
        return table.recast("group", "mode")
    shown = listing(sorted(repr(mark) if mark else "an empty cell" for mark in marks), SHOWN_LABELS)
    others = listing(map(repr, groups[failed].unique()), SHOWN_LABELS)
    raise DataError(
        f"{table.source}: in column {header!r}, {shown} marks all survivors and only them. If {others} name "
        f"ways of failing, pass mode={header!r}. If units belonged to them from the start, pass "
        f"group={header!r}."
    )
