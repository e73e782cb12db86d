"""A formula is code. This guard lets through only what cannot do harm."""

import ast
from collections.abc import Collection
from itertools import pairwise

from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Token

from .errors import DataError, listing

SIGNS, SIGNS_IN_NAMES = "_.~+-*:/()", "_ .-"
MOST_POWERS, EXPONENTS_BELOW = 4, 10
"""Python would work for hours on a tower of powers."""


def require_plain_formula(formula: str, functions: Collection[str], subject: str, remedy: str) -> None:
    """Only names, numbers, operators, brackets and calls of `functions`."""
    try:
        is_plain = _has_plain_characters(formula) and _has_plain_tokens(formula, functions)
    except (FormulaicError, SyntaxError, RecursionError):
        is_plain = False
    if not is_plain:
        calls = listing(f"{name}()" for name in functions)
        raise DataError(
            f"{subject} may hold only column names, numbers, brackets, ~ + - * : / and {calls}. {remedy}"
        )


def is_operand(token: Token) -> bool:
    return token.kind not in (Token.Kind.OPERATOR, Token.Kind.CONTEXT)


def tree_of(operand: Token) -> ast.expr:
    """As Python would run it. A name in the tree is a column's own, without backticks."""
    if operand.kind is Token.Kind.NAME:
        return ast.Name(operand.token, col_offset=0)
    pieces = operand.token.split("`")
    quoted = {f"_quoted{number}_": name for number, name in enumerate(pieces[1::2])}
    pieces[1::2] = [f" {stand_in} " for stand_in in quoted]
    code = " ".join("".join(pieces).split())
    tree = ast.parse(code, mode="eval").body
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            typed = str(ast.get_source_segment(code, node))  # Python would respell a name such as µm.
            node.id = quoted.get(typed, typed)
    return tree


def _has_plain_characters(formula: str) -> bool:
    pieces = formula.split("`")
    code, names = "".join("".join(pieces[::2]).split()), pieces[1::2]
    return (
        all(each.isalnum() or each in SIGNS for each in code)
        and all(each.isalnum() or each in SIGNS_IN_NAMES or not each.isascii() for each in "".join(names))
        and all(names)
        and "_formulaic_" not in formula  # It would put backticks there, after this check.
    )


def _has_plain_tokens(formula: str, functions: Collection[str]) -> bool:
    tokens = list(tokenize(formula))
    exponents = [after for token, after in pairwise(tokens) if not is_operand(token) and "**" in token.token]
    return (
        formula.count("**") <= MOST_POWERS
        and not any(is_operand(token) and after.token == "(" for token, after in pairwise(tokens))
        and all(is_operand(token) and _is_small(tree_of(token)) for token in exponents)
        and all(_is_plain(tree_of(token), functions) for token in tokens if is_operand(token))
    )


def _is_plain(tree: ast.expr, functions: Collection[str]) -> bool:
    match tree:
        case ast.Name() | ast.Constant(int() | float()):
            return True
        case ast.Call(ast.Name(function), [argument], []):
            return function in functions and _is_plain(argument, functions)
        case ast.UnaryOp(_, operand):
            return _is_plain(operand, functions)
        case ast.BinOp(base, ast.Pow(), exponent):
            return _is_plain(base, functions) and _is_small(exponent)
        case ast.BinOp(left, _, right):
            return _is_plain(left, functions) and _is_plain(right, functions)
    return False


def _is_small(exponent: ast.expr) -> bool:
    match exponent:
        case ast.UnaryOp(ast.USub(), negated):
            return _is_small(negated)
        case ast.Constant(int() | float() as size):
            return size < EXPONENTS_BELOW
    return False
