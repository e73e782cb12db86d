"""Tables in which one row holds both failures and survivors. Each becomes a row for either kind."""

from dataclasses import replace

import numpy as np

from ..errors import warn
from ..tables.headers import role_of
from ..tables.table import Table

FAILURE_AGES = ("failures", "f", "failure time", "failure times", "time to failure", "ttf", "failure ages")
FAILURE_COUNTS = ("failures", "number failed", "number of failures", "n failed", "no failed")
SUSPENSIONS = ("suspensions", "suspended", "censored", "right censored", "withdrawn")
SURVIVOR_AGES = (
    *(*SUSPENSIONS, "s", "survivors", "running", "unfailed"),
    *("suspension time", "suspension times", "suspended time", "censored times", "time to suspension"),
)
SURVIVOR_COUNTS = (*SUSPENSIONS, "number suspended", "number censored", "number of suspensions", "n censored")
INSPECTED = ("inspected", "number inspected", "n inspected", "units inspected", "tested", "number tested")
TOTALS = ("total", "sample size", "trials")
CODES = (-1, 0, 1, 2)
"""A column that holds nothing else may be a flag."""
FEWEST_FOR_PATTERN = 4


def with_layout(table: Table) -> Table:
    """With the roles of whichever of these layouts the table has."""
    if any(role in table for role in ("in_service", "status")):
        return table
    for layout in (_as_two_counts, _as_inspections, _as_two_lists):
        if (found := layout(table)) is not None:
            return found
    return table


def one_kind_a_row(table: Table) -> Table:
    """The table in the usual roles."""
    if "survivors" in table:
        return _from_two_counts(table)
    if "inspected" in table:
        return _from_inspections(table)
    return _from_two_lists(table) if "survivor ages" in table else table


def _column(table: Table, role: str, names: tuple[str, ...]) -> str | None:
    return table.headers.get(role) or table.unused_named(names)


def _holds_codes(values: np.ndarray) -> bool:
    return bool(np.isin(values[~np.isnan(values)], CODES).all())


def _as_two_counts(table: Table) -> Table | None:
    failing, leaving = _column(table, "failed", FAILURE_COUNTS), _column(table, "censored", SURVIVOR_COUNTS)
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
    failing = _column(table, "failed", FAILURE_COUNTS)
    total = _column(table, "count", (*INSPECTED, *TOTALS))
    if failing is None or total is None or "time" not in table or "censored" in table:
        return None
    failures, totals = table.peek(failing), table.peek(total)
    if failures is None or totals is None or np.any(failures < 0):
        return None
    says_so = role_of(total, {"?": INSPECTED}) is not None and np.any(totals > 1)
    if not says_so and (_holds_codes(failures) or np.sum(failures > 1) < 2):
        return None
    _mention_same_units(table, failures, totals)
    return table.not_using("failed", "count").using(failures=failing, inspected=total)


def _mention_same_units(table: Table, failures: np.ndarray, totals: np.ndarray) -> None:
    """One set of units that was inspected again and again looks much like several sets."""
    ages = table.peek(table.headers["time"])
    if ages is None or len(table) < FEWEST_FOR_PATTERN:
        return
    group = table.cells["group"].factorize()[0] if "group" in table else np.zeros(len(table))
    order = np.lexsort((ages, group))
    failures, totals, is_next = failures[order], totals[order], np.diff(group[order]) == 0
    is_cumulative = (np.diff(totals) == 0) & (np.diff(failures) >= 0)
    is_depleted = totals[1:] <= (totals - failures)[:-1]
    if is_next.any() and (is_cumulative[is_next].all() or is_depleted[is_next].all()):
        warn(
            f"{table.source}: each row was read as other units, inspected once. If the same units were "
            "followed from row to row, that is wrong: give each period's bounds and its failures in columns "
            "lower, upper and count, with a last row for the survivors."
        )


def _from_inspections(table: Table) -> Table:
    failures, inspected, age = table.counts("failures"), table.counts("inspected"), table.ages("time")
    table.refuse(failures > inspected, "failures", "more units failed than were inspected.")
    bounds = {"lower": (np.zeros(len(age)), age), "upper": (age, np.full(len(age), np.inf))}
    return _doubled(table, failures, inspected - failures, **bounds).not_using("time")


def _as_two_lists(table: Table) -> Table | None:
    present = table.headers.get("time")
    is_of_failures = present is not None and role_of(present, {"?": FAILURE_AGES}) is not None
    is_chosen_alone = "time" in table.named and "censored" not in table.named
    if (
        "lower" in table
        or is_chosen_alone
        or (present is not None and ("failed" in table or not is_of_failures))
    ):
        return None
    failing, leaving = (
        present or _column(table, "failed", FAILURE_AGES),
        _column(table, "censored", SURVIVOR_AGES),
    )
    if failing is None or leaving is None or (ages := table.peek(leaving)) is None:
        return None
    if present is not None and (_holds_codes(ages) or np.any(ages == 0)):
        return None
    return table.not_using("time", "failed", "censored").using(
        **{"failure ages": failing, "survivor ages": leaving}
    )


def _from_two_lists(table: Table) -> Table:
    ages = [table.ages(role, missing=np.nan) for role in ("failure ages", "survivor ages")]
    filled = [~np.isnan(each) for each in ages]
    if len(table.headers) > len(ages):
        why = "this row is both a failure and a survivor, so its other columns could describe either."
        table.refuse(filled[0] & filled[1], "survivor ages", why, may_drop=False)
    count = table.counts("count") if "count" in table else 1
    failed = np.ones(len(table), bool), np.zeros(len(table), bool)
    return _doubled(table, filled[0] * count, filled[1] * count, time=(ages[0], ages[1]), failed=failed)


def _doubled(
    table: Table, failures: np.ndarray, survivors: np.ndarray, **columns: tuple[np.ndarray, np.ndarray]
) -> Table:
    """Every row twice: for its failures, and for its survivors. Rows that count none are skipped later."""
    header = table.headers.get("time") or table.headers.get("upper") or table.headers["failure ages"]
    twice = replace(table.take(np.tile(np.arange(len(table)), 2)), unused={})
    pairs = columns | {"count": (failures, survivors)}
    return twice.with_columns(
        **{role: (table.headers.get(role, header), np.concatenate(pair)) for role, pair in pairs.items()}
    )
