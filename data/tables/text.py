"""Text tables, in any usual encoding and with any usual separator."""

import csv
import io
import re
from collections.abc import Collection
from itertools import islice
from typing import Any

import pandas as pd

from ..errors import DataError
from .sheet import LOOKS_NUMERIC, SNIFFED_LINES, HeaderTest, Sheet, find_header, require_size

ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
"""With other code pages on offer, a table's few accents are too often taken for Cyrillic or Chinese."""
OTHER_LATIN = ("cp1250", "cp1254", "cp1257", "mac-roman")
LEAST_LEAD = 1.4
"""Of another code page over the Western one. A few accents fit several about equally."""
HEADER_WORDS = 3
"""The first words are judged with the accented ones, so that no lone word decides."""
BETWEEN_WORDS = re.compile(r"[\s\d,;|\u2013-\u2026€°µ±]+")
DELIMITERS = [",", ";", "\t", "|"]
SNIFFED_CHARACTERS = 20_000
WHITESPACE = " "
CLOSING_FENCE = "\n```"
"""Of a table that was copied from Markdown. It would read as a label on a row of its own."""
NO_DELIMITER = "\x1f"
"""For a lone column: the parsers need a delimiter, and no text holds this one."""
DECIMAL_POINT = re.compile(r"[-+]?(?![1-9]\d{0,2}\.\d{3}$)\d*\.\d+([eE][-+]?\d+)?")
"""A number whose point cannot be a thousands separator."""


def decoded(name: str, content: bytes, encoding: str | None) -> str:
    import chardet

    content = content.rstrip(b"\x1a")
    found = (
        encoding
        or chardet.detect(content, include_encodings=ENCODINGS, max_bytes=len(content) + 1)["encoding"]
    )
    if found is None:
        raise DataError(f"{name} is not a text table. Save it as CSV, xlsx or Parquet, or pass encoding=.")
    try:
        text = io.TextIOWrapper(io.BytesIO(content), found).read()
    except (UnicodeError, LookupError) as error:
        raise DataError(f"{name} is not {found} text. Save it as UTF-8, or pass encoding=.") from error
    if "\x00" in text:
        raise DataError(f"{name} is damaged, or is not {found} text: it holds a null character.")
    if encoding is None and found == "Windows-1252" and not _is_western(text):
        raise DataError(
            f"{name} is not Unicode, and may not be Western text. Name its code page: encoding='cp1252' is "
            "Western, 'cp1250' Central European and 'cp1251' Cyrillic."
        )
    return text.removeprefix("\ufeff")


def _is_western(text: str) -> bool:
    """Any bytes decode as Western text. Other alphabets then give runs of accents, and unlikely words."""
    import chardet

    accented = [word for word in dict.fromkeys(BETWEEN_WORDS.split(text)) if not word.isascii()]
    if not accented:
        return True
    words = " ".join([*BETWEEN_WORDS.split(text, HEADER_WORDS)[:-1], *accented])
    content = words.encode("cp1252")
    western, other = (
        chardet.detect(content, include_encodings=pages, no_match_encoding=pages[0])
        for pages in (["cp1252"], OTHER_LATIN)
    )
    is_alike = content.decode(other["encoding"] or "cp1252", "replace") == words
    is_likely = is_alike or other["confidence"] < LEAST_LEAD * western["confidence"]
    return is_likely and not re.search(r"[^\x00-\x7f]{3}", words)


def text_sheet(name: str, text: str, is_header: HeaderTest, decimal: str | None) -> Sheet:
    content = text.rstrip("\n").removesuffix(CLOSING_FENCE).encode() + b"\n"
    top = list(islice(io.BytesIO(content), SNIFFED_LINES)) or [b""]
    lines = [line.decode() for line in top]
    stated = re.fullmatch(r"sep=(.)\n", lines[0])
    lines[0] = "\n" if stated else lines[0]
    delimiter = stated[1] if stated else _delimiter(lines)
    rows, ends = _records(name, lines, delimiter)
    first, headless = find_header(name, rows, is_header)
    heading, below = lines[ends[first + 1] - 1].strip(), filter(str.strip, lines[ends[first + 1] :])
    is_in_numbers = len(rows[first]) == 1 and all(LOOKS_NUMERIC.fullmatch(line.strip()) for line in below)
    if is_in_numbers or (delimiter == WHITESPACE and is_header([heading])):
        delimiter = NO_DELIMITER  # The commas or spaces are inside the cells of a lone column.
        rows, ends = _records(name, lines, delimiter)
    skipped = first if headless else first + 1
    width = max(map(len, rows[first:]))
    require_size(name, content.count(b"\n"), width)
    body = content[sum(map(len, top[: ends[skipped]])) :]

    def has_decimal_point(position: int) -> bool:
        cells = (row[position] for row in rows[skipped:] if position < len(row))
        return decimal == "." or (decimal is None and any(map(DECIMAL_POINT.fullmatch, cells)))

    def cells(as_text: Collection[int]) -> pd.DataFrame:
        frame = _parsed(name, body, delimiter, names=range(width), dtype=dict.fromkeys(as_text, str))
        floats = [position for position, dtype in enumerate(frame.dtypes) if dtype.kind == "f"]
        doubtful = [position for position in floats if not has_decimal_point(position)]
        if doubtful and b"." in body:
            frame[doubtful] = _parsed(name, body, delimiter, names=range(width), dtype=str)[doubtful]
        return frame.set_axis(pd.RangeIndex(len(frame)) + skipped + 1)

    header = rows[first] + [""] * (width - len(rows[first]))
    return Sheet(name, header, cells, delimiter, headless, header_is_short=len(rows[first]) == width - 1)


def _delimiter(lines: list[str]) -> str:
    from clevercsv import Detector

    lines = [line for line in lines if line.strip() and not line.startswith("#")]
    dialect = Detector().detect("".join(lines)[:SNIFFED_CHARACTERS], DELIMITERS)
    if dialect is not None and dialect.delimiter:
        return dialect.delimiter
    return WHITESPACE if 2 * sum(len(line.split()) > 1 for line in lines) > len(lines) else NO_DELIMITER


def _records(name: str, lines: list[str], delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The rows, and the line at which each starts. A quoted cell may hold line breaks."""
    if delimiter == WHITESPACE:
        lines = [line.strip().replace("\t", " ") for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        records = [([cell.strip() for cell in row], reader.line_num) for row in reader]
    except csv.Error as error:
        raise DataError(f"{name} is not a regular table: {error}. Look for a stray quote.") from error
    return [row for row, _ in records], [0, *(end for _, end in records)]


def _parsed(name: str, body: bytes, delimiter: str, **columns: Any) -> pd.DataFrame:
    try:
        return pd.read_csv(
            io.BytesIO(body),
            sep=r"\s+" if delimiter == WHITESPACE else delimiter,
            index_col=False,
            keep_default_na=False,
            na_values=[""],
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
            **columns,
        )
    except pd.errors.ParserError as error:
        reason = str(error).split("C error:")[-1].strip()
        raise DataError(
            f"{name} is not a regular table. Counting lines from below the header: {reason}. "
            "Look for a stray separator or quote."
        ) from error
