"""The bounds that a test with few failures, or none, is run for. They use no prior."""

import numpy as np

from ...data import DataError, Lifetimes, Recurrences
from ...data.errors import counted, listing
from ...inference import trend_test
from ...inference.classical.bounds import least_life, least_mtbf, most_failing
from ..wording import LEVEL, SIGNIFICANT, rounded, with_unit
from .answer import Answer, Question
from .life import TELL_SHAPE, TENTH

USUAL_SHAPES = (1.0, 2.0, 3.0)
DIGITS = 4


def life_bounds(lives: Lifetimes, question: Question) -> Answer:
    shapes = USUAL_SHAPES if question.shape is None else [question.shape]
    rows = [{"shape": shape, "b10": least_life(lives, TENTH, shape, LEVEL)} for shape in shapes]
    least = with_unit(rounded(rows[0]["b10"], DIGITS), lives.unit)
    claims = [f"{least} if the Weibull shape is {rows[0]['shape']:g}"]
    claims += [f"{rounded(row['b10'], DIGITS)} if it is {row['shape']:g}" for row in rows[1:]]
    alike = " and the groups taken as alike" if len(lives.groups) > 1 else ""
    sentences = [
        f"With {_failures(lives.n_failures)}{alike}, the B10 life is above {listing(claims)}, at {LEVEL:.0%} "
        "confidence."
    ]
    if not lives.n_failures:
        if (lives.entry == 0).any():
            sentences += _for_any_shape(lives)
        sentences.append("Without a failure, the data set no upper limit on life, and give no forecast.")
        if question.shape is None:
            sentences.append(TELL_SHAPE)
    b10 = {"median": None, "lower": rows[0]["b10"] if question.shape else None, "upper": None}
    return Answer(sentences, {"b10": b10, "bounds": [{**row, "confidence": LEVEL} for row in rows]})


def _for_any_shape(lives: Lifetimes) -> list[str]:
    """At the age that half the units reached, of those watched from new."""
    ages, counts = lives.lower[lives.entry == 0], lives.count[lives.entry == 0]
    if not (age := -np.quantile(-ages, 0.5, weights=counts, method="inverted_cdf")):
        return []
    share = most_failing(counts[ages >= age].sum(), LEVEL)
    return [
        f"Whatever the shape, fewer than {rounded(100 * share)}% of units fail by age "
        f"{with_unit(f'{age:,.6g}', lives.unit)}, at the same confidence."
    ]


def is_too_little(histories: Recurrences) -> bool:
    """To choose between models."""
    return histories.n_failures < 2 or len(histories.end) < 2


def mtbf_bounds(histories: Recurrences, question: Question) -> Answer:
    shape = question.shape or 1.0
    least = least_mtbf(histories, shape, LEVEL)
    if shape == 1:
        subject = "the MTBF"
        condition = "the failure rate is constant"
    else:
        subject = f"the MTBF at age {histories.end.max():,.6g}"
        condition = f"the power law's shape is {shape:g}"
    alike = " and the systems are alike" if len(histories.systems) > 1 else ""
    sentences = [
        f"With {_failures(histories.n_failures)}, {subject} is above "
        f"{with_unit(rounded(least, DIGITS), histories.unit)} at {LEVEL:.0%} confidence, "
        f"if {condition}{alike}."
    ]
    if is_too_little(histories):
        sentences.append("These data are too few to show a trend, or to give a forecast.")
    elif _rejects(histories, shape):
        sentences.append("The data reject that shape, so do not rely on this bound.")
    mtbf = {"median": None, "lower": least, "upper": None}
    return Answer(sentences, {"mtbf": mtbf, "bounds": [{"shape": shape, "mtbf": least, "confidence": LEVEL}]})


def _rejects(histories: Recurrences, shape: float) -> bool:
    try:
        return trend_test(histories, shape=shape).pvalue < SIGNIFICANT
    except DataError:
        return False


def _failures(number: int) -> str:
    return counted(number, "failure") if number else "no failure"
