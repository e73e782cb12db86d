"""Columns by role, read as numbers, flags or labels, with refusals that name the cell."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..errors import DataError, counted, listing, warn
from .column import FAILED_WORDS, FATE_WORDS, NO, YES, Column, tidy_text
from .headers import FLAG_ROLES, SERIAL_NAMES, UNITS, is_named, unit_in
from .labels import natural_order, respelt

Built = TypeVar("Built")
MARKED = (*YES, "x", "retired")
UNMARKED = (*NO, "f", "")
RARE_CODES = 0.05
"""Unknown codes on more than this share of the rows are no slips of the pen, and are never dropped."""
MOST_TO_OFFER = 0.25
"""A fault on more than this share of the rows is a misreading, so dropping them is not suggested."""
SHOWN_ROWS = 8
EXACT_FLOATS = 2**53
"""Below this, a float holds every whole number."""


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
    `has_choice` is whether the caller chose the failures by their values.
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
    has_choice: bool = False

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

    def __getitem__(self, role: Any) -> Column:
        return Column(self.cells[role], self.headers[role], self.decimal, role)

    def has(self, *roles: str) -> bool:
        """Whether any of these roles is filled."""
        return any(role in self for role in roles)

    @property
    def has_flags(self) -> bool:
        return self.has(*FLAG_ROLES)

    def is_guessed(self, role: str) -> bool:
        return role in self and role not in self.named

    def describe_columns(self) -> str:
        """For a refusal: the columns that were understood, and the others."""
        known = listing(dict.fromkeys(self.headers.values())) or "none of these"
        others = listing(filter(None, self.unused))
        return f"{known} (and {others})" if others else known

    def spare(self, header: str) -> Column:
        """An unused column, on the present rows."""
        cells, rows = self.unused[header], self.cells.index
        return Column(cells if cells.index.equals(rows) else cells.loc[rows], header, self.decimal)

    def find(self, role: str | None = None, names: Collection[str] = ()) -> Column | None:
        """The column in this role, or else the first unused one that has one of these names."""
        if role in self.headers:
            return self[role]
        return next((self.spare(header) for header in self.unused if is_named(header, names)), None)

    def using(self, **columns: Column) -> "Table":
        """With these columns moved to these roles. A column that had such a role becomes unused."""
        freed = self.not_using(*columns, *(column.role for column in columns.values()))
        headers = {role: column.header for role, column in columns.items()}
        cells = freed.cells.assign(**{role: freed.unused[header] for role, header in headers.items()})
        unused = {header: column for header, column in freed.unused.items() if header not in headers.values()}
        return replace(freed, cells=cells, headers={**freed.headers, **headers}, unused=unused)

    def not_using(self, *roles: str) -> "Table":
        freed = [role for role in roles if role in self]
        unused = {**self.unused, **{self.headers[role]: self.cells[role] for role in freed}}
        return replace(self.without_roles(*freed), cells=self.cells.drop(columns=freed), unused=unused)

    def without_roles(self, *roles: str) -> "Table":
        """For columns that have been turned into others."""
        return replace(self, headers={role: name for role, name in self.headers.items() if role not in roles})

    def with_columns(self, header: str = "", /, **columns: Any) -> "Table":
        """With computed values in these roles. For a role that is new, a refusal shows `header`."""
        headers = {role: self.headers.get(role, header) for role in columns}
        return replace(self, cells=self.cells.assign(**columns), headers={**self.headers, **headers})

    def take(self, rows: np.ndarray) -> "Table":
        """These rows, by position. They may repeat."""
        return replace(self, cells=self.cells.iloc[rows])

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

    def refuse_units(self, bad: np.ndarray, role: Any, why: str, may_drop: bool = True) -> None:
        """As `refuse`, and it names the units or systems of those rows too."""
        if bad.any() and (owners := self.find("system") or self.find("serial", SERIAL_NAMES)):
            names = tidy_text(owners.cells[bad]).str.removesuffix(".0").unique()
            why = f"in {'system' if 'system' in self else 'unit'} {listing(names)}, {why}"
        self.refuse(bad, role, why, may_drop)

    def refuse_faults(self) -> None:
        for role, header in self.headers.items():
            if len(faults := self.cells[role][self[role].is_fault]):
                cells = listing(fault.cell for fault in faults)
                where = f"{self.source}, column {header!r}, cell {cells}"
                why = "this has no value, and is not taken for empty. Correct or clear it, and save again."
                raise RowError(f"{where}: {why}", faults.index, may_drop=False)

    def numbers(self, role: Any, missing: float | None = None) -> np.ndarray:
        """A numeric column. Empty cells are refused unless `missing` gives their value."""
        if role not in self and missing is not None:
            return np.full(len(self), missing)
        if self.cells[role].dtype.kind == "m":
            raise DataError(
                f"{self.source}, column {self.headers[role]!r}: these are durations. Turn them into "
                "numbers of one unit first, as in column / pandas.Timedelta(hours=1)."
            )
        values, unreadable = self[role].parsed(self.decimal)
        self.refuse(unreadable, role, "this is not a number. Correct the cell or remove the row.")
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

    def labels(self, role: str, default: str = "") -> tuple[np.ndarray, tuple[Any, ...]]:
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
        labels = sorted(set(names.tolist()), key=None if numeric else natural_order)
        return pd.Index(labels).get_indexer(names)[codes], tuple(labels)

    @cached_property
    def system(self) -> np.ndarray:
        """Each row's system, as a number."""
        return self.labels("system")[0]

    def by_system(self, values: np.ndarray) -> pd.api.typing.SeriesGroupBy:
        return pd.Series(values).groupby(self.system)

    def failed(self) -> np.ndarray:
        """Which rows are failures, by the failed, censored or status column. All are, if there is none."""
        stated = [role for role in ("failed", "censored") if role in self]
        flags = [self._flag(role) for role in stated or ["status"] if role in self]
        if len(flags) == 2:
            self.refuse(flags[0] != flags[1], "censored", f"this contradicts {self.headers['failed']!r}.")
        return flags[0] if flags else np.ones(len(self), dtype=bool)

    def marked(self, role: str) -> np.ndarray:
        """A column of yes and no, in which an empty cell is a no."""
        column = self[role]
        self._refuse_codes(column, [*MARKED, *UNMARKED], "1/0, true/false or yes/no")
        return column.among(MARKED)

    def _flag(self, role: str) -> np.ndarray:
        column = self[role]
        if role != "status" and column.cells.dtype == np.int64 and column.cells.between(0, 1).all():
            return column.cells.to_numpy() == (role == "failed")
        letters_are_truth = column.kinds <= {"t", "f"} and (role == "censored" or "t" in column.kinds)
        truths = {*YES, *NO, "f"} if letters_are_truth else {*YES, *NO}
        if role == "status" and column.kinds & truths and "2" not in column.kinds:
            raise DataError(
                f"{self.source}: the name of column {column} does not say whether 1 means failed or still "
                f"running. Pass failed={column} or censored={column}, or rename the column."
            )
        self._refuse_codes(column, truths | FATE_WORDS, "1/0, true/false, yes/no, F/S or failed/suspended")
        failing_truths = truths - {*YES} if role == "censored" else {*YES}
        return column.among(failing_truths | ({*FAILED_WORDS} - truths))

    def _refuse_codes(self, column: Column, known: Collection[str], expected: str) -> None:
        """A code that we do not know usually marks all the failures, or all the survivors."""
        unknown = ~column.among(known)
        why = f"expected {expected}. Write the codes in one of those ways."
        if column.role in FLAG_ROLES:
            why += f" Or name the failures' code, as in failed='{column.header}=X'."
        try:
            self.refuse(unknown, column.role, why, may_drop=False)
        except RowError as error:
            if unknown.sum() <= max(1, RARE_CODES * len(self)):
                raise
            raise DataError(str(error)) from None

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


