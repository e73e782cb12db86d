"""The cells of one column, as people write them: numbers, flags and holes."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from .headers import words

MISSING = ("", "na", "n/a", "nan", "null", "none", "-", ".", "*", "#n/a", "<na>")
UNKNOWN = ("na", "n/a", "nan", "null", "#n/a", "<na>", "?")
"""Among labels, of which "none" or "-" may well be one."""
YES = ("1", "1.0", "1,0", "true", "yes", "y", "t")
NO = ("0", "0.0", "0,0", "false", "no", "n")
FAILED_WORDS = (
    *("f", "fail", "failed", "failure", "repair", "repaired", "replaced", "replacement", "dead", "event"),
    *("died", "death", "broken", "breakdown", "exact", "uncensored", "not censored", "action"),
)
RUNNING_WORDS = (
    *("s", "suspended", "suspension", "c", "censored", "running", "survived", "alive", "end", "ok"),
    *("right censored", "rightcensored", "survivor", "surviving", "unfailed", "not failed", "no failure"),
    *("in service", "still running", "working", "operating", "susp", "pass", "passed"),
)
FATE_WORDS = {*FAILED_WORDS, *RUNNING_WORDS}
FLAG_WORDS = {*YES, *NO, *FATE_WORDS}
GLANCED_ROWS = 100
"""So many rows can rule a column out, which spares reading the rest."""
STRAY_TEXTS = 0.25
"""A column of numbers may have this many texts for each of them, which are then refused by their cells."""
_SPACED_THOUSANDS = r"[-+]?\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d*)?"  # noqa: RUF001


class Fault(str):
    """A workbook's cell that has no value. To a guess it is empty, but in use it is refused."""

    cell: str

    @classmethod
    def at(cls, address: str, why: str) -> Self:
        fault = cls()
        fault.cell = f"{address} ({why})"
        return fault


@dataclass(frozen=True)
class Column:
    """Two columns are equal if their headers are, and a message shows one by its header."""

    cells: pd.Series = field(compare=False)
    header: str = ""
    decimal: str = field(default=".", compare=False)
    role: Any = field(default=None, compare=False)

    def __repr__(self) -> str:
        return repr(self.header)

    @property
    def name(self) -> str:
        return words(self.header)

    @property
    def is_numeric(self) -> bool:
        return self.cells.dtype.kind in "iuf"

    @property
    def is_blank(self) -> np.ndarray:
        return (self.cells.isna() if self.is_numeric else tidy_text(self.cells) == "").to_numpy(dtype=bool)

    @property
    def is_missing(self) -> np.ndarray:
        """Blank, or marked as in "n/a"."""
        return tidy_text(self.cells).str.lower().isin(MISSING).to_numpy()

    @property
    def is_fault(self) -> np.ndarray:
        if self.cells.dtype != object:
            return np.zeros(len(self.cells), dtype=bool)
        return np.array([isinstance(cell, Fault) for cell in self.cells], dtype=bool)

    @property
    def glance(self) -> "Column":
        return Column(self.cells.head(GLANCED_ROWS), self.header, self.decimal)

    @cached_property
    def spellings(self) -> tuple[np.ndarray, pd.Series]:
        """Each row's position among the distinct values, and those in a standard form."""
        codes, found = pd.factorize(self.cells, use_na_sentinel=False)
        return codes, standard_text(pd.Series(found))

    @property
    def kinds(self) -> set[str]:
        return set(self.spellings[1])

    def among(self, kinds: Collection[str]) -> np.ndarray:
        """Which rows hold one of these, in any spelling."""
        codes, text = self.spellings
        return text.isin(kinds).to_numpy()[codes]

    def holds_only(self, *kinds: str) -> bool:
        return self.glance.kinds <= {*kinds} and self.kinds <= {*kinds}

    @property
    def may_be_flags(self) -> bool:
        """Whether it holds only yes and no, or words for failed and running. Holes are allowed."""
        return self.holds_only(*FLAG_WORDS, "") and bool(self.kinds - {""})

    @cached_property
    def typed_and_text(self) -> tuple[np.ndarray, pd.Series]:
        """A spreadsheet column's true numbers (NaN elsewhere) and its text (empty elsewhere)."""
        if self.cells.dtype != object:
            return np.full(len(self.cells), np.nan), tidy_text(self.cells)
        is_typed = self.cells.map(lambda cell: isinstance(cell, int | float) and not isinstance(cell, bool))
        is_typed = is_typed.astype(bool)
        return self.cells.where(is_typed).to_numpy(dtype=float), tidy_text(self.cells.mask(is_typed))

    def parsed(self, decimal: str) -> tuple[np.ndarray, np.ndarray]:
        """As in `read_numbers`."""
        if self.is_numeric:
            return self.cells.to_numpy(dtype=float, na_value=np.nan), np.zeros(len(self.cells), dtype=bool)
        typed, text = self.typed_and_text
        values, unreadable = read_numbers(text, decimal)
        return np.where(np.isnan(typed), values, typed), unreadable

    @cached_property
    def numbers(self) -> np.ndarray | None:
        """To guess its role by: NaN for a hole or a stray text, and None for a column of text."""
        if len(self.cells) > GLANCED_ROWS and self.glance.numbers is None:
            return None
        readings = map(self.parsed, dict.fromkeys([self.decimal, ","]))
        values, unreadable = min(readings, key=lambda reading: reading[1].sum())
        return values if unreadable.sum() <= STRAY_TEXTS * np.sum(~np.isnan(values)) else None


def tidy_text(column: pd.Series) -> pd.Series:
    """Cells as trimmed text, empty where missing."""
    text = column.astype(object).where(column.notna(), "").astype(str)
    return text.str.replace("[\u00a0\u202f\u2009]", " ", regex=True).str.strip()


def standard_text(column: pd.Series) -> pd.Series:
    """Cells in one spelling, for comparing them with the words for flags."""
    text = tidy_text(column).str.normalize("NFKC").str.lower()
    text = text.str.replace(r"(?<=[.,]0)0+$", "", regex=True)
    return text.str.replace(r"(?<=[a-z])[-_ ]+(?=[a-z])", " ", regex=True)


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


def holds_codes(values: np.ndarray) -> bool:
    """Whether these numbers are all such as some program uses for a flag."""
    return bool(np.isin(values[~np.isnan(values)], [-1, 0, 1, 2]).all())
