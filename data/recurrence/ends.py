"""Until when each system was watched. A log of failures alone does not say."""

import numpy as np

from ..errors import DataError, listing, warn
from ..tables.flags import NO, spellings
from ..tables.numbers import tidy_text
from ..tables.table import Table
from .container import Recurrences

AT_LAST_FAILURE = "last"


def mention_missing_ends(source: str, histories: Recurrences, is_dated: bool) -> None:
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
    warn(
        f"{source}: {lacking:,} of the {systems:,} systems have no end of observation, and are taken to have "
        "been stopped at their last failure. If they ran on, the fleet seems to fail too often and to be "
        f"getting worse. Give {remedy}, and add any system that never failed. If they were stopped, pass "
        f"until={AT_LAST_FAILURE!r}."
    )


def mention_early_ends(table: Table) -> None:
    """In a dated log, a row that is no failure may be planned work and no end of observation."""
    if "failed" not in table or "failure_date" not in table:
        return
    codes, text = spellings(table.cells["failed"])
    is_dated = (tidy_text(table.cells["failure_date"]) != "").to_numpy(dtype=bool)
    if ends := (text.isin(NO).to_numpy()[codes] & is_dated).sum():
        warn(
            f"{table.source}: each dated row that is not a failure ({ends:,} in all) ends its system's "
            "observation, whatever the as-of date. If such rows are planned work, remove them."
        )


def watched_until(source: str, histories: Recurrences, until: float | str) -> Recurrences:
    if isinstance(until, str) and until == AT_LAST_FAILURE:
        return histories
    age = _age(until)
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


def _age(until: float | str) -> float:
    try:
        if not isinstance(until, bool) and 0 < float(until) < np.inf:
            return float(until)
    except (TypeError, ValueError):
        pass
    raise DataError(f"until must be an age or {AT_LAST_FAILURE!r}, not {until!r}. For a date, use as_of=.")