def validated(table: Table, build: Callable[[Table], Built], invalid: str) -> tuple[Built, list[str]]:
    """`build(table)`, and what it left out. With `invalid="drop"`, those are the rows that it refuses."""
    if invalid not in ("error", "drop"):
        raise DataError(f"invalid must be 'error' or 'drop', not {invalid!r}.")
    rows = len(table)
    reasons, left_out = [], []
    while True:
        try:
            if (totals := table.cells.index.isin(table.totals)).any() and table.headers:
                table.refuse(totals, next(iter(table.headers)), "this row is a total, not an observation.")
            table.refuse_faults()
            built = build(table)
            break
        except RowError as error:
            remaining = table.without(table.cells.index.isin(error.rows))
            dropped = len(table) - len(remaining)
            if not len(remaining) or not dropped:
                raise DataError(str(error)) from None
            if invalid == "error":
                raise DataError(f"{error}{_offer(error, dropped, rows)}") from None
            table = remaining
            reasons.append(str(error))
            left_out.append((error.aside, dropped))
    if reasons:
        warn("\n".join([f"Dropped {counted(rows - len(table), 'impossible row')} of {rows:,}:", *reasons]))
    in_words = [aside for aside, _ in left_out if aside]
    if impossible := sum(dropped for aside, dropped in left_out if not aside):
        in_words.append(counted(impossible, "impossible row"))
    return built, in_words


def _offer(error: RowError, dropped: int, rows: int) -> str:
    if error.aside:
        return " To set them aside, and answer for the other units, pass invalid='drop'."
    is_slip = error.may_drop and dropped <= max(1, MOST_TO_OFFER * rows)
    return " To leave such rows out, pass invalid='drop'." if is_slip else ""
