"""Tables in which one row holds both failures and survivors. Each becomes a row for either kind."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import DataError
from ..tables.flags import (
    FAILED_WORDS,
    GLANCED_ROWS,
    RUNNING_WORDS,
    distinct_spellings,
    holds_codes,
    spellings,
)
from ..tables.headers import FLAG_ROLES, is_named, words
from ..tables.table import Table
from .two_lists import SUSPENSIONS, as_one_list

FAILURE_COUNTS = ("failures", "number failed", "number of failures", "n failed", "no failed", "n event")
SURVIVOR_COUNTS = (
    *SUSPENSIONS,
    *("number suspended", "number censored", "number of suspensions", "n censored", "n censor"),
)
NUMBER_INSPECTED = ("number inspected", "n inspected", "units inspected", "number tested", "units tested")
AT_RISK = ("at risk", "n risk", "number at risk", "no at risk", "units at risk")
TOTALS = (*AT_RISK, "inspected", "tested", "total", "sample size", "trials")
PASSED = ("survived", "passed", "not failed")
LEFT, RIGHT = {"left", "left censored"}, {"right", *RUNNING_WORDS}
CENSORINGS = {*LEFT, *RIGHT, "interval", "interval censored", *FAILED_WORDS}
FEWEST_FOR_PATTERN = 4
SMALLEST_BATCH = 5


def with_layout(table: Table) -> Table:
    """With the roles of whichever of these layouts the table has."""
    if (censored := _as_kinds_of_censoring(table)) is not None:
        return censored
    if any(role in table for role in ("in_service", "status")):
        return table
    for layout in (_as_two_counts, _as_inspections, as_one_list):
        if (found := layout(table)) is not None:
            return found
    return table


def one_kind_a_row(table: Table) -> Table:
    """The table in the usual roles."""
    if "censoring" in table:
        return _from_kinds_of_censoring(table)
    if "at_risk" in table:
        return _from_life_table(table)
    if "survivors" in table:
        return _from_two_counts(table)
    return _from_inspections(table) if "failures" in table else table


def _as_kinds_of_censoring(table: Table) -> Table | None:
    """As in the tables of Meeker and Escobar."""
    stated = [table.headers[role] for role in FLAG_ROLES if role in table]
    for header in stated or [header for header in table.unused if "censor" in words(header)]:
        column = table.column(header)
        if distinct_spellings(column.head(GLANCED_ROWS)) <= CENSORINGS and "in_service" not in table:
            found = distinct_spellings(column)
            if found <= CENSORINGS and not found <= {*FAILED_WORDS, *RUNNING_WORDS}:
                return table.not_using(*FLAG_ROLES).using(censoring=header)
    return None


def _from_kinds_of_censoring(table: Table) -> Table:
    codes, text = spellings(table.cells["censoring"])
    left, right, exact = (text.isin(kind).to_numpy()[codes] for kind in (LEFT, RIGHT, FAILED_WORDS))
    low, high = (role if role in table else "time" for role in ("lower", "upper"))
    if low not in table or high not in table:
        return table
    first, last = table.numbers(low, missing=np.nan), table.numbers(high, missing=np.nan)
    age = np.fmax(first, np.where(np.isinf(last), np.nan, last))
    is_interval = ~(left | right | exact)
    why = "an interval needs two ages. Name their columns with lower= and upper=."
    table.refuse(is_interval & ~(first < last), "censoring", why, may_drop=False)
    lower = np.select([left, is_interval | (exact & (first > 0))], [0 * age, first], age)
    bounds = {
        "lower": (table.headers[low], lower),
        "upper": (table.headers[high], np.where(right, np.inf, age)),
    }
    return table.without_role("time").with_columns(**bounds)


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
    followed = "inspected" not in table and _follows_units(
        table, other, failures, others if total else others + failures
    )
    if followed:
        return table.not_using("failed", "count").using(failures=failing, at_risk=other)
    if "inspected" not in table and not is_named(other, NUMBER_INSPECTED) and holds_codes(failures):
        _refuse_possible_inspections(table, failures, total, others)
        return None
    roles = {"failures": failing, "inspected" if total else "passed": other}
    return table.not_using("failed", "count", "inspected").using(**roles)


def _refuse_possible_inspections(
    table: Table, failures: np.ndarray, header: str | None, totals: np.ndarray
) -> None:
    """Ones and zeros may be flags on groups of units, or counts of failures among them."""
    ages = table.peek(table.headers["time"])
    if header is None or ages is None or "count" in table.named or not is_named(header, ("n", *TOTALS)):
        return
    are_batches = np.all(totals >= SMALLEST_BATCH) and len(np.unique(ages)) == len(ages)
    is_interleaved = ages[failures == 0].min(initial=np.inf) < ages[failures > 0].max(initial=0)
    if (are_batches and is_interleaved) or (words(header) != "n" and np.any(totals > 1)):
        raise DataError(
            f"{table.source}: the failures may be flags or counts. If they are counted among the "
            f"units in {header!r}, pass inspected={header!r}. If all those units share the flag, pass "
            f"count={header!r}."
        )


def _follows_units(table: Table, header: str, failures: np.ndarray, totals: np.ndarray) -> bool:
    """Whether this is a life table. One set of units that was inspected often looks like several sets."""
    ages = table.peek(table.headers["time"])
    if ages is None or "count" in table.named:
        return False
    group = table.cells["group"].factorize()[0] if "group" in table else np.zeros(len(table))
    order = np.lexsort((ages, group))
    failures, totals, is_next = failures[order], totals[order], np.diff(group[order]) == 0
    lost, steps = ((totals - failures)[:-1] - totals[1:])[is_next], np.diff(ages[order])[is_next]
    is_long = len(lost) >= FEWEST_FOR_PATTERN - 1
    is_depleted = not is_named(header, PASSED) and not lost.any() and len(lost) > 1
    if is_named(header, AT_RISK) or is_depleted:
        if (
            len(set(steps.round(9))) == 1 or np.median(failures) > 1
        ):  # Or else each row may be one exact failure.
            return True
    elif (
        not is_long
        or holds_codes(failures)
        or (np.any(lost < 0) and not ((np.diff(totals) == 0) & (np.diff(failures) >= 0))[is_next].all())
    ):
        return False
    raise DataError(
        f"{table.source}: column {header!r} may count the same units from row to row. If so, give each "
        "period's bounds and its failures in columns lower, upper and count, with rows for the survivors. "
        f"If each row has other units, inspected once, give their number with inspected={header!r}."
    )


def _from_life_table(table: Table) -> Table:
    """Failures were found since the row before. Units that the next row lacks were withdrawn."""
    age, failures, at_risk = table.ages("time"), table.counts("failures"), table.counts("at_risk")
    rows = pd.DataFrame({"age": age, "at_risk": at_risk, "group": table.labels("group", "")[0]})
    by_group = rows.sort_values("age").groupby("group")
    before = by_group["age"].shift(fill_value=0).sort_index().to_numpy()
    withdrawn = at_risk - failures - by_group["at_risk"].shift(-1, fill_value=0).sort_index().to_numpy()
    table.refuse(withdrawn < 0, "at_risk", "fewer are at risk than fail here or go on.", may_drop=False)
    bounds = {"lower": (before, age), "upper": (age, np.full(len(age), np.inf))}
    return _doubled(table, failures, withdrawn, **bounds).without_role("time")


def _from_inspections(table: Table) -> Table:
    failures = table.counts("failures")
    age = table.ages("time")
    inspected = table.counts("inspected") if "inspected" in table else failures + table.counts("passed")
    table.refuse(failures > inspected, "failures", "more units failed than were inspected.")
    bounds = {"lower": (np.zeros(len(age)), age), "upper": (age, np.full(len(age), np.inf))}
    return _doubled(table, failures, inspected - failures, **bounds).without_role("time")


def _doubled(
    table: Table, failures: np.ndarray, survivors: np.ndarray, **columns: tuple[np.ndarray, np.ndarray]
) -> Table:
    """Every row twice: for its failures, and for its survivors. Rows that count none are skipped later."""
    header = table.headers.get("time") or table.headers["upper"]
    twice = replace(table.take(np.tile(np.arange(len(table)), 2)), unused={})
    pairs = columns | {"count": (failures, survivors)}
    stacked = {role: (table.headers.get(role, header), np.concatenate(pair)) for role, pair in pairs.items()}
    return twice.with_columns(**stacked)
