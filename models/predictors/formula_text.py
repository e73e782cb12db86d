"""What a formula of predictors says, read from its text alone."""

import ast
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, Protocol

import formulaic
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Token

from ...data.errors import DataError
from ...data.formulas import is_operand, require_plain_formula, tree_of

FUNCTIONS = ("arrhenius", "log", "log10", "exp", "sqrt", "C", "I")
NOT_CELSIUS = r"kelvin|fahrenheit|(^t?|[\W_]|deg|temp)[kf]$"
"""Of a column's name."""
STAND_IN = r"_(bare|quoted)_column(\d+)_"


class Predicted(Protocol):
    """A model, as far as its formulas go."""

    @property
    def predictors(self) -> Mapping[str, str]: ...


def require_formula(formula: str) -> None:
    """A model is checked when it is built, so a saved fit cannot carry code."""
    if _has_adjacent_words(formula):
        raise DataError(f"In {formula!r}, put + between terms, and `backticks` around a name with spaces.")
    remedy = f"In {formula!r}, check the brackets, and put `backticks` around a name with other signs."
    if "^" in formula or "**" in formula:
        remedy += " Write a power as in I(volts**2), with a plain number below 10."
    require_plain_formula(formula, FUNCTIONS, "A formula of predictors", remedy)
    if "~" in formula.strip().removeprefix("~") or not covariates_in(formula):
        raise DataError(f"A formula of predictors lists terms, as in 'log(volts) + lot', not {formula!r}.")
    if _seems_arithmetic(formula):
        raise DataError(
            f"In a formula, operators combine terms and do no arithmetic, so {formula!r} is ambiguous. Put "
            "arithmetic inside I(), as in I(1 / volts) or I(volts**2), or write terms out, as in a + b + a:b."
        )
    for node in _calls(formula):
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
def _trees(formula: str) -> tuple[ast.expr, ...]:
    return tuple(tree_of(token) for token in tokenize(formula) if is_operand(token))


def _calls(formula: str) -> list[ast.Call]:
    return [node for tree in _trees(formula) for node in ast.walk(tree) if isinstance(node, ast.Call)]


def _columns(tree: ast.expr) -> list[ast.Name]:
    """In the order of the text."""
    functions = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
    names = [node for node in ast.walk(tree) if isinstance(node, ast.Name) and node not in functions]
    return sorted(names, key=lambda node: node.col_offset)


def covariates_in(formula: str) -> list[str]:
    return list(dict.fromkeys(node.id for tree in _trees(formula) for node in _columns(tree)))


def with_stand_ins(formula: str) -> tuple[str, dict[str, str]]:
    """The formula as it was checked, with no name of a user's; and the column that each new name stands for.

    formulaic rewrites the text of a call around its names, and gives some names meanings of its own.
    """
    covariates, columns, words = covariates_in(formula), {}, []
    for token in tokenize(formula.strip().removeprefix("~")):
        if not is_operand(token):
            words.append(token.token)
            continue
        tree = tree_of(token)
        for node in _columns(tree):
            form = "quoted" if f"`{node.id}`" in token.token else "bare"
            stand_in = f"_{form}_column{covariates.index(node.id)}_"
            columns[stand_in], node.id = node.id, stand_in
        words.append(ast.unparse(tree))
    return " ".join(words), columns


def with_names(text: str, formula: str) -> str:
    """A label or a message about `with_stand_ins`, in the names of the formula."""

    def name(found: re.Match[str]) -> str:
        column = covariates_in(formula)[int(found[2])]
        return f"`{column}`" if found[1] == "quoted" else column

    return re.sub(STAND_IN, name, text)


def terms_in(formula: str) -> list[list[str]]:
    """Each term as its factors, such as ["log(volts)", "lot"]. A factor that is a name is in backticks."""
    text, columns = with_stand_ins(formula)
    terms = [[factor.expr for factor in term.factors] for term in formulaic.Formula(text)]
    return [
        [f"`{columns[factor]}`" if factor in columns else with_names(factor, formula) for factor in term]
        for term in terms
    ]


def covariates_of(model: Predicted) -> list[str]:
    return covariates_in(" + ".join(model.predictors.values()))


def predictors_using(model: Predicted, covariates: Sequence[str]) -> list[str]:
    return [name for name, text in model.predictors.items() if set(covariates_in(text)) & set(covariates)]


def function_of(model: Predicted, name: str) -> str | None:
    """The function through which a covariate enters a model, such as "log"."""
    for node in (node for formula in model.predictors.values() for node in _calls(formula)):
        match node:
            case ast.Call(ast.Name(function), [ast.Name(column)]) if column == name:
                return function
    return None


def is_category(model: Predicted, data: Any, name: str) -> bool:
    """Whether a covariate has levels: by its type, or because a formula says `C(name)`."""
    return data.covariates[name].dtype == "category" or function_of(model, name) == "C"
