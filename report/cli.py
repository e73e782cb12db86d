"""The command line as a process. Nothing heavy is imported until the arguments have been parsed."""

import gc
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress

import platformdirs

from .flags import BAD_INPUT, parse

INTERRUPTED = 130
COLLECT_AFTER = 200_000
"""New objects between collections."""


def launch() -> int:
    """`main`, as a process of its own. It need not search the libraries for garbage, at start or at exit."""
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")  # Or its idle threads spin, and slow the busy ones.
    _keep_compiled_code()
    gc.set_threshold(COLLECT_AFTER)
    status = main(loading=_uncollected)
    gc.freeze()
    return status


def main(
    arguments: Sequence[str] | None = None, loading: Callable[[], AbstractContextManager[None]] = nullcontext
) -> int:
    """Run a command, and return its exit status. The libraries are imported within `loading`."""
    options = parse(arguments)
    keywords = [*options.reader_options, "draws", "chains"]

    def cautions() -> list[str]:
        ours = [each.message for each in caught if issubclass(each.category, UserWarning | RuntimeWarning)]
        return list(dict.fromkeys(_as_flags(finding_of(message), keywords) for message in ours))

    try:
        with loading():
            from ..data.errors import finding_of
            from .commands.run import as_json, run

        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            # A kill or a full disk can spoil an entry, which is then compiled afresh.
            warnings.filterwarnings("ignore", "Error .* persistent compilation cache")
            is_watched = sys.stdout.isatty() and not options.json
            text, facts = run(options, cautions, _say if is_watched else None)
    except (ValueError, OSError, MemoryError) as error:
        print(f"priorzoo: {_as_flags(str(error), keywords)}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("priorzoo: interrupted", file=sys.stderr)
        return INTERRUPTED
    for caution in cautions():
        print(f"Warning: {caution}", file=sys.stderr, flush=True)
    try:
        _say(as_json(facts | {"warnings": cautions()}) if options.json else text)
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _say(text: str) -> None:
    print(_printable(text), flush=True)


def _printable(text: str) -> str:
    """Text from a user's file must not steer the terminal, or fail in its encoding."""
    encoding = sys.stdout.encoding or "utf-8"
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", text).encode(encoding, "replace").decode(encoding)


def _as_flags(message: str, keywords: list[str]) -> str:
    """Rewrite a remedy's keyword arguments as flags."""

    def as_flag(found: re.Match[str]) -> str:
        flag = f"--{found[1].replace('_', '-')}"
        return f"{flag} {found[2]}" if found[2] else flag

    names = "|".join(keywords)
    return _printable(re.sub(rf"(?<!\w\()(?<![\w'])({names})=('[^']*'|\"[^\"]*\"|\w)?", as_flag, message))


def _keep_compiled_code() -> None:
    """From one run to the next, where a cache can be written. It holds no data."""
    folder = platformdirs.user_cache_path("priorzoo") / "compiled"
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if os.access(folder, os.W_OK):
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder))
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


@contextmanager
def _uncollected() -> Iterator[None]:
    """For objects that last as long as the process."""
    gc.disable()
    yield
    gc.freeze()
    gc.enable()
