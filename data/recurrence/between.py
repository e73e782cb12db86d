"""Times between failures, which are easily taken for ages."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import DataError, warn
from ..tables.table import Table

GAP_WORDS = r"between|tbf|\bgaps?\b|inter-?(arrival|failure)|since (the )?(last|previous)"
LONGEST_CHANCE_DESCENT = 8
SNIFFED_ROWS = 5000
FEWEST_FALLS = 0.15
"""Times between failures fall on every other row. Ages that fall on a smaller share are only untidy."""
CHANCE = 0.001


def as_ages(table: Table, between: bool | None) -> Table:
    """The table with `time` as cumulative age."""
    if "time" not in table or not len(table) or between is False:
        return table
    time = table.ages("time")
    name = table.headers["time"]
    if between:
        system, _ = table.labels("system", default="system")
        entry = pd.Series(table.ages("entry", missing=0.0)).groupby(system).transform("max")
        ages = pd.Series(time).groupby(system).cumsum() + entry
        return table.with_columns(time=(name, ages.to_numpy()))
    if re.search(GAP_WORDS, name, re.IGNORECASE):
        raise DataError(_doubt(table, "its name says so"))
    steps = np.diff(time) if list(table.headers) == ["time"] else np.zeros(0)
    if np.any(steps < 0) and not _is_newest_first(steps):
        raise DataError(_doubt(table, f"row {table.cells.index[1:][steps < 0][0]} is below the one before"))
    return table


def mention_if_between(table: Table) -> None:
    """Beside other columns the rows may just be out of order, so this only warns."""
    if "time" not in table:
        return
    rows = _sample(table)
    failures = rows[rows["failed"]]
    steps = failures.groupby("system", sort=False)["time"].diff().dropna()
    if not len(steps) or np.mean(steps < 0) < FEWEST_FALLS or _is_newest_first(steps.to_numpy()):
        return
    # An end of observation is above all its system's ages, but is the longest of its gaps only by chance.
    ended = rows[rows["system"].isin(rows["system"][~rows["failed"]])]
    if -np.log(ended["system"].value_counts()).sum() > np.log(CHANCE):
        fall = steps.index[steps < 0][0]
        warn(_doubt(table, f"row {fall} is below the one before it") + " They were read as ages.")


def _sample(table: Table) -> pd.DataFrame:
    """The first rows."""
    table = replace(table, cells=table.cells.head(SNIFFED_ROWS))
    system = table.cells["system"].factorize()[0] if "system" in table else 0
    columns = {"system": system, "time": table.ages("time"), "failed": table.failed()}
    return pd.DataFrame(columns, table.cells.index)


def _is_newest_first(steps: np.ndarray) -> bool:
    return len(steps) >= LONGEST_CHANCE_DESCENT and not np.any(steps > 0)


def _doubt(table: Table, hint: str) -> str:
    return (
        f"{table.source}, column {table.headers['time']!r}: these may be times between failures, because "
        f"{hint}. Pass between=True if they are, or between=False if they are ages."
    )
