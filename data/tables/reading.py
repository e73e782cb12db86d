"""From a source to a container's fields: find the columns, and refuse or drop impossible rows."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, counted, listing, warn
from .headers import DATE_ROLES, FLAG_ROLES, UNITS, Roles, assign_roles, role_of, words
from .numbers import MISSING, possible_decimal_marks, split_mixed, tidy_text
from .source import Sheet, Source, open_sheet
from .table import FAILED_WORDS, RUNNING_WORDS, RowError, Table

LABEL_ROLES = ("system", "group")
REMARKS = {"comment", "comments", "note", "notes", "remark", "remarks", "description", "unnamed"}
TOTAL_WORDS = r"\s*(?:(?:grand |sub)?totals?|sum|mean|average):?\s*"
LONG_FLAG_WORDS = [word for word in (*FAILED_WORDS, *RUNNING_WORDS) if len(word) > 1]
IDENTIFIERS = {
    "",
    "id",
    "index",
    "row",
    "no",
    "number",
    "name",
    "unit",
    "units",
    "unit id",
    "serial",
    "serial number",
    "sn",
}


def validated(table: Table, build: Callable[[Table], dict[str, Any]], invalid: str) -> dict[str, Any]:
    """`build(table)`. With `invalid="drop"`, the rows that it refuses are left out and reported."""
    if invalid not in ("error", "drop"):
        raise DataError(f"invalid must be 'error' or 'drop', not {invalid!r}.")
    reasons, rows = [], len(table)
    while True:
        try:
            if (totals := table.cells.index.isin(table.totals)).any():
                table.refuse(totals, next(iter(table.headers)), "this row is a total, not an observation.")
            fields = build(table)
            break
        except RowError as error:
            remaining = table.without(table.cells.index.isin(error.rows))
            if invalid == "error" or not len(remaining) or len(remaining) == len(table):
                hint = " To leave such rows out, pass invalid='drop'." * (invalid == "error")
                raise DataError(f"{error}{hint}") from None
            table = remaining
            reasons.append(str(error))
    if reasons:
        warn("\n".join([f"Dropped {counted(rows - len(table), 'impossible row')} of {rows:,}:", *reasons]))
    return fields


def read_table(
    source: Source,
    roles: Roles,
    chosen: Mapping[str, str | None],
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    mention_unused: bool = True,
) -> Table:
    """Read the columns of `source` that play `roles`; `chosen` holds the names that the caller gave."""
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal must be '.' or ',', not {decimal!r}.")
    named = {role: name for role, name in chosen.items() if name is not None}
    if {"event", "failed"} <= named.keys():
        raise DataError("event is another name for failed. Give one of them.")
    if "event" in named:
        named["failed"] = named.pop("event")
    wanted = {words(str(name)) for name in named.values()}

    def is_header(row: list[str]) -> bool:
        if any(cell.replace(".", "").isdigit() for cell in row if cell not in wanted):
            return False
        return any(
            words(cell) in wanted or role_of(cell, _without(roles, FLAG_ROLES)) for cell in row if cell
        )

    sheet = open_sheet(source, is_header, encoding, decimal)
    if named.keys() & FLAG_ROLES.keys():
        roles = _without(roles, {role: () for role in FLAG_ROLES if role not in named})
    columns = _locate(sheet, roles, named)
    if columns.keys() & {"time", "lower", "start"} and not named.keys() & DATE_ROLES.keys():
        columns = {role: position for role, position in columns.items() if role not in DATE_ROLES}
    elif named.keys() & DATE_ROLES.keys() and "time" not in named:
        columns.pop("time", None)
    cells = sheet.cells(
        [position for role, position in columns.items() if role in (*LABEL_ROLES, *DATE_ROLES, "retired")]
    )
    # In the lone column of a DataFrame or workbook, a hole is a lost value and no blank line.
    if sheet.delimiter is not None or len(sheet.header) > 1:
        cells = without_empty_rows(cells)
    cells = cells if cells.index.is_unique else cells.reset_index(drop=True)
    _check_unused(sheet, cells, set(columns.values()), mention_unused and bool(columns))
    headers = {role: role if sheet.headless else sheet.header[position] for role, position in columns.items()}
    table = Table(sheet.name, cells[list(columns.values())].set_axis(list(columns), axis=1), headers)
    guessed = columns.keys() - named.keys()
    decimal, unit = (
        decimal or decimal_mark(sheet, table.cells),
        _unit_column(sheet, cells, "system" in columns),
    )
    return _without_bad_guesses(
        replace(table, decimal=decimal, stated_unit=unit, totals=total_rows(cells)), guessed
    )


def total_rows(cells: pd.DataFrame) -> tuple[Any, ...]:
    """Those of the last rows that a spreadsheet's author added below the data."""
    last = (
        cells.tail(4)
        .astype(str)
        .apply(lambda column: column.str.fullmatch(TOTAL_WORDS, case=False, na=False))
    )
    return tuple(last.index[last.any(axis=1)]) if last.size else ()


