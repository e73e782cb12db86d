"""The bounds that a test with few failures, or none, is run for. They use no prior."""

import numpy as np

from ...data import DataError, Lifetimes, Recurrences
from ...data.errors import counted, listing
from ...inference import trend_test
from ...inference.classical.bounds import least_life, least_mtbf, most_failing
from ..wording import LEVEL, SIGNIFICANT, rounded, with_unit
from .answer import Answer
from .life import TELL_SHAPE, TENTH

USUAL_SHAPES = (1.0, 2.0, 3.0)
DIGITS = 4


def tell_least_life(lives: Lifetimes, answer: Answer) -> None:
    known = answer.question.shape
    shapes = USUAL_SHAPES if known is None else [known]
    least = {shape: least_life(lives, TENTH, shape, LEVEL) for shape in shapes}
    first, *others = shapes
    claims = [f"{with_unit(rounded(least[first], DIGITS), lives.unit)} if the Weibull shape is {first:g}"]
    claims += [f"{rounded(least[shape], DIGITS)} if it is {shape:g}" for shape in others]
    alike = " and the groups taken as alike" if len(lives.groups) > 1 else ""
    given = f"With {_failures(lives.n_failures)}{alike}"
    answer.say(f"{given}, the B10 life is above {listing(claims)}, at {LEVEL:.0%} confidence.")
    answer.facts.setdefault("b10", {"median": None, "lower": least[known] if known else None, "upper": None})
    answer.facts["bounds"] = [{"shape": shape, "b10": least[shape], "confidence": LEVEL} for shape in shapes]
    if not lives.n_failures:
        _tell_for_any_shape(lives, answer)
        answer.say("Without a failure, the data set no upper limit on life, and give no forecast.")
        if known is None:
            answer.say(TELL_SHAPE)


def _tell_for_any_shape(lives: Lifetimes, answer: Answer) -> None:
    """At the age that half the units reached, of those watched from new."""
    ages, counts = lives.lower[lives.entry == 0], lives.count[lives.entry == 0]
    if len(ages) and (age := -np.quantile(-ages, 0.5, weights=counts, method="inverted_cdf")):
        share = most_failing(counts[ages >= age].sum(), LEVEL)
        answer.say(
            f"Whatever the shape, fewer than {rounded(100 * share)}% of units fail by age "
            f"{with_unit(f'{age:,.6g}', lives.unit)}, at the same confidence."
        )


def is_too_little(histories: Recurrences) -> bool:
    """To choose between models."""
    return histories.n_failures < 2 or len(histories.end) < 2


def tell_least_mtbf(histories: Recurrences, answer: Answer) -> None:
    shape = answer.question.shape or 1.0
    least = least_mtbf(histories, shape, LEVEL)
    if shape == 1:
        subject = "the MTBF"
        condition = "the failure rate is constant"
    else:
        subject = f"the MTBF at age {histories.last_age:,.6g}"
        condition = f"the power law's shape is {shape:g}"
    alike = " and the systems are alike" if len(histories.systems) > 1 else ""
    answer.say(
        f"With {_failures(histories.n_failures)}, {subject} is above "
        f"{with_unit(rounded(least, DIGITS), histories.unit)} at {LEVEL:.0%} confidence, "
        f"if {condition}{alike}."
    )
    answer.facts.setdefault("mtbf", {"median": None, "lower": least, "upper": None})
    answer.facts["bounds"] = [{"shape": shape, "mtbf": least, "confidence": LEVEL}]
    if is_too_little(histories):
        answer.say("These data are too few to show a trend, or to give a forecast.")
    elif _rejects(histories, shape):
        answer.say("The data reject that shape, so do not rely on this bound.")


def _rejects(histories: Recurrences, shape: float) -> bool:
    try:
        return trend_test(histories, shape=shape).pvalue < SIGNIFICANT
    except DataError:
        return False


def _failures(number: int) -> str:
    return counted(number, "failure") if number else "no failure"
