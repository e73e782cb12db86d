"""Whether a system is improving, in plain words."""

import numpy as np

from ...data import Recurrences
from ...inference.recurrence.trend import rate_ratio
from ..wording import LEVEL, ONE_SIDED_LEVEL, percent, rounded
from .answer import Answer, estimate

CONVINCING = 0.975
"""So that one steady fleet in twenty is given a trend, in the two directions together."""


def _halfway(histories: Recurrences) -> float:
    return (histories.start.min() + histories.end.max()) / 2


def chance_of_improving(histories: Recurrences) -> float:
    ratio = rate_ratio(histories, _halfway(histories), histories.end.max())
    return 0.5 if ratio is None else float(np.mean(ratio < 1))


def about_trend(histories: Recurrences, dispersion: float) -> Answer:
    """Failures that come in clusters tell less of a trend, by the factor `dispersion`."""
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
