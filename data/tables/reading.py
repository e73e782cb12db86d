"""From a source to a table: find the header, and the column that plays each role."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, listing
from .flags import FAILED_WORDS, RUNNING_WORDS, distinct_spellings, may_be_flags
from .headers import DATE_ROLES, FLAG_ROLES, UNITS, Roles, assign_roles, role_of, words
from .numbers import MISSING, possible_decimal_marks, split_mixed, tidy_text
from .sheet import HeaderTest, Sheet, are_faults
from .table import Table

LABEL_ROLES = ("system", "group", "serial", "mode")
TOTAL_WORDS = r"\s*(?:(?:grand |sub-?)?totals?(?: \w+)?|sum|mean|average|avg\.?|mt[bt]f):?\s*"
LONG_FLAG_WORDS = [word for word in (*FAILED_WORDS, *RUNNING_WORDS) if len(word) > 1]
DONE = {
    "closed",
    "close",
    "complete",
    "completed",
    "comp",
    "done",
    "finished",
    "teco",
    "open",
    "in progress",
    "",
}
WORK_ORDER_STATES = {*DONE, "approved", "cancelled", "canceled"}
SNIFFED_ROWS = 1000
ROWS_FOR_TOTALS = 4
FEWEST_NUMBERED_ROWS = 4


def named_columns(keywords: Mapping[str, Any], roles: Iterable[str]) -> dict[str, str]:
    """The roles whose column the caller gave."""
    named = {role: keywords[role] for role in (*roles, "event") if keywords.get(role) is not None}
    if {"event", "failed"} <= named.keys():
        raise DataError("event is another name for failed. Give one of them.")
    if "event" in named:
        named["failed"] = named.pop("event")
    return named


def header_test(roles: Roles, named: Mapping[str, str]) -> HeaderTest:
    wanted = {words(str(name)) for name in named.values()}
    telling = _without(roles, FLAG_ROLES)

    def is_header(row: list[str]) -> bool:
        if any(cell.replace(".", "").isdigit() for cell in row if cell not in wanted):
            return False
        return any(words(cell) in wanted or role_of(cell, telling) for cell in row if cell)

    return is_header


def table_of(sheet: Sheet, roles: Roles, named: Mapping[str, str], decimal: str | None) -> Table:
    """The columns of `sheet` that play `roles`, by the names that the caller gave or else by usual ones."""
    if named.keys() & FLAG_ROLES.keys():
        roles = _without(roles, FLAG_ROLES.keys() - named.keys())
    columns = _locate(sheet, roles, named)
    if columns.keys() & {"time", "lower", "start"} and not named.keys() & DATE_ROLES.keys():
        columns = {role: position for role, position in columns.items() if role not in DATE_ROLES}
    elif named.keys() & DATE_ROLES.keys() and "time" not in named:
        columns.pop("time", None)
    text_roles = (*LABEL_ROLES, *DATE_ROLES, "retired")
    cells = sheet.cells([position for role, position in columns.items() if role in text_roles])
    # In the lone column of a DataFrame or workbook, a hole is a lost value and no blank line.
    if sheet.delimiter is not None or len(sheet.header) > 1:
        cells = without_empty_rows(cells)
    cells = cells if cells.index.is_unique else cells.reset_index(drop=True)
    names = sheet.names
    if sheet.headless:
        names[columns["time"]] = "time"
    used = {*columns.values(), *sheet.ignored}
    _refuse_stray_cells(sheet, cells, used)
    table = Table(
        sheet.name,
        cells[list(columns.values())].set_axis(list(columns), axis=1),
        {role: names[position] for role, position in columns.items()},
        stated_unit=_unit_column(sheet, cells, "system" in columns),
        totals=total_rows(cells),
        named=frozenset(named),
        unused={name: cells[position] for position, name in enumerate(names) if position not in used},
        ignored=tuple(names[position] for position in sorted(sheet.ignored)),
    )
    return _without_bad_guesses(with_decimal_mark(table, sheet, decimal))


def with_decimal_mark(table: Table, sheet: Sheet, decimal: str | None) -> Table:
    """The columns in use decide the mark, unless the caller has."""
    return replace(table, decimal=decimal or decimal_mark(sheet, table.cells))


def total_rows(cells: pd.DataFrame) -> tuple[Any, ...]:
    """Those of the last rows that a spreadsheet's author added below the data."""
    last = cells.tail(ROWS_FOR_TOTALS)
    if len(cells) >= ROWS_FOR_TOTALS and (tidy_text(cells.iloc[-1]) == "").any():  # A sum may have no label.
        numbers = cells.select_dtypes("number")
        above = numbers.iloc[:-1]
        if ((numbers.iloc[-1] == above.sum()) & ((above > 0).sum() >= ROWS_FOR_TOTALS - 1)).any():
            return (cells.index[-1],)
    return tuple(
        label
        for label, row in zip(last.index, last.to_numpy(dtype=object), strict=True)
        if any(isinstance(cell, str) and re.fullmatch(TOTAL_WORDS, cell, re.IGNORECASE) for cell in row)
    )


def _without_bad_guesses(table: Table) -> Table:
    """A usual name can mislead. The column's content or its remark gives that away."""
    if table.is_guessed("status") and _is_state_of_work(table):
        table = table.not_using("status")
    guessed = table.headers.keys() - table.named
    for role in guessed & {"failed", "censored"}:
        _refuse_contrary_remark(table, role)
    may_be_status = "group" in guessed and not table.has_flags and len(table) > 0
    if may_be_status and distinct_spellings(table.cells["group"]) <= {"f", "s", *LONG_FLAG_WORDS}:
        return table.recast("group", "status")
    if table.has_flags and "system" in table:
        return table
    return table.not_using(*(role for role in guessed & {"count", "system"} if _numbers_rows(table, role)))


