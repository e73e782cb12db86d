"""Read failure histories."""

from collections.abc import Sequence
from typing import Any

from ..covariates import named_roles
from ..tables.dates import Calendar
from ..tables.headers import DATE_ROLES, ENTRY_NAMES, FLAG_ROLES, TIME_NAMES, Roles
from ..tables.reading import columns_in_use, header_test, named_columns
from ..tables.source import FileOptions, Ignored, Source, open_sheet
from ..tables.suspects import reading_of
from ..tables.table import Table, validated
from .container import Recurrences
from .ends import age_of, refuse_early_ends, refuse_missing_ends, watched_until, without_other_work
from .gaps import covariates_of, gaps_of
from .layouts import as_ages, in_usual_roles, with_layout, with_own_counts
from .suspects import refuse_if_downtime, refuse_if_flags, refuse_other_readings

GAP_NAMES = ("time between failures", "tbf")
ROLES: Roles = {
    "time": (*TIME_NAMES, *(f"cumulative {age}" for age in ("time", "age", "hours")), *GAP_NAMES),
    "system": (
        *("id", "unit", "machine", "engine", "asset", "equipment", "vehicle", "aircraft", "serial"),
        *("system id", "unit id", "machine id", "asset id", "serial number", "sys"),
    ),
    "entry": ENTRY_NAMES,
    "start": ("from", "interval start", "start time"),
    "end": ("to", "stop", "interval end", "end time"),
    "failures": (
        *("count", "counts", "events", "faults", "qty", "quantity"),
        *("number of failures", "n failures"),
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
    ignore: Ignored = None,
    cumulative: bool | None = None,
) -> Recurrences:
    """Read failure histories from a file or DataFrame.

    Columns with usual names are found by themselves. A keyword names any other, as in `time="Hours"`.

    Args:
        source: A DataFrame, or the path of a CSV, TSV, xlsx, Parquet, gzip or zip file.
        time: The column with the system's age at each failure, and at the end of observation.
        system: The column that says which system.
        failed: The column with 1 for a failure, and 0 for the end of observation. Among other work, a
            column and its failures' values, as in "Work Type=CM".
        event: Another name for `failed`.
        censored: The column with 1 for the end of observation.
        entry: The column with the age when observation began.
        start: The column with the start of an interval.
        end: The column with its end.
        failures: The column with the number of failures in an interval, or at an age.
        in_service: The column with the date of entering service, or one date for all. Dates stand in for
            ages.
        first_seen: The column with the date when observation began.
        failure_date: The column with the date of failure.
        last_seen: The column with the date when observation ended.
        as_of: The date until which all that has no last date was watched.
        dayfirst: Whether 01/02/2024 is in February.
        invalid: "drop" leaves out impossible rows, and warns with a list of them.
        between: Whether `time` holds the times between failures, in the order of the rows.
        unit: The unit of the ages, such as "hours". Dates become ages in it, and in days by default.
        decimal: The decimal mark, "." or ",", where the file leaves it open.
        encoding: The encoding of the file, where it cannot be guessed.
        sheet: The sheet of a workbook.
        until: The age to which every system without an end was watched, or "last" for its last failure.
        covariates: The columns that a model's `predictors` may use. Rows with a start and an
            end may change them.
        ignore: Columns, or sheets, to leave out: a list, or names with commas between them.
        cumulative: Whether `failures` holds running totals.

    Returns:
        The histories.

    Raises:
        DataError: If the table is impossible or ambiguous. The message gives the rows and the remedy.

    Examples:
        >>> table = pd.DataFrame({"pump": ["A", "A", "B"], "hours": [120, 410, 260]})
        >>> data.read_recurrences(table, system="pump", until=500)
        Recurrences(3 failures, 2 systems, ages 0 to 500 hours)
    """
    given = named_columns(locals(), ROLES) | named_roles(covariates)
    opened = open_sheet(source, header_test(ROLES, given), FileOptions(decimal, encoding, sheet, ignore))
    table = columns_in_use(opened, ROLES, given, with_layout)
    calendar = Calendar.of(table, unit, as_of, dayfirst)
    if as_of is not None and not table.has_choice:
        refuse_early_ends(table)

    def build(table: Table) -> dict[str, Any]:
        refuse_other_readings(table, has_end=until is not None)
        aged = table if calendar else as_ages(table, between, age_of(until))
        aged = with_own_counts(aged, cumulative)
        aged = without_other_work(aged, until) if table.has_choice else aged
        usual = in_usual_roles(aged, calendar)
        fields = gaps_of(usual)
        return fields | covariates_of(usual if "start" in usual else table, fields["systems"])

    unit = calendar.unit if calendar else table.agreed_unit(unit, "time", "entry", "start", "end")
    fields, left_out = validated(table, build, invalid)
    histories = Recurrences.from_contents(**fields, unit=unit)
    refuse_if_flags(table, histories)
    refuse_if_downtime(table, histories)
    if until is None:
        refuse_missing_ends(table.source, histories, is_dated=calendar is not None)
    else:
        histories = watched_until(table.source, histories, until)
    layout = "times between failures" if between and "time" in table else ""
    return histories.as_read(reading_of(table, left_out, layout))
