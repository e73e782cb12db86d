"""Read lifetimes."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import warn
from ..tables.dates import SECONDS, Calendar
from ..tables.headers import DATE_ROLES, ENTRY_NAMES, FLAG_ROLES, TIME_NAMES, Roles, words
from ..tables.reading import read_table, validated
from ..tables.source import Source
from ..tables.table import Table
from .container import Lifetimes
from .lives import lives_of
from .retirement import retired_by_date

ROLES: Roles = {
    "time": (*TIME_NAMES, "life", "lifetime", "duration", "exit", "exit age", "age at exit", "end time"),
    "entry": (*ENTRY_NAMES, "start time", "start age"),
    "group": ("model", "model name", "type", "vendor", "supplier", "manufacturer", "batch", "lot", "product"),
    "count": ("counts", "qty", "quantity", "n", "frequency", "freq", "number of units", "number in state"),
    "lower": ("left", "lower bound", "last inspected"),
    "upper": ("right", "upper bound"),
    "retired": ("is retired",),
    **FLAG_ROLES,
    **DATE_ROLES,
}
RETIRING_WORDS = {"retired", "retirement", "removed", "removal", "scrapped", "decommissioned"}


def read_lifetimes(
    source: Source,
    *,
    time: str | None = None,
    failed: str | None = None,
    event: str | None = None,
    censored: str | None = None,
    entry: str | None = None,
    group: str | None = None,
    count: str | None = None,
    lower: str | None = None,
    upper: str | None = None,
    in_service: str | None = None,
    first_seen: str | None = None,
    failure_date: str | None = None,
    last_seen: str | None = None,
    as_of: Any = None,
    dayfirst: bool | None = None,
    invalid: str = "error",
    unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    retired: str | None = None,
) -> Lifetimes:
    """Read one life per unit from a file or DataFrame.

    Each role's keyword names its column, as in `time="Hours"`; columns with usual names are found
    without one. `unit` labels the ages. `decimal`, `encoding` and `dayfirst` settle what a file leaves
    ambiguous. `invalid="drop"` leaves out impossible rows, and warns with a list of them.

    Without ages, the dates `in_service`, `first_seen`, `failure_date` and `last_seen` give them, in `unit`
    (days by default). Whatever has not failed, and has no last date, was watched until `as_of`.

    `retired` names a column with 1 for a unit that left service without failing. Without one, a unit is
    retired if its `last_seen` date is before the end of the records.
    """
    exits = {
        "time": time,
        "failed": failed,
        "event": event,
        "censored": censored,
        "lower": lower,
        "upper": upper,
    }
    others = {"entry": entry, "group": group, "count": count, "retired": retired}
    dates = {
        "in_service": in_service,
        "first_seen": first_seen,
        "failure_date": failure_date,
        "last_seen": last_seen,
    }
    table = read_table(source, ROLES, exits | others | dates, decimal=decimal, encoding=encoding)
    if "retired" in table and not table.holds_marks("retired"):
        table = _with_dates_of_retirement(table, is_named=retired is not None)
    calendar = Calendar.of(table, unit, as_of, dayfirst)

    def build(table: Table) -> dict[str, Any]:
        return lives_of(table if calendar is None else _from_dates(table, calendar), retired is None)

    unit = calendar.unit if calendar else table.agreed_unit(unit, "time", "entry", "lower", "upper")
    return Lifetimes.from_contents(**validated(table, build, invalid), unit=unit)


def _with_dates_of_retirement(table: Table, is_named: bool) -> Table:
    """A column headed "retired" may hold the date on which each unit was last seen."""
    headers = dict(table.headers)
    name = headers.pop("retired")
    if "in_service" in table and "last_seen" not in table:
        cells = table.cells.rename(columns={"retired": "last_seen"})
        return replace(table, cells=cells, headers=headers | {"last_seen": name})
    if is_named:
        return table
    warn(f"{table.source}: not used: column {name!r}. To mark retired units, fill it with ones and zeros.")
    return replace(table, headers=headers)


def _from_dates(table: Table, calendar: Calendar) -> Table:
    """With ages, and with the retired units marked if the dates tell which they are."""
    lives = calendar.lives(table)
    if "retired" in table or "last_seen" not in table or not len(table):
        return lives
    name, failed = table.headers["last_seen"], lives.failed()
    installed, failure_day, last_day = (
        calendar.dates(table, role) // SECONDS["days"] for role in ("in_service", "failure_date", "last_seen")
    )
    as_of = calendar.as_of // SECONDS["days"]
    if RETIRING_WORDS & set(words(name).split()):
        retired = ~failed & ~np.isnan(last_day)
    else:
        last_day = np.where(np.isnan(failure_day), np.nan_to_num(last_day, nan=as_of), failure_day)
        retired = retired_by_date(last_day, failed, installed.min(), as_of)
    return lives.with_columns(retired=(name, retired))
