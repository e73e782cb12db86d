"""Read repeated measurements of wear."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..covariates import named_roles
from ..errors import DataError, listing
from ..lifetime.reader import ROLES as OF_LIVES
from ..tables.headers import SERIAL_NAMES, TIME_NAMES, Roles
from ..tables.reading import columns_in_use, header_test, named_columns
from ..tables.source import FileOptions, Ignored, Source, open_sheet
from ..tables.suspects import reading_of, spares
from ..tables.table import Table, validated
from .container import Degradation, readings_of

ROLES: Roles = {
    "time": TIME_NAMES,
    "value": ("reading", "measurement", "measure", "degradation", "wear", "y"),
    "serial": (*SERIAL_NAMES, "specimen", "sample", "item", "device", "part"),
    "group": OF_LIVES["group"],
}


def read_degradation(
    source: Source,
    *,
    time: str | None = None,
    value: str | None = None,
    serial: str | None = None,
    group: str | None = None,
    covariates: Sequence[str] | None = None,
    wide: bool = False,
    invalid: str = "error",
    unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    ignore: Ignored = None,
) -> Degradation:
    """Read repeated measurements of wear from a file or DataFrame, with a row for each reading.

    Columns with usual names are found by themselves, and so is the only other column of numbers that change
    within a unit. A keyword names any other, as in `value="Thickness"`.

    Args:
        source: A DataFrame, or the path of a CSV, TSV, xlsx, Parquet, gzip or zip file.
        time: The column with the unit's age.
        value: The column with the reading.
        serial: The column that says which unit.
        group: The column with the unit's group, such as its make.
        covariates: The columns that a model's `predictors` may use. A unit has one value of each.
        wide: Whether each row is an age, and each other column a unit. A blank is then no reading.
        invalid: "drop" leaves out impossible rows, and warns with a list of them.
        unit: The unit of the ages, such as "hours".
        decimal: The decimal mark, "." or ",", where the file leaves it open.
        encoding: The encoding of the file, where it cannot be guessed.
        sheet: The sheet of a workbook.
        ignore: Columns, or sheets, to leave out: a list, or names with commas between them.

    Returns:
        The readings.

    Raises:
        DataError: If the table is impossible or ambiguous. The message gives the rows and the remedy.

    Examples:
        >>> table = pd.DataFrame({"unit": list("aabb"), "km": [5, 9, 5, 9], "tread": [7.1, 6.4, 7.0, 6.1]})
        >>> data.read_degradation(table)
        Degradation(4 readings, 2 units, ages 5 to 9 km)
    """
    given = named_columns(locals(), ROLES) | named_roles(covariates)
    if wide and given.keys() - {"time"}:
        raise DataError("In a wide table every column but the time is a unit, so name no other.")
    roles = {"time": ROLES["time"]} if wide else ROLES
    is_header = header_test(roles, given)

    def has_roles(row: list[str]) -> bool:
        return is_header(row) or is_header(row[:1])  # The units of a wide table may be numbered.

    opened = open_sheet(source, has_roles, FileOptions(decimal, encoding, sheet, ignore))
    if opened.headless:
        raise DataError(
            f"{opened.name} has no row that names its columns. If its first row holds the ages, transpose it "
            "and pass wide=True."
        )
    table = columns_in_use(opened, roles, given, _stacked if wide else _with_value)
    fields, left_out = validated(table, readings_of, invalid)
    readings = Degradation.from_contents(**fields, unit=table.agreed_unit(unit, "time"))
    return readings.as_read(reading_of(table, left_out, "a column for each unit" if wide else ""))


def _with_value(table: Table) -> Table:
    if "value" in table or "time" not in table:
        return table
    unit = table.labels("serial")[0]
    numeric = [spare for spare in spares(table) if spare.numbers is not None]
    changing = [spare for spare in numeric if pd.Series(spare.numbers).groupby(unit).nunique().max() > 1]
    if len(changing) > 1:
        remedy = "" if "serial" in table else " If each of them is a unit, pass wide=True."
        raise DataError(
            f"{table.source}: any of {listing(changing)} could be the reading. Say which, as in "
            f"value={changing[-1]}.{remedy}"
        )
    return table.using(value=changing[0]) if changing else table


def _stacked(table: Table) -> Table:
    units = list(spares(table))
    if "time" not in table or not units:
        return table
    long = replace(table.take(np.tile(np.arange(len(table)), len(units))), unused={})
    serials = np.repeat([each.header for each in units], len(table))
    values = pd.concat([each.cells.astype(object) for each in units]).to_numpy()
    long = long.with_columns("the headers", serial=serials).with_columns("the other columns", value=values)
    return long.without(np.isnan(long.numbers("value", missing=np.nan)))
