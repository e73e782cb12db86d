"""Tables in which one row holds both failures and survivors. Each becomes a row for either kind."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import DataError
from ..tables.column import FAILED_WORDS, FATE_WORDS, RUNNING_WORDS, Column, holds_codes
from ..tables.headers import FLAG_ROLES, is_named, words
from ..tables.table import Table

FAILURE_AGES = ("failures", "f", "failure time", "failure times", "time to failure", "ttf", "failure ages")
SUSPENSIONS = ("suspensions", "suspended", "censored", "right censored", "withdrawn")
SURVIVOR_AGES = (
    *SUSPENSIONS,
    *("survivors", "unfailed", "suspension time", "suspension times", "suspended time"),
    *("censored times", "time to suspension"),
)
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


def with_layout(table: Table) -> Table | None:
    """With the roles of whichever of these layouts the table has; None if it has none."""
    if "in_service" in table:
        return None
    others = [] if "status" in table else [_as_two_counts, _as_inspections, _as_two_lists]
    for layout in (_as_kinds_of_censoring, *others):
        if (found := layout(table)) is not None:
            return found
    return None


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
    stated = [table[role] for role in FLAG_ROLES if role in table]
    for column in stated or [table.spare(header) for header in table.unused if "censor" in words(header)]:
        if column.holds_only(*CENSORINGS) and not column.kinds <= FATE_WORDS:
            return table.not_using(*FLAG_ROLES).using(censoring=column)
    return None


def _from_kinds_of_censoring(table: Table) -> Table:
    left, right, exact = map(table["censoring"].among, (LEFT, RIGHT, FAILED_WORDS))
    low, high = (role if role in table else "time" for role in ("lower", "upper"))
    if low not in table or high not in table:
        return table
    first, last = table.numbers(low, missing=np.nan), table.numbers(high, missing=np.nan)
    age = np.fmax(first, np.where(np.isinf(last), np.nan, last))
    is_interval = ~(left | right | exact)
    why = "an interval needs two ages. Name their columns with lower= and upper=."
    table.refuse(is_interval & ~(first < last), "censoring", why, may_drop=False)
    lower = np.select([left, is_interval | (exact & (first > 0))], [0 * age, first], age)
    bounded = table.with_columns(
        table.headers.get("time", ""), lower=lower, upper=np.where(right, np.inf, age)
    )
    return bounded.without_roles("time")


def _as_two_counts(table: Table) -> Table | None:
    failures, survivors = table.find("failed", FAILURE_COUNTS), table.find("censored", SURVIVOR_COUNTS)
    if not failures or not survivors or "count" in table or not table.has("time", "upper"):
        return None
    if failures.numbers is None or survivors.numbers is None:
        return None
    are_flags = np.isin(np.append(failures.numbers, survivors.numbers), [0, 1, np.nan]).all()
    return None if are_flags and table.has_flags else table.using(failures=failures, survivors=survivors)


def _from_two_counts(table: Table) -> Table:
    failures, survivors = (table.counts(role, missing=0) for role in ("failures", "survivors"))
    if "time" in table:
        return _doubled(table, failures, survivors, failed=np.repeat([True, False], len(table)))
    lower, upper = table.ages("lower", missing=0.0), table.ages("upper", missing=np.inf)
    return _failed_between(table, failures, survivors, lower, upper)


def _as_inspections(table: Table) -> Table | None:
    failing = table.find("failed", FAILURE_COUNTS)
    total = table.find("inspected") or table.find("count", (*NUMBER_INSPECTED, *TOTALS))
    other = total or table.find(names=PASSED)
    if not failing or not other or "time" not in table or "censored" in table:
        return None
    failures, others = failing.numbers, other.numbers
    if failures is None or others is None or np.any(failures < 0):
        return None
    if "inspected" not in table:
        if _follows_units(table, other.header, failures, others if total else others + failures):
            return table.using(failures=failing, at_risk=other)
        if not is_named(other.header, NUMBER_INSPECTED) and holds_codes(failures):
            _refuse_possible_inspections(table, failures, other, others)
            return None
    return table.not_using("count").using(failures=failing, **{"inspected" if total else "passed": other})


def _refuse_possible_inspections(
    table: Table, failures: np.ndarray, total: Column, totals: np.ndarray
) -> None:
    """Ones and zeros may be flags on groups of units, or counts of failures among them."""
    ages = table["time"].numbers
    if ages is None or "count" in table.named or not is_named(total.header, ("n", *TOTALS)):
        return
    are_batches = np.all(totals >= SMALLEST_BATCH) and len(np.unique(ages)) == len(ages)
    is_interleaved = ages[failures == 0].min(initial=np.inf) < ages[failures > 0].max(initial=0)
    if (are_batches and is_interleaved) or (total.name != "n" and np.any(totals > 1)):
        raise DataError(
            f"{table.source}: the failures may be flags or counts. If they are counted among the units in "
            f"{total}, pass inspected={total}. If all those units share the flag, pass count={total}."
        )


def _follows_units(table: Table, header: str, failures: np.ndarray, totals: np.ndarray) -> bool:
    """Whether this is a life table. One set of units that was inspected often looks like several sets."""
    ages = table["time"].numbers
    if ages is None or "count" in table.named:
        return False
    group = table.cells["group"].factorize()[0] if "group" in table else np.zeros(len(table))
    order = np.lexsort((ages, group))
    failures, totals, is_next = failures[order], totals[order], np.diff(group[order]) == 0
    lost, steps = ((totals - failures)[:-1] - totals[1:])[is_next], np.diff(ages[order])[is_next]
    is_depleted = not is_named(header, PASSED) and not lost.any() and len(lost) > 1
    if is_named(header, AT_RISK) or is_depleted:
        # Or else each row may be one exact failure.
        if len(set(steps.round(9))) == 1 or np.median(failures) > 1:
            return True
    else:
        is_running_total = ((np.diff(totals) == 0) & (np.diff(failures) >= 0))[is_next].all()
        gains_units = np.any(lost < 0) and not is_running_total
        if len(lost) < FEWEST_FOR_PATTERN - 1 or holds_codes(failures) or gains_units:
            return False
    raise DataError(
        f"{table.source}: column {header!r} may count the same units from row to row. If so, give each "
        "period's bounds and its failures in columns lower, upper and count, with rows for the survivors. "
        f"If each row has other units, inspected once, give their number with inspected={header!r}."
    )


def _from_life_table(table: Table) -> Table:
    """Failures were found since the row before. Units that the next row lacks were withdrawn."""
    age, failures, at_risk = table.ages("time"), table.counts("failures"), table.counts("at_risk")
    rows = pd.DataFrame({"age": age, "at_risk": at_risk, "group": table.labels("group")[0]})
    by_group = rows.sort_values("age").groupby("group")
    before = by_group["age"].shift(fill_value=0).sort_index().to_numpy()
    withdrawn = at_risk - failures - by_group["at_risk"].shift(-1, fill_value=0).sort_index().to_numpy()
    table.refuse(withdrawn < 0, "at_risk", "fewer are at risk than fail here or go on.", may_drop=False)
    return _failed_between(table, failures, withdrawn, before, age)


def _from_inspections(table: Table) -> Table:
    failures = table.counts("failures")
    age = table.ages("time")
    inspected = table.counts("inspected") if "inspected" in table else failures + table.counts("passed")
    table.refuse(failures > inspected, "failures", "more units failed than were inspected.")
    return _failed_between(table, failures, inspected - failures, np.zeros(len(age)), age)


def _failed_between(
    table: Table, failures: np.ndarray, survivors: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> Table:
    """The survivors were last seen at the upper bound, if there is one."""
    last_seen = np.where(np.isinf(upper), lower, upper)
    bounds = {"lower": np.append(lower, last_seen), "upper": np.append(upper, np.full(len(table), np.inf))}
    return _doubled(table, failures, survivors, **bounds).without_roles("time")


def _doubled(table: Table, failures: np.ndarray, survivors: np.ndarray, **columns: np.ndarray) -> Table:
    """Every row twice: for its failures, and for its survivors. Rows that count none are skipped later."""
    header = table.headers.get("time") or table.headers["upper"]
    twice = replace(table.take(np.tile(np.arange(len(table)), 2)), unused={})
    return twice.with_columns(header, **columns, count=np.append(failures, survivors))


def _as_two_lists(table: Table) -> Table | None:
    """The ages of the failures in one column, and those of the survivors in another."""
    present = table.find("time")
    is_chosen_alone = "time" in table.named and "censored" not in table.named
    is_other_time = present and ("failed" in table or not is_named(present.header, FAILURE_AGES))
    failing = present or table.find("failed", FAILURE_AGES)
    if "lower" in table or is_chosen_alone or is_other_time or not failing:
        return None
    leaving = table.find("censored", (*SURVIVOR_AGES, "s") if failing.name == "f" else SURVIVOR_AGES)
    if not leaving or (ages := leaving.numbers) is None:
        return None
    if present and (holds_codes(ages) or np.any(ages == 0)):
        return None
    return _from_two_lists(table.using(failing=failing, leaving=leaving))


def _from_two_lists(table: Table) -> Table:
    """With a row for each filled cell."""
    failing, leaving = table["failing"], table["leaving"]
    others = table.not_using("failing", "leaving")
    table.refuse_faults()
    if table.totals:
        raise DataError(f"{table.source}, row {table.totals[0]}: this is a total. Remove the row.")
    if others.headers:
        why = "this row is both a failure and a survivor, so its other columns could describe either."
        table.refuse(~failing.is_missing & ~leaving.is_missing, "leaving", why)
    parts, unused = [], []
    for ages in (failing, leaving):
        rows = ~ages.is_missing
        part = others.cells[rows].assign(time=ages.cells[rows].astype(object), failed=ages is failing)
        parts.append(part.set_axis([f"{row} of {ages}" for row in part.index]))
        unused.append(pd.DataFrame(dict(table.unused), table.cells.index)[rows].set_axis(parts[-1].index))
    headers = {**others.headers, "time": f"{failing.header} or {leaving.header}", "failed": failing.header}
    unit = table.agreed_unit(None, "failing", "leaving")
    return replace(
        table, cells=pd.concat(parts), headers=headers, unused=dict(pd.concat(unused)), stated_unit=unit
    )