def _without_bad_guesses(table: Table, guessed: set[str]) -> Table:
    """A usual name can mislead. The column's content or its remark gives that away."""
    cells, flagged = table.cells, any(role in table for role in FLAG_ROLES)
    for role in guessed & {"failed", "censored"}:
        for digit, word in re.findall(r"([01])\s*[=:]\s*([a-z]+)", table.headers[role].lower()):
            if word in (*FAILED_WORDS, *RUNNING_WORDS) and (word in FAILED_WORDS) != (
                (digit == "1") == (role == "failed")
            ):
                name = table.headers[role]
                raise DataError(
                    f"{table.source}: column {name!r} contradicts itself. Pass failed={name!r} if 1 "
                    f"is a failure, else censored={name!r}."
                )
    if (
        "group" in guessed
        and not flagged
        and len(table)
        and tidy_text(cells["group"].drop_duplicates()).str.lower().isin(["f", "s", *LONG_FLAG_WORDS]).all()
    ):
        headers = {"status" if role == "group" else role: name for role, name in table.headers.items()}
        return replace(table, cells=cells.rename(columns={"group": "status"}), headers=headers)
    for role in (
        guessed & {"count", "system"} if len(table) > 3 and not (flagged and "system" in table) else []
    ):
        numbers = pd.to_numeric(cells[role].head(1000).astype(str), errors="coerce").to_numpy(
            dtype=float, na_value=np.nan
        )
        if words(table.headers[role]) in ("n", "id") and np.array_equal(
            numbers, np.arange(1, len(numbers) + 1)
        ):
            name = table.headers[role]
            raise DataError(
                f"{table.source}: column {name!r} looks like row numbers. Remove it, or pass "
                f"{role}={name!r} if that is what it holds."
            )
    return table


def _unit_column(sheet: Sheet, cells: pd.DataFrame, names_systems: bool) -> str | None:
    """A column headed "unit" may hold the unit of time, which must then be the same on every row."""
    for position in (
        position
        for position, name in enumerate(sheet.header)
        if words(name) in ("unit", "units", "time unit")
    ):
        spellings = set(tidy_text(cells[position].head(1000)).str.lower()) - {""}
        if spellings and spellings <= UNITS.keys() and (max(map(len, spellings)) > 1 or not names_systems):
            units = {
                UNITS.get(spelling, spelling)
                for spelling in tidy_text(cells[position].drop_duplicates()).str.lower()
                if spelling
            }
            if len(units) > 1:
                raise DataError(
                    f"{sheet.name}, column {sheet.header[position]!r}: the ages are in "
                    f"{listing(sorted(units))}. Use one unit."
                )
            return units.pop()
    return None


def _without(roles: Roles, removed: Roles) -> Roles:
    return {role: names for role, names in roles.items() if role not in removed}


def _locate(sheet: Sheet, roles: Roles, named: Mapping[str, str]) -> dict[str, int]:
    filled = [position for position, name in enumerate(sheet.header) if name]
    if sheet.headless and len(filled) > 1:
        raise DataError(f"{sheet.name} has no header. Add a first row that names the columns.")
    columns = {} if sheet.headless else assign_roles(sheet.name, sheet.header, roles, named)
    return {"time": filled[0]} if not columns and len(filled) == 1 else columns


def without_empty_rows(cells: pd.DataFrame) -> pd.DataFrame:
    empty = np.ones(len(cells), dtype=bool)
    for _, column in sorted(cells.items(), key=lambda item: item[1].dtype.kind not in "iuf"):
        if empty.any():
            candidates = column[empty]
            blank = candidates.isna() if column.dtype.kind in "iuf" else tidy_text(candidates) == ""
            empty[empty] = blank.to_numpy(dtype=bool)
    return cells[~empty] if empty.any() else cells


def _check_unused(sheet: Sheet, cells: pd.DataFrame, used: set[int], mention: bool) -> None:
    unused = [position for position in range(len(sheet.header)) if position not in used]
    last_named = max((position for position, name in enumerate(sheet.header) if name), default=0)
    for position in (position for position in unused if position > last_named):
        stray = ~tidy_text(cells[position]).str.lower().isin(MISSING)
        if stray.any():
            raise DataError(
                f"{sheet.name}, row {stray.idxmax()}: there are more cells than column names. "
                "Name every column, and quote numbers that contain a comma."
            )
    names = {position: words(sheet.header[position]) for position in unused}
    meaningful = [
        repr(sheet.header[position])
        for position, name in names.items()
        if name not in IDENTIFIERS and not REMARKS & set(name.split()) and cells[position].notna().any()
    ]
    if meaningful and mention:
        warn(f"{sheet.name}: not used: column {listing(meaningful)}. If one matters, name it by its role.")


def decimal_mark(sheet: Sheet, cells: pd.DataFrame) -> str:
    numeric = cells.drop(columns=[*LABEL_ROLES, *FLAG_ROLES, *DATE_ROLES, "retired"], errors="ignore")
    texts = [split_mixed(column)[1] for _, column in numeric.items() if column.dtype.kind not in "iuf"]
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
