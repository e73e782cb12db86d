"""Read failure histories, and the published ones that ship with the package."""

from ..bundle import FOLDER
from ..tables.headers import ENTRY_NAMES, FLAG_ROLES, TIME_NAMES, Roles
from ..tables.source import Source
from ..tables.table import read_table
from .container import Recurrences
from .gaps import gaps_of

ROLES: Roles = {
    "time": (*TIME_NAMES, "cumulative time", "cumulative age", "cumulative hours"),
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
}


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
    unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Recurrences:
    """Read failure histories from a file or DataFrame.

    Each role's keyword names its column, as in `time="Hours"`; columns with usual names are found
    without one. `unit` labels the ages. `decimal` and `encoding` settle what a file leaves ambiguous.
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
    table = read_table(source, ROLES, exact | grouped, decimal=decimal, encoding=encoding)
    return Recurrences._of(**gaps_of(table), unit=unit or table.unit("time", "entry", "start", "end"))


def musa() -> Recurrences:
    """38 software failures, in seconds, stopped at the last. Musa (1979), as tabled by Chen (2004)."""
    return read_recurrences(FOLDER / "musa.csv", unit="seconds")


def valve_seats() -> Recurrences:
    """Valve-seat replacements in 41 diesel engines, in days. Nelson and Doganaksoy (1989)."""
    return read_recurrences(FOLDER / "valve_seats.csv", unit="days")
