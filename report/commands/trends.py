"""Whether a system is improving, in plain words."""

from typing import Any

import numpy as np

from ...data import Recurrences
from ...inference.recurrence.average import RecurrenceAverage
from ...inference.recurrence.trend import rate_ratio
from ..wording import LEVEL, ONE_SIDED_LEVEL, percent, rounded
from .answer import MOST_OF_WEIGHT, Answer, estimate

CONVINCING = 0.975
"""So that one steady fleet in twenty is given a trend, in the two directions together."""


def _halfway(histories: Recurrences) -> float:
    return (histories.start.min() + histories.end.max()) / 2


def chance_of_improving(histories: Recurrences) -> float:
    ratio = rate_ratio(histories, _halfway(histories), histories.end.max())
    return 0.5 if ratio is None else float(np.mean(ratio < 1))


def ratio_by_curves(mixed: RecurrenceAverage) -> float | None:
    """One system's last rate over that halfway, if models that are no trend line have most of the weight.

    There is none where the failures stopped so long ago that the rate has underflowed.
    """

    def is_curve(model: Any) -> bool:
        return model.trend_form is None and not (model.repairs_matter or model.predictors)

    if len(mixed.data.systems) > 1 or mixed.weight_of(is_curve) <= MOST_OF_WEIGHT:
        return None
    ages = [_halfway(mixed.data), mixed.data.end.max()]
    rates = np.asarray(mixed.among(is_curve).draws_of(lambda fit: fit.intensity(ages)).answer)
    halfway, last = rates.reshape(-1, 2).T
    return float(np.median(last / halfway)) if halfway.all() else None


def about_trend(histories: Recurrences, dispersion: float, curved: float | None = None) -> Answer:
    """Failures that come in clusters tell less of a trend, by the factor `dispersion`.

    `curved` is from `ratio_by_curves`.
    """
    last_age = histories.end.max()
    halfway = _halfway(histories)
    ratio = rate_ratio(histories, halfway, last_age, dispersion)
    if ratio is None:
        return Answer(["Nothing here can show a trend."], {"trend": {}})
    if len(histories.systems) > 1:
        subject = "The fleet"
        rate = f"On a trend line within each system, the failure rate at age {last_age:,.6g} is"
    else:
        subject = "The system"
        rate = "On a trend line, the failure rate is"
    change = estimate(ratio)
    falling = float(np.mean(ratio < 1))
    median, lower, upper = (rounded(value, 2 if value < 1 else 3) for value in change.values())
    interval = f"{LEVEL:.0%} interval {lower} to {upper}"
    detail = f"{rate} {median} times what it was at age {halfway:,.6g} ({interval})."
    if curved is not None and not change["lower"] <= curved <= change["upper"]:
        detail += f" The models that predict best follow no such line, and put it at {rounded(curved, 2)}."
    facts = {"model": "within systems", "probability_improving": falling, "rate_against_halfway": change}
    return Answer([f"{subject} {_finding(falling)}. {detail}"], {"trend": facts})


def _finding(falling: float) -> str:
    direction, chance = ("improving", falling) if falling > 0.5 else ("getting worse", 1 - falling)
    if chance < ONE_SIDED_LEVEL:
        change = "falling" if falling > 0.5 else "rising"
        return f"shows no clear trend: the probability of a {change} failure rate is {percent(chance)}"
    if chance < CONVINCING:
        return f"shows no clear trend, though it may be {direction} (probability {percent(chance)})"
    return f"is {direction}, with probability {percent(chance)}"
