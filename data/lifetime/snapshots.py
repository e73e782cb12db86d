"""Daily snapshots of a fleet, in the layout that Backblaze publishes."""

import glob
import os
import re
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..container import Reading
from ..errors import DataError, counted, listing
from ..tables.dates import SECONDS, dates_in, order_giving
from ..tables.headers import Roles
from ..tables.labels import folded
from ..tables.packing import Member, tables_in
from ..tables.reading import header_test, table_of
from ..tables.source import FileOptions, Source, open_sheet
from ..tables.table import Table, validated
from .container import Lifetimes
from .lives import lives_of

COLUMNS = {
    "in_service": "date",
    "system": "serial_number",
    "group": "model",
    "failed": "failure",
    "time": "smart_9_raw",
}
ROLES: Roles = dict.fromkeys(COLUMNS, ())
MOST_HOURS_A_DAY = 48
"""Twice what is possible, since readings are not taken at one hour of the day."""
SUFFIXES = (".csv", ".csv.gz")


class _Day(NamedTuple):
    """A file that has been read: the dates that it spans, and how to read it again."""

    first: float
    last: float
    readings: Callable[[], pd.DataFrame]


def read_snapshots(
    files: Any, *, dayfirst: bool | None = None, invalid: str = "error", sheet: str | int | None = None
) -> Lifetimes:
    """Read one life per drive from daily files in Backblaze's layout.

    Each file has the columns date, serial_number, model, failure and smart_9_raw. They are read one at a time
    and in any order, so memory is bounded by the number of drives. A drive enters at its first reading, and
    exits at its first failure or its last reading. A failure without a reading takes the last one before it.
    A survivor that has no reading is left out, and such a failure is an impossible row. A drive that has not
    failed is retired if it is missing from the last day.

    Args:
        files: A folder, a zip file, a list of files, or a pattern such as "2016/*.csv".
        dayfirst: Whether 01/02/2024 is in February.
        invalid: "drop" leaves out impossible rows, and warns with a list of them.
        sheet: The sheet of each workbook.

    Returns:
        The lives, in power-on hours, with a group for each drive model.

    Examples:
        >>> for day, hours in [("2016-01-01", 100), ("2016-01-02", 124)]:
        ...     row = {"date": day, "serial_number": "Z1", "model": "M", "failure": 0, "smart_9_raw": hours}
        ...     pd.DataFrame([row]).to_csv(f"{day}.csv", index=False)
        >>> data.read_snapshots("2016-*.csv").n_units
        1
    """
    kept = None
    days = []
    for source in _sources(files):
        read = partial(_read, source, dayfirst, invalid, sheet)
        readings = read()
        days.append(_Day(readings["date"].min(), readings["date"].max(), read))
        kept = _milestones(pd.concat([kept, readings], ignore_index=True))
    if kept is None or kept.empty:
        raise DataError(f"The snapshots at {files} have no rows of data.")
    drives = kept.groupby("drive")
    failed = drives["failed"].any()
    last_day = drives["date"].last() // SECONDS["days"]
    cells = pd.DataFrame(
        {
            "group": drives["group"].last(),
            "entry": drives["hours"].first(),
            "time": drives["hours"].last().mask(failed, _ages_at_failure(kept, days)),
            "failed": failed,
            "days": last_day - drives["date"].first() // SECONDS["days"] + 1,
            "retired": ~failed & (last_day < last_day.max()),
        }
    )
    unread = cells["time"].isna() & ~failed
    ageless = [f"{counted(unread.sum(), 'running drive')} without a reading"] if unread.any() else []
    ages = dict.fromkeys(["entry", "time"], "smart_9_raw")
    headers = {"group": "model", **ages, "failed": "failure", "retired": "date"}
    table = Table("The set of snapshots", cells[~unread], headers)
    fields, left_out = validated(table, _lives, invalid)
    reading = Reading(counted(len(days), "snapshot file"), table.headers, left_out=ageless + left_out)
    return Lifetimes.from_contents(**fields, unit="hours").as_read(reading)


