"""The bounds that a test with few failures, or none, is run for. They use no prior."""

from ...data import Lifetimes, Recurrences
from ...data.errors import counted, listing
from ...inference.classical.bounds import least_life, least_mtbf, most_failing
from ..wording import LEVEL, rounded, with_unit
from .answer import Answer, Question
from .life import TELL_SHAPE, TENTH

USUAL_SHAPES = (1.0, 2.0, 3.0)
DIGITS = 4


def life_bounds(lives: Lifetimes, question: Question) -> Answer:
    shapes = USUAL_SHAPES if question.shape is None else [question.shape]
    rows = [{"shape": shape, "b10": least_life(lives, TENTH, shape, LEVEL)} for shape in shapes]
    claims = [
        f"{with_unit(rounded(row['b10'], DIGITS), lives.unit)} if the Weibull shape is {row['shape']:g}"
        for row in rows[:1]
    ]
    claims += [f"{rounded(row['b10'], DIGITS)} if it is {row['shape']:g}" for row in rows[1:]]
    alike = " and the groups taken as alike" if len(lives.groups) > 1 else ""
    bound = (
        f"With {_failures(lives.n_failures)}{alike}, the B10 life is above {listing(claims)}, at {LEVEL:.0%} "
        "confidence."
    )
    sentences = [bound if question.shape else f"{bound} {TELL_SHAPE}"]
    from_new = lives.entry == 0
    if not lives.n_failures and from_new.any() and (age := lives.lower[from_new].min()) > 0:
        share = most_failing(lives.count[from_new].sum(), LEVEL)
        sentences.append(
            f"Whatever the shape, fewer than {rounded(100 * share)}% of units fail by age "
            f"{with_unit(f'{age:,.6g}', lives.unit)}, at the same confidence."
        )
    if not lives.n_failures:
        sentences.append("Without a failure, the data set no upper limit on life, and give no forecast.")
    b10 = {"median": None, "lower": rows[0]["b10"] if question.shape else None, "upper": None}
    return Answer(sentences, {"b10": b10, "bounds": [{**row, "confidence": LEVEL} for row in rows]})


def mtbf_bounds(histories: Recurrences, question: Question) -> Answer:
    shape = question.shape or 1.0
    least = least_mtbf(histories, shape, LEVEL)
    if shape == 1:
        subject, condition = "the MTBF", "the failure rate is constant"
    else:
        subject, condition = (
            f"the MTBF at age {histories.end.max():,.6g}",
            f"the power law's shape is {shape:g}",
        )
    alike = " and the systems are alike" if len(histories.systems) > 1 else ""
    sentences = [
        f"With {_failures(histories.n_failures)}, {subject} is above "
        f"{with_unit(rounded(least, DIGITS), histories.unit)} at {LEVEL:.0%} confidence, "
        f"if {condition}{alike}."
    ]
    if histories.n_failures < 2:
        sentences.append("That is too little to show a trend, or to give a forecast.")
    mtbf = {"median": None, "lower": least, "upper": None}
    return Answer(sentences, {"mtbf": mtbf, "bounds": [{"shape": shape, "mtbf": least, "confidence": LEVEL}]})


def _failures(number: int) -> str:
    return counted(number, "failure") if number else "no failure"
