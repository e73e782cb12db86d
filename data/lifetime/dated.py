"""Lives from dates: their ages, and which units have left service without failing."""

import re

import numpy as np

from ..errors import DataError
from ..tables.dates import SECONDS, Calendar, refuse_open_ends, with_ages
from ..tables.suspects import RETIRING, spares
from ..tables.table import MARKED, UNMARKED, Table

BY_DATES, NONE = "dates", "none"
ROUND_SHARE = 0.05
"""Where units are visited in turn, a round of visits is taken to last at most this share of the records."""
CENSUS_SHARE = 0.8
"""If so many of the last round's units share its last day, they were all listed on that day."""


def with_dates_of_retirement(table: Table) -> Table:
    """A column headed "retired", or the like, may hold the date on which each unit was last seen."""
    if "retired" in table and not table["retired"].holds_only(*MARKED, *UNMARKED):
        if "in_service" in table and "last_seen" not in table:
            return table.using(last_seen=table["retired"])
        return table.not_using("retired") if table.is_guessed("retired") else table
    found = [spare for spare in spares(table) if spare.says(RETIRING) and spare.could_be_last_date(table)]
    return table.using(last_seen=found[0]) if len(found) == 1 else table


def dated_lives(table: Table, calendar: Calendar, rule: str | None) -> Table:
    """With the roles time, failed, entry and retired. `rule` is the reader's `retired`."""
    ages = calendar.ages(table)
    if not table.has_flags and "failure_date" not in table:
        raise DataError(
            f"{table.source} does not say which units failed. Name a column with failure_date= or failed=."
        )
    has_date = ~np.isnan(ages["failure_date"])
    failed = table.failed() if table.has_flags else has_date
    is_undated = ~has_date & np.isnan(ages["last_seen"])
    table.refuse(failed & is_undated, "in_service", "this unit failed, but has no date of failure.")
    time = np.where(has_date, ages["failure_date"], ages["end"])
    refuse_open_ends(table, np.isnan(time))
    lives = with_ages(table, time, failed, ages["first_seen"])
    if "retired" in table or "last_seen" not in table or not len(table) or rule == NONE:
        return lives
    return lives.with_columns(table.headers["last_seen"], retired=_retired(table, calendar, failed, rule))


def _retired(table: Table, calendar: Calendar, failed: np.ndarray, rule: str | None) -> np.ndarray:
    column = table["last_seen"]
    installed, failure_day, last_day = (
        calendar.dates(table, role) // SECONDS["days"] for role in ("in_service", "failure_date", "last_seen")
    )
    if rule not in (None, BY_DATES) or re.search(RETIRING, column.name):
        return ~failed & ~np.isnan(last_day)
    as_of = calendar.as_of // SECONDS["days"]
    last_day = np.where(np.isnan(failure_day), np.nan_to_num(last_day, nan=as_of), failure_day)
    retired = _missing_at_end(last_day, failed, installed.min(), as_of)
    if rule != BY_DATES and retired.sum() > (~failed).sum() / 2:
        raise DataError(
            f"{table.source}: by column {column}, {retired.sum():,} of the {(~failed).sum():,} survivors "
            "were last seen well before the records end. If they have left service, pass "
            f"retired={BY_DATES!r}. If they still run, pass retired={NONE!r}."
        )
    return retired


def _missing_at_end(last_day: np.ndarray, failed: np.ndarray, first_day: float, as_of: float) -> np.ndarray:
    """Days are whole numbers. The records end on the day `as_of` or, if that is NaN, on the last one seen."""
    end = np.fmax(last_day.max(), as_of)
    recent = ~failed & (last_day >= end - ROUND_SHARE * (end - first_day))
    final_day = last_day[recent].max(initial=-np.inf)
    if recent.any() and np.mean(last_day[recent] == final_day) >= CENSUS_SHARE:
        recent &= last_day == final_day
    return ~failed & ~recent
