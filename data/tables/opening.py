"""The steps that the readers of lifetimes and of repairs share, from a sheet to the columns in use."""

from collections.abc import Callable, Mapping
from typing import Any

from .dates import split_off_dates, with_shared_dates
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
    table = with_shared_dates(table_of(sheet, roles, named, decimal), dates)
    settled = settle(table)
    has_new_columns = set(settled.headers.items()) - set(table.headers.items())
    return with_decimal_mark(settled, sheet, decimal) if has_new_columns else settled
