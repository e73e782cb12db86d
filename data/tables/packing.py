"""The bytes of a table, from a plain file, a compressed one or a zip, within the limits of size."""

import bz2
import gzip
import io
import lzma
import os
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import filetype

from ..errors import DataError, listing
from .sheet import MAX_CELLS, parse_binary

MAX_BYTES = 2**31
CHUNK_BYTES = 2**22
KEPT_BYTES = 2**26
"""A larger table is measured first, so that one beyond the limits is never held in memory."""
OPENERS: dict[str, Callable[..., Any]] = {"gz": gzip.open, "bz2": bz2.open, "xz": lzma.open}
WORKBOOK_PART = "[Content_Types].xml"


class Packed(NamedTuple):
    """A file as it is stored, or one from a zip."""

    name: str
    content: bytes


def read_file(name: str) -> Packed:
    path = Path(name).expanduser()
    try:
        _require_bytes(name, path.stat().st_size)
        return Packed(name, path.read_bytes())
    except OSError as error:
        raise DataError(f"Cannot read {name}: {error.strerror}. Check the path and the file.") from error


def unpacked(name: str, content: bytes) -> bytes:
    """The one table in a zip or a compressed file. Anything else, such as a workbook, stays as it is."""
    if (archive := _zip_in(name, content)) and WORKBOOK_PART not in archive.namelist():
        if len(found := files_in(archive)) != 1:
            names = listing(member.filename for member in found) or "none"
            raise DataError(f"{name} must hold one table, and its files are: {names}. Unpack it first.")
        content = member_of(name, archive, found[0]).content
    if (kind := filetype.guess_extension(content)) in OPENERS:
        content = _inflated(name, kind, lambda: OPENERS[kind](io.BytesIO(content)))
    return content


def is_workbook(name: str, content: bytes) -> bool:
    if (archive := _zip_in(name, content)) and WORKBOOK_PART not in archive.namelist():
        raise DataError(f"{name} holds another zip. Unpack it first.")
    _require_bytes(name, sum(part.file_size for part in archive.infolist()) if archive else 0)
    return archive is not None


def _zip_in(name: str, content: bytes) -> zipfile.ZipFile | None:
    return open_zip(name, io.BytesIO(content)) if zipfile.is_zipfile(io.BytesIO(content)) else None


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


def _require_bytes(name: str, size: int) -> None:
    if size > MAX_BYTES:
        raise DataError(f"{name} holds more than {MAX_BYTES / 2**30:g} GiB, the limit for one table.")


def _inflated(name: str, kind: str, open_stream: Callable[[], Any]) -> bytes:
    def chunks() -> Iterator[bytes]:
        with open_stream() as stream:
            yield from iter(partial(stream.read, CHUNK_BYTES), b"")

    def inflate() -> bytes:
        kept: list[bytes] = []
        size = cells = 0
        for chunk in chunks():
            size += len(chunk)
            cells += len(chunk) - len(chunk.translate(None, b",;\t|\n"))
            _require_bytes(name, size)
            if cells > MAX_CELLS:
                raise DataError(f"{name} has more than {MAX_CELLS:,} cells, the limit for one table.")
            if size <= KEPT_BYTES:
                kept.append(chunk)
        return b"".join(kept if size <= KEPT_BYTES else chunks())

    return parse_binary(name, kind, inflate)
