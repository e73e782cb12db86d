"""The other readings that a repair log may have, by its unused columns or by the pattern of its rows."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ..errors import DataError
from ..tables.column import RUNNING_WORDS
from ..tables.reading import DONE
from ..tables.suspects import MEASURES, OTHER_WORK, REMARKS, Spare, refuse_suspects, spares
from ..tables.table import Table
from .container import Recurrences

ABOUT_FAILURES = r"mode|cause|part|component|fault|symptom|problem|severity|subsystem"
"""A column with such a header tells failures apart, and names neither a system nor other work."""
MOST_KINDS = 12
FEWEST_FOR_PATTERN = 4


def with_evident_system(table: Table) -> Table:
    """A column names the systems if each of its labels has one end of observation."""
    if "system" not in table and "time" in table and table.has_flags:
        with suppress(DataError):
            is_end = ~table.failed()
            for spare in filter(_could_be_system, spares(table)):
                codes, _ = spare.spellings
                if np.all(np.bincount(codes, is_end) == 1):
                    return table.using(system=spare)
    return table


def refuse_other_readings(table: Table, has_end: bool) -> None:
    """`has_end` is whether the caller said when observation ended."""
    refuse_suspects(table, lambda spare: _meanings(table, spare, has_end))


def _meanings(table: Table, spare: Spare, has_end: bool) -> Iterator[str]:
    if not table.has("system", "start") and _could_be_system(spare):
        yield f"the system (system={spare})"
    if "failures" not in table and not table.has_flags and _could_be_kind_of_work(table, spare):
        yield spare.as_flag()
    elif "failure_date" in table and not spare.says(REMARKS) and spare.holding(["cancell?ed"]):
        yield "work that was cancelled (then remove those rows)"
    names_orders = spare.says("order|wo|ticket|job") and not spare.says("type|status|date")
    if names_orders and spare.is_code and spare.repeats:
        yield "one repair on several rows (then keep one row of each)"
    if spare.could_be_last_date(table) and _is_of_systems(table, spare.cells.to_numpy()):
        yield f"the date on which a system left service (last_seen={spare})"
    if "failures" not in table and spare.could_be_count() and not _is_failure_number(table, spare):
        yield f"the number of failures in each row (failures={spare})"
    if "time" in table and spare.numbers is not None and _is_of_systems(table, spare.numbers):
        ages = table.ages("time")
        if "entry" not in table and spare.could_be_entry(ages):
            yield f"the age at which observation began (entry={spare})"
        if not (has_end or table.has_flags or spare.says(MEASURES)) and np.all(spare.numbers >= ages):
            yield "the age at which it ended (give that with until=, or in a last row with failed 0)"


def _could_be_system(spare: Spare) -> bool:
    if spare.says(MEASURES, REMARKS, ABOUT_FAILURES) or not spare.could_be_label():
        return False
    return len(spare.spellings[1]) > 1 and not spare.kinds <= DONE


def _could_be_kind_of_work(table: Table, spare: Spare) -> bool:
    if spare.holding(OTHER_WORK) and not spare.says(MEASURES):
        return True
    if spare.says(REMARKS, ABOUT_FAILURES):
        return spare.holding(word for word in RUNNING_WORDS if len(word) > 2) is not None
    if not spare.could_be_flag() or _is_failure_number(table, spare):
        return False
    codes, kinds = spare.spellings
    is_within_systems = not _is_of_systems(table, codes) or spare.holding(RUNNING_WORDS) is not None
    return len(kinds) <= MOST_KINDS and not set(kinds) <= DONE and is_within_systems


def _is_of_systems(table: Table, values: np.ndarray) -> bool:
    """Whether each system has one value."""
    return bool((table.by_system(values).nunique() <= 1).all())


def _is_failure_number(table: Table, spare: Spare) -> bool:
    if spare.numbers is None:
        return False
    ranks = table.by_system(spare.numbers).rank()
    return bool(ranks.max() > 1 and (ranks == spare.numbers).all())


def refuse_if_downtime(table: Table, histories: Recurrences) -> None:
    """Rows that all end in a failure, with long breaks between them, may be the repairs themselves."""
    if not table.is_guessed("start") or histories.grouped:
        return
    if not histories.failures.all() or histories.resumes.sum() < FEWEST_FOR_PATTERN - 1:
        return
    entry, end = histories.windows
    if histories.exposure < (end - entry).sum() / 2:
        start = table.headers["start"]
        raise DataError(
            f"{table.source}: the rows cover little of the time. If they are repairs from start to end, pass "
            f"time={start!r}. If the systems were watched only within them, pass start={start!r}."
        )


def refuse_if_flags(table: Table, histories: Recurrences) -> None:
    """Rows of (start, stop, event) that were read as counts: only a spell's last row has none."""
    is_guessed = histories.grouped and "start" in table and "failures" not in table.named
    if not is_guessed or histories.failures.max() > 1:
        return
    header = table.headers["failures"]
    is_inner = np.diff(histories.spell, append=-1) == 0
    widths = histories.end - histories.start
    has_pattern = is_inner.sum() >= FEWEST_FOR_PATTERN and histories.failures[is_inner].all()
    is_irregular = not np.allclose(widths, widths[0])
    if has_pattern and is_irregular:
        raise DataError(
            f"{table.source}: if 1 in column {header!r} is a failure at the interval's end, pass "
            f"failed={header!r}. If it counts failures at any time within, pass failures={header!r}."
        )
