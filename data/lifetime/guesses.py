"""Roles that a header alone does not settle, and that the content of the columns does."""

import re

import numpy as np

from ..errors import DataError
from ..tables.column import tidy_text
from ..tables.headers import FLAG_ROLES, START_NAMES, STOP_NAMES
from ..tables.suspects import with_evident_flag
from ..tables.table import Table
from .dated import with_dates_of_retirement
from .layouts import with_layout
from .modes import with_modes

SPARE_TIME_NAMES = (
    *("second", "minute", "hour", "day", "week", "month", "cycle", "futime", "tenure"),
    *("survival time", "surv time", "follow up", "follow up time", "time to event", "event time"),
    *("time in service", "service time", "service life", "run time", "time on test"),
)
R_CODES = ({"1", "2"}, {"1.0", "2.0"})
SURVIVOR_MARK = r"^>\s*|\s*\+$"
FEWEST_AT_END = 3


def settled(table: Table) -> Table:
    """With every role that the content of the columns shows."""
    table = with_evident_flag(with_dates_of_retirement(table))
    if "lower" in table and "upper" not in table and "time" in table and table.has_flags:
        table = table.using(upper=table["time"])
    table = _with_spare_flag(table)
    if not table.has("lower", "in_service"):
        table = _with_start_and_stop(table) if table.has_flags else _with_open_bounds(table)
    table = _with_spare_time(table)
    if (stacked := with_layout(table)) is not None:
        return stacked
    if "inspected" in table:
        raise DataError(f"{table.source}: inspected= needs columns of numbers for the time and for failed=.")
    table = _with_marked_survivors(table)
    table = _with_codes_of_r(table)
    return with_modes(table)


def _with_spare_flag(table: Table) -> Table:
    """T and E, as in the examples of lifelines."""
    flag = table.find(names=["e"])
    if flag and not table.has_flags and "time" in table and table["time"].name == "t" and flag.may_be_flags:
        return table.using(failed=flag)
    return table


def _with_start_and_stop(table: Table) -> Table:
    """Rows of (start, stop, event). With a count they may as well be bounds, and are left to be named."""
    present = table.find("time")
    stop = present if "time" in table.named else table.find(names=STOP_NAMES)
    if "count" in table or not stop or (stop == present and stop.name not in STOP_NAMES):
        return table
    start = table.find("entry", START_NAMES) or (present if stop.name == "time2" else None)
    if not start or start.numbers is None or stop.numbers is None:
        return table
    is_third = present and present not in (start, stop)
    if is_third and (table["time"].name != "age" or np.any(stop.numbers < start.numbers)):
        return table
    return table.using(time=stop, entry=start)


def _with_open_bounds(table: Table) -> Table:
    """Without a flag, a start and an end are the bounds on a failure if some of the ends are open."""
    start, stop = table.find("entry", START_NAMES), table.find("time", STOP_NAMES)
    if table.named & {"time", "entry"} or not start or not stop or not re.match("end|stop|to", stop.name):
        return table
    has_open_ends = stop.numbers is not None and not np.isfinite(stop.numbers).all()
    return table.using(lower=start, upper=stop) if has_open_ends else table


def _with_spare_time(table: Table) -> Table:
    """In medical data "age" is the patient's, and the time has another name."""
    present, rival = table.find("time"), table.find(names=SPARE_TIME_NAMES)
    if not rival or table.has("lower", "in_service") or rival.numbers is None:
        return table
    if not present:
        return table.using(time=rival) if table.has_flags else table
    if "time" in table.named or not re.match(r"age\b", present.name):
        return table
    if _ends_for_all_survivors(table, rival.numbers) and not _ends_for_all_survivors(table, present.numbers):
        return table.using(time=rival)
    raise DataError(
        f"{table.source}: is the time in {present} or in {rival}? Pass time={present} or time={rival}."
    )


def _ends_for_all_survivors(table: Table, ages: np.ndarray | None) -> bool:
    try:
        running = ~table.failed()
    except DataError:
        return False
    if ages is None or running.sum() < FEWEST_AT_END or np.isnan(ages).any():
        return False
    return bool(np.all(ages[running] == ages.max()) and ages.min() < ages.max())


def _with_marked_survivors(table: Table) -> Table:
    """An age written 1200+ or >1200 is a survivor's."""
    if "time" not in table or table.has_flags or table.cells["time"].dtype.kind != "O":
        return table
    text = tidy_text(table.cells["time"])
    if not (marked := text.str.contains(SURVIVOR_MARK).to_numpy(dtype=bool)).any():
        return table
    unmarked = text.str.replace(SURVIVOR_MARK, "", regex=True)
    ages = np.where(marked, unmarked, table.cells["time"].astype(object))
    return table.with_columns(table.headers["time"], time=ages, failed=~marked)


def _with_codes_of_r(table: Table) -> Table:
    """R's survival package writes 1 for censored and 2 for an event. Others write the reverse."""
    flags = [table[role] for role in FLAG_ROLES if role in table]
    if len(flags) != 1 or not flags[0].holds_only(*set.union(*R_CODES)) or flags[0].kinds not in R_CODES:
        return table
    flag = flags[0]
    if table.is_guessed(flag.role):
        raise DataError(
            f"{table.source}: column {flag} holds 1 and 2, and programs differ on which is the failure. "
            f"Pass failed='{flag.header}=1' or, for data from R, failed='{flag.header}=2'."
        )
    twos = table.numbers(flag.role) == 2
    return table.using(failed=flag).with_columns(failed=~twos if flag.role == "censored" else twos)
