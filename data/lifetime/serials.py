"""Several rows for one unit: successive readings, or spells from a start to a stop."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..errors import warn
from ..tables.headers import SERIAL_NAMES, is_named, words
from ..tables.numbers import tidy_text
from ..tables.table import Table, mention_alike

LOOSE_NAMES = (
    "name",
    "no",
    "number",
    "asset",
    "asset id",
    "machine",
    "system",
    "item",
    "specimen",
    "equipment",
)
"""Such a column is taken for the serial if its rows chain, and is otherwise left alone."""
SEARCHED_WHOLE, SAMPLED = 100_000, 1000


class _Succession(NamedTuple):
    """The rows in `order` of unit and age. Each other array says something of a row and the one before it."""

    order: np.ndarray
    follows: np.ndarray
    after_failure: np.ndarray
    overlaps: np.ndarray
    rereads: np.ndarray
    after_break: np.ndarray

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
        )

    @property
    def is_chain(self) -> bool:
        """Whether every row starts where, or after, the one before stopped."""
        return not (self.after_failure | self.overlaps | self.rereads).any()

    def in_table(self, sorted_mask: np.ndarray) -> np.ndarray:
        return sorted_mask[np.argsort(self.order)]


def with_serials(table: Table) -> Table:
    """An identifier matters only if it repeats."""
    if "serial" in table:
        return table
    for header, column in table.unused.items():
        is_candidate = is_named(header, SERIAL_NAMES) or ("entry" in table and is_named(header, LOOSE_NAMES))
        is_unit_of_time = words(header) == "unit" and table.stated_unit is not None
        if is_candidate and not is_unit_of_time and _has_repeats(column):
            return table.using(serial=header)
    return table


def _has_repeats(column: pd.Series) -> bool:
    """Hashing a million texts takes longer than reading them, so only some are looked for among the rest."""
    if len(column) <= SEARCHED_WHOLE or column.dtype.kind in "iuf":
        return not column.is_unique
    some = column.iloc[:: len(column) // SAMPLED]
    return bool(column.isin(some).sum() > len(some))


def joined(table: Table, fields: dict[str, Any]) -> dict[str, Any]:
    """`fields` with a row for each unbroken spell of a unit. A guessed column must show a chain."""
    serial = _serials(table)
    rows = _Succession.of(serial, fields)
    if not rows.is_chain and len(fields["groups"]) > 1:  # Each group may number its units from 1.
        rows = _Succession.of(serial * len(fields["groups"]) + fields["group"], fields)
    is_repeated = rows.in_table(rows.follows | np.roll(rows.follows, -1))
    is_counted = is_repeated & (fields["count"] != 1)
    if not rows.follows.any():
        return fields
    if table.is_guessed("serial") and (is_counted.any() or not rows.is_chain):
        if is_named(table.headers["serial"], SERIAL_NAMES):
            _mention_repeats(table, rows)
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


def _serials(table: Table) -> np.ndarray:
    """A row without one is a unit of its own."""
    codes, found = pd.factorize(table.cells["serial"], use_na_sentinel=False)
    text = tidy_text(pd.Series(found))
    serial, labels = pd.factorize(text)
    mention_alike(table, "serial", tuple(labels))
    return np.where((text == "").to_numpy()[codes], len(found) + np.arange(len(codes)), serial[codes])


def _spells(fields: dict[str, Any], rows: _Succession) -> dict[str, Any]:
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


def _mention_repeats(table: Table, rows: _Succession) -> None:
    header = table.headers["serial"]
    example = tidy_text(table.cells["serial"].iloc[rows.order[rows.follows][:1]]).iloc[0]
    if rows.after_failure.any():
        remedy = "If they are one system's repairs, read the file as repairs, with read_recurrences."
    else:
        remedy = f"If they are one unit, pass serial={header!r}."
    warn(
        f"{table.source}: column {header!r} has {example!r} on several rows, and each row counts as a "
        f"unit of its own. {remedy} If not, remove the column."
    )
