"""Tests of the best candidate. LOO only ranks the candidates, and the best of them can still be wrong."""

from ...data import DataError
from ...data.errors import warn
from ...inference import goodness_of_fit
from ...inference.checks.lives import formula_pvalue
from ...inference.questions.prior_share import AnswerWarning
from ...models import RecurrenceModel
from ..wording import SIGNIFICANT, p_value
from .answer import AveragedAnswer

FITS_BADLY = "The best candidate still fits badly ({}), so take these intervals as rough."
RICHER_FORMULA = (
    "Try a curve, as in x + I(x**2), or an interaction, as in x * y, or a level for each value: C(x)."
)


def tell_goodness_of_fit(
    answer: AveragedAnswer,
    null: RecurrenceModel | None = None,
    scope: str = "",
    caveat: str = "",
    if_bad: str = FITS_BADLY,
) -> None:
    """Of the best fit, or of a `null` that stands for it. The `caveat` follows a test that is passed."""
    try:
        outcome = goodness_of_fit(answer.best) if null is None else goodness_of_fit(answer.data, model=null)
    except ValueError as error:
        answer.say(f"The goodness of fit could not be tested. {error}")
        answer.facts["goodness_of_fit"] = None
        return
    tested = answer.best_name if null is None else outcome.null
    result = f"{outcome.test} of {tested}{scope}, {p_value(outcome.pvalue)}"
    if outcome.pvalue >= SIGNIFICANT:
        answer.say(f"There is no sign of a bad fit ({result}).", caveat)
    else:
        answer.say(if_bad.format(result))
        answer.assumptions.append("No model that was tried fits well, so take the figures as rough.")
    answer.facts["goodness_of_fit"] = {
        name: getattr(outcome, name) for name in ("test", "statistic", "pvalue")
    }


def tell_formula_test(answer: AveragedAnswer) -> None:
    """For lifetimes. A family can suit the ages while the formula misses how life depends on the setting."""
    try:
        pvalue = formula_pvalue(answer.best)
    except DataError as error:
        answer.say(f"The formula could not be tested. {error}")
        answer.facts["formula_pvalue"] = None
        return
    result = f"Chi-square test by setting, {p_value(pvalue)}"
    if pvalue >= SIGNIFICANT:
        answer.say(f"The failures give no sign of a wrong formula ({result}).")
    else:
        answer.say(f"The formula fits badly ({result}), so the lives and effects may be far out.")
        warn(f"{answer.sentences[-1]} {RICHER_FORMULA}", AnswerWarning)
    answer.facts["formula_pvalue"] = pvalue
