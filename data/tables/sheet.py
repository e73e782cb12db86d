"""A header and its cells, which is what every format of file is opened as."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from ..errors import DataError
from .column import Column, read_numbers, tidy_text
from .headers import FLAG_ROLES, TEXT_ROLES
from .table import Table

HeaderTest = Callable[[list[str]], bool]

MAX_CELLS = 500_000_000
MAX_COLUMNS = 100_000
SNIFFED_LINES = 200
LOOKS_NUMERIC = re.compile(r"[-+]?[\d.,' \u00a0\u202f]*\d[.,]?([eE][-+]?\d+)?")
TOTAL_WORDS = r"\s*(?:(?:grand |sub-?)?totals?(?: \w+)?|sum|mean|average|avg\.?|mt[bt]f):?\s*"
ROWS_FOR_TOTALS = 4


@dataclass(frozen=True)
class Sheet:
    """A table whose header is known and whose cells are parsed on demand.

    `cells(text)` returns columns by position, indexed by the row number that the user sees. The
    columns at positions `text` are never read as numbers, which keeps a label such as "007" whole.
    """

    name: str
    header: list[str]
    cells: Callable[[Collection[int]], pd.DataFrame]
    delimiter: str | None = None
    headless: bool = False
    header_is_short: bool = False
    decimal: str | None = None
    ignored: Collection[int] = ()

    @property
    def names(self) -> list[str]:
        """The header, with a name such as "column 3" for one that is blank or repeated."""
        first = {name: position for position, name in reversed(list(enumerate(self.header)))}
        return [
            name if name and first[name] == at else f"column {at + 1}" for at, name in enumerate(self.header)
        ]

    @property
    def kept_header(self) -> list[str]:
        """With the ignored columns blank."""
        return ["" if at in self.ignored else name for at, name in enumerate(self.header)]

    @classmethod
    def of(cls, name: str, header: list[str], cells: pd.DataFrame, headless: bool = False) -> Self:
        """From cells that need no parsing."""
        cells = cells.set_axis(range(len(header)), axis=1)
        return cls(name, header, lambda text: cells, headless=headless)

    def filled_rows(self, text: Collection[int] = ()) -> pd.DataFrame:
        """The `cells`, without the empty rows."""
        cells = self.cells(text)
        empty = np.ones(len(cells), dtype=bool)
        for _, column in sorted(cells.items(), key=lambda item: item[1].dtype.kind not in "iuf"):
            if empty.any():
                candidates = Column(column[empty])
                empty[empty] = candidates.is_blank & ~candidates.is_fault
        return cells[~empty] if empty.any() else cells

    def table(self, cells: pd.DataFrame, headers: Mapping[Any, str], **more: Any) -> Table:
        """Of some of its cells."""
        return Table(self.name, cells, headers, self.decimal_mark(cells), **more)

    def decimal_mark(self, cells: pd.DataFrame) -> str:
        """The columns in use decide the mark, unless the caller has."""
        if self.decimal:
            return self.decimal
        numeric = [Column(column) for role, column in cells.items() if role not in (*TEXT_ROLES, *FLAG_ROLES)]
        texts = [column.typed_and_text[1] for column in numeric if not column.is_numeric]
        floats = (column.cells for column in numeric if column.cells.dtype.kind == "f")
        if not texts or (self.delimiter is not None and any((column % 1 > 0).any() for column in floats)):
            return "."  # A text file's fractions are left as numbers only if they show this mark.
        text = pd.concat(texts)
        marked = text[text.str.contains(r"[.,]")].drop_duplicates()
        with_point, with_comma = (np.sum(~read_numbers(marked, mark)[1]) for mark in ".,")
        if with_point != with_comma or not with_point or self.delimiter == ",":
            return "," if with_comma > with_point else "."
        if self.delimiter == ";" and marked.str.contains(",").any():
            return ","
        doubtful = text[text.str.contains(r"\d[.,]\d")]
        raise DataError(
            f"{self.name}, row {doubtful.index[0]}: {doubtful.iloc[0]!r} may have a decimal mark or a "
            "thousands separator. Pass decimal='.' or decimal=',' to say which is the decimal mark."
        )


def require_size(name: str, rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise DataError(
            f"{name} has at least {rows:,} rows of {columns:,} columns. The limits are {MAX_COLUMNS:,} "
            f"columns and {MAX_CELLS:,} cells. Keep only the columns needed, or merge equal rows with "
            "a count."
        )


@contextmanager
def parsing(name: str, kind: str) -> Iterator[None]:
    """Around a library's parser of a binary format."""
    try:
        yield
    except (DataError, MemoryError):
        raise
    except Exception as error:  # The parsers have no common exception for a damaged file.
        raise DataError(f"{name} is not a readable {kind} file ({error}). Save it again.") from error


def find_header(name: str, rows: list[list[str]], is_header: HeaderTest) -> tuple[int, bool]:
    """The row where the table starts, and whether that row is already data."""
    filled = [number for number, row in enumerate(rows) if any(row)]
    if not filled:
        raise DataError(f"{name} is empty.")
    for number in sorted(filled, key=lambda number: -sum(map(bool, rows[number]))):
        if is_header(rows[number]):
            return number, False
    numeric = [number for number in filled if any(map(LOOKS_NUMERIC.fullmatch, rows[number]))]
    above = [number for number in filled if not numeric or number < numeric[0]]
    above = [number for number in above if not rows[number][0].startswith("#")]
    if above:
        width = max(sum(map(bool, rows[number])) for number in filled)
        full = [number for number in above if sum(map(bool, rows[number])) >= max(width - 1, 2)]
        if full:
            return full[0], False
        return (above[-1] if numeric else above[0]), False
    return (numeric or filled)[0], True


def total_rows(cells: pd.DataFrame) -> tuple[Any, ...]:
    """Those of the last rows that a spreadsheet's author added below the data."""
    last = cells.tail(ROWS_FOR_TOTALS)
    if len(cells) >= ROWS_FOR_TOTALS and (tidy_text(cells.iloc[-1]) == "").any():  # A sum may have no label.
        numbers = cells.select_dtypes("number")
        above = numbers.iloc[:-1]
        if ((numbers.iloc[-1] == above.sum()) & ((above > 0).sum() >= ROWS_FOR_TOTALS - 1)).any():
            return (cells.index[-1],)
    return tuple(
        label
        for label, row in zip(last.index, last.to_numpy(dtype=object), strict=True)
        if any(isinstance(cell, str) and re.fullmatch(TOTAL_WORDS, cell, re.IGNORECASE) for cell in row)
    )
