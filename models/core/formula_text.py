"""What a formula of predictors says, read from its text alone."""

import ast
import re
from functools import lru_cache
from itertools import pairwise
from typing import Any

import formulaic
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Token

from ...data.errors import DataError
from ...data.formulas import is_operand, require_plain_formula, tree_of

FUNCTIONS = ("arrhenius", "log", "log10", "exp", "sqrt", "C", "I")
NOT_CELSIUS = r"kelvin|fahrenheit|(^t?|[\W_]|deg|temp)[kf]$"
"""Of a column's name."""


def require_formula(formula: str) -> None:
    """A model is checked when it is built, so a saved fit cannot carry code."""
    if _has_adjacent_words(formula):
        raise DataError(f"In {formula!r}, put + between terms, and `backticks` around a name with spaces.")
    remedy = f"To use {formula!r}, give each column a plain name, and add any other term as a column."
    if "^" in formula:
        remedy = "Write a power as in I(volts**2)."
    require_plain_formula(formula, FUNCTIONS, "A formula of predictors", remedy)
    if "~" in formula.strip().removeprefix("~") or not covariates_in(formula):
        raise DataError(f"A formula of predictors lists terms, as in 'log(volts) + lot', not {formula!r}.")
    if _seems_arithmetic(formula):
        raise DataError(
            f"In a formula, operators combine terms and do no arithmetic, so {formula!r} is ambiguous. Put "
            "arithmetic inside I(), as in I(1 / volts) or I(volts**2), or write terms out, as in a + b + a:b."
        )
    for node in _nodes(formula):
        match node:
            case ast.Call(ast.Name("arrhenius"), [temperature]):
                _require_celsius(temperature)


def _has_adjacent_words(formula: str) -> bool:
    words = "x".join(formula.split("`")[::2]).split()
    return any(first[-1].isalnum() and second[0].isalnum() for first, second in pairwise(words))


def _seems_arithmetic(formula: str) -> bool:
    """A quotient, a power, a difference other than a last "- 1", or a factor times itself."""
    tokens = [token for token in tokenize(formula) if token.kind is not Token.Kind.CONTEXT]
    if [token.token for token in tokens[-2:]] == ["-", "1"]:
        tokens = tokens[:-2]
    operators = [token.token for token in tokens if not is_operand(token)]
    triples = zip(tokens, tokens[1:], tokens[2:], strict=False)
    is_square = any(sign.token in ("*", ":") and left.token == right.token for left, sign, right in triples)
    return is_square or any(sign in operator for operator in operators for sign in ("/", "**", "-"))


def _require_celsius(temperature: ast.expr) -> None:
    match temperature:
        case ast.BinOp(ast.Name(name), ast.Add(), ast.Constant(zero)) | ast.BinOp(
            ast.Constant(zero), ast.Add(), ast.Name(name)
        ) if str(zero).startswith("273"):
            written = name if name.isidentifier() else f"`{name}`"
            raise DataError(
                f"arrhenius takes degrees Celsius and adds 273.15 itself. Write arrhenius({written})."
            )
        case ast.Name(name) if re.search(NOT_CELSIUS, name, re.IGNORECASE):
            raise DataError(
                f"arrhenius takes degrees Celsius, and {name} seems to be on another scale. Convert it, as "
                "in arrhenius(kelvin - 273.15) or arrhenius((fahrenheit - 32) / 1.8), or rename the column."
            )


@lru_cache
def _nodes(formula: str) -> tuple[ast.expr, ...]:
    """The names and calls of a plain formula, in the order of its text."""
    found: list[ast.expr] = []
    for operand in filter(is_operand, tokenize(formula)):
        nodes = [node for node in ast.walk(tree_of(operand)) if isinstance(node, ast.Name | ast.Call)]
        functions = [node.func for node in nodes if isinstance(node, ast.Call)]
        found += sorted((node for node in nodes if node not in functions), key=lambda node: node.col_offset)
    return tuple(found)


def covariates_in(formula: str) -> list[str]:
    return list(dict.fromkeys(node.id for node in _nodes(formula) if isinstance(node, ast.Name)))


def terms_in(formula: str) -> list[list[str]]:
    """Each term as its factors, such as ["log(volts)", "lot"]. A factor that is a name is in backticks."""
    terms = formulaic.Formula(formula.strip().removeprefix("~"))
    return [[_as_written(factor) for factor in term.factors] for term in terms]


def _as_written(factor: Any) -> str:
    return f"`{factor.expr}`" if factor.eval_method.value == "lookup" else factor.expr


def function_of(model: Any, name: str) -> str | None:
    """The function through which a covariate enters a model, such as "log"."""
    for node in (node for formula in model.predictors.values() for node in _nodes(formula)):
        match node:
            case ast.Call(ast.Name(function), [ast.Name(column)]) if column == name:
                return function
    return None


def is_category(model: Any, data: Any, name: str) -> bool:
    """Whether a covariate has levels: by its type, or because a formula says `C(name)`."""
    return data.covariates[name].dtype == "category" or function_of(model, name) == "C"
