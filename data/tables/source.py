"""Open a file or DataFrame as a header and cells, whatever program saved it."""

import io
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import pandas as pd
from pandas.api.types import is_hashable

from ..errors import DataError
from .headers import find_column
from .packing import Member, is_workbook, unpacked
from .sheet import HeaderTest, Sheet, parsing, require_size
from .text import decoded, text_sheet
from .workbook import Join, chosen_sheet, read_tabs

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Ignored: TypeAlias = str | Sequence[str] | None
PARQUET = b"PAR1"


class FileOptions(NamedTuple):
    """What a caller may say about a file, in any reader."""

    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    ignore: Ignored = None


def names_in(ignore: Ignored, header: Sequence[str] = ()) -> list[str]:
    """From a list, or from text with commas between the names."""
    if not isinstance(ignore, str):
        return [str(name) for name in ignore or ()]
    return [name.strip() for name in ([ignore] if ignore in header else ignore.split(","))]


def open_sheet(
    source: Source | Member, is_header: HeaderTest, options: FileOptions, join: Join | None = None
) -> Sheet:
    """With the caller's decimal mark, and the columns marked that the caller wants left out."""
    if options.decimal not in (None, ".", ","):
        raise DataError(f"decimal must be '.' or ',', not {options.decimal!r}.")
    if not isinstance(source, pd.DataFrame | str | os.PathLike | Member):
        raise DataError(f"Expected a path or a DataFrame, not {type(source).__name__}.")
    name, content = ("the DataFrame", b"") if isinstance(source, pd.DataFrame) else unpacked(source)
    unread: list[str] = []
    # The format is recognised by content, never by the file's name.
    if is_workbook(name, content):
        tabs = read_tabs(name, content, options.sheet)
        sheet, unread = chosen_sheet(name, tabs, is_header, options.sheet, names_in(options.ignore), join)
    elif options.sheet is not None:
        raise DataError(f"{name} is not a workbook, so it has no sheet {options.sheet!r}. Leave sheet= out.")
    elif isinstance(source, pd.DataFrame):
        sheet = _frame_sheet(name, source)
    elif content.startswith(PARQUET):
        sheet = _frame_sheet(name, _parquet_frame(name, content))
    else:
        sheet = text_sheet(name, decoded(name, content, options.encoding), is_header, options.decimal)
    columns = [each for each in names_in(options.ignore, sheet.header) if each.casefold() not in unread]
    ignored = {find_column(name, sheet.names, "ignore", each) for each in columns}
    return replace(sheet, decimal=options.decimal, ignored=ignored)


def _frame_sheet(name: str, frame: pd.DataFrame) -> Sheet:
    rows = frame.index.to_flat_index() if frame.index.is_unique else pd.RangeIndex(len(frame))
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    cells = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(rows)
    for at, column in cells.items():
        if column.dtype == object and not column.map(is_hashable).all():
            cells[at] = cells[at].map(str)
    return Sheet.of(name, [str(column) for column in frame.columns], cells)


def _parquet_frame(name: str, content: bytes) -> pd.DataFrame:
    from pyarrow import parquet

    with parsing(name, "Parquet"):
        layout = parquet.read_metadata(io.BytesIO(content))
        require_size(name, layout.num_rows, layout.num_columns)
        return pd.read_parquet(io.BytesIO(content))
