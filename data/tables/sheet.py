"""A header and its cells, which is what every format of file is opened as."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from ..errors import DataError

HeaderTest = Callable[[list[str]], bool]

MAX_CELLS = 500_000_000
MAX_COLUMNS = 100_000
SNIFFED_LINES = 200
LOOKS_NUMERIC = re.compile(r"[-+]?[\d.,' \u00a0\u202f]*\d[.,]?([eE][-+]?\d+)?")


class Fault(str):
    """A workbook's cell that has no value. To a guess it is empty, but in use it is refused."""

    cell: str

    @classmethod
    def at(cls, address: str, why: str) -> Self:
        fault = cls()
        fault.cell = f"{address} ({why})"
        return fault


def are_faults(column: pd.Series) -> np.ndarray:
    if column.dtype != object:
        return np.zeros(len(column), dtype=bool)
    return np.array([isinstance(cell, Fault) for cell in column], dtype=bool)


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
    ignored: Collection[int] = ()
    unread: Collection[str] = ()
    """The titles of a workbook's other sheets."""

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


def require_size(name: str, rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise DataError(
            f"{name} has at least {rows:,} rows of {columns:,} columns. The limits are {MAX_COLUMNS:,} "
            f"columns and {MAX_CELLS:,} cells. Keep only the columns needed, or merge equal rows with "
            "a count."
        )


def parse_binary(name: str, kind: str, parse: Callable[[], Any]) -> Any:
    try:
        return parse()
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
