"""Read failure histories, and the published ones that ship with the package."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..bundle import FOLDER
from ..errors import DataError
from ..tables.dates import Calendar
from ..tables.headers import DATE_ROLES, ENTRY_NAMES, FLAG_ROLES, TIME_NAMES, Roles
from ..tables.reading import read_table, validated
from ..tables.source import Source
from ..tables.table import Table
from .container import Recurrences
from .gaps import gaps_of

ROLES: Roles = {
    "time": (
        *TIME_NAMES,
        "cumulative time",
        "cumulative age",
        "cumulative hours",
        "time between failures",
        "tbf",
    ),
    "system": (
        *("id", "unit", "machine", "engine", "asset", "equipment", "vehicle", "aircraft", "serial"),
        *("system id", "unit id", "machine id", "asset id", "serial number", "sys"),
    ),
    "entry": ENTRY_NAMES,
    "start": ("from", "interval start", "start time"),
    "end": ("to", "stop", "interval end", "end time"),
    "failures": (
        "count",
        "counts",
        "events",
        "faults",
        "qty",
        "quantity",
        "number of failures",
        "n failures",
    ),
    **FLAG_ROLES,
    **DATE_ROLES,
}
GAP_WORDS = r"between|tbf|\bgaps?\b|inter-?(arrival|failure)|since (the )?(last|previous)"
LONGEST_CHANCE_DESCENT = 8


def read_recurrences(
    source: Source,
    *,
    time: str | None = None,
    system: str | None = None,
    failed: str | None = None,
    event: str | None = None,
    censored: str | None = None,
    entry: str | None = None,
    start: str | None = None,
    end: str | None = None,
    failures: str | None = None,
    in_service: str | None = None,
    first_seen: str | None = None,
    failure_date: str | None = None,
    last_seen: str | None = None,
    as_of: Any = None,
    dayfirst: bool | None = None,
    between: bool | None = None,
    invalid: str = "error",
    unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Recurrences:
    """Read failure histories from a file or DataFrame.

    Each role's keyword names its column, as in `time="Hours"`; columns with usual names are found
    without one. `unit` labels the ages. `decimal`, `encoding` and `dayfirst` settle what a file leaves
    ambiguous. `invalid="drop"` leaves out impossible rows, and warns with a list of them.

    Without ages, the dates `in_service`, `first_seen`, `failure_date` and `last_seen` give them, in `unit`
    (days by default). Whatever has not failed, and has no last date, was watched until `as_of`.

    `between=True` reads `time` as the times between failures, in the order of the rows.
    """
    exact = {
        "time": time,
        "system": system,
        "failed": failed,
        "event": event,
        "censored": censored,
        "entry": entry,
    }
    grouped = {"start": start, "end": end, "failures": failures}
    dates = {
        "in_service": in_service,
        "first_seen": first_seen,
        "failure_date": failure_date,
        "last_seen": last_seen,
    }
    table = read_table(source, ROLES, exact | grouped | dates, decimal=decimal, encoding=encoding)
    calendar = Calendar.of(table, unit, as_of, dayfirst)

    def build(table: Table) -> dict[str, Any]:
        return gaps_of(_cumulative(table, between) if calendar is None else calendar.histories(table))

    unit = calendar.unit if calendar else table.agreed_unit(unit, "time", "entry", "start", "end")
    return Recurrences.from_contents(**validated(table, build, invalid), unit=unit)


def _cumulative(table: Table, between: bool | None) -> Table:
    """The table with `time` as cumulative age."""
    if "time" not in table or not len(table) or between is False:
        return table
    time, name = table.ages("time"), table.headers["time"]
    if between:
        system, _ = table.labels("system", default="system")
        entry = pd.Series(table.ages("entry", missing=0.0)).groupby(system).transform("max")
        return table.with_columns(time=(name, (pd.Series(time).groupby(system).cumsum() + entry).to_numpy()))
    falls = np.diff(time) < 0
    newest_first = len(time) > LONGEST_CHANCE_DESCENT and not np.any(np.diff(time) > 0)
    if re.search(GAP_WORDS, name, re.IGNORECASE) or (
        list(table.headers) == ["time"] and falls.any() and not newest_first
    ):
        hint = (
            f"row {table.cells.index[1:][falls][0]} is below the one before"
            if falls.any()
            else "its name says so"
        )
        raise DataError(
            f"{table.source}, column {name!r}: these may be times between failures, because {hint}. Pass "
            "between=True if they are, or between=False if they are ages."
        )
    return table


def musa() -> Recurrences:
    """38 software failures, in seconds, stopped at the last. Musa (1979), as tabled by Chen (2004)."""
    return read_recurrences(FOLDER / "musa.csv", unit="seconds")


def valve_seats() -> Recurrences:
    """Valve-seat replacements in 41 diesel engines, in days. Nelson and Doganaksoy (1989)."""
    return read_recurrences(FOLDER / "valve_seats.csv", unit="days")
