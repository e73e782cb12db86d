"""Times between failures, which are easily taken for ages."""

import re

import numpy as np
import pandas as pd

from ..errors import DataError
from ..tables.table import Table

GAP_WORDS = r"between|tbf|\bgaps?\b|inter-?(arrival|failure)|since (the )?(last|previous)"
LONGEST_CHANCE_DESCENT = 8
SNIFFED_ROWS = 5000
FEWEST_FALLS = 0.15
"""Times between failures fall on every other row. Ages that fall on a smaller share are only untidy."""
CHANCE = 0.001


def as_ages(table: Table, between: bool | None, until: float) -> Table:
    """The table with `time` as cumulative age."""
    if "time" not in table or not len(table) or between is False:
        return table
    name = table.headers["time"]
    if between:
        system, _ = table.labels("system", default="system")
        entry = pd.Series(table.ages("entry", missing=0.0)).groupby(system).transform("max")
        ages = pd.Series(table.ages("time")).groupby(system).cumsum() + entry
        return table.with_columns(time=(name, ages.to_numpy()))
    if re.search(GAP_WORDS, name, re.IGNORECASE):
        raise DataError(_doubt(table, "its name says so"))
    if (fall := _telling_fall(_sample(table), until)) is not None:
        raise DataError(_doubt(table, f"row {fall} is below the one before it"))
    return table


def _telling_fall(rows: pd.DataFrame, until: float) -> object:
    """The first row at which a system's times fall, unless they can only be ages that are out of order."""
    steps = rows[rows["failed"]].groupby("system", sort=False)["time"].diff().dropna()
    if not len(steps) or np.mean(steps < 0) < FEWEST_FALLS or _is_newest_first(steps.to_numpy()):
        return None
    by_system = rows.groupby("system")
    ends = rows["time"].mask(rows["failed"]).groupby(rows["system"]).max().dropna()
    # An end of observation is above all its system's ages, but is the longest of its gaps only by chance.
    log_chance = -np.log(by_system.size()[ends.index]).sum()
    are_ages = (ends >= by_system["time"].max()[ends.index]).all() and log_chance < np.log(CHANCE)
    return None if are_ages or by_system["time"].sum().max() > until else steps.index[steps < 0][0]


def _sample(table: Table) -> pd.DataFrame:
    """The first rows."""
    table = table.take(np.arange(min(len(table), SNIFFED_ROWS)))
    system = table.labels("system", default="")[0]
    columns = {"system": system, "time": table.ages("time"), "failed": table.failed()}
    return pd.DataFrame(columns, table.cells.index)


def _is_newest_first(steps: np.ndarray) -> bool:
    return len(steps) >= LONGEST_CHANCE_DESCENT and not np.any(steps > 0)


def _doubt(table: Table, hint: str) -> str:
    return (
        f"{table.source}, column {table.headers['time']!r}: these may be times between failures, because "
        f"{hint}. Pass between=True if they are, or between=False if they are ages."
        + (" If the dates give the ages, pass in_service=." if table.unused_named(["date"]) else "")
    )
