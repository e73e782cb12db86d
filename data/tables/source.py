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
from .packing import Packed, is_workbook, read_file, unpacked
from .sheet import HeaderTest, Sheet, parse_binary, require_size
from .text import decoded, text_sheet
from .workbook import Join, workbook_sheet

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
    source: Source | Packed, is_header: HeaderTest, options: FileOptions, join: Join | None = None
) -> Sheet:
    """With the columns marked that the caller wants left out."""
    sheet = _opened(source, is_header, options, join)
    unread = {title.casefold() for title in sheet.unread}
    names = [name for name in names_in(options.ignore, sheet.header) if name.casefold() not in unread]
    return replace(sheet, ignored={find_column(sheet.name, sheet.names, "ignore", name) for name in names})


def _opened(source: Source | Packed, is_header: HeaderTest, options: FileOptions, join: Join | None) -> Sheet:
    """Recognise the format by content, never by the file's name."""
    if options.decimal not in (None, ".", ","):
        raise DataError(f"decimal must be '.' or ',', not {options.decimal!r}.")
    if isinstance(source, pd.DataFrame):
        _refuse_sheet("the DataFrame", options)
        return _frame_sheet("the DataFrame", source)
    if not isinstance(source, str | os.PathLike | Packed):
        raise DataError(f"Expected a path or a DataFrame, not {type(source).__name__}.")
    name, content = source if isinstance(source, Packed) else read_file(os.fspath(source))
    content = unpacked(name, content)
    if is_workbook(name, content):
        return workbook_sheet(name, content, is_header, options.sheet, names_in(options.ignore), join)
    _refuse_sheet(name, options)
    if content.startswith(PARQUET):
        return _parquet_sheet(name, content)
    return text_sheet(name, decoded(name, content, options.encoding), is_header, options.decimal)


def _refuse_sheet(name: str, options: FileOptions) -> None:
    if options.sheet is not None:
        raise DataError(f"{name} is not a workbook, so it has no sheet {options.sheet!r}. Leave sheet= out.")


def _frame_sheet(name: str, frame: pd.DataFrame) -> Sheet:
    rows = frame.index
    if any(level is not None and level not in frame.columns for level in rows.names):
        frame = frame.reset_index(allow_duplicates=True)
    cells = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(rows.to_flat_index())
    for at, column in cells.items():
        if column.dtype == object and not column.map(is_hashable).all():
            cells[at] = cells[at].map(str)
    return Sheet.of(name, [str(column) for column in frame.columns], cells)


def _parquet_sheet(name: str, content: bytes) -> Sheet:
    from pyarrow import parquet

    layout = parse_binary(name, "Parquet", lambda: parquet.read_metadata(io.BytesIO(content)))
    require_size(name, layout.num_rows, layout.num_columns)
    return _frame_sheet(name, parse_binary(name, "Parquet", lambda: pd.read_parquet(io.BytesIO(content))))
