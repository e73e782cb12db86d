"""Daily snapshots of a fleet, in the layout that Backblaze publishes."""

import glob
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, listing
from ..tables.dates import SECONDS, Calendar
from ..tables.headers import Roles
from ..tables.reading import read_table, validated
from ..tables.table import Table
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


def read_snapshots(files: Any, *, dayfirst: bool | None = None, invalid: str = "error") -> Lifetimes:
    """One life per drive, in power-on hours, from a folder, a list of files or a pattern ("2016/*.csv").

    Each file has the columns date, serial_number, model, failure and smart_9_raw. They are read one at a
    time and in any order, so memory is bounded by the number of drives. A drive enters at its first
    reading, and exits at its first failure or its last reading. A failure without a reading takes the last.
    A drive that has not failed is retired if it is missing from the last day.
    """
    kept = None
    for file in _files(files):
        table = read_table(file, ROLES, COLUMNS, mention_unused=False)
        day = pd.DataFrame(validated(table, lambda table: _readings(table, dayfirst), invalid))
        kept = _milestones(pd.concat([kept, day], ignore_index=True))
    assert kept is not None
    drives, failure = kept.groupby("drive"), kept[kept["failed"]].set_index("drive")["hours"]
    time = failure.reindex(drives.size().index).fillna(drives["hours"].last())
    failed, last_day = drives["failed"].any(), drives["date"].last() // SECONDS["days"]
    cells = pd.DataFrame(
        {
            "group": drives["group"].last(),
            "entry": drives["hours"].first(),
            "time": time,
            "failed": failed,
            "retired": ~failed & (last_day < last_day.max()),
        }
    )
    ages = dict.fromkeys(["entry", "time"], "smart_9_raw")
    table = Table(
        "The set of snapshots", cells, {"group": "model", **ages, "failed": "failure", "retired": "date"}
    )
    return Lifetimes.from_contents(**validated(table, lives_of, invalid), unit="hours")


def _files(files: Any) -> list[Any]:
    if isinstance(files, Iterable) and not isinstance(files, str):
        found = list(files)
    elif Path(files).is_dir():
        found = sorted(
            file
            for file in Path(files).rglob("*")
            if file.name.lower().endswith((".csv", ".csv.gz")) and not file.name.startswith(".")
        )
    else:
        found = [files] if Path(files).exists() else sorted(glob.glob(os.fspath(files), recursive=True))
    if not found:
        raise DataError(
            f"There are no snapshot files at {files}. Each needs the columns {listing(COLUMNS.values())}."
        )
    return found


def _readings(table: Table, dayfirst: bool | None) -> dict[str, Any]:
    dated = Table(table.source, table.cells, {"in_service": table.headers["in_service"]})
    calendar = Calendar.of(dated, None, None, dayfirst)
    assert calendar is not None
    date, hours = calendar.dates(dated, "in_service"), table.numbers("time", missing=np.nan)
    table.refuse(np.isnan(date), "in_service", "the date is missing.")
    labels = {
        name: pd.Index(names).astype(str)[codes]
        for name, role in [("drive", "system"), ("group", "group")]
        for codes, names in [table.labels(role, "")]
    }
    return {**labels, "date": date, "hours": hours, "failed": table.failed()}


def _milestones(readings: pd.DataFrame) -> pd.DataFrame:
    """Of each drive, in order of date: the first and last readings of its hours, and its first failure."""
    readings = readings.sort_values("date", kind="stable")
    first = ~readings.assign(known=readings["hours"].notna()).duplicated(["drive", "known"])
    last = ~readings.assign(known=readings["hours"].notna()).duplicated(["drive", "known"], keep="last")
    failure = readings["failed"] & ~readings.duplicated(["drive", "failed"])
    return readings.assign(failed=failure)[first | last | failure]
