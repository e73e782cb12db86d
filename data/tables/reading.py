"""From a sheet to a table: the column that plays each role, by the caller's word or by its header."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, listing
from .column import FAILED_WORDS, FATE_WORDS, FLAG_WORDS, RUNNING_WORDS, Column, standard_text, tidy_text
from .dates import SHARED_ROLES, holds_dates
from .headers import DATE_ROLES, FLAG_ROLES, TEXT_ROLES, UNITS, Roles, assign_roles, role_of, words
from .sheet import HeaderTest, Sheet, total_rows
from .table import Table

DONE = {
    *("closed", "close", "complete", "completed", "comp", "done", "finished", "teco"),
    *("open", "in progress", ""),
}
WORK_ORDER_STATES = {*DONE, "approved", "cancelled", "canceled"}
SNIFFED_ROWS = 1000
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


def columns_in_use(
    sheet: Sheet, roles: Roles, given: Mapping[str, Any], settle: Callable[[Table], Table]
) -> Table:
    """`given` holds a column's name, or a date, by role. `settle` finds the roles that only content shows."""
    named, dates, choices = {}, {}, {}
    for role, name in given.items():
        is_header = str(name) in sheet.header
        if role in SHARED_ROLES and not is_header and holds_dates(pd.Series([name], dtype=object)):
            dates[role] = str(name)
        elif role in ("failed", "censored") and not is_header and "=" in str(name):
            named[role], _, choices[role] = name.rpartition("=")
        else:
            named[role] = name
    if dates:
        roles = _without(roles, dates if "time" in named else [*dates, "time"])
    table = table_of(sheet, roles, named)
    for role, date in dates.items():
        table = table.with_columns(date, **{role: np.full(len(table), date, dtype=object)})
    for role, values in choices.items():
        table = _with_chosen_rows(table, role, values)
    settled = settle(table)
    has_new_columns = set(settled.headers.items()) - set(table.headers.items())
    return replace(settled, decimal=sheet.decimal_mark(settled.cells)) if has_new_columns else settled


def table_of(sheet: Sheet, roles: Roles, named: Mapping[str, str]) -> Table:
    """The columns of `sheet` that play `roles`, by the names that the caller gave or else by usual ones."""
    columns = _locate(sheet, roles, named)
    text = [position for role, position in columns.items() if role in TEXT_ROLES]
    # In the lone column of a DataFrame or workbook, a hole is a lost value and no blank line.
    is_lone = sheet.delimiter is None and len(sheet.header) <= 1
    cells = sheet.cells(text) if is_lone else sheet.filled_rows(text)
    names = sheet.names
    if sheet.headless:
        names[columns["time"]] = "time"
    used = {*columns.values(), *sheet.ignored}
    _refuse_stray_cells(sheet, cells, used)
    table = sheet.table(
        cells[list(columns.values())].set_axis(list(columns), axis=1),
        {role: names[position] for role, position in columns.items()},
        stated_unit=_unit_column(sheet, cells, "system" in columns),
        totals=total_rows(cells),
        named=frozenset(named),
        unused={name: cells[position] for position, name in enumerate(names) if position not in used},
        ignored=tuple(names[position] for position in sorted(sheet.ignored)),
    )
    return _without_bad_guesses(table)


def _without(roles: Roles, removed: Collection[str]) -> Roles:
    return {role: names for role, names in roles.items() if role not in removed}


def _locate(sheet: Sheet, roles: Roles, named: Mapping[str, str]) -> dict[str, int]:
    """Column positions by role. Ages rule out dates, unless the caller named a date."""
    if named.keys() & FLAG_ROLES.keys():
        roles = _without(roles, FLAG_ROLES.keys() - named.keys())
    pairs = zip(sheet.kept_header, sheet.names, strict=True)
    header = [own if own in named.values() else name for name, own in pairs]
    filled = [position for position, name in enumerate(header) if name]
    if sheet.headless and (len(filled) > 1 or len(named) > 1):
        raise DataError(f"{sheet.name} has no header. Add a first row that names the columns.")
    columns = {} if sheet.headless else assign_roles(sheet.name, header, roles, named)
    if not columns and len(filled) == 1:
        return {"time": filled[0]}
    if named.keys() & DATE_ROLES.keys():
        return {role: position for role, position in columns.items() if role != "time" or role in named}
    has_ages = columns.keys() & {"time", "lower", "start"}
    return {role: position for role, position in columns.items() if not (has_ages and role in DATE_ROLES)}


def _refuse_stray_cells(sheet: Sheet, cells: pd.DataFrame, used: set[int]) -> None:
    last_named = max((position for position, name in enumerate(sheet.header) if name), default=0)
    for position in range(last_named + 1, len(sheet.header)):
        if position not in used and (stray := ~Column(cells[position]).is_missing).any():
            raise DataError(
                f"{sheet.name}, row {cells.index[stray][0]}: there are more cells than column names. "
                "Name every column, and quote numbers that contain a comma."
            )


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


def _without_bad_guesses(table: Table) -> Table:
    """A usual name can mislead. The column's content or its remark gives that away."""
    if table.is_guessed("status") and _is_state_of_work(table):
        table = table.not_using("status")
    for role in filter(table.is_guessed, ("failed", "censored")):
        _refuse_contrary_remark(table, role)
    may_be_status = table.is_guessed("group") and not table.has_flags and len(table) > 0
    if may_be_status and table["group"].holds_only(*FATE_WORDS - {"c"}):
        return table.using(status=table["group"])
    if table.has_flags and "system" in table:
        return table
    guessed = filter(table.is_guessed, ("count", "system"))
    return table.not_using(*(role for role in guessed if _numbers_rows(table[role])))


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


def _numbers_rows(column: Column) -> bool:
    rows = len(column.cells)
    if column.name not in ("n", "id") or rows < FEWEST_NUMBERED_ROWS or column.numbers is None:
        return False
    return np.array_equal(column.numbers, np.arange(1, rows + 1))


def _is_state_of_work(table: Table) -> bool:
    """In a log of work orders, "Status" says whether the job is done."""
    found = table["status"].kinds
    are_work_states = found != {""} and found <= WORK_ORDER_STATES
    return are_work_states or (found.isdisjoint(FLAG_WORDS) and "failure_date" in table)


def _with_chosen_rows(table: Table, role: str, values: str) -> Table:
    """From a keyword such as failed='Work Type=CM,EM'."""
    codes, text = table[role].spellings
    text = text.str.removesuffix(".0")
    whole, *parts = standard_text(pd.Series([values, *values.split(",")]))
    wanted = [whole] if whole in set(text) else parts
    if unknown := [repr(value) for value in wanted if value not in set(text)]:
        held = listing(map(repr, text.unique()))
        raise DataError(f"{table.source}: column {table[role]} has no {listing(unknown)}. It has {held}.")
    chosen = table.with_columns(**{role: text.isin(wanted).to_numpy()[codes]})
    return replace(chosen, has_choice=True)
