"""The sheets of an xlsx workbook."""

import io
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..errors import LONG_LISTING, DataError, listing, warn
from .sheet import (
    LOOKS_NUMERIC,
    SNIFFED_LINES,
    Fault,
    HeaderTest,
    Sheet,
    find_header,
    parse_binary,
    require_size,
)

LAST_ROW = 2**20
"""Of the format."""
UNCALCULATED = "a formula that was never calculated"
FEWEST_DATA_ROWS = 2
"""A sheet with fewer rows of numbers is taken for a cover or for notes."""
Join = Callable[[str, dict[str, Sheet]], tuple[Sheet, list[str]] | None]
"""From a workbook's name and sheets to one table and the titles of its parts, if there are such."""


@dataclass
class _Tab:
    """The filled cells, by column and row, so that a stray one far from the table takes no memory."""

    columns: dict[int, dict[int, Any]] = field(default_factory=lambda: defaultdict(dict))
    faults: dict[tuple[int, int], str] = field(default_factory=dict)

    def add_fault(self, cell: Any, text: str) -> None:
        self.columns[cell.column][cell.row] = text
        self.faults[cell.row, cell.column] = f"{cell.coordinate} ({text})"


def workbook_sheet(
    name: str, content: bytes, is_header: HeaderTest, wanted: str | int | None, join: Join | None
) -> Sheet:
    """The sheet that is `wanted`, or else the one with a table."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles and extensions.
        tabs = parse_binary(name, "xlsx", partial(_tabs, name, content, wanted))
    frames = {title: _frame(tab) for title, tab in tabs.items() if tab.columns}
    if not frames:
        where = "" if wanted is None else f" on the sheet {wanted!r}"
        raise DataError(f"{name} has no table{where}.")
    tops = {title: _top(frame) for title, frame in frames.items()}
    sheets = {title: _sheet(name, tabs[title], frames[title], is_header) for title in frames}
    with_data = [title for title, top in tops.items() if _has_data(top)]
    titles = [title for title, top in tops.items() if any(map(is_header, top))] or with_data or list(tops)
    if join is not None and (joined := join(name, sheets)) is not None:
        sheet, titles = joined
    elif len(titles) == 1:
        sheet = sheets[titles[0]]
    else:
        raise DataError(
            f"{name} has tables on several sheets ({listing(titles)}). If they are parts of one data set, "
            f"copy them to one sheet. If not, choose one, as in sheet={titles[0]!r}."
        )
    if unread := [repr(title) for title in with_data if title not in titles]:
        otherwise = f"pass sheet={titles[0]!r}" if len(titles) == 1 else "remove it"
        warn(
            f"{name}: the sheet {listing(unread)} was left unread. If it holds part of the data, copy its "
            f"rows to {listing(map(repr, titles))}. If not, {otherwise}."
        )
    return sheet


def _tabs(name: str, content: bytes, wanted: str | int | None) -> dict[str, _Tab]:
    from openpyxl import load_workbook

    def opened(data_only: bool) -> Any:
        return closing(load_workbook(io.BytesIO(content), read_only=True, data_only=data_only))

    tabs = {}
    with opened(data_only=True) as book:
        for title in _titles(name, [sheet.title for sheet in book.worksheets], wanted):
            tabs[title], valueless = _values(name, book[title])
            if valueless:
                with opened(data_only=False) as formulas:
                    for cell in _stored_cells(name, formulas[title]):
                        if cell.data_type == "f" and (cell.row, cell.column) in valueless:
                            tabs[title].add_fault(cell, UNCALCULATED)
    return tabs


def _titles(name: str, titles: list[str], wanted: str | int | None) -> list[str]:
    if wanted is None:
        return titles
    if isinstance(wanted, int) and 0 <= wanted < len(titles):
        return [titles[wanted]]
    if found := [title for title in titles if title.strip().casefold() == str(wanted).strip().casefold()]:
        return found[:1]
    raise DataError(f"{name} has no sheet {wanted!r}. Its sheets are: {listing(titles, LONG_LISTING)}.")


def _stored_cells(name: str, sheet: Any) -> Iterator[Any]:
    from openpyxl.cell.read_only import EMPTY_CELL

    sheet.reset_dimensions()  # Some programs state them wrongly.
    for number, row in enumerate(sheet.iter_rows(), start=1):
        if number > LAST_ROW:
            raise DataError(f"{name} has more than the {LAST_ROW:,} rows of a workbook. Save it as CSV.")
        yield from (cell for cell in row if cell is not EMPTY_CELL)


def _values(name: str, sheet: Any) -> tuple[_Tab, set[tuple[int, int]]]:
    """With the cells that are stored without a value, which may be formulas."""
    tab = _Tab()
    valueless = set()
    width = 0
    for cell in _stored_cells(name, sheet):
        value = cell.value
        if cell.data_type == "e":
            tab.add_fault(cell, str(value or "#N/A"))
        elif value is None and cell.data_type == "n":
            valueless.add((cell.row, cell.column))
        elif value not in (None, ""):
            is_whole = isinstance(value, float) and value.is_integer()
            tab.columns[cell.column][cell.row] = int(value) if is_whole else value
            width = max(width, cell.column)
            require_size(name, cell.row, width)
    return tab, valueless


def _frame(tab: _Tab) -> pd.DataFrame:
    """From the first row to the last that is filled, and without the empty columns."""
    rows = sorted(set().union(*tab.columns.values()))
    index = pd.Index(rows) if len(tab.columns) > 1 else pd.RangeIndex(rows[0], rows[-1] + 1)
    cells = np.full((len(index), len(tab.columns)), "", dtype=object)
    for position, (_, column) in enumerate(sorted(tab.columns.items())):
        cells[index.get_indexer(pd.Index(column)), position] = list(column.values())
    return pd.DataFrame(cells, index, dtype=object)


def _top(frame: pd.DataFrame) -> list[list[str]]:
    return [[str(cell).strip() for cell in row] for row in frame.head(SNIFFED_LINES).to_numpy()]


def _has_data(top: list[list[str]]) -> bool:
    def is_datum(cell: str) -> bool:
        return bool(LOOKS_NUMERIC.fullmatch(cell)) or cell[:4].isdigit()  # The second is a date.

    rows = sum(any(map(is_datum, row)) for row in top)
    is_short_table = len(top) == FEWEST_DATA_ROWS and any(map(is_datum, top[-1]))
    return rows >= FEWEST_DATA_ROWS or is_short_table


def _sheet(name: str, tab: _Tab, frame: pd.DataFrame, is_header: HeaderTest) -> Sheet:
    top = _top(frame)
    first, headless = find_header(name, top, is_header)
    skipped = first if headless else first + 1
    cells = frame.iloc[skipped:]
    positions = {column: position for position, column in enumerate(sorted(tab.columns))}
    faults = tuple(
        Fault(row, positions[column], cell)
        for (row, column), cell in tab.faults.items()
        if row in cells.index
    )
    return Sheet(name, top[first], lambda text: cells, headless=headless, faults=faults)
