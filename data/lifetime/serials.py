"""Several rows for one unit: successive readings, or spells from a start to a stop."""

from typing import Any

import numpy as np
import pandas as pd

from .. import spells
from ..tables.column import tidy_text
from ..tables.labels import folded
from ..tables.table import Table


class Succession:
    """The rows in `order` of unit and age. Each other array says something of a row and the one before it."""

    def __init__(self, unit: np.ndarray, lives: Any) -> None:
        self.order = np.lexsort((lives.entry, lives.failed, lives.lower, unit))
        entry, lower, upper = (ages[self.order] for ages in (lives.entry, lives.lower, lives.upper))
        stop_before = np.roll(lower, 1)
        self.follows = np.diff(unit[self.order], prepend=-1) == 0
        self.rereads = self.follows & (entry == np.roll(entry, 1)) & (entry != stop_before)
        self.after_failure = self.follows & np.isfinite(np.roll(upper, 1))
        self.overlaps = self.follows & (entry < stop_before) & ~self.rereads
        self.after_break = self.follows & (entry > stop_before)
        self.ties = self.follows & (lower == stop_before) & (upper == np.roll(upper, 1))

    @property
    def is_chain(self) -> bool:
        """Whether every row starts where, or after, the one before stopped."""
        return not (self.after_failure | self.overlaps | self.rereads).any()

    @property
    def is_one_life(self) -> bool:
        return not (self.after_failure | self.overlaps | self.ties).any()


def succession_of(serials: pd.Series, lives: Any) -> Succession:
    """A row without a serial is a unit of its own."""
    codes, found = pd.factorize(serials, use_na_sentinel=False)
    text = tidy_text(pd.Series(found)).map(folded)
    is_unnamed = (text == "").to_numpy()[codes]
    unit = np.where(is_unnamed, len(found) + np.arange(len(codes)), text.factorize()[0][codes])
    rows = Succession(unit, lives)
    if not rows.is_chain and len(lives.groups) > 1:  # Each group may number its units from 1.
        return Succession(unit * len(lives.groups) + lives.group, lives)
    return rows


def joined(table: Table, lives: Any) -> Any:
    """From `Lifetimes` with a life for each of the table's rows, to one for each unbroken watch of a unit."""
    rows = succession_of(table.cells["serial"], lives)
    codes, found = pd.factorize(table.cells["serial"], use_na_sentinel=False)
    names = tidy_text(pd.Series(found))
    is_numeric = table.cells["serial"].dtype.kind == "f"
    lives = lives.replaced(serial=codes, serials=tuple(names.str.removesuffix(".0") if is_numeric else names))
    if not rows.follows.any():
        return lives

    def refuse(bad: np.ndarray, why: str, may_drop: bool = False) -> None:
        table.refuse(bad[np.argsort(rows.order)], "serial", why, may_drop)

    lives = lives.take(rows.order)
    goes_on = np.roll(rows.follows, -1)
    is_counted = (rows.follows | goes_on) & (lives.count != 1)
    refuse(is_counted, "a row with a serial is one unit, but its count is not 1.")
    why = "this unit had already failed. If it was repaired, read the file as repairs, with read_recurrences."
    refuse(rows.after_failure, why)
    refuse(rows.overlaps, "this row starts before the unit's last one stops.", may_drop=True)
    opens = ~rows.follows | rows.after_break | (np.diff(lives.group, prepend=-1) != 0)
    closes = np.roll(opens, -1)
    by_spell = {}
    if lives.covariate_values is not None:
        changes = np.diff(lives.covariate_values, axis=0, prepend=0).any(axis=1)
        why = "this unit's rows disagree in a covariate. If it changes, give each row a start and a stop."
        refuse(rows.rereads & changes, why)
        unit = np.cumsum(~rows.follows) - 1
        by_unit = spells.fields_of(unit, lives.entry, lives.covariate_values)
        by_spell = {name: values[unit[closes]] for name, values in by_unit.items()}
    watches, continued = lives.take(closes), goes_on[closes]
    retired = None if watches.retired is None else watches.retired & ~continued
    return watches.replaced(
        entry=lives.entry[opens],
        retired=retired,
        continued=continued if continued.any() else None,
        **by_spell,
    )
