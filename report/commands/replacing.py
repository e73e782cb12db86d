"""When to replace, in plain words."""

from typing import Any

import numpy as np

from ...inference.questions.prior_share import MOSTLY, unqualified
from ...inference.questions.replacement import Replacement
from ..wording import LEVEL, ONE_SIDED_LEVEL, listed_setting, percent, rounded, with_unit
from .answer import AveragedAnswer


def decide(answer: AveragedAnswer, **whose: Any) -> Replacement:
    planned, failure = answer.question.planned, answer.question.failure
    assert planned is not None and failure is not None
    with unqualified():
        return answer.mixed.replacement(planned=planned, failure=failure, at=answer.at, **whose)


def record_replacement(answer: AveragedAnswer, decision: Replacement) -> None:
    low, high = decision.saving_interval(LEVEL)
    answer.facts["replacement"] = {
        "age": decision.age,
        "cost_rate": decision.cost_rate,
        "baseline_age": decision.baseline_age,
        "saving": {"mean": decision.saving, "lower": low, "upper": high},
        "probability_of_saving": decision.probability,
        "mostly_prior": decision.prior_share > MOSTLY,
    }


def tell_replacement(answer: AveragedAnswer, what: str, **whose: Any) -> None:
    """`what` is replaced, as in "a unit"."""
    answer.decision = decide(answer, **whose)
    record_replacement(answer, answer.decision)
    answer.say(advice(answer, answer.decision, what))


def advice(answer: AveragedAnswer, decision: Replacement, what: str) -> str:
    question = answer.question
    costs = f"At a cost of {question.planned:,.6g} if planned and {question.failure:,.6g} for a failure"
    if answer.at:
        costs += f", where {listed_setting(answer.at)}"
    if np.isinf(decision.age):
        return f"{costs}, never replace {what} at a set age: {decision.never_in_words()}."
    age = with_unit(rounded(decision.age), decision.unit)
    if decision.prior_share > MOSTLY:
        return (
            f"{costs}, the data do not show whether it pays to replace {what} at a set age. The models' best "
            f"bet, {age}, comes mostly from the prior, so use it only if you have other evidence of wear."
        )
    if decision.probability < ONE_SIDED_LEVEL:
        opening = (
            f"{costs}, the best bet is to replace {what} at age {age}, but the probability that this pays is "
            f"only {percent(decision.probability)}."
        )
    else:
        opening = f"{costs}, replace {what} at age {age}."
    sentences = [opening, f"That {decision.saving_in_words()}."]
    if decision.age > decision.last_age:
        sentences.append("The data do not reach that age, so decide again when it is near.")
    return " ".join(sentences)