def _refuse_contrary_remark(table: Table, role: str) -> None:
    """As in the header "Censored (1 = failed)"."""
    name = table.headers[role]
    failure_digit = "1" if role == "failed" else "0"
    for digit, word in re.findall(r"([01])\s*[=:]\s*([a-z]+)", name.lower()):
        contrary_words = RUNNING_WORDS if digit == failure_digit else FAILED_WORDS
        if word in contrary_words or (digit, word) in [("1", "no"), ("0", "yes")]:
            raise DataError(
                f"{table.source}: column {name!r} contradicts itself. Pass failed={name!r} if 1 "
                f"is a failure, else censored={name!r}."
            )


def _numbers_rows(table: Table, role: str) -> bool:
    if words(table.headers[role]) not in ("n", "id") or len(table) < FEWEST_NUMBERED_ROWS:
        return False
    return np.array_equal(table.peek(table.headers[role]), np.arange(1, len(table) + 1))  # type: ignore[arg-type]


def _is_state_of_work(table: Table) -> bool:
    """In a log of work orders, "Status" says whether the job is done."""
    found = distinct_spellings(table.cells["status"])
    is_unknown = not any(may_be_flags(pd.Series([code])) for code in list(found)[: len(WORK_ORDER_STATES)])
    are_work_states = found != {""} and found <= WORK_ORDER_STATES
    return are_work_states or (is_unknown and "failure_date" in table)


def _unit_column(sheet: Sheet, cells: pd.DataFrame, names_systems: bool) -> str | None:
    """A column headed "unit" may hold the unit of time, which must then be the same on every row."""
    for position, name in enumerate(sheet.header):
        if not re.search(r"\b(units?|uom)\b", words(name)) or position in sheet.ignored:
            continue
        spellings = set(tidy_text(cells[position].head(SNIFFED_ROWS)).str.lower()) - {""}
        if spellings and spellings <= UNITS.keys() and (max(map(len, spellings)) > 1 or not names_systems):
            everywhere = tidy_text(cells[position].drop_duplicates()).str.lower()
            units = {UNITS.get(spelling, spelling) for spelling in everywhere if spelling}
            if len(units) > 1:
                raise DataError(
                    f"{sheet.name}, column {name!r}: the ages are in {listing(sorted(units))}. Use one unit."
                )
            return units.pop()
    return None


def _without(roles: Roles, removed: Collection[str]) -> Roles:
    return {role: names for role, names in roles.items() if role not in removed}


def _locate(sheet: Sheet, roles: Roles, named: Mapping[str, str]) -> dict[str, int]:
    pairs = zip(sheet.kept_header, sheet.names, strict=True)
    header = [own if own in named.values() else name for name, own in pairs]
    filled = [position for position, name in enumerate(header) if name]
    if sheet.headless and (len(filled) > 1 or len(named) > 1):
        raise DataError(f"{sheet.name} has no header. Add a first row that names the columns.")
    columns = {} if sheet.headless else assign_roles(sheet.name, header, roles, named)
    return {"time": filled[0]} if not columns and len(filled) == 1 else columns


def without_empty_rows(cells: pd.DataFrame) -> pd.DataFrame:
    empty = np.ones(len(cells), dtype=bool)
    for _, column in sorted(cells.items(), key=lambda item: item[1].dtype.kind not in "iuf"):
        if empty.any():
            candidates = column[empty]
            blank = candidates.isna() if column.dtype.kind in "iuf" else tidy_text(candidates) == ""
            empty[empty] = blank.to_numpy(dtype=bool) & ~are_faults(candidates)
    return cells[~empty] if empty.any() else cells


def _refuse_stray_cells(sheet: Sheet, cells: pd.DataFrame, used: set[int]) -> None:
    last_named = max((position for position, name in enumerate(sheet.header) if name), default=0)
    for position in range(last_named + 1, len(sheet.header)):
        if position in used:
            continue
        stray = ~tidy_text(cells[position]).str.lower().isin(MISSING)
        if stray.any():
            raise DataError(
                f"{sheet.name}, row {stray.idxmax()}: there are more cells than column names. "
                "Name every column, and quote numbers that contain a comma."
            )


def decimal_mark(sheet: Sheet, cells: pd.DataFrame) -> str:
    numeric = cells.drop(columns=[*LABEL_ROLES, *FLAG_ROLES, *DATE_ROLES, "retired"], errors="ignore")
    texts = [split_mixed(column)[1] for _, column in numeric.items() if column.dtype.kind not in "iuf"]
    floats = (column for _, column in numeric.items() if column.dtype.kind == "f")
    if not texts or (sheet.delimiter is not None and any((column % 1 > 0).any() for column in floats)):
        return "."  # A text file's fractions are left as numbers only if they show this mark.
    marks = possible_decimal_marks(texts)
    if len(marks) == 1:
        return marks[0]
    text = pd.concat(texts)
    if sheet.delimiter == ",":
        return "."
    if sheet.delimiter == ";" and text.str.contains(",").any():
        return ","
    doubtful = text[text.str.contains(r"\d[.,]\d")]
    raise DataError(
        f"{sheet.name}, row {doubtful.index[0]}: {doubtful.iloc[0]!r} may have a decimal mark or a "
        "thousands separator. Pass decimal='.' or decimal=',' to say which is the decimal mark."
    )
