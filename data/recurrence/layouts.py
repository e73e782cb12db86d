"""Other layouts of a repair log, turned into the usual roles: dates, differences, intervals and counts."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from ..errors import DataError
from ..tables.dates import Calendar, refuse_open_ends, with_ages
from ..tables.headers import FLAG_ROLES, START_NAMES, STOP_NAMES, is_named
from ..tables.suspects import with_evident_flag
from ..tables.table import Table
from .suspects import FEWEST_FOR_PATTERN, with_evident_system

MOST_FAILURES = 20_000_000
LONGEST_FIRST_PERIOD = 3
"""In multiples of the longest other one."""
ROUNDING = 1e-9
PERIOD_NAMES = ("hour", "day", "week", "month", "period")
GAP_WORDS = r"between|tbf|\bgaps?\b|inter-?(arrival|failure)|since (the )?(last|previous)"
LONGEST_CHANCE_DESCENT = 8
SNIFFED_ROWS = 5000
FEWEST_FALLS = 0.15
"""Times between failures fall on every other row. Ages that fall on a smaller share are only untidy."""
CHANCE = 0.001


def with_layout(table: Table) -> Table:
    """With the roles that only the content of the columns shows."""
    table = with_evident_system(with_evident_flag(table))
    if "in_service" in table:  # On a work order, a quantity is one of parts.
        if table.is_guessed("failures") and is_named(table.headers["failures"], ("qty", "quantity")):
            return table.not_using("failures")
        return table
    if "time" in table.named and table.is_guessed("end") and "start" not in table:
        table = table.not_using("end")
    table = _with_start_and_stop(table)
    if "failures" not in table or "start" in table or table.has_flags:
        return table
    if not table.has("time", "end") and (period := table.find(names=PERIOD_NAMES)):
        table = table.using(time=period)
    if "time" not in table or "end" in table:
        return table
    return _as_periods_or_ages(table) if table.is_guessed("time") else table


def in_usual_roles(table: Table, calendar: Calendar | None) -> Table:
    if calendar:
        table = _from_dates(table, calendar)
    if "failures" not in table or "start" in table or not len(table):
        return table
    if "end" in table:
        return _with_starts(table)
    return _one_failure_a_row(table, is_dated=calendar is not None) if "time" in table else table


def _from_dates(table: Table, calendar: Calendar) -> Table:
    """With a row for each failure, and one for each system's end of observation, if that is known."""
    system = table.system
    ages = calendar.ages(table, by_system=True)
    dated, end = ~np.isnan(ages["failure_date"]), ages["end"]
    if table.has_flags:
        why = "this failure has no date. Name its column with failure_date=."
        table.refuse(table.failed() & ~dated, "in_service", why)
    failed = table.failed() & dated
    refuse_open_ends(table, np.isnan(end) & ~np.isin(system, system[dated]))
    table.refuse(ages["failure_date"] > end, "failure_date", "this is after the system was last seen.")
    _, first_rows = np.unique(system, return_index=True)
    has_ending_row = np.isin(system, system[dated & ~failed])
    ends = np.setdiff1d(first_rows, np.flatnonzero(np.isnan(end) | has_ending_row))
    rows = np.append(np.flatnonzero(dated), ends)
    time = np.append(ages["failure_date"][dated], end[ends])
    is_failure = np.append(failed[dated], np.zeros(len(ends), bool))
    return with_ages(table.take(rows), time, is_failure, ages["first_seen"][rows])


def _with_start_and_stop(table: Table) -> Table:
    if not table.has_flags or "failures" in table:
        return table
    present, start, stop = table.find("time"), table.find("start", START_NAMES), table.find("end", STOP_NAMES)
    if not stop and "start" in table:
        stop = present
    elif not start and stop and stop.name == "time2":
        start = present
    elif not start and not stop and _has_entry_by_row(table):
        start, stop = table["entry"], present
    if not start or not stop or start.numbers is None or stop.numbers is None:
        return table
    if present and present not in (start, stop) and ("time" in table.named or present.name != "age"):
        return table
    return table.not_using("time").using(start=start, end=stop)


def _has_entry_by_row(table: Table) -> bool:
    """Whether each row of a system enters where the one before left, or later."""
    if "entry" not in table or "time" not in table:
        return False
    with suppress(DataError):
        rows = _by_system(table, entry=table.ages("entry"))
        earlier = rows.groupby("system")["time"].shift().dropna()
        return len(earlier) > 0 and bool((rows["entry"][earlier.index] >= earlier).all())
    return False


def _by_system(table: Table, role: str = "time", **columns: np.ndarray) -> pd.DataFrame:
    """Sorted by system and age, and indexed by position in the table."""
    rows = pd.DataFrame({"system": table.system, "time": table.ages(role), **columns})
    return rows.sort_values(["system", "time", *columns])


