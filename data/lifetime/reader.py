"""Read lifetimes."""

from ..tables.headers import ENTRY_NAMES, FLAG_ROLES, TIME_NAMES, Roles
from ..tables.source import Source
from ..tables.table import read_table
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
    unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Lifetimes:
    """Read one life per unit from a file or DataFrame.

    Each role's keyword names its column, as in `time="Hours"`; columns with usual names are found
    without one. `unit` labels the ages. `decimal` and `encoding` settle what a file leaves ambiguous.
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
    table = read_table(source, ROLES, exits | others, decimal=decimal, encoding=encoding)
    return Lifetimes._of(**lives_of(table), unit=unit or table.unit("time", "entry", "lower", "upper"))
