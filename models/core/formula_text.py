"""What a formula of predictors says, read from its text alone."""

import re
from typing import Any

import formulaic

from ...data.errors import DataError
from ...data.formulas import NAME, NUMBER, QUOTED, require_plain_formula

FUNCTIONS = ("arrhenius", "log", "log10", "exp", "sqrt", "C", "I")
NOT_CELSIUS = r"kelvin|fahrenheit|(^t?|[\W_]|deg|temp)[kf]$"
SEEMING_ARITHMETIC = r"/|\*\*|-(?! *1 *$)|\b(\w+) *[*:] *\1\b"
INNERMOST_BRACKETS = r"(?P<function>\w*)\((?P<inside>[^()]*)\)"


def require_formula(formula: str) -> None:
    """A model is checked when it is built, so a saved fit cannot carry code."""
    remedy = f"To use {formula!r}, give each column a plain name, and add any other term as a column."
    if "^" in formula:
        remedy = "Write a power as in I(volts**2)."
    require_plain_formula(formula, FUNCTIONS, "A formula of predictors", remedy)
    if re.search(r"\w +\w", re.sub(QUOTED, "x", formula)):
        raise DataError(f"In {formula!r}, put + between terms, and `backticks` around a name with spaces.")
    if "~" in formula.strip().removeprefix("~") or not covariates_in(formula):
        raise DataError(f"A formula of predictors lists terms, as in 'log(volts) + lot', not {formula!r}.")
    if re.search(SEEMING_ARITHMETIC, _outline(formula)):
        raise DataError(
            f"In a formula, operators combine terms and do no arithmetic, so {formula!r} is ambiguous. Put "
            "arithmetic inside I(), as in I(1 / volts) or I(volts**2), or write terms out, as in a + b + a:b."
        )
    _require_celsius(formula)


def _require_celsius(formula: str) -> None:
    call = rf"\barrhenius\( *(273[.\d]* *\+ *)?({NAME}) *(?:\)|(\+ *273))"
    for zero_before, name, zero_after in re.findall(call, formula):
        if zero_before or zero_after:
            raise DataError(
                f"arrhenius takes degrees Celsius and adds 273.15 itself. Write arrhenius({name})."
            )
        if re.search(NOT_CELSIUS, name.strip("`"), re.IGNORECASE):
            raise DataError(
                f"arrhenius takes degrees Celsius, and {name} seems to be on another scale. Convert it, as "
                "in arrhenius(kelvin - 273.15) or arrhenius((fahrenheit - 32) / 1.8), or rename the column."
            )


def _outline(formula: str) -> str:
    """Each call and quoted name becomes a word of its own, and any other pair of brackets is dropped."""

    def word(found: re.Match[str]) -> str:
        return found[0].encode().hex()

    def without_brackets(found: re.Match[str]) -> str:
        return word(found) if found["function"] else found["inside"]

    outline = re.sub(QUOTED, word, formula)
    while re.search(INNERMOST_BRACKETS, outline):
        outline = re.sub(INNERMOST_BRACKETS, without_brackets, outline)
    return outline


def covariates_in(formula: str) -> list[str]:
    names = re.findall(rf"{NUMBER}|({NAME})(\()?", formula)
    return list(dict.fromkeys(name.strip("`") for name, bracket in names if name and not bracket))


def terms_in(formula: str) -> list[list[str]]:
    """Each term as its factors, such as ["log(volts)", "lot"]. A factor that is a name is in backticks."""
    terms = formulaic.Formula(formula.strip().removeprefix("~"))
    return [[_as_written(factor) for factor in term.factors] for term in terms]


def _as_written(factor: Any) -> str:
    return f"`{factor.expr}`" if factor.eval_method.value == "lookup" else factor.expr


def function_of(model: Any, name: str) -> str | None:
    """The function through which a covariate enters a model, such as "log"."""
    found = re.search(rf"(\w+)\(\s*`?{re.escape(name)}`?\s*\)", " ".join(model.predictors.values()))
    return found and found[1]


def is_category(model: Any, data: Any, name: str) -> bool:
    """Whether a covariate has levels: by its type, or because a formula says `C(name)`."""
    return data.covariates[name].dtype == "category" or function_of(model, name) == "C"
