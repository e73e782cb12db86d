"""Columns by role, read as numbers, flags or labels, with refusals that name the cell."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, listing
from .flags import (
    FAILED_WORDS,
    GLANCED_ROWS,
    MARKED,
    NO,
    RUNNING_WORDS,
    UNMARKED,
    YES,
    distinct_spellings,
    spellings,
)
from .headers import FLAG_ROLES, UNITS, is_named, unit_in
from .labels import respelt
from .numbers import MISSING, read_numbers, split_mixed, tidy_text
from .sheet import are_faults

STRAY_TEXTS = 0.25
"""A column of numbers may have this many texts for each of them, which are then refused by their cells."""
RARE_CODES = 0.05
"""Unknown codes on more than this share of the rows are no slips of the pen, and are never dropped."""
SHOWN_ROWS = 8
EXACT_FLOATS = 2**53
"""Below this, a float holds every whole number."""
PADDED_DIGITS = 24


class RowError(DataError):
    """Some rows are impossible. `may_drop` is False where leaving them out is not to be suggested.

    `aside` says what they are, if leaving them out is the usual remedy.
    """

    def __init__(self, message: str, rows: Any = (), may_drop: bool = True, aside: str = "") -> None:
        super().__init__(message)
        self.rows, self.may_drop, self.aside = rows, may_drop, aside


@dataclass(frozen=True)
class Table:
    """The columns of one source that play a role, indexed by the row number that the user sees.

    `named` holds the roles whose column the caller chose, and `unused` the other columns, by header.
    """

    source: str
    cells: pd.DataFrame
    headers: Mapping[Any, str]
    decimal: str = "."
    stated_unit: str | None = None
    totals: tuple[Any, ...] = ()
    named: frozenset[str] = frozenset()
    unused: Mapping[str, pd.Series] = field(default_factory=dict)
    ignored: tuple[str, ...] = ()

    @classmethod
    def of_arrays(cls, source: str, **columns: Any) -> "Table":
        """A table from a constructor's arguments; a scalar stands for a whole column."""
        given = {role: column for role, column in columns.items() if column is not None}
        try:
            cells = pd.DataFrame({role: getattr(column, "values", column) for role, column in given.items()})
        except ValueError as error:
            raise DataError(f"{source}: {listing(given)} must be sequences of one length.") from error
        return cls(source, cells, {role: role for role in given})

    def __contains__(self, role: str) -> bool:
        return role in self.headers

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def has_flags(self) -> bool:
        return any(role in self for role in FLAG_ROLES)

    def describe_columns(self) -> str:
        """For a refusal: the columns that were understood, and the others."""
        known = listing(dict.fromkeys(self.headers.values())) or "none of these"
        others = listing(filter(None, self.unused))
        return f"{known} (and {others})" if others else known

    def is_guessed(self, role: str) -> bool:
        return role in self and role not in self.named

    def unused_named(self, names: Collection[str]) -> str | None:
        """The header of the first unused column that has one of these names."""
        return next((header for header in self.unused if is_named(header, names)), None)

    def header_of(self, role: str, names: Collection[str]) -> str | None:
        """That of the column in this role, or else of an unused one with one of these names."""
        return self.headers.get(role) or self.unused_named(names)

    def using(self, **columns: str) -> "Table":
        """With unused columns in these roles. A column that had such a role becomes unused."""
        freed = self.not_using(*columns)
        cells = freed.cells.assign(**{role: freed.unused[header] for role, header in columns.items()})
        unused = {header: column for header, column in freed.unused.items() if header not in columns.values()}
        return replace(freed, cells=cells, headers={**freed.headers, **columns}, unused=unused)

    def not_using(self, *roles: str) -> "Table":
        freed = [role for role in roles if role in self]
        return replace(
            self,
            cells=self.cells.drop(columns=freed),
            headers={role: header for role, header in self.headers.items() if role not in freed},
            unused={**self.unused, **{self.headers[role]: self.cells[role] for role in freed}},
        )

    def without_role(self, role: str) -> "Table":
        """For a column that has been turned into others."""
        return replace(self, headers={each: name for each, name in self.headers.items() if each != role})

    def recast(self, old: str, new: str) -> "Table":
        """With the column of one role in another."""
        recast = self.not_using(old).using(**{new: self.headers[old]})
        return replace(recast, named=self.named | {new}) if old in self.named else recast

    def take(self, rows: np.ndarray) -> "Table":
        """These rows, by position. They may repeat."""
        return replace(self, cells=self.cells.iloc[rows])

    def with_columns(self, **columns: tuple[str, np.ndarray]) -> "Table":
        """With computed columns, each given with the header that a refusal should show."""
        cells = self.cells.assign(**{role: values for role, (_, values) in columns.items()})
        headers = {role: name for role, (name, _) in columns.items()}
        return replace(self, cells=cells, headers={**self.headers, **headers})

    def without(self, rows: np.ndarray) -> "Table":
        return replace(self, cells=self.cells[~rows]) if rows.any() else self

    def refuse(self, bad: np.ndarray, role: Any, why: str, may_drop: bool = True, aside: str = "") -> None:
        """Raise a `DataError` that lists the rows where `bad` holds, if there are any."""
        if not bad.any():
            return
        shown = tidy_text(self.cells[role][bad].head(SHOWN_ROWS))
        rows = ", ".join(f"{row} ({value.removesuffix('.0') or 'empty'})" for row, value in shown.items())
        rest = f" and {bad.sum() - len(shown):,} more" if bad.sum() > len(shown) else ""
        noun = "row" if bad.sum() == 1 else "rows"
        where = f"{self.source}, column {self.headers[role]!r}, {noun} {rows}{rest}"
        raise RowError(f"{where}: {why}", self.cells.index[bad], may_drop, aside)

    def refuse_faults(self) -> None:
        for role, header in self.headers.items():
            if len(faults := self.cells[role][are_faults(self.cells[role])]):
                cells = listing(fault.cell for fault in faults)
                why = "this has no value, and is not taken for empty. Correct or clear it, and save again."
                raise RowError(
                    f"{self.source}, column {header!r}, cell {cells}: {why}", faults.index, may_drop=False
                )

    def column(self, header: str) -> pd.Series:
        """Any column, on the present rows."""
        if header not in self.unused:
            return self.cells[next(role for role, name in self.headers.items() if name == header)]
        column, rows = self.unused[header], self.cells.index
        return column if column.index.equals(rows) else column.loc[rows]

    def is_empty(self, header: str) -> bool:
        column = self.column(header)
        return all(tidy_text(part).str.lower().isin(MISSING).all() for part in (column.head(), column))

    def peek(self, header: str) -> np.ndarray | None:
        """Any column's numbers, to guess its role by: NaN for a hole or a stray text, and None for text."""
        column = self.column(header)
        if column.dtype.kind in "iuf":
            return column.to_numpy(dtype=float, na_value=np.nan)
        if len(column) > GLANCED_ROWS and self.take(np.arange(GLANCED_ROWS)).peek(header) is None:
            return None
        typed, text = split_mixed(column)
        readings = (read_numbers(text, decimal) for decimal in dict.fromkeys([self.decimal, ","]))
        values, unreadable = min(readings, key=lambda reading: reading[1].sum())
        values = np.where(np.isnan(typed), values, typed)
        return values if unreadable.sum() <= STRAY_TEXTS * np.sum(~np.isnan(values)) else None

    def numbers(self, role: Any, missing: float | None = None) -> np.ndarray:
        """A numeric column. Empty cells are refused unless `missing` gives their value."""
        if role not in self and missing is not None:
            return np.full(len(self), missing)
        column = self.cells[role]
        if column.dtype.kind == "m":
            raise DataError(
                f"{self.source}, column {self.headers[role]!r}: these are durations. Turn them into "
                "numbers of one unit first, as in column / pandas.Timedelta(hours=1)."
            )
        if column.dtype.kind in "iuf":
            values = column.to_numpy(dtype=float, na_value=np.nan)
        else:
            typed, text = split_mixed(column)
            values, unreadable = read_numbers(text, self.decimal)
            self.refuse(unreadable, role, "this is not a number. Correct the cell or remove the row.")
            values = np.where(np.isnan(typed), values, typed)
        if missing is None:
            self.refuse(np.isnan(values), role, "the value is missing. Fill it in or remove the row.")
            return values
        return np.where(np.isnan(values), missing, values)

    def ages(self, role: str, missing: float | None = None) -> np.ndarray:
        values = self.numbers(role, missing)
        self.refuse(values < 0, role, "an age cannot be negative. Correct it or remove the row.")
        if missing != np.inf:
            self.refuse(np.isinf(values), role, "an age must be finite. Correct it or remove the row.")
        return values

    def counts(self, role: Any, missing: float | None = None) -> np.ndarray:
        values = self.numbers(role, missing)
        whole = (values >= 0) & (values < EXACT_FLOATS) & (values == np.round(values))
        self.refuse(~whole, role, "a count must be a whole number, zero or more.")
        return values.astype(np.int64)

    def labels(self, role: str, default: str) -> tuple[np.ndarray, tuple[Any, ...]]:
        """Each row's position among the sorted labels, and those labels."""
        if role not in self:
            return np.zeros(len(self), dtype=np.int64), (default,)
        codes, distinct = pd.factorize(self.cells[role])
        found = np.asarray(distinct)
        numeric = found.dtype.kind in "iuf"
        names = pd.Series(found) if numeric else tidy_text(pd.Series(found))
        blank = np.append((names == "").to_numpy(dtype=bool), True)
        if blank[:-1].any() or codes.min(initial=0) < 0:
            self.refuse(blank[codes], role, f"the {role} is missing. Name it on every row.")
        names = names if numeric else respelt(names, np.bincount(codes, minlength=len(names)))
        labels = sorted(set(names.tolist()), key=None if numeric else _natural_order)
        return pd.Index(labels).get_indexer(names)[codes], tuple(labels)

    def failed(self) -> np.ndarray:
        """Which rows are failures, by the failed, censored or status column. All are, if there is none."""
        stated = [role for role in ("failed", "censored") if role in self]
        flags = [self._flag(role) for role in stated or ["status"] if role in self]
        if len(flags) == 2:
            self.refuse(flags[0] != flags[1], "censored", f"this contradicts {self.headers['failed']!r}.")
        return flags[0] if flags else np.ones(len(self), dtype=bool)

    def holds_marks(self, role: str) -> bool:
        """Whether `marked` can read the whole column."""
        return distinct_spellings(self.cells[role]) <= {*MARKED, *UNMARKED}

    def marked(self, role: str) -> np.ndarray:
        """A column of yes and no, in which an empty cell is a no."""
        codes, text = spellings(self.cells[role])
        known = text.isin([*MARKED, *UNMARKED]).to_numpy()
        self._refuse_codes(~known[codes], role, "1/0, true/false or yes/no")
        return text.isin(MARKED).to_numpy()[codes]

    def _refuse_codes(self, unknown: np.ndarray, role: str, expected: str) -> None:
        """A code that we do not know usually marks all the failures, or all the survivors."""
        why = f"expected {expected}. Write the codes in one of those ways."
        if role in FLAG_ROLES:
            why += f" Or name the failures' code, as in failed='{self.headers[role]}=X'."
        try:
            self.refuse(unknown, role, why, may_drop=False)
        except RowError as error:
            if unknown.sum() <= max(1, RARE_CODES * len(self)):
                raise
            raise DataError(str(error)) from None

    def _flag(self, role: str) -> np.ndarray:
        if role != "status" and self.cells[role].dtype == np.int64 and self.cells[role].between(0, 1).all():
            return self.cells[role].to_numpy() == (role == "failed")
        codes, text = spellings(self.cells[role])
        letters_are_truth = set(text) <= {"t", "f"} and (role == "censored" or "t" in set(text))
        no = (*NO, "f") if letters_are_truth else NO
        truth = text.isin([*YES, *no]).to_numpy()
        if role == "status" and truth.any() and "2" not in set(text):
            name = self.headers[role]
            raise DataError(
                f"{self.source}: the name of column {name!r} does not say whether 1 means failed or still "
                f"running. Pass failed={name!r} or censored={name!r}, or rename the column."
            )
        known = truth | text.isin([*FAILED_WORDS, *RUNNING_WORDS]).to_numpy()
        self._refuse_codes(~known[codes], role, "1/0, true/false, yes/no, F/S or failed/suspended")
        return np.where(truth, text.isin(YES) != (role == "censored"), text.isin(FAILED_WORDS))[codes]

    def agreed_unit(self, given: str | None, *roles: str) -> str | None:
        """The caller's unit, or the one that the headers of these age columns state. All must agree."""
        stated = {self.headers[role]: unit_in(self.headers[role]) for role in roles if role in self}
        units = {unit for unit in [*stated.values(), self.stated_unit] if unit}
        if len(units) > 1:
            raise DataError(f"{self.source}: columns {listing(stated)} are in different units. Use one.")
        if given and units and UNITS.get(given.lower()) not in [None, *units]:
            raise DataError(
                f"{self.source} gives its ages in {units.pop()}, not {given}. unit= labels ages, and "
                f"does not convert them."
            )
        if given:
            return UNITS.get(given.lower(), given)
        return units.pop() if units else None


def _natural_order(label: str) -> tuple[list[str], str]:
    """Sorts "S2" before "S10"."""
    parts = re.split(r"(\d+)", label)
    return [part.rjust(PADDED_DIGITS, "0") if part.isdigit() else part for part in parts], label
