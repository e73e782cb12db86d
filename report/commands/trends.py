"""Whether a system is improving, in plain words."""

from functools import cache, partial
from typing import Any

import numpy as np
import xarray as xr

from ...data import Recurrences
from ...inference.recurrence.average import RecurrenceAverage
from ...inference.recurrence.fit import RecurrenceFit
from ...inference.recurrence.trend import rate_ratio
from ...models import RecurrenceModel
from ...models.recurrence.structure import TrendForm
from ..wording import LEVEL, ONE_SIDED_LEVEL, percent, rounded
from .answer import Answer, estimate
from .mechanisms import are_repairs_felt, dispersion

CONVINCING = 0.975
"""So that one steady fleet in twenty is given a trend, in the two directions together."""


def _halfway(histories: Recurrences) -> float:
    return (histories.start.min() + histories.end.max()) / 2


def chance_of_improving(histories: Recurrences) -> float:
    ratio = rate_ratio(histories, _halfway(histories), histories.end.max(), TrendForm.POWER)
    return 0.5 if ratio is None else float(np.mean(ratio < 1))


def _rate_ratio(mixed: RecurrenceAverage, earlier: float, later: float) -> np.ndarray | None:
    """From the models with weight. A constant rate has no trend to measure, and is a case of the others."""
    line: Any = cache(partial(rate_ratio, mixed.data, earlier, later, dispersion=dispersion(mixed)))
    if line(TrendForm.POWER) is None:
        return None

    def has_trend(model: RecurrenceModel) -> bool:
        return model.trend_form is not TrendForm.CONSTANT

    def ratio(fit: RecurrenceFit) -> xr.DataArray:
        model = fit.model
        if model.trend_form is None and not model.repairs_matter:
            before, after = (model.log_intensity_at(age, fit.systems.values) for age in (earlier, later))
            return fit.draws.labelled(np.exp(np.mean(after - before, axis=1)), {}, "ratio")
        # A system that repairs renew starts better than it goes on, and a power law would bend to that.
        form = TrendForm.EXPONENTIAL if are_repairs_felt(fit) else model.trend_form or TrendForm.POWER
        levels = (np.arange(fit.draws.count) + 0.5) / fit.draws.count
        draws = np.quantile(line(form), levels, method="inverted_cdf")
        return fit.draws.labelled(draws, {}, "ratio")

    if not mixed.weight_of(has_trend):
        return line(TrendForm.POWER)
    with np.errstate(all="ignore"):
        return np.ravel(mixed.among(has_trend).draws_of(ratio).answer)


def about_trend(mixed: RecurrenceAverage) -> Answer:
    histories = mixed.data
    last_age = histories.last_age
    halfway = _halfway(histories)
    ratio = _rate_ratio(mixed, halfway, last_age)
    if ratio is None:
        return Answer(["Nothing here can show a trend."], {"trend": {}})
    if len(histories.systems) > 1:
        subject = "The fleet"
        rate = f"Within each system, the failure rate at age {last_age:,.6g} is"
    else:
        subject = "The system"
        rate = "Its failure rate is"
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
