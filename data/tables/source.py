"""Open a file or DataFrame as a header and cells, whatever program saved it."""

import codecs
import csv
import gzip
import io
import os
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..errors import DataError, warn

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
HeaderTest = Callable[[list[str]], bool]

MAX_BYTES = 2**31
FAST_BYTES = 2**20
MAX_CELLS = 500_000_000
MAX_COLUMNS = 100_000
SNIFFED_LINES = 200
WHITESPACE = " "
DELIMITERS = ("\t", ";", ",", "|", WHITESPACE)
LOOKS_NUMERIC = re.compile(r"[-+]?[\d.,' \u00a0\u202f]*\d[.,]?([eE][-+]?\d+)?")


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


def open_sheet(
    source: Source, is_header: HeaderTest, encoding: str | None = None, decimal: str | None = None
) -> Sheet:
    """Recognise the format by content, never by the file's name."""
    if isinstance(source, pd.DataFrame):
        return _frame_sheet("the DataFrame", source)
    if not isinstance(source, str | os.PathLike):
        raise DataError(f"Expected a path or a DataFrame, not {type(source).__name__}.")
    name = os.fspath(source)
    content = _read_bytes(name)
    if content.startswith(b"PAR1"):
        return _parquet_sheet(name, content)
    if content.startswith(b"PK\x03\x04"):
        return _workbook_sheet(name, content, is_header)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{name} is an old-style Excel workbook. Save it as xlsx or CSV.")
    return _text_sheet(name, _as_utf8(name, content, encoding), is_header, decimal)


def _read_bytes(name: str) -> bytes:
    path = Path(name).expanduser()
    too_large = DataError(f"{name} holds more than {MAX_BYTES / 2**30:g} GiB, the limit for one table.")
    try:
        if path.stat().st_size > MAX_BYTES:
            raise too_large
        content = path.read_bytes()
        if content.startswith(b"\x1f\x8b"):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"Cannot read {name}: {reason}. Check the path and the file.") from error
    if len(content) > MAX_BYTES:
        raise too_large
    return content


def _parse_binary(name: str, kind: str, parse: Callable[[], Any]) -> Any:
    try:
        return parse()
    except Exception as error:  # The parsers have no common exception for a damaged file.
        raise DataError(f"{name} is not a readable {kind} file ({error}). Save it again.") from error


def _as_utf8(name: str, content: bytes, encoding: str | None) -> bytes:
    encoding = encoding or _marked_encoding(content)
    if encoding is None and not content.isascii():
        try:
            content.decode("utf-8")
        except UnicodeDecodeError:
            encoding = "cp1252"
            warn(
                f"{name} is not UTF-8, so it was read as Windows-1252. If labels look wrong, pass encoding=."
            )
    if encoding is not None:
        try:
            content = content.decode(encoding).encode()
        except (UnicodeError, LookupError) as error:
            raise DataError(f"{name} is not {encoding} text. Save it as UTF-8, or pass encoding=.") from error
    if b"\x00" in content:
        raise DataError(f"{name} is not a text table. Save it as CSV, xlsx or Parquet.")
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a")


def _marked_encoding(content: bytes) -> str | None:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = content[0:200:2].count(0), content[1:200:2].count(0)
    if max(even, odd) > len(content[:200]) / 4 > min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _frame_sheet(name: str, frame: pd.DataFrame) -> Sheet:
    rows = frame.index
    if any(level is not None and level not in frame.columns for level in rows.names):
        frame = frame.reset_index(allow_duplicates=True)
    cells = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(rows.to_flat_index(), axis=0)
    return Sheet(name, [str(column) for column in frame.columns], lambda text: cells)


