"""The ages of the failures in one column, and those of the survivors in another."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import DataError
from ..tables.flags import holds_codes
from ..tables.headers import is_named, words
from ..tables.numbers import MISSING, tidy_text
from ..tables.table import Table

FAILURE_AGES = ("failures", "f", "failure time", "failure times", "time to failure", "ttf", "failure ages")
SUSPENSIONS = ("suspensions", "suspended", "censored", "right censored", "withdrawn")
SURVIVOR_AGES = (
    *SUSPENSIONS,
    *("survivors", "unfailed", "suspension time", "suspension times", "suspended time"),
    *("censored times", "time to suspension"),
)


def as_one_list(table: Table) -> Table | None:
    """With a row for each filled cell; None if the table has another layout."""
    present = table.headers.get("time")
    is_chosen_alone = "time" in table.named and "censored" not in table.named
    is_other_time = present is not None and ("failed" in table or not is_named(present, FAILURE_AGES))
    if "lower" in table or is_chosen_alone or is_other_time:
        return None
    if (failing := present or table.header_of("failed", FAILURE_AGES)) is None:
        return None
    leaving = table.header_of("censored", (*SURVIVOR_AGES, "s") if words(failing) == "f" else SURVIVOR_AGES)
    if leaving is None or (ages := table.peek(leaving)) is None:
        return None
    if present is not None and (holds_codes(ages) or np.any(ages == 0)):
        return None
    return _stacked(table.not_using("time", "failed", "censored").using(failing=failing, leaving=leaving))


def _stacked(table: Table) -> Table:
    roles = ["failing", "leaving"]
    headers = [table.headers[role] for role in roles]
    filled = [~tidy_text(table.cells[role]).str.lower().isin(MISSING).to_numpy() for role in roles]
    table.refuse_faults()
    if table.totals:
        raise DataError(f"{table.source}, row {table.totals[0]}: this is a total. Remove the row.")
    if len(table.headers) > len(roles):
        why = "this row is both a failure and a survivor, so its other columns could describe either."
        table.refuse(filled[0] & filled[1], "leaving", why)
    parts, unused = [], []
    for role, header, rows in zip(roles, headers, filled, strict=True):
        part = table.cells[rows].drop(columns=roles)
        part = part.assign(time=table.cells[role][rows].astype(object), failed=role == "failing")
        parts.append(part.set_axis([f"{row} of {header!r}" for row in part.index]))
        unused.append(pd.DataFrame(dict(table.unused), table.cells.index)[rows].set_axis(parts[-1].index))
    others = {role: header for role, header in table.headers.items() if role not in roles}
    return replace(
        table,
        cells=pd.concat(parts),
        headers=others | {"time": " or ".join(headers), "failed": headers[0]},
        unused=dict(pd.concat(unused)),
        stated_unit=table.agreed_unit(None, *roles),
    )
