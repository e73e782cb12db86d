"""Comparisons of effects, written as text. The text is parsed and walked; it is never run as code."""

import ast
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np

from ...data.errors import listing

LONGEST = 2000
NUDGES, NUDGE = 400, 1e-9
Effects = Sequence[np.ndarray]
Operations = dict[Any, Callable[..., Any]]
ARITHMETIC: Operations = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
ORDER: Operations = {ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal}
LOGIC: Operations = {
    ast.And: np.logical_and,
    ast.BitAnd: np.logical_and,
    ast.Or: np.logical_or,
    ast.BitOr: np.logical_or,
}
OF_ONE: Operations = {"abs": np.abs, "exp": np.exp, "log": np.log, "sqrt": np.sqrt}
OF_SEVERAL: Operations = {"min": np.minimum, "max": np.maximum}


def heterosis(parental: str, hybrid: str, hybrid_difference: str, margin: float) -> dict[str, str]:
    """The thesis's table 3.2, with its absolute values restored. The first hybrid is coded +1."""
    texts = {}
    for which, sign in {"first": "+", "second": "-"}.items():
        level = f"`{hybrid}` {sign} `{hybrid_difference}`"
        texts[f"high_{which}"] = f"{level} > abs(`{parental}`) + {float(margin)!r}"
        texts[f"low_{which}"] = f"{level} < -abs(`{parental}`) - {float(margin)!r}"
    return texts


class Hypothesis:
    """A statement about named effects. A name that is no identifier is written as it is, or in backticks."""

    def __init__(self, text: str, names: list[str]) -> None:
        if not isinstance(text, str) or len(text) > LONGEST:
            raise ValueError(f"A hypothesis is a text of at most {LONGEST} characters, such as 'a > abs(b)'.")
        self.text = text
        self.names = {f"_{position}_": name for position, name in enumerate(names)}
        aliases = {
            spelling: alias
            for alias, name in self.names.items()
            for spelling in (f"`{name}`", name)
            if not name.replace(".", "").isdigit() or spelling != name
        }
        spellings = "|".join(map(re.escape, sorted(aliases, key=len, reverse=True)))
        try:
            aliased = re.sub(rf"(?<![\w.])(?:{spellings})(?![\w(])", lambda found: aliases[found[0]], text)
            self.tree = ast.parse(aliased.strip(), mode="eval").body
        except (SyntaxError, RecursionError, MemoryError) as error:
            raise self._refusal("it is not well formed") from error

    def holds(self, effects: Effects) -> np.ndarray:
        """The effects are in the order of their names."""
        try:
            with np.errstate(all="ignore"):
                return self._truth(self.tree, effects)
        except (RecursionError, OverflowError) as error:
            raise self._refusal("it is too large") from error

    def has_edge_at(self, effects: Effects) -> bool:
        """Whether the least change in these effects can decide it, one way or the other."""
        shape = (NUDGES, len(effects[0]))
        rng = np.random.default_rng(0)
        near = [values + rng.normal(0, NUDGE, shape) for values in effects]
        verdicts = []
        for point in (effects, near):
            with suppress(ValueError):  # A ratio is undefined where there is no effect.
                verdicts.append(np.broadcast_to(self.holds(point), shape))
        return bool(verdicts) and bool(np.any(np.vstack(verdicts) != verdicts[0][0], axis=0).any())

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(
            f"Cannot read the hypothesis {self.text!r}: {reason}. Compare {listing(self.names.values(), 20)} "
            f"and numbers with < or >, using + - * / **, {listing([*OF_ONE, *OF_SEVERAL])}, and join "
            "comparisons with and, or, not."
        )

    def _truth(self, node: ast.expr, effects: Effects) -> np.ndarray:
        match node:
            case ast.Compare(left, signs, rest) if all(type(sign) in ORDER for sign in signs):
                values = [self._number(part, effects) for part in (left, *rest)]
                if any(np.isnan(value).any() for value in values):
                    raise self._refusal("it is undefined at some draws, as the log of a negative number is")
                pairs = zip(signs, values, values[1:], strict=False)
                return reduce(np.logical_and, [ORDER[type(s)](a, b) for s, a, b in pairs])
            case ast.BoolOp(sign, parts):
                return reduce(LOGIC[type(sign)], [self._truth(part, effects) for part in parts])
            case ast.BinOp(left, sign, right) if type(sign) in LOGIC:
                return LOGIC[type(sign)](self._truth(left, effects), self._truth(right, effects))
            case ast.UnaryOp(ast.Not() | ast.Invert(), part):
                return np.logical_not(self._truth(part, effects))
        raise self._refusal("it is not a comparison")

    def _number(self, node: ast.expr, effects: Effects) -> Any:
        match node:
            case ast.Constant(int() | float() as value):
                return np.float64(value)
            case ast.Name(name):
                if name not in self.names:
                    raise self._refusal(f"there is no effect {name!r}")
                return effects[list(self.names).index(name)]
            case ast.BinOp(left, sign, right) if type(sign) in ARITHMETIC:
                return ARITHMETIC[type(sign)](self._number(left, effects), self._number(right, effects))
            case ast.UnaryOp(sign, part) if type(sign) in ARITHMETIC:
                return ARITHMETIC[type(sign)](self._number(part, effects))
            case ast.Call(ast.Name(name), [part], []) if name in OF_ONE:
                return OF_ONE[name](self._number(part, effects))
            case ast.Call(ast.Name(name), [_, _, *_] as parts, []) if name in OF_SEVERAL:
                return reduce(OF_SEVERAL[name], [self._number(part, effects) for part in parts])
        raise self._refusal("it uses something that is not allowed")
