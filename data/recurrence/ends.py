"""Until when each system was watched. A log of failures alone does not say."""

import numpy as np

from ..errors import DataError, listing
from ..tables.column import NO, tidy_text
from ..tables.table import Table
from .container import Recurrences

AT_LAST_FAILURE = "last"


def refuse_missing_ends(source: str, histories: Recurrences, is_dated: bool) -> None:
    """One system is often run until a failure. A fleet seldom is."""
    systems, lacking = len(histories.systems), len(histories.final_failures)
    firsts = np.searchsorted(histories.system, np.arange(systems))
    failing = np.count_nonzero(np.add.reduceat(histories.failures, firsts))
    if histories.grouped or systems == 1 or lacking <= failing / 2:
        return
    if is_dated:
        remedy = "the date when the records end, as in as_of='2024-12-31'"
    else:
        remedy = "the age to which they were watched with until=, or give each a last row with failed 0"
    raise DataError(
        f"{source}: {lacking:,} of the {systems:,} systems have no end of observation, and the trend "
        f"depends on it. Give {remedy}, and add any system that never failed. If each was stopped at its "
        f"last failure, pass until={AT_LAST_FAILURE!r}."
    )


def refuse_early_ends(table: Table) -> None:
    """In a dated log, a row that is no failure may be planned work and no end of observation."""
    if "failed" not in table or "failure_date" not in table:
        return
    if ends := (table["failed"].among(NO) & ~table["failure_date"].is_blank).sum():
        name = table.headers["failed"]
        value = next(iter(tidy_text(table.cells["failed"][table.failed()])), 1)
        raise DataError(
            f"{table.source}: {ends:,} dated rows are no failures by column {name!r}. If they are other "
            f"work, name the failures' value, as in failed='{name}={value}'. If they end observation, give "
            "their dates with last_seen=."
        )


def without_other_work(table: Table, until: float | str | None) -> Table:
    """For a log whose failures the caller chose. Its other rows show only that a system was still watched."""
    failed = table.failed()
    if "failure_date" in table:
        dates = table.cells["failure_date"].astype(object).where(failed, "")
        return table.with_columns(failure_date=dates.to_numpy())
    if "time" not in table:
        return table
    system, ages = table.system, table.ages("time")
    order = np.lexsort((~failed, ages, system))
    is_last = np.append(np.diff(system[order]) != 0, True)[np.argsort(order)]
    is_work = ~failed & ~is_last
    if not is_work.any():
        return table
    if until is None:
        raise DataError(
            f"{table.source} lists other work, so say to what age its systems were watched with until=."
        )
    if np.isfinite(end := age_of(until)):
        table = table.with_columns(time=np.where(failed, ages, np.maximum(ages, end)))
    return table.without(is_work)


def watched_until(source: str, histories: Recurrences, until: float | str) -> Recurrences:
    if np.isinf(age := age_of(until)):
        return histories
    if histories.grouped:
        raise DataError(f"{source} has counts in intervals, which say when they end. Leave until= out.")
    last = histories.final_failures
    if len(later := last[histories.end[last] > age]):
        failures = (f"{histories.systems[histories.system[gap]]} at {histories.end[gap]:g}" for gap in later)
        raise DataError(
            f"{source} has failures after the age {age:g} given with until=: {listing(failures)}."
        )
    added = {"system": histories.system[last], "start": histories.end[last], "end": age, "failures": 0}
    gaps = {name: np.insert(getattr(histories, name), last + 1, values) for name, values in added.items()}
    return histories.replaced(**gaps)


def age_of(until: float | str | None) -> float:
    """Infinite if `until` gives none."""
    if until is None or until == AT_LAST_FAILURE:
        return np.inf
    try:
        if not isinstance(until, bool) and 0 < float(until) < np.inf:
            return float(until)
    except (TypeError, ValueError):
        pass
    raise DataError(f"until must be an age or {AT_LAST_FAILURE!r}, not {until!r}. For a date, use as_of=.")
