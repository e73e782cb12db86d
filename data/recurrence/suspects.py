"""The roles that a repair log leaves empty, and the unused columns that could fill them."""

from contextlib import suppress

import numpy as np
import pandas as pd

from ..errors import DataError
from ..tables.flags import RUNNING_WORDS
from ..tables.reading import DONE
from ..tables.suspects import MEASURES, OTHER_WORK, REMARKS, Spare, refuse_suspects, spares
from ..tables.table import Table

ABOUT_FAILURES = r"mode|cause|part|component|fault|symptom|problem|severity|subsystem"
"""A column with such a header tells failures apart, and names neither a system nor other work."""
MOST_KINDS = 12


def with_evident_system(table: Table) -> Table:
    """A column names the systems if each of its labels has one end of observation."""
    if "system" not in table and "time" in table and table.has_flags:
        with suppress(DataError):
            is_end = ~table.failed()
            for spare in filter(_could_be_system, spares(table)):
                codes, _ = spare.spellings
                if np.all(np.bincount(codes, is_end) == 1):
                    return table.using(system=spare.header)
    return table


def refuse_other_readings(table: Table, has_end: bool) -> None:
    """`has_end` is whether the caller said when observation ended."""
    refuse_suspects(table, {spare.header: _meanings(spare, has_end) for spare in spares(table)})


def _meanings(spare: Spare, has_end: bool) -> list[str]:
    table, name = spare.table, repr(spare.header)
    could = []
    if "system" not in table and "start" not in table and _could_be_system(spare):
        could.append(f"the system (system={name})")
    if "failures" not in table and not table.has_flags and _could_be_kind_of_work(spare):
        could.append(spare.as_flag())
    elif "failure_date" in table and not spare.says(REMARKS) and spare.holding(["cancell?ed"]):
        could.append("work that was cancelled (then remove those rows)")
    if (
        spare.says("order|wo|ticket|job")
        and not spare.says("type|status|date")
        and spare.is_code
        and spare.repeats
    ):
        could.append("one repair on several rows (then keep one row of each)")
    if spare.could_be_last_date() and _is_of_systems(spare, table.column(spare.header).to_numpy()):
        could.append(f"the date on which a system left service (last_seen={name})")
    if "failures" not in table and spare.could_be_count() and not _is_failure_number(spare):
        could.append(f"the number of failures in each row (failures={name})")
    if "time" in table and spare.numbers is not None and _is_of_systems(spare, spare.numbers):
        ages = table.ages("time")
        if "entry" not in table and spare.could_be_entry(ages):
            could.append(f"the age at which observation began (entry={name})")
        if not (has_end or table.has_flags or spare.says(MEASURES)) and np.all(spare.numbers >= ages):
            could.append("the age at which it ended (give that with until=, or in a last row with failed 0)")
    return could


def _could_be_system(spare: Spare) -> bool:
    if spare.says(MEASURES, REMARKS, ABOUT_FAILURES) or (spare.numbers is not None and not spare.is_whole):
        return False
    return spare.repeats and len(spare.spellings[1]) > 1 and not set(spare.spellings[1]) <= DONE


def _could_be_kind_of_work(spare: Spare) -> bool:
    if spare.holding(OTHER_WORK) and not spare.says(MEASURES):
        return True
    if spare.says(REMARKS, ABOUT_FAILURES):
        return spare.holding(word for word in RUNNING_WORDS if len(word) > 2) is not None
    if not spare.could_be_flag() or _is_failure_number(spare):
        return False
    codes, kinds = spare.spellings
    is_within_systems = not _is_of_systems(spare, codes) or spare.holding(RUNNING_WORDS) is not None
    return len(kinds) <= MOST_KINDS and not set(kinds) <= DONE and is_within_systems


def _by_system(spare: Spare, values: np.ndarray) -> pd.api.typing.SeriesGroupBy:
    return pd.Series(values).groupby(spare.table.labels("system", default="")[0])


def _is_of_systems(spare: Spare, values: np.ndarray) -> bool:
    """Whether each system has one value."""
    return bool((_by_system(spare, values).nunique() <= 1).all())


def _is_failure_number(spare: Spare) -> bool:
    if spare.numbers is None:
        return False
    return bool(
        (ranks := _by_system(spare, spare.numbers).rank()).max() > 1 and (ranks == spare.numbers).all()
    )
