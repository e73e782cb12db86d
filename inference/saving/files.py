"""Writing a result without losing what was there."""

import errno
import os
import stat
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple


class FileKind(NamedTuple):
    """A kind of file that priorzoo writes. A new one replaces only its like."""

    name: str
    recognises: Callable[[Path], bool]

    def require_place(self, path: str | os.PathLike[str]) -> None:
        target = Path(path).expanduser()
        if not target.exists():
            return
        if not target.stat().st_mode & stat.S_IWUSR or not os.access(target, os.W_OK):
            raise PermissionError(errno.EACCES, f"Cannot write {path}: it is read-only. Choose another name.")
        if not target.is_file() or (target.stat().st_size and not self.recognises(target)):
            why = f"it exists, and is not {self.name}. Choose another name, or remove it first"
            raise FileExistsError(errno.EEXIST, f"Cannot write {path}: {why}.")

    def write(self, path: str | os.PathLike[str], content: bytes | memoryview) -> None:
        self.require_place(path)
        replace_atomically(path, content)


def opening_of(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.readline(2**16)


def replace_atomically(path: str | os.PathLike[str], content: bytes | memoryview) -> None:
    """After a crash or a full disk, `path` holds either all of its old content or all of the new."""
    target = Path(path).expanduser().resolve()
    scratch = target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:8]}.part")
    try:
        with scratch.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            scratch.chmod(target.stat().st_mode)
        scratch.replace(target)
    except OSError as error:
        raise OSError(
            error.errno, f"Cannot write {path}: {error.strerror}. Any earlier file is unchanged."
        ) from error
    finally:
        scratch.unlink(missing_ok=True)
