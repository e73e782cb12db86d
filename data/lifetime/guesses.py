"""Roles that a header alone does not settle, and that the content of the columns does."""

import re

import numpy as np

from ..errors import DataError
from ..tables.flags import GLANCED_ROWS, distinct_spellings, may_be_flags
from ..tables.headers import FLAG_ROLES, START_NAMES, STOP_NAMES, words
from ..tables.numbers import tidy_text
from ..tables.table import Table

SPARE_TIME_NAMES = (
    *("second", "minute", "hour", "day", "week", "month", "cycle", "futime", "tenure"),
    *("survival time", "surv time", "follow up", "follow up time", "time to event", "event time"),
    *("time in service", "service time", "service life", "run time", "time on test"),
)
R_CODES = ({"1", "2"}, {"1.0", "2.0"})
SURVIVOR_MARK = r"^>\s*|\s*\+$"
FEWEST_AT_END = 3


def with_spare_flag(table: Table) -> Table:
    """T and E, as in the examples of lifelines."""
    header = table.unused_named(["e"])
    if header is None or table.has_flags or words(table.headers.get("time", "")) != "t":
        return table
    return table.using(failed=header) if may_be_flags(table.unused[header]) else table


def with_codes_of_r(table: Table) -> Table:
    """R's survival package writes 1 for censored and 2 for an event. Others write the reverse."""
    roles = [role for role in FLAG_ROLES if role in table]
    if len(roles) != 1:
        return table
    role = roles[0]
    header = table.headers[role]
    if not distinct_spellings(table.cells[role].head(GLANCED_ROWS)) <= set.union(*R_CODES):
        return table
    if distinct_spellings(table.cells[role]) not in R_CODES:
        return table
    if table.is_guessed(role):
        raise DataError(
            f"{table.source}: column {header!r} holds 1 and 2, and programs differ on which is the failure. "
            f"Pass failed='{header}=1' or, for data from R, failed='{header}=2'."
        )
    twos = table.numbers(role) == 2
    failed = ~twos if role == "censored" else twos
    return table.not_using(role).using(failed=header).with_columns(failed=(header, failed))


def with_marked_survivors(table: Table) -> Table:
    """An age written 1200+ or >1200 is a survivor's."""
    if "time" not in table or table.has_flags or table.cells["time"].dtype.kind != "O":
        return table
    header = table.headers["time"]
    text = tidy_text(table.cells["time"])
    if not (marked := text.str.contains(SURVIVOR_MARK).to_numpy(dtype=bool)).any():
        return table
    unmarked = text.str.replace(SURVIVOR_MARK, "", regex=True)
    ages = np.where(marked, unmarked, table.cells["time"].astype(object))
    return table.with_columns(time=(header, ages), failed=(header, ~marked))


def with_start_and_stop(table: Table) -> Table:
    """Rows of (start, stop, event). With a count they may as well be bounds, and are left to be named."""
    if not table.has_flags or "count" in table or any(role in table for role in ("lower", "in_service")):
        return table
    present = table.headers.get("time")
    stop = present if "time" in table.named else table.unused_named(STOP_NAMES)
    start = table.headers.get("entry") or table.unused_named(START_NAMES)
    if start is None and stop is not None and words(stop) == "time2":
        start = present
    if start is None or stop is None or (stop == present and words(stop) not in STOP_NAMES):
        return table
    starts, stops = table.peek(start), table.peek(stop)
    if starts is None or stops is None:
        return table
    if present not in (None, start, stop) and (words(str(present)) != "age" or np.any(stops < starts)):
        return table
    return table.using(time=stop, entry=start)


def with_open_bounds(table: Table) -> Table:
    """Without a flag, a start and an end are the bounds on a failure if some of the ends are open."""
    if (
        table.has_flags
        or table.named & {"time", "entry"}
        or any(role in table for role in ("lower", "in_service"))
    ):
        return table
    start, stop = table.header_of("entry", START_NAMES), table.header_of("time", STOP_NAMES)
    if (
        start is None
        or stop is None
        or not re.match("end|stop|to", words(stop))
        or (ends := table.peek(stop)) is None
    ):
        return table
    return (
        table if np.isfinite(ends).all() else table.not_using("entry", "time").using(lower=start, upper=stop)
    )


def with_spare_time(table: Table) -> Table:
    """In medical data "age" is the patient's, and the time has another name."""
    rival = table.unused_named(SPARE_TIME_NAMES)
    if rival is None or any(role in table for role in ("lower", "in_service")):
        return table
    if (ages := table.peek(rival)) is None:
        return table
    if "time" not in table:
        return table.using(time=rival) if table.has_flags else table
    present = table.headers["time"]
    if not table.is_guessed("time") or not re.fullmatch(r"age\b.*", words(present)):
        return table
    if _ends_for_all_survivors(table, ages) and not _ends_for_all_survivors(table, table.peek(present)):
        return table.using(time=rival)
    raise DataError(
        f"{table.source}: is the time in {present!r} or in {rival!r}? Pass time={present!r} or "
        f"time={rival!r}."
    )


def _ends_for_all_survivors(table: Table, ages: np.ndarray | None) -> bool:
    try:
        running = ~table.failed()
    except DataError:
        return False
    if ages is None or running.sum() < FEWEST_AT_END or np.isnan(ages).any():
        return False
    return bool(np.all(ages[running] == ages.max()) and ages.min() < ages.max())
