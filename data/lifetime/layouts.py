"""Tables in which one row holds both failures and survivors. Each becomes a row for either kind."""

from dataclasses import replace

import numpy as np

from ..errors import warn
from ..tables.flags import holds_codes
from ..tables.headers import is_named, words
from ..tables.table import Table
from .two_lists import SUSPENSIONS, as_one_list

FAILURE_COUNTS = ("failures", "number failed", "number of failures", "n failed", "no failed", "n event")
SURVIVOR_COUNTS = (
    *SUSPENSIONS,
    *("number suspended", "number censored", "number of suspensions", "n censored", "n censor"),
)
NUMBER_INSPECTED = ("number inspected", "n inspected", "units inspected", "number tested", "units tested")
TOTALS = ("inspected", "tested", "total", "sample size", "trials")
PASSED = ("survived", "passed", "not failed")
FEWEST_FOR_PATTERN = 4
SMALLEST_BATCH = 5


def with_layout(table: Table) -> Table:
    """With the roles of whichever of these layouts the table has."""
    if any(role in table for role in ("in_service", "status")):
        return table
    for layout in (_as_two_counts, _as_inspections, as_one_list):
        if (found := layout(table)) is not None:
            return found
    return table


def one_kind_a_row(table: Table) -> Table:
    """The table in the usual roles."""
    if "survivors" in table:
        return _from_two_counts(table)
    return _from_inspections(table) if "failures" in table else table


def _as_two_counts(table: Table) -> Table | None:
    failing = table.header_of("failed", FAILURE_COUNTS)
    leaving = table.header_of("censored", SURVIVOR_COUNTS)
    if failing is None or leaving is None or "count" in table or not ("time" in table or "upper" in table):
        return None
    failures, survivors = table.peek(failing), table.peek(leaving)
    if failures is None or survivors is None:
        return None
    are_flags = np.isin(np.append(failures, survivors), [0, 1, np.nan]).all()
    if are_flags and table.has_flags:
        return None
    return table.not_using("failed", "censored").using(failures=failing, survivors=leaving)


def _from_two_counts(table: Table) -> Table:
    counts = [table.counts(role, missing=0) for role in ("failures", "survivors")]
    if "time" in table:
        return _doubled(table, *counts, failed=(np.ones(len(table), bool), np.zeros(len(table), bool)))
    lower, upper = table.ages("lower", missing=0.0), table.ages("upper", missing=np.inf)
    last_seen = np.where(np.isinf(upper), lower, upper)
    return _doubled(table, *counts, lower=(lower, last_seen), upper=(upper, np.full(len(table), np.inf)))


def _as_inspections(table: Table) -> Table | None:
    failing = table.header_of("failed", FAILURE_COUNTS)
    passed = table.unused_named(PASSED)
    total = table.headers.get("inspected") or table.header_of("count", (*NUMBER_INSPECTED, *TOTALS))
    other = total or passed
    if failing is None or other is None or "time" not in table or "censored" in table:
        return None
    failures, others = table.peek(failing), table.peek(other)
    if failures is None or others is None or np.any(failures < 0):
        return None
    says_so = "inspected" in table or is_named(other, NUMBER_INSPECTED)
    if not says_so and holds_codes(failures):
        _mention_possible_inspections(table, failures, total, others)
        return None
    _mention_same_units(table, failures, others if total else others + failures)
    roles = {"failures": failing, "inspected" if total else "passed": other}
    return table.not_using("failed", "count", "inspected").using(**roles)


def _mention_possible_inspections(
    table: Table, failures: np.ndarray, header: str | None, totals: np.ndarray
) -> None:
    """Ones and zeros may be flags on groups of units, or counts of failures among them."""
    ages = table.peek(table.headers["time"])
    if header is None or ages is None or "count" in table.named or not is_named(header, ("n", *TOTALS)):
        return
    are_batches = np.all(totals >= SMALLEST_BATCH) and len(np.unique(ages)) == len(ages)
    is_interleaved = ages[failures == 0].min(initial=np.inf) < ages[failures > 0].max(initial=0)
    if (are_batches and is_interleaved) or (words(header) != "n" and np.any(totals > 1)):
        warn(
            f"{table.source}: the failures were read as a flag on each row. If they are counted among the "
            f"units in {header!r}, pass inspected={header!r}. If all those units share the flag, pass "
            f"count={header!r}."
        )


def _mention_same_units(table: Table, failures: np.ndarray, totals: np.ndarray) -> None:
    """One set of units that was inspected again and again looks much like several sets."""
    ages = table.peek(table.headers["time"])
    if ages is None or len(table) < FEWEST_FOR_PATTERN:
        return
    group = table.cells["group"].factorize()[0] if "group" in table else np.zeros(len(table))
    order = np.lexsort((ages, group))
    failures, totals = failures[order], totals[order]
    is_next = np.diff(group[order]) == 0
    is_cumulative = (np.diff(totals) == 0) & (np.diff(failures) >= 0)
    is_depleted = totals[1:] <= (totals - failures)[:-1]
    if is_next.any() and (is_cumulative[is_next].all() or is_depleted[is_next].all()):
        warn(
            f"{table.source}: each row was read as other units, inspected once. If the same units were "
            "followed from row to row, that is wrong: give each period's bounds and its failures in columns "
            "lower, upper and count, with a last row for the survivors."
        )


def _from_inspections(table: Table) -> Table:
    failures = table.counts("failures")
    age = table.ages("time")
    inspected = table.counts("inspected") if "inspected" in table else failures + table.counts("passed")
    table.refuse(failures > inspected, "failures", "more units failed than were inspected.")
    bounds = {"lower": (np.zeros(len(age)), age), "upper": (age, np.full(len(age), np.inf))}
    return _doubled(table, failures, inspected - failures, **bounds).not_using("time")


def _doubled(
    table: Table, failures: np.ndarray, survivors: np.ndarray, **columns: tuple[np.ndarray, np.ndarray]
) -> Table:
    """Every row twice: for its failures, and for its survivors. Rows that count none are skipped later."""
    header = table.headers.get("time") or table.headers["upper"]
    twice = replace(table.take(np.tile(np.arange(len(table)), 2)), unused={})
    pairs = columns | {"count": (failures, survivors)}
    stacked = {role: (table.headers.get(role, header), np.concatenate(pair)) for role, pair in pairs.items()}
    return twice.with_columns(**stacked)
