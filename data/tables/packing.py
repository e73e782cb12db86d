"""The bytes of a table, from a plain file, a gzip file or a zip, within the limits of size."""

import gzip
import io
import os
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from ..errors import DataError, listing
from .sheet import parse_binary, require_size
from .text import sniffed_width

MAX_BYTES = 2**31
CHUNK_BYTES = 2**22
KEPT_BYTES = 2**26
"""A packed table that is larger than this is measured first, and unpacked only if it is within the limits."""
GZIP, ZIP, PARQUET = b"\x1f\x8b", b"PK\x03\x04", b"PAR1"
WORKBOOK_PART = "[Content_Types].xml"


class Packed(NamedTuple):
    """A file inside a zip."""

    name: str
    content: bytes


def read_bytes(name: str) -> bytes:
    path = Path(name).expanduser()
    try:
        _require_bytes(name, path.stat().st_size)
        return path.read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {name}: {error.strerror}. Check the path and the file.") from error


def unpacked(name: str, content: bytes) -> bytes:
    """The one table in a zip or a gzip file. Anything else, such as a workbook, is returned as it is."""
    if content.startswith(ZIP) and not _is_workbook(name, content):
        archive = open_zip(name, io.BytesIO(content))
        found = files_in(archive)
        if len(found) != 1:
            names = listing(member.filename for member in found) or "none"
            raise DataError(f"{name} must hold one table, and its files are: {names}. Unpack it first.")
        content = member_of(name, archive, found[0]).content
    if content.startswith(GZIP):
        content = _inflated(name, "gzip", lambda: gzip.GzipFile(fileobj=io.BytesIO(content)))
    if content.startswith(ZIP):
        if not _is_workbook(name, content):
            raise DataError(f"{name} holds another zip. Unpack it first.")
        parts = open_zip(name, io.BytesIO(content)).infolist()
        _require_bytes(name, sum(part.file_size for part in parts))
    return content


def open_zip(name: str, file: Any) -> zipfile.ZipFile:
    archive = parse_binary(name, "zip or xlsx", lambda: zipfile.ZipFile(file))
    for member in archive.infolist():
        _require_bytes(f"{name}/{member.filename}", member.file_size)
    return archive


def files_in(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """Without the folders, and what macOS adds."""

    def is_file(member: zipfile.ZipInfo) -> bool:
        is_hidden = any(part.startswith((".", "__MACOSX")) for part in PurePosixPath(member.filename).parts)
        return not member.filename.endswith("/") and not is_hidden

    return [member for member in archive.infolist() if is_file(member)]


def member_of(name: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Packed:
    name = f"{name}/{member.filename}"
    return Packed(name, _inflated(name, "zip", partial(archive.open, member)))


def tables_in(source: Any, suffixes: tuple[str, ...]) -> list[Callable[[], Any]]:
    """A way to load each file of a zip that ends in one of `suffixes`; or else just the source itself."""
    if not isinstance(source, str | os.PathLike) or not zipfile.is_zipfile(Path(source).expanduser()):
        return [lambda: source]
    name, path = os.fspath(source), Path(source).expanduser()

    def load(member: zipfile.ZipInfo) -> Packed:
        with open_zip(name, path) as archive:
            return member_of(name, archive, member)

    with open_zip(name, path) as archive:
        if WORKBOOK_PART in archive.namelist():
            return [lambda: source]
        return [
            partial(load, member)
            for member in files_in(archive)
            if member.filename.lower().endswith(suffixes)
        ]


def _is_workbook(name: str, content: bytes) -> bool:
    return WORKBOOK_PART in open_zip(name, io.BytesIO(content)).namelist()


def _require_bytes(name: str, size: int) -> None:
    if size > MAX_BYTES:
        raise DataError(f"{name} holds more than {MAX_BYTES / 2**30:g} GiB, the limit for one table.")


def _inflated(name: str, kind: str, open_stream: Callable[[], Any]) -> bytes:
    def chunks() -> Iterator[bytes]:
        with open_stream() as stream:
            yield from iter(partial(stream.read, CHUNK_BYTES), b"")

    def inflate() -> bytes:
        kept: list[bytes] = []
        size = lines = width = 0
        for chunk in chunks():
            if size == 0 and not chunk.startswith((GZIP, ZIP, PARQUET)):
                width = sniffed_width(chunk)
            size += len(chunk)
            lines += chunk.count(b"\n")
            _require_bytes(name, size)
            require_size(name, lines, width)
            if size <= KEPT_BYTES:
                kept.append(chunk)
        return b"".join(kept if size <= KEPT_BYTES else chunks())

    return parse_binary(name, kind, inflate)