def _require_size(name: str, rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise DataError(
            f"{name} has {rows:,} rows of {columns:,} columns. The limits are {MAX_COLUMNS:,} columns and "
            f"{MAX_CELLS:,} cells. Keep only the columns needed, or merge equal rows with a count."
        )


def _parquet_sheet(name: str, content: bytes) -> Sheet:
    from pyarrow import parquet

    layout = _parse_binary(name, "Parquet", lambda: parquet.read_metadata(io.BytesIO(content)))
    _require_size(name, layout.num_rows, layout.num_columns)
    return _frame_sheet(name, _parse_binary(name, "Parquet", lambda: pd.read_parquet(io.BytesIO(content))))


def _workbook_sheet(name: str, content: bytes, is_header: HeaderTest) -> Sheet:
    members = _parse_binary(name, "xlsx", lambda: zipfile.ZipFile(io.BytesIO(content)).infolist())
    if sum(member.file_size for member in members) > MAX_BYTES:
        raise DataError(f"{name} unpacks to more than {MAX_BYTES / 2**30:g} GiB, the limit for one table.")

    def parse() -> dict[str, pd.DataFrame]:
        return pd.read_excel(io.BytesIO(content), sheet_name=None, header=None, dtype=object, na_filter=False)

    tabs = {title: tab for title, tab in _parse_binary(name, "xlsx", parse).items() if not tab.empty}
    tops = {
        title: tab.head(SNIFFED_LINES).map(lambda c: str(c).strip()).values.tolist()
        for title, tab in tabs.items()
    }
    titles = [title for title in tabs if any(map(is_header, tops[title]))] or list(tabs)
    if len(titles) != 1:
        found = f"tables on several sheets ({', '.join(titles)})" if titles else "no table"
        raise DataError(f"{name} has {found}. Pass pandas.read_excel(path, sheet_name=...) instead.")
    tab, top = tabs[titles[0]], tops[titles[0]]
    first, headless = _find_header(name, top, is_header)
    cells = tab.set_axis(tab.index + 1).iloc[first + (not headless) :]
    return Sheet(name, top[first], lambda text: cells, headless=headless)


def _find_header(name: str, rows: list[list[str]], is_header: HeaderTest) -> tuple[int, bool]:
    """The row where the table starts, and whether that row is already data."""
    filled = [number for number, row in enumerate(rows) if any(row)]
    if not filled:
        raise DataError(f"{name} is empty.")
    if named := [number for number in filled if is_header(rows[number])]:
        return max(named, key=lambda number: sum(map(bool, rows[number]))), False
    numeric = [number for number in filled if any(map(LOOKS_NUMERIC.fullmatch, rows[number]))]
    above = [number for number in filled if not numeric or number < numeric[0]]
    above = [number for number in above if not rows[number][0].startswith("#")]
    if above:
        width = max(sum(map(bool, rows[number])) for number in filled)
        full = [number for number in above if sum(map(bool, rows[number])) >= max(width - 1, 2)]
        return full[0] if full else above[-1 if numeric else 0], False
    return (numeric or filled)[0], True


def _split(line: str, delimiter: str) -> list[str]:
    line = line.strip().replace("\t", " ") if delimiter == WHITESPACE else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def _detect_delimiter(lines: list[str]) -> str | None:
    """The first delimiter that splits most lines; None for a single column."""
    lines = [line for line in lines if line.strip() and not line.startswith("#")]
    for delimiter in DELIMITERS:
        widths = Counter(len(_split(line, delimiter)) > 1 for line in lines)
        if widths[True] > widths[False]:
            return delimiter
    return None


def _text_sheet(name: str, content: bytes, is_header: HeaderTest, decimal: str | None) -> Sheet:
    top = list(islice(io.BytesIO(content), SNIFFED_LINES)) or [b""]
    _require_size(
        name,
        int(np.count_nonzero(np.frombuffer(content, np.uint8) == ord("\n"))),
        max(line.count(mark.encode()) for line in top[-2:] for mark in DELIMITERS[:4]) + 1,
    )
    lines = [line.decode().removesuffix("\n") for line in top]
    if re.fullmatch(r"sep=.", lines[0]):
        delimiter: str | None = lines[0][-1]
        lines[0] = ""
    else:
        delimiter = _detect_delimiter(lines)
    rows = [_split(line, delimiter or "\x1f") for line in lines]
    first, headless = _find_header(name, rows, is_header)
    if len(rows[first]) == 1 and all(
        LOOKS_NUMERIC.fullmatch(x.strip()) for x in lines[first + 1 :] if x.strip()
    ):
        delimiter = None  # The commas or spaces are inside the numbers of a lone column.
    elif delimiter == WHITESPACE and is_header([lines[first].strip()]):
        delimiter, rows[first] = None, [lines[first].strip()]
    skipped = first + (not headless)
    width = len(rows[first]) if delimiter is None else max(map(len, rows[first:]))
    header = rows[first] + [""] * (width - len(rows[first]))
    body = content[sum(map(len, top[:skipped])) :]
    # Beside semicolons or decimal commas, "1.234" may mean a thousand, so the fast parser may not decide.
    commas = (
        re.search(rb'"[-+\d.]*\d,\d', body)
        if delimiter == "," and b'"' in body
        else delimiter != "," and b"," in body
    )
    points_are_decimal = decimal == "." or (decimal is None and delimiter != ";" and not commas)

    def cells(text: Collection[int]) -> pd.DataFrame:
        frame = _parse_text(name, body, delimiter, width, text if points_are_decimal else range(width))
        return frame.set_axis(pd.RangeIndex(len(frame)) + skipped + 1)

    return Sheet(name, header, cells, delimiter or "", headless, len(rows[first]) == width - 1)


def _parse_plain_text(body: bytes, delimiter: str, width: int, text: Collection[int]) -> pd.DataFrame:
    import pyarrow
    from pyarrow import csv as arrow

    labels = {str(position): pyarrow.dictionary(pyarrow.int32(), pyarrow.string()) for position in text}
    table = arrow.read_csv(
        pyarrow.py_buffer(body),
        arrow.ReadOptions(column_names=list(map(str, range(width)))),
        arrow.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
        arrow.ConvertOptions(column_types=labels, null_values=[""], strings_can_be_null=True),
    )
    return table.to_pandas(split_blocks=True).set_axis(range(width), axis=1)


def _parse_text(
    name: str, body: bytes, delimiter: str | None, width: int, text: Collection[int]
) -> pd.DataFrame:
    if len(body) > FAST_BYTES and delimiter not in (None, WHITESPACE) and b'"' not in body:
        with suppress(
            ValueError
        ):  # Arrow is strict. What it refuses goes to pandas, which explains or copes.
            return _parse_plain_text(body, str(delimiter), width, text)
    try:
        return pd.read_csv(
            io.BytesIO(body),
            sep=r"\s+" if delimiter == WHITESPACE else delimiter or "\x1f",
            names=range(width),
            index_col=False,
            dtype=dict.fromkeys(text, str),
            keep_default_na=False,
            na_values=[""],
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        reason = str(error).split("C error:")[-1].strip()
        raise DataError(
            f"{name} is not a regular table. Counting lines from below the header: {reason}. "
            "Look for a stray separator or quote."
        ) from error
