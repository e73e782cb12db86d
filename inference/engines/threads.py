"""Work on several threads that an interrupt can stop."""

import ctypes
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import TypeVar

from .settings import available_cores

Item = TypeVar("Item")
Result = TypeVar("Result")
POLL_SECONDS = 0.1
"""On Windows, Ctrl-C does not reach a thread that waits without a time-out."""


def side_by_side(
    work: Callable[[Item], Result],
    items: Iterable[Item],
    threads: int | None = None,
    stop: threading.Event | None = None,
) -> list[Result]:
    """`work` on each item. An interrupt or an error cancels those not begun, and sets `stop` for the rest."""
    pool = ThreadPoolExecutor(threads or available_cores())
    try:
        futures = [pool.submit(work, item) for item in items]
        pending = set(futures)
        while pending:
            done, pending = wait(pending, POLL_SECONDS, FIRST_EXCEPTION)
            for future in done:
                future.result()
        return [future.result() for future in futures]
    finally:
        if stop is not None:
            stop.set()
        pool.shutdown(cancel_futures=True)


def return_freed_memory() -> None:
    """The compiler frees hundreds of megabytes, which glibc would keep and large arrays cannot reuse."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
