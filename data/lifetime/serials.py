"""Several rows for one unit: successive readings, or spells from a start to a stop."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..tables.labels import folded
from ..tables.numbers import tidy_text
from ..tables.table import Table


class Succession(NamedTuple):
    """The rows in `order` of unit and age. Each other array says something of a row and the one before it."""

    order: np.ndarray
    follows: np.ndarray
    after_failure: np.ndarray
    overlaps: np.ndarray
    rereads: np.ndarray
    after_break: np.ndarray
    ties: np.ndarray

    @classmethod
    def of(cls, unit: np.ndarray, fields: dict[str, Any]) -> Self:
        order = np.lexsort((fields["entry"], np.isfinite(fields["upper"]), fields["lower"], unit))
        entry, lower, upper = (fields[name][order] for name in ("entry", "lower", "upper"))
        follows = np.diff(unit[order], prepend=-1) == 0
        rereads = follows & (entry == np.roll(entry, 1)) & (entry != np.roll(lower, 1))
        return cls(
            order,
            follows,
            after_failure=follows & np.isfinite(np.roll(upper, 1)),
            overlaps=follows & (entry < np.roll(lower, 1)) & ~rereads,
            rereads=rereads,
            after_break=follows & (entry > np.roll(lower, 1)),
            ties=follows & (lower == np.roll(lower, 1)) & (upper == np.roll(upper, 1)),
        )

    @property
    def is_chain(self) -> bool:
        """Whether every row starts where, or after, the one before stopped."""
        return not (self.after_failure | self.overlaps | self.rereads).any()

    @property
    def is_one_life(self) -> bool:
        return not (self.after_failure | self.overlaps | self.ties).any()

    def in_table(self, sorted_mask: np.ndarray) -> np.ndarray:
        return sorted_mask[np.argsort(self.order)]


def succession_of(serials: pd.Series, fields: dict[str, Any]) -> Succession:
    """A row without a serial is a unit of its own."""
    codes, found = pd.factorize(serials, use_na_sentinel=False)
    text = tidy_text(pd.Series(found)).map(folded)
    unit = np.where(
        (text == "").to_numpy()[codes], len(found) + np.arange(len(codes)), text.factorize()[0][codes]
    )
    rows = Succession.of(unit, fields)
    if not rows.is_chain and len(fields["groups"]) > 1:  # Each group may number its units from 1.
        return Succession.of(unit * len(fields["groups"]) + fields["group"], fields)
    return rows


def joined(table: Table, fields: dict[str, Any]) -> dict[str, Any]:
    """`fields` with a row for each unbroken spell of a unit."""
    rows = succession_of(table.cells["serial"], fields)
    is_repeated = rows.in_table(rows.follows | np.roll(rows.follows, -1))
    is_counted = is_repeated & (fields["count"] != 1)
    if not rows.follows.any():
        return fields
    why = "a row with a serial is one unit, but its count is not 1."
    table.refuse(is_counted, "serial", why, may_drop=False)
    why = "this unit had already failed. If it was repaired, read the file as repairs, with read_recurrences."
    table.refuse(rows.in_table(rows.after_failure), "serial", why, may_drop=False)
    table.refuse(rows.in_table(rows.overlaps), "serial", "this row starts before the unit's last one stops.")
    if (values := fields["covariate_values"]) is not None:
        changes = rows.follows & np.diff(values[rows.order], axis=0, prepend=0).any(axis=1)
        why = "a unit has one value of each covariate, and its rows disagree."
        table.refuse(rows.in_table(changes), "serial", why, may_drop=False)
    return _spells(fields, rows)


def _spells(fields: dict[str, Any], rows: Succession) -> dict[str, Any]:
    changes_group = np.diff(fields["group"][rows.order], prepend=-1) != 0
    opens = ~rows.follows | rows.after_break | changes_group
    closes = np.roll(opens, -1)
    last = rows.order[closes]
    spells = {name: value[last] if isinstance(value, np.ndarray) else value for name, value in fields.items()}
    spells["entry"] = fields["entry"][rows.order[opens]]
    continued = np.roll(rows.follows, -1)[closes]
    if spells["retired"] is not None:
        spells["retired"] = spells["retired"] & ~continued
    return spells | {"continued": continued if continued.any() else None}
