"""Text tables, in any usual encoding and with any usual separator."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from itertools import islice

import numpy as np
import pandas as pd

from ..errors import DataError, warn
from .sheet import LOOKS_NUMERIC, SNIFFED_LINES, HeaderTest, Sheet, find_header, require_size

FAST_BYTES = 2**20
SNIFFED_BYTES = 200
WHITESPACE = " "
MARKS = ("\t", ";", ",", "|")
DELIMITERS = (*MARKS, WHITESPACE)
NO_DELIMITER = "\x1f"
"""For a lone column: the parsers need a delimiter, and no text holds this one."""


def as_utf8(name: str, content: bytes, encoding: str | None) -> bytes:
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
    start = content[:SNIFFED_BYTES]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def sniffed_width(content: bytes) -> int:
    """About how many columns there are."""
    top = list(islice(io.BytesIO(content), SNIFFED_LINES)) or [b""]
    return max(line.count(mark.encode()) for line in top[-2:] for mark in MARKS) + 1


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


def text_sheet(name: str, content: bytes, is_header: HeaderTest, decimal: str | None) -> Sheet:
    top = list(islice(io.BytesIO(content), SNIFFED_LINES)) or [b""]
    line_ends = int(np.count_nonzero(np.frombuffer(content, np.uint8) == ord("\n")))
    require_size(name, line_ends, sniffed_width(content))
    lines = [line.decode().removesuffix("\n") for line in top]
    if re.fullmatch(r"sep=.", lines[0]):
        delimiter: str | None = lines[0][-1]
        lines[0] = ""
    else:
        delimiter = _detect_delimiter(lines)
    rows = [_split(line, delimiter or NO_DELIMITER) for line in lines]
    first, headless = find_header(name, rows, is_header)
    below = [line.strip() for line in lines[first + 1 :] if line.strip()]
    if len(rows[first]) == 1 and all(map(LOOKS_NUMERIC.fullmatch, below)):
        delimiter = None  # The commas or spaces are inside the numbers of a lone column.
    elif delimiter == WHITESPACE and is_header([lines[first].strip()]):
        delimiter = None
        rows[first] = [lines[first].strip()]
    skipped = first if headless else first + 1
    width = len(rows[first]) if delimiter is None else max(map(len, rows[first:]))
    header = rows[first] + [""] * (width - len(rows[first]))
    body = content[sum(map(len, top[:skipped])) :]
    # Beside semicolons or decimal commas, "1.234" may mean a thousand, so the fast parser may not decide.
    points_are_decimal = decimal == "." or (
        decimal is None and delimiter != ";" and not _has_commas_in_cells(body, delimiter)
    )

    def cells(text: Collection[int]) -> pd.DataFrame:
        frame = _parse_text(name, body, delimiter, width, text if points_are_decimal else range(width))
        return frame.set_axis(pd.RangeIndex(len(frame)) + skipped + 1)

    return Sheet(
        name, header, cells, delimiter or "", headless, header_is_short=len(rows[first]) == width - 1
    )


def _has_commas_in_cells(body: bytes, delimiter: str | None) -> bool:
    if delimiter != ",":
        return b"," in body
    return b'"' in body and re.search(rb'"[-+\d.]*\d,\d', body) is not None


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
        # Arrow is strict. What it refuses goes to pandas, which explains or copes.
        with suppress(ValueError):
            return _parse_plain_text(body, str(delimiter), width, text)
    try:
        return pd.read_csv(
            io.BytesIO(body),
            sep=r"\s+" if delimiter == WHITESPACE else delimiter or NO_DELIMITER,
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
