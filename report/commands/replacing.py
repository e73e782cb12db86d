"""When to replace, in plain words."""

from typing import Any

import numpy as np

from ...inference.core.average import Average
from ...inference.core.prior_share import MOSTLY, unqualified
from ...inference.core.replacement import Replacement
from ..wording import LEVEL, ONE_SIDED_LEVEL, listed_setting, percent, rounded, with_unit
from .answer import Answer, Question


def decided(mixed: Average, question: Question, **options: Any) -> Replacement:
    assert question.planned is not None and question.failure is not None
    with unqualified():
        return mixed.replacement(planned=question.planned, failure=question.failure, **options)


def about_replacement(mixed: Average, question: Question, what: str, **options: Any) -> Answer:
    """`what` is replaced, as in "each unit". Nothing is said unless the costs were given."""
    if question.planned is None:
        return Answer([], {})
    decision = decided(mixed, question, **options)
    low, high = decision.saving_interval(LEVEL)
    facts = {
        "age": decision.age,
        "cost_rate": decision.cost_rate,
        "baseline_age": decision.baseline_age,
        "saving": {"mean": decision.saving, "lower": low, "upper": high},
        "probability_of_saving": decision.probability,
        "mostly_prior": decision.prior_share > MOSTLY,
    }
    costs = f"At a cost of {question.planned:,.6g} if planned and {question.failure:,.6g} for a failure"
    if options.get("at"):
        costs += f", where {listed_setting(options['at'])}"
    return Answer([_in_words(decision, costs, what)], {"replacement": facts}, decision=decision)


def _in_words(decision: Replacement, costs: str, what: str) -> str:
    if np.isinf(decision.age):
        return f"{costs}, never replace {what} at a set age: {decision.never_in_words()}."
    age = with_unit(rounded(decision.age), decision.unit)
    if decision.prior_share > MOSTLY:
        return (
            f"{costs}, the data do not show whether it pays to replace {what} at a set age. The models' best "
            f"bet, {age}, comes mostly from the prior, so use it only if you have other evidence of wear."
        )
    if decision.probability < ONE_SIDED_LEVEL:
        advice = (
            f"{costs}, the best bet is to replace {what} at age {age}, but the probability that this pays is "
            f"only {percent(decision.probability)}."
        )
    else:
        advice = f"{costs}, replace {what} at age {age}."
    sentences = [advice, f"That {decision.saving_in_words()}."]
    if decision.age > decision.last_age:
        sentences.append("The data do not reach that age, so decide again when it is near.")
    return " ".join(sentences)
