"""PyMC's names. It takes seconds to import, and only a twin or a user's own graph needs it."""

import sys
from typing import Any

from .libraries import import_quietly


def is_model(item: object) -> bool:
    return "pymc" in sys.modules and isinstance(item, sys.modules["pymc"].Model)


def open_model() -> Any:
    return sys.modules["pymc"].Model.get_context(error_if_none=False) if "pymc" in sys.modules else None


def __getattr__(name: str) -> Any:
    if name.startswith("_"):  # Tools that inspect a module ask for such names.
        raise AttributeError(name)
    if name == "LogNormal":
        from .pymc_lognormal import LogNormal

        return LogNormal
    return getattr(import_quietly("pymc"), name)