def with_own_counts(table: Table, cumulative: bool | None) -> Table:
    """From running totals, if that is what the counts are."""
    role = "end" if "end" in table else "time"
    if "failures" not in table or role not in table or cumulative is False:
        return table
    counts = table["failures"]
    rows = _by_system(table, role, count=table.numbers("failures", missing=0.0))
    steps = rows.groupby("system")["count"].diff()
    if cumulative:
        return table.with_columns(failures=steps.fillna(rows["count"]).sort_index().to_numpy())
    is_open = table.is_guessed("failures") or "cum" in counts.name
    if is_open and (steps > 0).sum() >= FEWEST_FOR_PATTERN and not (steps < 0).any():
        raise DataError(
            f"{table.source}: column {counts} never falls. Pass cumulative=True if it holds running "
            "totals, or cumulative=False if each row has its own count."
        )
    return table


def _as_periods_or_ages(table: Table) -> Table:
    """Without a flag, a row's failures may have come at its age, or at any time since the row before."""
    try:
        rows = _by_system(table, count=table.counts("failures"))
    except DataError:
        return table
    if (rows["count"] == 1).all():
        return table
    header = table.headers["time"]
    by_system = rows.groupby("system")
    steps = by_system["time"].diff().dropna()
    is_regular = len(steps) > 1 and steps.min() > 0 and np.allclose(steps, steps.max())
    has_empty_period = (by_system["count"].shift() == 0).any()
    if is_regular or has_empty_period:
        longest = steps.max() * (1 + ROUNDING if is_regular else LONGEST_FIRST_PERIOD)
        if rows["time"].min() > longest:
            raise DataError(
                f"{table.source}: the periods in {header!r} are at most {steps.max():g} long, but the first "
                f"ends at {rows['time'].min():g}. Add a column 'start', and pass end={header!r}."
            )
        return table.using(end=table["time"])
    if (rows["count"] > 1).any():
        raise DataError(
            f"{table.source}: if each row's failures came at its age, pass "
            f"time={header!r}. If they came at any time since the row before, pass end={header!r}."
        )
    return table


def _with_starts(table: Table) -> Table:
    """Each period starts where the one before it ends."""
    why = (
        "the first period starts at 0, so none ends there. Number the periods from 1, or add a column "
        "'start'."
    )
    table.refuse(table.ages("end") == 0, "end", why, may_drop=False)
    rows = _by_system(table, "end")
    start = rows.groupby("system")["time"].shift(fill_value=0.0).sort_index().to_numpy()
    return table.with_columns(table.headers["end"], start=start)


def _one_failure_a_row(table: Table, is_dated: bool) -> Table:
    """Several parts that were replaced at one age. A count of 0 ends observation, as does a flag."""
    flagged = table.failed()
    count = np.zeros(len(table), dtype=np.int64)
    count[flagged] = table.without(~flagged).counts("failures")
    if not is_dated:
        several = ~flagged & (table.numbers("failures", missing=0.0) > 1)
        why = "an end of observation is one system's. Give each its own row."
        table.refuse(several, "failures", why, may_drop=False)
    if count.sum(dtype=float) > MOST_FAILURES:
        raise DataError(
            f"{table.source} has over {MOST_FAILURES:,} failures. Give them with a start and an end."
        )
    header = table.headers["failures"]
    flags = table.not_using("failures", *FLAG_ROLES).with_columns(header, failed=count > 0)
    return flags.take(np.repeat(np.arange(len(table)), np.maximum(count, 1)))


def as_ages(table: Table, between: bool | None, until: float) -> Table:
    """The table with `time` as cumulative age. Times between failures are easily taken for that."""
    if "time" not in table or not len(table) or between is False:
        return table
    if between:
        entry = table.by_system(table.ages("entry", missing=0.0)).transform("max")
        ages = table.by_system(table.ages("time")).cumsum() + entry
        return table.with_columns(time=ages.to_numpy())
    if re.search(GAP_WORDS, table.headers["time"], re.IGNORECASE):
        hint = "its name says so"
    elif (fall := _telling_fall(table.take(np.arange(min(len(table), SNIFFED_ROWS))), until)) is not None:
        hint = f"row {fall} is below the one before it"
    else:
        return table
    raise DataError(
        f"{table.source}, column {table['time']}: these may be times between failures, because "
        f"{hint}. Pass between=True if they are, or between=False if they are ages."
        + (" If the dates give the ages, pass in_service=." if table.find(names=["date"]) else "")
    )


def _telling_fall(table: Table, until: float) -> object:
    """The first row at which a system's times fall, unless they can only be ages that are out of order."""
    columns = {"system": table.system, "time": table.ages("time"), "failed": table.failed()}
    rows = pd.DataFrame(columns, table.cells.index)
    steps = rows[rows["failed"]].groupby("system", sort=False)["time"].diff().dropna()
    is_newest_first = len(steps) >= LONGEST_CHANCE_DESCENT and not np.any(steps > 0)
    if not len(steps) or np.mean(steps < 0) < FEWEST_FALLS or is_newest_first:
        return None
    by_system = rows.groupby("system")
    ends = rows["time"].mask(rows["failed"]).groupby(rows["system"]).max().dropna()
    # An end of observation is above all its system's ages, but is the longest of its gaps only by chance.
    log_chance = -np.log(by_system.size()[ends.index]).sum()
    are_ages = (ends >= by_system["time"].max()[ends.index]).all() and log_chance < np.log(CHANCE)
    return None if are_ages or by_system["time"].sum().max() > until else steps.index[steps < 0][0]