def _lives(table: Table) -> dict[str, Any]:
    hours = table.cells["time"] - table.cells["entry"]
    is_too_fast = hours > MOST_HOURS_A_DAY * table.cells["days"]
    table.refuse(is_too_fast.to_numpy(), "time", "the hours outrun the calendar.")
    return lives_of(table)


def _sources(files: Any) -> list[Source | Member]:
    """Each file, or each table in a zip."""
    if isinstance(files, pd.DataFrame):
        found = [files]
    elif isinstance(files, Iterable) and not isinstance(files, str):
        found = list(files)
    elif (path := Path(files).expanduser()).is_dir():
        visible = path.rglob("[!.]*")
        found = sorted(file for file in visible if file.name.lower().endswith((*SUFFIXES, ".zip")))
    else:
        found = [files] if path.exists() else sorted(glob.glob(os.fspath(path), recursive=True))
    if not (sources := [source for file in found for source in tables_in(file, SUFFIXES)]):
        raise DataError(
            f"There are no snapshot files at {files}. Each needs the columns {listing(COLUMNS.values())}."
        )
    return sources


def _read(
    source: Source | Member, dayfirst: bool | None, invalid: str, sheet: str | int | None
) -> pd.DataFrame:
    opened = open_sheet(source, header_test(ROLES, COLUMNS), FileOptions(sheet=sheet))
    table = table_of(opened, ROLES, COLUMNS)
    if dayfirst is None and (day := re.search(r"\d{4}-\d\d-\d\d", Path(table.source).name)):
        dayfirst = order_giving(table, "in_service", day[0])
    fields, _ = validated(table, partial(_readings, dayfirst=dayfirst), invalid)
    return pd.DataFrame(fields)


def _readings(table: Table, dayfirst: bool | None) -> dict[str, Any]:
    date = dates_in(table, "in_service", dayfirst)
    hours = table.numbers("time", missing=np.nan)
    table.refuse(np.isnan(date), "in_service", "the date is missing.")
    labels = {"drive": _names(table, "system").map(folded).str.upper(), "group": _names(table, "group")}
    return {**labels, "date": date, "hours": hours, "failed": table.failed()}


def _names(table: Table, role: str) -> pd.Index:
    codes, names = table.labels(role)
    return pd.Index(names).astype(str)[codes]


def _milestones(readings: pd.DataFrame) -> pd.DataFrame:
    """Of each drive, in order of date: the first and last readings of its hours, and its first failure."""
    readings = readings.sort_values("date", kind="stable")
    kinds = readings[["drive"]].assign(known=readings["hours"].notna())
    first = ~kinds.duplicated()
    last = ~kinds.duplicated(keep="last")
    failure = readings["failed"] & ~readings.duplicated(["drive", "failed"])
    return readings.assign(failed=failure)[first | last | failure]


def _ages_at_failure(kept: pd.DataFrame, days: list[_Day]) -> pd.Series:
    """The last reading of each failed drive, up to the day of its failure."""
    failure_date = kept[kept["failed"]].set_index("drive")["date"]

    def latest(readings: pd.DataFrame) -> pd.DataFrame:
        in_time = readings["hours"].notna() & (readings["date"] <= readings["drive"].map(failure_date))
        return readings[in_time].sort_values(["date", "failed"]).drop_duplicates("drive", keep="last")

    best = latest(kept)
    # For a drive that came back, the milestones have lost the readings just before its failure.
    came_back = kept["drive"][kept["hours"].notna() & (kept["date"] > kept["drive"].map(failure_date))]
    for day in sorted(days, key=lambda day: day.last, reverse=True):
        open_cases = best[best["drive"].isin(came_back) & ~best["failed"] & (best["date"] < day.last)]
        if (open_cases["drive"].map(failure_date) >= day.first).any():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # They were issued at the first reading.
                best = latest(pd.concat([best, day.readings()], ignore_index=True))
    return best.set_index("drive")["hours"]
