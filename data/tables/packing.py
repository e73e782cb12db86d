"""The bytes of a table, from a plain file, a compressed one or a zip, within the limits of size."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import DataError, listing
from .sheet import MAX_CELLS, parsing

MAX_BYTES = 2**31
CHUNK_BYTES = 2**22
KEPT_BYTES = 2**26
"""A larger table is measured first, so that one beyond the limits is never held in memory."""
OPENERS: dict[str, Callable[..., Any]] = {"gz": gzip.open, "bz2": bz2.open, "xz": lzma.open}
WORKBOOK_PART = "[Content_Types].xml"
NO_FILE = r"/$|(^|/)(\.(?!/)|__MACOSX)"


class Member(NamedTuple):
    """A file in a zip, which is read only when it is needed."""

    archive: str
    info: zipfile.ZipInfo


def tables_in(source: Any, suffixes: tuple[str, ...]) -> list[Any]:
    """Each `Member` of a zip that ends in one of `suffixes`; or else just the source itself."""
    if not isinstance(source, str | os.PathLike) or not zipfile.is_zipfile(Path(source).expanduser()):
        return [source]
    name = os.fspath(source)
    with _open_zip(name, Path(name).expanduser()) as archive:
        if WORKBOOK_PART in archive.namelist():
            return [source]
        return [Member(name, info) for info in _files_in(archive) if info.filename.lower().endswith(suffixes)]


def unpacked(source: str | os.PathLike[str] | Member) -> tuple[str, bytes]:
    """The name, and the one table in a zip or a compressed file. Anything else stays as it is."""
    import filetype

    name, content = _stored(source)
    if (archive := _zip_in(name, content)) and WORKBOOK_PART not in archive.namelist():
        if len(found := _files_in(archive)) != 1:
            names = listing(info.filename for info in found) or "none"
            raise DataError(f"{name} must hold one table, and its files are: {names}. Unpack it first.")
        content = _inflated(f"{name}/{found[0].filename}", "zip", partial(archive.open, found[0]))
    if (kind := filetype.guess_extension(content)) in OPENERS:
        content = _inflated(name, kind, lambda: OPENERS[kind](io.BytesIO(content)))
    return name, content


def is_workbook(name: str, content: bytes) -> bool:
    if (archive := _zip_in(name, content)) and WORKBOOK_PART not in archive.namelist():
        raise DataError(f"{name} holds another zip. Unpack it first.")
    _require_bytes(name, sum(part.file_size for part in archive.infolist()) if archive else 0)
    return archive is not None


def _stored(source: str | os.PathLike[str] | Member) -> tuple[str, bytes]:
    if isinstance(source, Member):
        name = f"{source.archive}/{source.info.filename}"
        with _open_zip(source.archive, Path(source.archive).expanduser()) as archive:
            return name, _inflated(name, "zip", partial(archive.open, source.info))
    name, path = os.fspath(source), Path(source).expanduser()
    try:
        _require_bytes(name, path.stat().st_size)
        return name, path.read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {name}: {error.strerror}. Check the path and the file.") from error


def _zip_in(name: str, content: bytes) -> zipfile.ZipFile | None:
    return _open_zip(name, io.BytesIO(content)) if zipfile.is_zipfile(io.BytesIO(content)) else None


def _open_zip(name: str, file: Any) -> zipfile.ZipFile:
    with parsing(name, "zip or xlsx"):
        archive = zipfile.ZipFile(file)
    for info in archive.infolist():
        _require_bytes(f"{name}/{info.filename}", info.file_size)
    return archive


def _files_in(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """Without the folders, and what macOS adds."""
    return [info for info in archive.infolist() if not re.search(NO_FILE, info.filename)]


def _require_bytes(name: str, size: int) -> None:
    if size > MAX_BYTES:
        raise DataError(f"{name} holds more than {MAX_BYTES / 2**30:g} GiB, the limit for one table.")


def _inflated(name: str, kind: str, open_stream: Callable[[], Any]) -> bytes:
    def chunks() -> Iterator[bytes]:
        with open_stream() as stream:
            yield from iter(partial(stream.read, CHUNK_BYTES), b"")

    kept: list[bytes] = []
    size = cells = 0
    with parsing(name, kind):
        for chunk in chunks():
            size += len(chunk)
            cells += len(chunk) - len(chunk.translate(None, b",;\t|\n"))
            _require_bytes(name, size)
            if cells > MAX_CELLS:
                raise DataError(f"{name} has more than {MAX_CELLS:,} cells, the limit for one table.")
            if size <= KEPT_BYTES:
                kept.append(chunk)
        return b"".join(kept if size <= KEPT_BYTES else chunks())
