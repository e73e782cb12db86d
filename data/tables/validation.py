"""Refuse impossible rows, or drop and report them."""

from collections.abc import Callable
from typing import TypeVar

from ..errors import DataError, counted, warn
from .table import RowError, Table

Built = TypeVar("Built")
MOST_TO_OFFER = 0.25
"""A fault on more than this share of the rows is a misreading, so dropping them is not suggested."""


def validated(table: Table, build: Callable[[Table], Built], invalid: str) -> tuple[Built, list[str]]:
    """`build(table)`, and what it left out. With `invalid="drop"`, those are the rows that it refuses."""
    if invalid not in ("error", "drop"):
        raise DataError(f"invalid must be 'error' or 'drop', not {invalid!r}.")
    rows = len(table)
    reasons, left_out = [], []
    while True:
        try:
            if (totals := table.cells.index.isin(table.totals)).any() and table.headers:
                table.refuse(totals, next(iter(table.headers)), "this row is a total, not an observation.")
            table.refuse_faults()
            built = build(table)
            break
        except RowError as error:
            remaining = table.without(table.cells.index.isin(error.rows))
            dropped = len(table) - len(remaining)
            if not len(remaining) or not dropped:
                raise DataError(str(error)) from None
            if invalid == "error":
                raise DataError(f"{error}{_offer(error, dropped, rows)}") from None
            table = remaining
            reasons.append(str(error))
            left_out.append((error.aside, dropped))
    if reasons:
        warn("\n".join([f"Dropped {counted(rows - len(table), 'impossible row')} of {rows:,}:", *reasons]))
    in_words = [aside for aside, _ in left_out if aside]
    if impossible := sum(dropped for aside, dropped in left_out if not aside):
        in_words.append(counted(impossible, "impossible row"))
    return built, in_words


def _offer(error: RowError, dropped: int, rows: int) -> str:
    if error.aside:
        return " To set them aside, and answer for the other units, pass invalid='drop'."
    is_slip = error.may_drop and dropped <= max(1, MOST_TO_OFFER * rows)
    return " To leave such rows out, pass invalid='drop'." if is_slip else ""
