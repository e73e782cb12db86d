"""The steps that the readers of lifetimes and of repairs share, from a sheet to the columns in use."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from ..errors import DataError, listing
from .dates import split_off_dates, with_shared_dates
from .flags import spellings
from .headers import Roles
from .reading import table_of, with_decimal_mark
from .sheet import Sheet
from .table import Table


def columns_in_use(
    sheet: Sheet,
    roles: Roles,
    given: Mapping[str, Any],
    decimal: str | None,
    settle: Callable[[Table], Table],
) -> Table:
    """`given` holds a column's name, or a date, by role. `settle` finds the roles that only content shows."""
    named, dates = split_off_dates(dict(given), sheet.header)
    if dates:
        ages = [] if "time" in named else ["time"]
        roles = {role: names for role, names in roles.items() if role not in [*dates, *ages]}
    choices = {}
    for role in named.keys() & {"failed", "censored"}:
        if "=" in str(named[role]) and named[role] not in sheet.header:
            named[role], _, choices[role] = named[role].rpartition("=")
    table = with_shared_dates(table_of(sheet, roles, named, decimal), dates)
    for role, values in choices.items():
        table = _with_chosen_rows(table, role, values)
    settled = settle(table)
    has_new_columns = set(settled.headers.items()) - set(table.headers.items())
    return with_decimal_mark(settled, sheet, decimal) if has_new_columns else settled


def _with_chosen_rows(table: Table, role: str, values: str) -> Table:
    """From a keyword such as failed='Work Type=CM,EM'."""
    codes, text = spellings(table.cells[role])
    text = text.str.removesuffix(".0")
    whole, *parts = spellings(pd.Series([values, *values.split(","), None]))[1][:-1]
    wanted = [whole] if whole in set(text) or not parts else parts
    if unknown := [repr(value) for value in wanted if value not in set(text)]:
        held = listing(map(repr, text.unique()))
        raise DataError(
            f"{table.source}: column {table.headers[role]!r} has no {listing(unknown)}. It has {held}."
        )
    chosen = table.with_columns(**{role: (table.headers[role], text.isin(wanted).to_numpy()[codes])})
    return replace(chosen, named=table.named | {"choice"})
