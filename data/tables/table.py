"""Columns by role, read as numbers, flags or labels, with refusals that name the cell."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, listing, warn
from .headers import FLAG_ROLES, Roles, assign_roles, role_of, unit_in, words
from .numbers import MISSING, possible_decimal_marks, read_numbers, tidy_text
from .source import Sheet, Source, open_sheet

LABEL_ROLES = ("system", "group")
MEANINGFUL_WORDS = {
    "entry",
    "truncation",
    "censored",
    "failed",
    "failures",
    "count",
    "qty",
    "quantity",
    "date",
}
YES, NO = ("1", "1.0", "1,0", "true", "yes", "y", "t"), ("0", "0.0", "0,0", "false", "no", "n")
FAILED_WORDS = ("f", "fail", "failed", "failure", "repair", "repaired", "replaced", "dead", "event")
RUNNING_WORDS = ("s", "suspended", "suspension", "c", "censored", "running", "survived", "alive", "end", "ok")


@dataclass(frozen=True)
class Table:
    """The columns of one source that play a role, indexed by the row number that the user sees."""

    source: str
    cells: pd.DataFrame
    headers: Mapping[Any, str]
    decimal: str = "."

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

    def without(self, rows: np.ndarray) -> "Table":
        return replace(self, cells=self.cells[~rows]) if rows.any() else self

    def refuse(self, bad: np.ndarray, role: Any, why: str) -> None:
        """Raise a `DataError` that lists the rows where `bad` holds, if there are any."""
        if not bad.any():
            return
        shown = tidy_text(self.cells[role][bad].head(8))
        rows = ", ".join(f"{row} ({value.removesuffix('.0') or 'empty'})" for row, value in shown.items())
        rest = f" and {bad.sum() - len(shown):,} more" if bad.sum() > len(shown) else ""
        noun = "row" if bad.sum() == 1 else "rows"
        raise DataError(f"{self.source}, column {self.headers[role]!r}, {noun} {rows}{rest}: {why}")

    def numbers(self, role: Any, missing: float | None = None) -> np.ndarray:
        """A numeric column. Empty cells are refused unless `missing` gives their value."""
        if role not in self and missing is not None:
            return np.full(len(self), missing)
        column = self.cells[role]
        if column.dtype.kind in "iuf":
            values = column.to_numpy(dtype=float, na_value=np.nan)
        else:
            typed, text = _split_mixed(column)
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

    def counts(self, role: str) -> np.ndarray:
        values = self.numbers(role)
        whole = (values >= 0) & (values < 2**53) & (values == np.round(values))
        self.refuse(~whole, role, "a count must be a whole number, zero or more.")
        return values.astype(np.int64)

    def labels(self, role: str, default: str) -> tuple[np.ndarray, tuple[Any, ...]]:
        """Each row's position among the sorted labels, and those labels."""
        if role not in self:
            return np.zeros(len(self), dtype=np.int64), (default,)
        codes, found = pd.factorize(self.cells[role])
        numeric = found.dtype.kind in "iuf"
        names = pd.Series(found) if numeric else tidy_text(pd.Series(found))
        blank = np.append((names == "").to_numpy(dtype=bool), True)
        self.refuse(blank[codes], role, f"the {role} is missing. Name it on every row.")
        labels = sorted(set(names.tolist()), key=None if numeric else _natural_order)
        return pd.Index(labels).get_indexer(names)[codes], tuple(labels)

    def failed(self) -> np.ndarray:
        """Which rows are failures, by the failed, censored or status column. All are, if there is none."""
        stated = [role for role in ("failed", "censored") if role in self]
        flags = [self._flag(role) for role in stated or ["status"] if role in self]
        if len(flags) == 2:
            self.refuse(flags[0] != flags[1], "censored", f"this contradicts {self.headers['failed']!r}.")
        return flags[0] if flags else np.ones(len(self), dtype=bool)

    def _flag(self, role: str) -> np.ndarray:
        codes, found = pd.factorize(self.cells[role], use_na_sentinel=False)
        text = tidy_text(pd.Series(found)).str.lower().str.replace(r"(?<=[.,]0)0+$", "", regex=True)
        letters_are_truth = set(text) <= {"t", "f"} and (role == "censored" or "t" in set(text))
        no = (*NO, "f") if letters_are_truth else NO
        truth = text.isin([*YES, *no]).to_numpy()
        if role == "status" and truth.any():
            name = self.headers[role]
            raise DataError(
                f"{self.source}: the name of column {name!r} does not say whether 1 means failed or still "
                f"running. Pass failed={name!r} or censored={name!r}, or rename the column."
            )
        known = truth | text.isin([*FAILED_WORDS, *RUNNING_WORDS]).to_numpy()
        self.refuse(~known[codes], role, "expected 1/0, true/false, yes/no, F/S or failed/suspended.")
        return np.where(truth, text.isin(YES) != (role == "censored"), text.isin(FAILED_WORDS))[codes]

    def unit(self, *roles: str) -> str | None:
        """The unit that the headers of these age columns state, which must agree."""
        stated = {self.headers[role]: unit_in(self.headers[role]) for role in roles if role in self}
        units = {unit for unit in stated.values() if unit}
        if len(units) > 1:
            raise DataError(f"{self.source}: columns {listing(stated)} are in different units. Use one.")
        return units.pop() if units else None


