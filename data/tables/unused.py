"""Say which columns played no role, and which of them may have been meant to."""

import re

import pandas as pd

from ..errors import listing, warn
from .flags import FAILED_WORDS, RUNNING_WORDS, YES, distinct_spellings, may_be_flags
from .headers import SERIAL_NAMES, words
from .table import Table

REMARKS = {"comment", "comments", "note", "notes", "remark", "remarks", "description", "unnamed"}
IDENTIFIERS = {"", "index", "row", "no", "number", "name", "units", "work order", "wo", *SERIAL_NAMES}
SNIFFED_ROWS = 10_000
SURVIVOR_WORDS = {word for word in RUNNING_WORDS if len(word) > 2}
PLANNED_WORK = {
    "pm",
    "preventive",
    "preventative",
    "planned",
    "scheduled",
    "inspection",
    "cancelled",
    "canceled",
}


def mention_unused(table: Table) -> None:
    """Where every row counts as a failure, a column that says otherwise gets a warning of its own."""
    all_failed = not table.has_flags and not any(role in table for role in ("lower", "failures"))
    plain = []
    for header, column in table.unused.items():
        name = words(header)
        if not name or not column.notna().any():
            continue
        is_meaningful = name not in IDENTIFIERS and not REMARKS & set(name.split())
        if all_failed and (doubt := _doubt_about(table, header)):
            warn(f"{table.source}: not used: column {header!r}. {doubt}")
        elif is_meaningful or _may_count(name, column):
            plain.append(repr(header))
    if plain:
        warn(f"{table.source}: not used: column {listing(plain)}. If one matters, name it by its role.")


def _may_count(name: str, column: pd.Series) -> bool:
    """These names serve for identifiers too, which are distinct and in order."""
    if name not in ("units", "number"):
        return False
    numbers = pd.to_numeric(column.head(SNIFFED_ROWS), errors="coerce")
    is_identifier = numbers.is_unique and (name == "number" or (numbers.diff().dropna() == 1).all())
    return bool(numbers.notna().any() and (numbers.isna().any() or not is_identifier))


def _doubt_about(table: Table, header: str) -> str | None:
    column = table.unused[header]
    if re.search("censor|suspen", words(header)) and not may_be_flags(column):
        return (
            "Its name speaks of survivors, yet every row counts as a failure. Give each survivor a row and "
            "a flag."
        )
    if column.dtype.kind in "iuf" and not may_be_flags(column):
        return None
    found = distinct_spellings(column.head(SNIFFED_ROWS))
    if planned := found & PLANNED_WORK:
        return (
            f"It holds {listing(map(repr, sorted(planned)))}, yet every row counts as a failure. If those "
            "rows are none, remove them."
        )
    if "failure_date" in table or words(header) in SERIAL_NAMES:
        return None
    if may_be_flags(column) and not distinct_spellings(column) <= {*YES, *FAILED_WORDS}:
        return (
            f"If it says which units failed, pass failed={header!r}, or censored={header!r} if 1 is a "
            "survivor. As read, every row counts as a failure."
        )
    if survivors := found & SURVIVOR_WORDS:
        return (
            f"It holds {min(survivors)!r}, yet every row counts as a failure. Add a column 'failed' of ones "
            "and zeros."
        )
    return None
