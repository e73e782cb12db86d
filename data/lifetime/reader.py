"""Read lifetimes."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from ..covariates import named_roles
from ..errors import DataError
from ..tables.dates import Calendar
from ..tables.headers import DATE_ROLES, ENTRY_NAMES, FLAG_ROLES, TIME_NAMES, Roles, role_of
from ..tables.reading import columns_in_use, header_test, named_columns
from ..tables.source import FileOptions, Ignored, Source, open_sheet
from ..tables.suspects import reading_of
from ..tables.table import Table, validated
from .container import Lifetimes
from .dated import BY_DATES, NONE, dated_lives
from .guesses import settled
from .layouts import one_kind_a_row
from .lives import lives_of, with_units
from .serials import joined
from .sheets import failures_and_survivors
from .suspects import evident_role, refuse_other_readings
from .warranty import is_chart, warranty_in

LIFE_NAMES = (
    *("life", "lifetime", "duration", "exit", "exit age", "age at exit", "end time"),
    *("state end time", "time to f or s"),
)
ROLES: Roles = {
    "time": (*TIME_NAMES, *LIFE_NAMES),
    "entry": (*ENTRY_NAMES, "start time", "start age"),
    "group": ("model", "model name", "type", "vendor", "supplier", "manufacturer", "batch", "lot", "product"),
    "count": ("counts", "qty", "quantity", "n", "frequency", "freq", "number of units", "number in state"),
    "lower": ("left", "lower bound", "last inspected"),
    "upper": ("right", "upper bound"),
    "retired": ("is retired",),
    "seen_by": ("right truncation", "right truncated at"),
    **FLAG_ROLES,
    **DATE_ROLES,
}
AGE_ROLES = ("time", "entry", "lower", "upper", "seen_by")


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
    ignore: Ignored = None,
    warranty: float | None = None,
    cumulative: bool | None = None,
    seen_by: str | None = None,
) -> Lifetimes:
    """Read one life per unit from a file or DataFrame.

    Columns with usual names are found by themselves. A keyword names any other, as in `time="Hours"`.
    Failures and survivors may also be in two columns, on two sheets, or in a table for `read_warranty`.

    Args:
        source: A DataFrame, or the path of a CSV, TSV, xlsx, Parquet, gzip or zip file.
        time: The column with the age at failure, or when last seen running.
        failed: The column with 1 for a failure; or a column and its failures' values, as in "Result=X,Y".
        event: Another name for `failed`.
        censored: The column with 1 for a unit that has not failed; or a column and its survivors' values.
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
            retired if its `last_seen` date is before the end of the records. "dates" confirms that, and
            "none" denies it.
        serial: The column that says which unit a row belongs to. One life may have several rows.
        mode: The column with the way in which a unit failed.
        inspected: The column with the number inspected, among which `failed` counts the failures.
        covariates: The columns that a model's `predictors` may use. A unit's rows from a start to a stop
            may change them.
        ignore: Columns, or sheets, to leave out: a list, or names with commas between them.
        warranty: For a warranty chart, as in `read_warranty`.
        cumulative: Likewise.
        seen_by: The column with the age by which a unit had to fail to be in the data at all.

    Returns:
        The lives.

    Raises:
        DataError: If the table is impossible or ambiguous. The message gives the rows and the remedy.

    Examples:
        >>> table = pd.DataFrame({"Age (h)": [410, 980, 1200], "State": ["F", "S", "S"]})
        >>> data.read_lifetimes(table)
        Lifetimes(3 units, 1 failure, 1 group, ages 0 to 1,200 hours)
    """
    given = named_columns(locals(), [*ROLES, "serial", "mode", "inspected"]) | named_roles(covariates)
    if retired in (BY_DATES, NONE):
        del given["retired"]
    has_roles = header_test(ROLES, given)

    def is_warranty(header: list[str]) -> bool:
        return not given and is_chart(header) and not _has_ages(header)

    options = FileOptions(decimal, encoding, sheet, ignore)
    join = partial(failures_and_survivors, ROLES)
    opened = open_sheet(source, lambda row: has_roles(row) or is_warranty(row), options, join)
    if is_warranty(opened.header):
        return warranty_in(opened, None, unit, warranty, cumulative)
    if warranty is not None or cumulative is not None:
        raise DataError(f"{opened.name} is no warranty chart, so leave warranty= and cumulative= out.")
    table = columns_in_use(opened, ROLES, given, settled)
    calendar = Calendar.of(table, unit, as_of, dayfirst)
    unit = calendar.unit if calendar else table.agreed_unit(unit, *AGE_ROLES)

    def build(table: Table) -> tuple[Lifetimes, Table]:
        rows = dated_lives(table, calendar, retired) if calendar else one_kind_a_row(table)
        lives = Lifetimes.from_contents(**lives_of(rows, guessed_retired=retired is None), unit=unit)
        rows = with_units(rows)
        if found := evident_role(rows, lives):
            return build(table.using(**found))
        refuse_other_readings(
            rows, lives, has_fates=table.has_flags or "upper" in rows or not lives.failed.all()
        )
        return (joined(rows, lives) if "serial" in rows else lives), table

    (lives, table), left_out = validated(table, build, invalid)
    return lives.as_read(reading_of(table, left_out))


def _has_ages(header: list[str]) -> bool:
    """Beyond the first column, which in a warranty table may be headed "Months"."""
    roles = {role: ROLES[role] for role in ("time", "lower", *FLAG_ROLES)}
    return any(role_of(name, roles) for name in header[1:])