def _natural_order(label: str) -> tuple[list[str], str]:
    """Sorts "S2" before "S10"."""
    return [part.rjust(24, "0") if part.isdigit() else part for part in re.split(r"(\d+)", label)], label


def _split_mixed(column: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """A spreadsheet column's true numbers (NaN elsewhere) and its text (empty elsewhere)."""
    if column.dtype != object:
        return np.full(len(column), np.nan), tidy_text(column)
    typed = column.map(lambda cell: isinstance(cell, int | float) and not isinstance(cell, bool)).astype(bool)
    return column.where(typed).to_numpy(dtype=float), tidy_text(column.mask(typed))


def read_table(
    source: Source,
    roles: Roles,
    chosen: Mapping[str, str | None],
    *,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Table:
    """Read the columns of `source` that play `roles`; `chosen` holds the names that the caller gave."""
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal must be '.' or ',', not {decimal!r}.")
    named = {role: name for role, name in chosen.items() if name is not None}
    if "event" in named:
        named["failed"] = named.pop("event")
    wanted = {words(str(name)) for name in named.values()}

    def is_header(row: list[str]) -> bool:
        known = [words(cell) in wanted or role_of(cell, _without(roles, FLAG_ROLES)) for cell in row if cell]
        return any(known) and not any(cell.replace(".", "").isdigit() for cell in row if cell not in wanted)

    sheet = open_sheet(source, is_header, encoding, decimal)
    if named.keys() & FLAG_ROLES.keys():
        roles = _without(roles, {role: () for role in FLAG_ROLES if role not in named})
    columns, passed_over = _locate(sheet, roles, named)
    cells = sheet.cells([position for role, position in columns.items() if role in LABEL_ROLES])
    if (
        sheet.delimiter is not None or len(sheet.header) > 1
    ):  # In a lone typed column, a hole is a lost value.
        cells = without_empty_rows(cells)
    _check_unused(sheet, cells, set(columns.values()), passed_over)
    table = cells[list(columns.values())].set_axis(list(columns), axis=1)
    headers = {role: role if sheet.headless else sheet.header[position] for role, position in columns.items()}
    return Table(sheet.name, table, headers, decimal or decimal_mark(sheet, table))


def _without(roles: Roles, removed: Roles) -> Roles:
    return {role: names for role, names in roles.items() if role not in removed}


def _locate(sheet: Sheet, roles: Roles, named: Mapping[str, str]) -> tuple[dict[str, int], list[int]]:
    filled = [position for position, name in enumerate(sheet.header) if name]
    if sheet.headless and len(filled) > 1:
        raise DataError(f"{sheet.name} has no header. Add a first row that names the columns.")
    columns, passed_over = (
        ({}, []) if sheet.headless else assign_roles(sheet.name, sheet.header, roles, named)
    )
    if not columns and len(filled) == 1:
        return {"time": filled[0]}, []
    return columns, passed_over


def without_empty_rows(cells: pd.DataFrame) -> pd.DataFrame:
    empty = np.ones(len(cells), dtype=bool)
    for _, column in sorted(cells.items(), key=lambda item: item[1].dtype.kind not in "iuf"):
        if empty.any():
            candidates = column[empty]
            blank = candidates.isna() if column.dtype.kind in "iuf" else tidy_text(candidates) == ""
            empty[empty] = blank.to_numpy(dtype=bool)
    return cells[~empty] if empty.any() else cells


def _check_unused(sheet: Sheet, cells: pd.DataFrame, used: set[int], passed_over: list[int]) -> None:
    unused = [position for position in range(len(sheet.header)) if position not in used]
    last_named = max((position for position, name in enumerate(sheet.header) if name), default=0)
    for position in (position for position in unused if position > last_named):
        stray = ~tidy_text(cells[position]).str.lower().isin(MISSING)
        if stray.any():
            raise DataError(
                f"{sheet.name}, row {stray.idxmax()}: there are more cells than column names. "
                "Name every column, and quote numbers that contain a comma."
            )
    meaningful = [
        repr(sheet.header[position])
        for position in unused
        if position in passed_over or MEANINGFUL_WORDS & set(words(sheet.header[position]).split())
    ]
    if meaningful:
        warn(f"{sheet.name}: not used: column {listing(meaningful)}. If one matters, name it by its role.")


def decimal_mark(sheet: Sheet, cells: pd.DataFrame) -> str:
    numeric = cells.drop(columns=[*LABEL_ROLES, *FLAG_ROLES], errors="ignore")
    texts = [_split_mixed(column)[1] for _, column in numeric.items() if column.dtype.kind not in "iuf"]
    marks = possible_decimal_marks(texts)
    if len(marks) == 1:
        return marks[0]
    text = pd.concat(texts)
    commas = text[text.str.contains(",")]
    if sheet.delimiter == "," or (commas.empty and sheet.delimiter != ";"):
        return "."
    if sheet.delimiter == ";" and not commas.empty:
        return ","
    doubtful = text[text.str.contains(r"\d[.,]\d")]
    raise DataError(
        f"{sheet.name}, row {doubtful.index[0]}: {doubtful.iloc[0]!r} may have a decimal mark or a "
        "thousands separator. Pass decimal='.' or decimal=',' to say which is the decimal mark."
    )
