"""Read lifetimes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..container import Reading
from ..covariates import named_roles
from ..errors import DataError, warn
from ..tables.dates import SECONDS, Calendar
from ..tables.headers import DATE_ROLES, ENTRY_NAMES, FLAG_ROLES, TIME_NAMES, Roles, role_of, words
from ..tables.opening import columns_in_use
from ..tables.reading import header_test, named_columns
from ..tables.source import FileOptions, Source, open_sheet
from ..tables.table import Table
from ..tables.unused import mention_unused
from ..tables.validation import validated
from . import guesses
from .container import Lifetimes
from .layouts import one_kind_a_row, with_layout
from .lives import lives_of
from .modes import with_modes
from .retirement import retired_by_date
from .serials import with_serials
from .sheets import failures_and_survivors
from .warranty import is_chart, warranty_in

STATE_ENDS = ("state end time", "time to f or s")
ROLES: Roles = {
    "time": (
        *TIME_NAMES,
        "life",
        "lifetime",
        "duration",
        "exit",
        "exit age",
        "age at exit",
        "end time",
        *STATE_ENDS,
    ),
    "entry": (*ENTRY_NAMES, "start time", "start age"),
    "group": ("model", "model name", "type", "vendor", "supplier", "manufacturer", "batch", "lot", "product"),
    "count": ("counts", "qty", "quantity", "n", "frequency", "freq", "number of units", "number in state"),
    "lower": ("left", "lower bound", "last inspected"),
    "upper": ("right", "upper bound"),
    "retired": ("is retired",),
    **FLAG_ROLES,
    **DATE_ROLES,
}
AGE_ROLES = ("time", "entry", "lower", "upper")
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
    serial: str | None = None,
    mode: str | None = None,
    inspected: str | None = None,
    sheet: str | int | None = None,
    covariates: Sequence[str] | None = None,
) -> Lifetimes:
    """Read one life per unit from a file or DataFrame.

    Columns with usual names are found by themselves. A keyword names any other, as in `time="Hours"`.
    Failures and survivors may also be in two columns, on two sheets, or in a table for `read_warranty`.

    Args:
        source: A DataFrame, or the path of a CSV, TSV, xlsx, Parquet, gzip or zip file.
        time: The column with the age at failure, or when last seen running.
        failed: The column with 1 for a failure.
        event: Another name for `failed`.
        censored: The column with 1 for a unit that has not failed.
        entry: The column with the age when observation began.
        group: The column with the unit's group, such as its make.
        count: The column with the number of units in the row.
        lower: The column with the last age known to be running.
        upper: The column with the first age known to be failed.
        in_service: The column with the date of entering service, or one date for all. Dates stand in for
            ages.
        first_seen: The column with the date when observation began.
        failure_date: The column with the date of failure.
        last_seen: The column with the date when observation ended.
        as_of: The date until which all that has no last date was watched.
        dayfirst: Whether 01/02/2024 is in February.
        invalid: "drop" leaves out impossible rows, and warns with a list of them.
        unit: The unit of the ages, such as "hours". Dates become ages in it, and in days by default.
        decimal: The decimal mark, "." or ",", where the file leaves it open.
        encoding: The encoding of the file, where it cannot be guessed.
        sheet: The sheet of a workbook.
        retired: The column with 1 for a unit that left service without failing. Without one, a unit is
            retired if its `last_seen` date is before the end of the records.
        serial: The column that says which unit a row belongs to, where one life has several rows.
        mode: The column with the way in which a unit failed.
        inspected: The column with the number inspected, among which `failed` counts the failures.
        covariates: The columns that a model's `predictors` may use.

    Returns:
        The lives.

    Raises:
        DataError: If the table is impossible or ambiguous. The message gives the rows and the remedy.

    Examples:
        >>> table = pd.DataFrame({"Age (h)": [410, 980, 1200], "State": ["F", "S", "S"]})
        >>> data.read_lifetimes(table)
        Lifetimes(3 units, 1 failure, 1 group, ages 0 to 1,200 hours)
    """
    exits = {
        "time": time,
        "failed": failed,
        "event": event,
        "censored": censored,
        "lower": lower,
        "upper": upper,
    }
    others = {
        "entry": entry,
        "group": group,
        "count": count,
        "retired": retired,
        "serial": serial,
        "mode": mode,
        "inspected": inspected,
    }
    dates = {
        "in_service": in_service,
        "first_seen": first_seen,
        "failure_date": failure_date,
        "last_seen": last_seen,
    }
    given = named_columns(**exits, **others, **dates, **named_roles(covariates))
    has_roles = header_test(ROLES, given)

    def is_warranty(header: list[str]) -> bool:
        return not given and is_chart(header) and not _has_ages(header)

    opened = open_sheet(
        source,
        lambda row: has_roles(row) or is_warranty(row),
        FileOptions(decimal, encoding, sheet),
        join=partial(failures_and_survivors, ROLES),
    )
    if is_warranty(opened.header):
        return warranty_in(opened, None, unit, decimal)
    table = columns_in_use(opened, ROLES, given, decimal, _settled)
    calendar = Calendar.of(table, unit, as_of, dayfirst)

    def build(table: Table) -> dict[str, Any]:
        lives = one_kind_a_row(table) if calendar is None else _from_dates(table, calendar)
        return lives_of(lives, guessed_retired=retired is None)

    unit = calendar.unit if calendar else table.agreed_unit(unit, *AGE_ROLES)
    fields, left_out = validated(table, build, invalid)
    lives = Lifetimes.from_contents(**fields, unit=unit)
    if table.is_guessed("serial") and lives.n_units >= len(table):
        table = table.not_using("serial")
    mention_unused(table)
    if "entry" in table and "serial" not in table:
        guesses.mention_other_meanings(table, lives)
    return lives.as_read(Reading(table.source, table.headers, left_out=left_out))


def _has_ages(header: list[str]) -> bool:
    """Beyond the first column, which in a warranty table may be headed "Months"."""
    roles = {role: ROLES[role] for role in ("time", "lower", *FLAG_ROLES)}
    return any(role_of(name, roles) for name in header[1:])


def _settled(table: Table) -> Table:
    """With the roles that only the content of the columns shows."""
    if "retired" in table and not table.holds_marks("retired"):
        table = _with_dates_of_retirement(table, is_named="retired" in table.named)
    if "lower" in table and "upper" not in table and "time" in table and table.has_flags:
        table = table.recast("time", "upper")
    table = guesses.with_spare_flag(table)
    table = guesses.with_start_and_stop(table)
    table = guesses.with_spare_time(table)
    if (stacked := with_layout(table)) is not table:
        return stacked
    if "inspected" in table:
        raise DataError(f"{table.source}: inspected= needs columns of numbers for the time and for failed=.")
    table = guesses.with_marked_survivors(table)
    table = guesses.with_codes_of_r(table)
    return with_serials(with_modes(table))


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
    return replace(table, cells=table.cells.drop(columns="retired"), headers=headers)


def _from_dates(table: Table, calendar: Calendar) -> Table:
    """With ages, and with the retired units marked if the dates tell which they are."""
    lives = calendar.lives(table)
    if "retired" in table or "last_seen" not in table or not len(table):
        return lives
    name = table.headers["last_seen"]
    failed = lives.failed()
    installed = calendar.dates(table, "in_service") // SECONDS["days"]
    failure_day = calendar.dates(table, "failure_date") // SECONDS["days"]
    last_day = calendar.dates(table, "last_seen") // SECONDS["days"]
    as_of = calendar.as_of // SECONDS["days"]
    if RETIRING_WORDS & set(words(name).split()):
        retired = ~failed & ~np.isnan(last_day)
    else:
        last_day = np.where(np.isnan(failure_day), np.nan_to_num(last_day, nan=as_of), failure_day)
        retired = retired_by_date(last_day, failed, installed.min(), as_of)
    return lives.with_columns(retired=(name, retired))
