"""Compiled code is kept by a model's class, but what a class computes can change while it stays."""

import sys
from collections.abc import Iterator
from numbers import Number
from types import CodeType, FunctionType
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

_last_seen: WeakKeyDictionary[type, list[Any]] = WeakKeyDictionary()


def forget_if_changed(kind: type) -> None:
    """Discard compiled code if the methods of `kind`, or the numbers that they refer to, have changed."""
    own = [each for each in kind.__mro__ if not each.__module__.startswith(("priorzoo.", "builtins", "abc"))]
    members = [member for each in own for name, member in vars(each).items() if not name.startswith("__")]
    now = [mark for member in members for mark in _marks(member, set())]
    if _last_seen.get(kind, now) != now and "jax" in sys.modules:
        sys.modules["jax"].clear_caches()
    _last_seen[kind] = now


def _marks(item: Any, visited: set[int]) -> Iterator[Any]:
    """Plain values that differ once the item does. Objects of other kinds are not followed."""
    item = getattr(item, "__func__", item)
    if isinstance(item, Number | str):
        yield repr(item)
    elif hasattr(item, "dtype") and hasattr(item, "__array__") and not isinstance(item, type):
        yield hash(np.asarray(item).tobytes())
    elif id(item) not in visited:
        visited.add(id(item))
        for part in _parts(item):
            yield from (part,) if isinstance(part, CodeType) else _marks(part, visited)


def _parts(item: Any) -> list[Any]:
    if isinstance(item, dict):
        return list(item.values())
    if isinstance(item, list | tuple):
        return list(item)
    if not isinstance(item, FunctionType) or str(item.__module__).startswith("priorzoo."):
        return []
    enclosed = [_content(cell) for cell in item.__closure__ or ()]
    referred = [item.__globals__.get(name) for name in _names(item.__code__)]
    return [item.__code__, item.__defaults__, *enclosed, *referred]


def _content(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # The variable is not yet assigned.
        return None


def _names(code: CodeType) -> list[str]:
    inner = [
        name for constant in code.co_consts if isinstance(constant, CodeType) for name in _names(constant)
    ]
    return [*code.co_names, *inner]
