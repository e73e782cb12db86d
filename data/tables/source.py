"""Open a file or DataFrame as a header and cells, whatever program saved it."""

import io
import os
from typing import NamedTuple, TypeAlias

import pandas as pd

from ..errors import DataError
from .packing import PARQUET, ZIP, Packed, read_bytes, unpacked
from .sheet import HeaderTest, Sheet, parse_binary, require_size
from .text import as_utf8, text_sheet
from .workbook import Join, workbook_sheet

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"


class FileOptions(NamedTuple):
    """What a caller may say about a file, in any reader."""

    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None


def open_sheet(
    source: Source | Packed, is_header: HeaderTest, options: FileOptions, join: Join | None = None
) -> Sheet:
    """Recognise the format by content, never by the file's name."""
    if options.decimal not in (None, ".", ","):
        raise DataError(f"decimal must be '.' or ',', not {options.decimal!r}.")
    if isinstance(source, pd.DataFrame):
        _refuse_sheet("the DataFrame", options)
        return _frame_sheet("the DataFrame", source)
    if not isinstance(source, str | os.PathLike | Packed):
        raise DataError(f"Expected a path or a DataFrame, not {type(source).__name__}.")
    if isinstance(source, Packed):
        name, content = source
    else:
        name = os.fspath(source)
        content = read_bytes(name)
    content = unpacked(name, content)
    if content.startswith(ZIP):
        return workbook_sheet(name, content, is_header, options.sheet, join)
    if content.startswith(OLD_WORKBOOK):
        raise DataError(f"{name} is an old-style Excel workbook. Save it as xlsx or CSV.")
    _refuse_sheet(name, options)
    if content.startswith(PARQUET):
        return _parquet_sheet(name, content)
    return text_sheet(name, as_utf8(name, content, options.encoding), is_header, options.decimal)


def _refuse_sheet(name: str, options: FileOptions) -> None:
    if options.sheet is not None:
        raise DataError(f"{name} is not a workbook, so it has no sheet {options.sheet!r}. Leave sheet= out.")


def _frame_sheet(name: str, frame: pd.DataFrame) -> Sheet:
    rows = frame.index
    if any(level is not None and level not in frame.columns for level in rows.names):
        frame = frame.reset_index(allow_duplicates=True)
    cells = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(rows.to_flat_index(), axis=0)
    return Sheet(name, [str(column) for column in frame.columns], lambda text: cells)


def _parquet_sheet(name: str, content: bytes) -> Sheet:
    from pyarrow import parquet

    layout = parse_binary(name, "Parquet", lambda: parquet.read_metadata(io.BytesIO(content)))
    require_size(name, layout.num_rows, layout.num_columns)
    return _frame_sheet(name, parse_binary(name, "Parquet", lambda: pd.read_parquet(io.BytesIO(content))))
