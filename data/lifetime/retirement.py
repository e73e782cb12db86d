"""Which units have left service without failing, from the dates on which they were last seen."""

import re

import numpy as np

from ..errors import DataError
from ..tables.dates import SECONDS, Calendar
from ..tables.headers import words
from ..tables.suspects import RETIRING, spares
from ..tables.table import Table

BY_DATES, NONE = "dates", "none"
ROUND_SHARE = 0.05
"""Where units are visited in turn, a round of visits is taken to last at most this share of the records."""
CENSUS_SHARE = 0.8
"""If so many of the last round's units share its last day, they were all listed on that day."""


def with_dates_of_retirement(table: Table) -> Table:
    """A column headed "retired", or the like, may hold the date on which each unit was last seen."""
    if "retired" in table and not table.holds_marks("retired"):
        if "in_service" in table and "last_seen" not in table:
            return table.recast("retired", "last_seen")
        return table.not_using("retired") if table.is_guessed("retired") else table
    found = [spare.header for spare in spares(table) if spare.says(RETIRING) and spare.could_be_last_date()]
    return table.using(last_seen=found[0]) if len(found) == 1 else table


def with_retired(table: Table, lives: Table, calendar: Calendar, rule: str | None) -> Table:
    """`lives` are the dated `table` as ages."""
    if "retired" in table or "last_seen" not in table or not len(table) or rule == NONE:
        return lives
    name, failed = table.headers["last_seen"], lives.failed()
    installed, failure_day, last_day = (
        calendar.dates(table, role) // SECONDS["days"] for role in ("in_service", "failure_date", "last_seen")
    )
    if rule not in (None, BY_DATES) or re.search(RETIRING, words(name)):
        return lives.with_columns(retired=(name, ~failed & ~np.isnan(last_day)))
    as_of = calendar.as_of // SECONDS["days"]
    last_day = np.where(np.isnan(failure_day), np.nan_to_num(last_day, nan=as_of), failure_day)
    retired = _missing_at_end(last_day, failed, installed.min(), as_of)
    if rule != BY_DATES and retired.sum() > (~failed).sum() / 2:
        raise DataError(
            f"{table.source}: by column {name!r}, {retired.sum():,} of the {(~failed).sum():,} survivors "
            "were last seen well before the records end. If they have left service, pass "
            f"retired={BY_DATES!r}. If they still run, pass retired={NONE!r}."
        )
    return lives.with_columns(retired=(name, retired))


def _missing_at_end(last_day: np.ndarray, failed: np.ndarray, first_day: float, as_of: float) -> np.ndarray:
    """Days are whole numbers. The records end on the day `as_of` or, if that is NaN, on the last one seen."""
    end = np.fmax(last_day.max(), as_of)
    recent = ~failed & (last_day >= end - ROUND_SHARE * (end - first_day))
    final_day = last_day[recent].max(initial=-np.inf)
    if recent.any() and np.mean(last_day[recent] == final_day) >= CENSUS_SHARE:
        recent &= last_day == final_day
    return ~failed & ~recent
