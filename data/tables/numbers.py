"""Numbers as people write them: decimal commas, thousands separators and missing-value marks."""

import re

import numpy as np
import pandas as pd

MISSING = ("", "na", "n/a", "nan", "null", "none", "-", ".", "*", "#n/a", "<na>")
_SPACED_THOUSANDS = r"[-+]?\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d*)?"  # noqa: RUF001


def tidy_text(column: pd.Series) -> pd.Series:
    """Cells as trimmed text, empty where missing."""
    text = column.astype(object).where(column.notna(), "").astype(str)
    return text.str.replace("[\u00a0\u202f\u2009]", " ", regex=True).str.strip()


def read_numbers(text: pd.Series, decimal: str) -> tuple[np.ndarray, np.ndarray]:
    """The values under one decimal mark, NaN where missing, and which cells are unreadable under it."""
    codes, distinct = pd.factorize(text)
    mark, separator = re.escape(decimal), re.escape("," if decimal == "." else ".")
    text = pd.Series(distinct, dtype=str).str.lower().str.replace("\u2212", "-")
    text = text.mask(text.str.fullmatch(_SPACED_THOUSANDS), text.str.replace(r"[^-+\d.,]", "", regex=True))
    plain = rf"(?:\d+(?:{mark}\d*)?|{mark}\d+)(?:e[-+]?\d+)?"
    grouped = rf"[1-9]\d{{0,2}}(?:{separator}\d{{3}})+(?:{mark}\d*)?"
    readable = text.str.fullmatch(rf"[-+]?(?:{plain}|{grouped}|inf|infinity)")
    digits = text.str.replace(separator, "", regex=True).str.replace(decimal, ".")
    values = digits.where(readable, "nan").to_numpy(dtype=object).astype(float)
    return values[codes], (~readable & ~text.isin(MISSING)).to_numpy(dtype=bool)[codes]


def possible_decimal_marks(columns: list[pd.Series]) -> list[str]:
    """The marks under which the most cells can be read; just "." when the choice changes no value."""
    text = pd.concat(columns)
    text = text[text.str.contains(r"[.,]")].drop_duplicates()
    unreadable = {mark: read_numbers(text, mark)[1] for mark in ".,"}
    if unreadable["."].all() and unreadable[","].all():
        return ["."]
    fewest = min(cells.sum() for cells in unreadable.values())
    return [mark for mark, cells in unreadable.items() if cells.sum() == fewest]


def split_mixed(column: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """A spreadsheet column's true numbers (NaN elsewhere) and its text (empty elsewhere)."""
    if column.dtype != object:
        return np.full(len(column), np.nan), tidy_text(column)
    typed = column.map(lambda cell: isinstance(cell, int | float) and not isinstance(cell, bool)).astype(bool)
    return column.where(typed).to_numpy(dtype=float), tidy_text(column.mask(typed))
