"""Other layouts of a repair log: rows of (start, stop, event), and a count of failures at each age."""

from contextlib import suppress

import numpy as np
import pandas as pd

from ..errors import DataError
from ..tables.headers import FLAG_ROLES, START_NAMES, STOP_NAMES, is_named, words
from ..tables.suspects import with_evident_flag
from ..tables.table import Table
from .container import Recurrences
from .suspects import with_evident_system

MOST_FAILURES = 20_000_000
FEWEST_FOR_PATTERN = 4
LONGEST_FIRST_PERIOD = 3
"""In multiples of the longest other one."""
ROUNDING = 1e-9
PERIOD_NAMES = ("hour", "day", "week", "month", "period")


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
    if "time" not in table and "end" not in table and (period := table.unused_named(PERIOD_NAMES)):
        table = table.using(time=period)
    if "time" not in table or "end" in table:
        return table
    return _as_periods_or_ages(table) if table.is_guessed("time") else table


def in_usual_roles(table: Table, is_dated: bool) -> Table:
    if "failures" not in table or not len(table):
        return table
    if "time" in table and "start" not in table and "end" not in table:
        return _one_failure_a_row(table, is_dated)
    return _with_starts(table) if "end" in table and "start" not in table else table


def _with_start_and_stop(table: Table) -> Table:
    present = table.headers.get("time")
    if not table.has_flags or "failures" in table:
        return table
    start = table.headers.get("start") or table.unused_named(START_NAMES)
    stop = table.headers.get("end") or table.unused_named(STOP_NAMES)
    if stop is None and "start" in table:
        stop = present
    elif start is None and stop is not None and words(stop) == "time2":
        start = present
    elif start is None and stop is None and _has_entry_by_row(table):
        start, stop = table.headers["entry"], present
    if start is None or stop is None or table.peek(start) is None or table.peek(stop) is None:
        return table
    if present not in (None, start, stop) and ("time" in table.named or words(str(present)) != "age"):
        return table
    if table.headers.get("entry") == start:
        table = table.not_using("entry")
    return table.not_using("time", "start", "end").using(start=start, end=stop)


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
    system, _ = table.labels("system", default="")
    rows = pd.DataFrame({"system": system, "time": table.ages(role), **columns})
    return rows.sort_values(["system", "time", *columns])


def _counts_by_system(table: Table) -> pd.DataFrame | None:
    with suppress(DataError):
        return _by_system(table, count=table.counts("failures"))
    return None


def with_own_counts(table: Table, cumulative: bool | None) -> Table:
    """From running totals, if that is what the counts are."""
    role = "end" if "end" in table else "time"
    if "failures" not in table or role not in table or cumulative is False:
        return table
    header = table.headers["failures"]
    rows = _by_system(table, role, count=table.numbers("failures", missing=0.0))
    steps = rows.groupby("system")["count"].diff()
    if cumulative:
        return table.with_columns(failures=(header, steps.fillna(rows["count"]).sort_index().to_numpy()))
    is_open = table.is_guessed("failures") or "cum" in words(header)
    if is_open and (steps > 0).sum() >= FEWEST_FOR_PATTERN and not (steps < 0).any():
        raise DataError(
            f"{table.source}: column {header!r} never falls. Pass cumulative=True if it holds running "
            "totals, or cumulative=False if each row has its own count."
        )
    return table


def _as_periods_or_ages(table: Table) -> Table:
    """Without a flag, a row's failures may have come at its age, or at any time since the row before."""
    if (rows := _counts_by_system(table)) is None or (rows["count"] == 1).all():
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
        return table.recast("time", "end")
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
    return table.with_columns(start=(table.headers["end"], start))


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
    flags = table.not_using("failures", *FLAG_ROLES).with_columns(failed=(header, count > 0))
    return flags.take(np.repeat(np.arange(len(table)), np.maximum(count, 1)))


def refuse_if_downtime(table: Table, histories: Recurrences) -> None:
    """Rows that all end in a failure, with long breaks between them, may be the repairs themselves."""
    if not table.is_guessed("start") or histories.grouped:
        return
    if not histories.failures.all() or histories.resumes.sum() < FEWEST_FOR_PATTERN - 1:
        return
    entry, end = histories.windows
    if (histories.end - histories.start).sum() < (end - entry).sum() / 2:
        start = table.headers["start"]
        raise DataError(
            f"{table.source}: the rows cover little of the time. If they are repairs from start to end, pass "
            f"time={start!r}. If the systems were watched only within them, pass start={start!r}."
        )


def refuse_if_flags(table: Table, histories: Recurrences) -> None:
    """Rows of (start, stop, event) that were read as counts: only a spell's last row has none."""
    if (
        not histories.grouped
        or "start" not in table
        or "failures" in table.named
        or histories.failures.max() > 1
    ):
        return
    header = table.headers["failures"]
    is_inner = np.diff(histories.spell, append=-1) == 0
    widths = histories.end - histories.start
    has_pattern = is_inner.sum() >= FEWEST_FOR_PATTERN and histories.failures[is_inner].all()
    is_irregular = not np.allclose(widths, widths[0])
    if has_pattern and is_irregular:
        raise DataError(
            f"{table.source}: if 1 in column {header!r} is a failure at the interval's end, pass "
            f"failed={header!r}. If it counts failures at any time within, pass failures={header!r}."
        )
