"""A formula is code. This guard lets through only what cannot do harm."""

import re
from collections.abc import Collection

from .errors import DataError, listing

QUOTED = r"`[\w .\-]+`"
NAME = rf"[^\W\d]\w*|{QUOTED}"
NUMBER = r"(?<![\w.])\d+(?:\.\d+)?(?:[eE][-+]?\d{1,2})?(?![\w.])"
SMALL_POWER = r"\*\* *-?\d(?:\.\d+)?(?![\w.]| *\*\*)"
MOST_POWERS = 4


def require_plain_formula(formula: str, functions: Collection[str], subject: str, remedy: str) -> None:
    """Only names, numbers, operators, brackets and calls of `functions`."""
    rest = re.sub(SMALL_POWER, " ", formula, count=MOST_POWERS)
    rest = re.sub(NUMBER, "x", rest)
    rest = re.sub(rf"({NAME})(\()?", lambda found: _stand_in(found, functions), rest)
    if not re.fullmatch(r"[x ~+\-*:/()]*", rest) or re.search(r"[x)] *\(|\*\*", rest):
        calls = listing(f"{name}()" for name in functions)
        raise DataError(
            f"{subject} may hold only column names, numbers, brackets, ~ + - * : / and {calls}. {remedy}"
        )


def _stand_in(found: re.Match[str], functions: Collection[str]) -> str:
    name, bracket = found[1], found[2] or ""
    return "+(" if bracket and name in functions else f"x{bracket}"
