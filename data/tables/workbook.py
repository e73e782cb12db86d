"""The sheets of an xlsx workbook."""

import io
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any

import pandas as pd

from ..errors import LONG_LISTING, DataError, listing
from .column import Fault
from .sheet import LOOKS_NUMERIC, SNIFFED_LINES, HeaderTest, Sheet, find_header, parsing, require_size

LAST_ROW = 2**20
"""Of the format."""
Join = Callable[[str, dict[str, Sheet]], tuple[Sheet, list[str]] | None]
"""From a workbook's name and sheets to one table and the titles of its parts, if there are such."""


def chosen_sheet(
    name: str,
    tabs: dict[str, pd.DataFrame],
    is_header: HeaderTest,
    wanted: str | int | None,
    ignored: list[str],
    join: Join | None,
) -> tuple[Sheet, list[str]]:
    """The sheet with a table, and the titles of the others in lower case."""
    skipped = {title.casefold() for title in ignored}
    sheets, headed, with_data = {}, [], []
    for title, frame in tabs.items():
        if frame.empty or title.casefold() in skipped:
            continue
        top = [[str(cell).strip() for cell in row] for row in frame.head(SNIFFED_LINES).to_numpy()]
        first, headless = find_header(name, top, is_header)
        sheets[title] = Sheet.of(name, top[first], frame.iloc[first + (not headless) :], headless)
        headed += [title] * any(map(is_header, top))
        with_data += [title] * _has_data(top)
    titles = headed or with_data or list(sheets)
    if join is not None and (joined := join(name, sheets)) is not None:
        sheet, titles = joined
    elif len(titles) == 1:
        sheet = sheets[titles[0]]
    elif not titles:
        raise DataError(f"{name} has no table{'' if wanted is None else f' on the sheet {wanted!r}'}.")
    else:
        raise DataError(
            f"{name} has tables on several sheets ({listing(titles)}). If they are parts of one data set, "
            f"copy them to one sheet. If not, choose one, as in sheet={titles[0]!r}."
        )
    if (unread := [title for title in with_data if title not in titles]) and join is not take_one:
        raise DataError(
            f"{name} also has data on the sheet {listing(map(repr, unread))}. If they are part of the data "
            f"set, copy them to {listing(map(repr, titles))}. If not, pass "
            f"ignore={','.join([*ignored, *unread])!r}."
        )
    return sheet, [title.casefold() for title in tabs if title not in titles]


def take_one(name: str, sheets: dict[str, Sheet]) -> None:
    """The `Join` for a table that shares its workbook with others, as counts do with their samples."""


def read_tabs(name: str, content: bytes, wanted: str | int | None) -> dict[str, pd.DataFrame]:
    """By title, the cells of the sheet that is `wanted`, or else of all."""
    with parsing(name, "xlsx"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles and extensions.
        with _opened(content, data_only=True) as book:
            titles = _titles(name, [sheet.title for sheet in book.worksheets], wanted)
            return {title: _frame(_values(name, content, book[title])) for title in titles}


def _opened(content: bytes, data_only: bool) -> Any:
    from openpyxl import load_workbook

    return closing(load_workbook(io.BytesIO(content), read_only=True, data_only=data_only))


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


def _values(name: str, content: bytes, sheet: Any) -> dict[int, dict[int, Any]]:
    """By column and row, so that a stray cell takes no memory."""
    columns: dict[int, dict[int, Any]] = defaultdict(dict)
    valueless, width = set(), 0
    for cell in _stored_cells(name, sheet):
        if cell.data_type == "e":
            columns[cell.column][cell.row] = Fault.at(cell.coordinate, cell.value or "#N/A")
        elif (value := cell.value) is None and cell.data_type == "n":
            valueless.add(cell.coordinate)
        elif value is not None and str(value).strip():
            is_whole = isinstance(value, float) and value % 1 == 0
            columns[cell.column][cell.row] = int(value) if is_whole else value
            require_size(name, cell.row, width := max(width, cell.column))
    if valueless:
        with _opened(content, data_only=False) as formulas:
            for cell in _stored_cells(name, formulas[sheet.title]):
                if cell.data_type == "f" and cell.coordinate in valueless:
                    why = "a formula that was never calculated"
                    columns[cell.column][cell.row] = Fault.at(cell.coordinate, why)
    return columns


def _frame(columns: dict[int, dict[int, Any]]) -> pd.DataFrame:
    """Without the empty columns and rows. In a lone column, a hole is a lost value."""
    rows = sorted(set().union(*columns.values()))
    rows = list(range(rows[0], rows[-1] + 1)) if len(columns) == 1 else rows
    ordered = [columns[number] for number in sorted(columns)]
    cells = [[column.get(row, "") for column in ordered] for row in rows]
    return pd.DataFrame(cells, rows, dtype=object)


def _has_data(top: list[list[str]]) -> bool:
    """A sheet with one row of numbers or dates among several of text is taken for a cover."""
    has_datum = [any(LOOKS_NUMERIC.fullmatch(cell) or cell[:4].isdigit() for cell in row) for row in top]
    return sum(has_datum) > 1 or has_datum == [False, True]
