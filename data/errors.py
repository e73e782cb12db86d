"""How input is refused, and how users are warned."""

import inspect
import warnings
from collections.abc import Iterable


class DataError(ValueError):
    """Input that cannot be used. The message says where, why and what to do."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning that points at the user's line, however deep in the package it arises."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(("priorzoo.", "functools")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, comma-separated, with a count of the rest."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def counted(number: int, noun: str) -> str:
    """'1 failure' or '2 failures'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
