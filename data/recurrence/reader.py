"""Read failure histories, and the published ones that ship with the package."""

from collections.abc import Sequence
from typing import Any

from ..bundle import FOLDER
from ..container import Reading
from ..covariates import named_roles, of_systems
from ..tables.dates import Calendar
from ..tables.headers import DATE_ROLES, ENTRY_NAMES, FLAG_ROLES, TIME_NAMES, Roles
from ..tables.opening import columns_in_use
from ..tables.reading import header_test, named_columns
from ..tables.source import FileOptions, Source, open_sheet
from ..tables.table import Table
from ..tables.unused import mention_unused
from ..tables.validation import validated
from .between import as_ages, mention_if_between
from .container import Recurrences
from .ends import mention_early_ends, mention_missing_ends, watched_until
from .gaps import gaps_of
from .layouts import in_usual_roles, mention_if_downtime, mention_if_flags, with_layout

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
    until: float | str | None = None,
    sheet: str | int | None = None,
    covariates: Sequence[str] | None = None,
) -> Recurrences:
    """Read failure histories from a file or DataFrame.

    Each role's keyword names its column, as in `time="Hours"`; columns with usual names are found
    without one. `unit` labels the ages. `sheet`, `decimal`, `encoding` and `dayfirst` settle what a file
    leaves ambiguous. `invalid="drop"` leaves out impossible rows, and warns with a list of them.

    `covariates` lists the columns that a model's `predictors` may use. A system has one value of each.

    Without ages, the dates `in_service`, `first_seen`, `failure_date` and `last_seen` give them, in `unit`
    (days by default). Whatever has not failed, and has no last date, was watched until `as_of`.
    `in_service` may be one date for all.

    `between=True` reads `time` as the times between failures, in the order of the rows. `until` is the age
    to which every system without an end of observation was watched, or "last" for its last failure.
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
    given = named_columns(**exact, **grouped, **dates, **named_roles(covariates))
    opened = open_sheet(source, header_test(ROLES, given), FileOptions(decimal, encoding, sheet))
    table = columns_in_use(opened, ROLES, given, decimal, with_layout)
    calendar = Calendar.of(table, unit, as_of, dayfirst)

    def build(table: Table) -> dict[str, Any]:
        aged = as_ages(table, between) if calendar is None else calendar.histories(table)
        fields = gaps_of(in_usual_roles(aged, is_dated=calendar is not None))
        if between is None and calendar is None:
            mention_if_between(table)
        return fields | of_systems(table, fields["systems"])

    unit = calendar.unit if calendar else table.agreed_unit(unit, "time", "entry", "start", "end")
    fields, left_out = validated(table, build, invalid)
    histories = Recurrences.from_contents(**fields, unit=unit)
    mention_unused(table)
    mention_if_flags(table, histories)
    mention_if_downtime(table, histories)
    if as_of is not None:
        mention_early_ends(table)
    if until is None:
        mention_missing_ends(table.source, histories, is_dated=calendar is not None)
    else:
        histories = watched_until(table.source, histories, until)
    layout = "times between failures" if between and "time" in table else ""
    return histories.as_read(Reading(table.source, table.headers, layout, left_out))


def musa() -> Recurrences:
    """38 software failures, in seconds, stopped at the last. Musa (1979), as tabled by Chen (2004)."""
    return read_recurrences(FOLDER / "musa.csv", unit="seconds")


def valve_seats() -> Recurrences:
    """Valve-seat replacements in 41 diesel engines, in days. Nelson and Doganaksoy (1989)."""
    return read_recurrences(FOLDER / "valve_seats.csv", unit="days")
