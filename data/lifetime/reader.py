"""Read lifetimes."""

from typing import Any

from ..tables.dates import Calendar
from ..tables.headers import DATE_ROLES, ENTRY_NAMES, FLAG_ROLES, TIME_NAMES, Roles
from ..tables.reading import read_table, validated
from ..tables.source import Source
from ..tables.table import Table
from .container import Lifetimes
from .lives import lives_of

ROLES: Roles = {
    "time": (*TIME_NAMES, "life", "lifetime", "duration", "exit", "exit age", "age at exit", "end time"),
    "entry": (*ENTRY_NAMES, "start time", "start age"),
    "group": ("model", "model name", "type", "vendor", "supplier", "manufacturer", "batch", "lot", "product"),
    "count": ("counts", "qty", "quantity", "n", "frequency", "freq", "number of units", "number in state"),
    "lower": ("left", "lower bound", "last inspected"),
    "upper": ("right", "upper bound"),
    **FLAG_ROLES,
    **DATE_ROLES,
}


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
) -> Lifetimes:
    """Read one life per unit from a file or DataFrame.

    Each role's keyword names its column, as in `time="Hours"`; columns with usual names are found
    without one. `unit` labels the ages. `decimal`, `encoding` and `dayfirst` settle what a file leaves
    ambiguous. `invalid="drop"` leaves out impossible rows, and warns with a list of them.

    Without ages, the dates `in_service`, `first_seen`, `failure_date` and `last_seen` give them, in `unit`
    (days by default). Whatever has not failed, and has no last date, was watched until `as_of`.
    """
    exits = {
        "time": time,
        "failed": failed,
        "event": event,
        "censored": censored,
        "lower": lower,
        "upper": upper,
    }
    others = {"entry": entry, "group": group, "count": count}
    dates = {
        "in_service": in_service,
        "first_seen": first_seen,
        "failure_date": failure_date,
        "last_seen": last_seen,
    }
    table = read_table(source, ROLES, exits | others | dates, decimal=decimal, encoding=encoding)
    calendar = Calendar.of(table, unit, as_of, dayfirst)

    def build(table: Table) -> dict[str, Any]:
        return lives_of(table if calendar is None else calendar.lives(table))

    unit = calendar.unit if calendar else table.agreed_unit(unit, "time", "entry", "lower", "upper")
    return Lifetimes.from_contents(**validated(table, build, invalid), unit=unit)
