"""Whether a system is improving, and what its repairs do, in plain words."""

from functools import cache, partial
from typing import Any

import numpy as np
import xarray as xr

from ...data import Recurrences
from ...inference.averaging import RecurrenceAverage
from ...inference.questions.trend import rate_ratio
from ...inference.recurrence.fit import RecurrenceFit
from ...models import ImperfectRepair, RecurrenceModel
from ...models.recurrence.change_point import has_step
from ...models.recurrence.structure import TrendForm
from ..covariates import covariates_change, typical
from ..wording import LEVEL, ONE_SIDED_LEVEL, Estimate, default_horizon, percent, rounded
from .answer import MOST_OF_WEIGHT, AveragedAnswer

CONVINCING = 0.975
"""So that one steady fleet in twenty is given a trend, in the two directions together."""
NEARLY_ALL = 0.99
"""A repair that may retain this share of the age may change nothing."""


class RepairAnswer(AveragedAnswer):
    data: Recurrences
    mixed: RecurrenceAverage

    @property
    def is_fleet(self) -> bool:
        return len(self.data.systems) > 1

    def default_horizon(self) -> float:
        return default_horizon(self.data.last_age - self.data.start.min())


def _halfway(histories: Recurrences) -> float:
    return (histories.start.min() + histories.last_age) / 2


def chance_of_improving(histories: Recurrences) -> float:
    ratio = rate_ratio(histories, _halfway(histories), histories.last_age, TrendForm.POWER)
    return 0.5 if ratio is None else float(np.mean(ratio < 1))


def tell_trend(answer: RepairAnswer) -> None:
    earlier, last_age = _halfway(answer.data), answer.data.last_age
    if answer.mixed.weight_of(has_step):
        earlier = min(earlier, float(f"{_change(answer).lower:.3g}"))
    ratio = _rate_ratio(answer, earlier, last_age)
    if ratio is None:
        answer.say("Nothing here can show a trend.")
        answer.facts["trend"] = {}
        return
    if answer.is_fleet:
        subject = "The fleet"
        rate = f"Within each system, the failure rate at age {last_age:,.6g}"
    else:
        subject = "The system"
        rate = "Its failure rate"
    change = Estimate.of(ratio)
    falling = float(np.mean(ratio < 1))
    against = f" times what it was at age {earlier:,.6g}"
    size = change.in_words(lambda factor: rounded(factor, 2 if factor < 1 else 3), against)
    answer.say(f"{subject} {_finding(falling)}.", f"{rate} is {size}.", leads=True)
    facts = {"model": "within systems", "probability_improving": falling, "rate_against_halfway": change}
    answer.facts["trend"] = facts | {"against_age": earlier}


def _rate_ratio(answer: RepairAnswer, earlier: float, later: float) -> np.ndarray | None:
    """From the models with weight. A constant rate has no trend to measure, and is a case of the others."""
    line: Any = cache(partial(rate_ratio, answer.data, earlier, later, dispersion=_dispersion(answer)))

    def has_trend(model: RecurrenceModel) -> bool:
        return model.traits.trend_form is not TrendForm.CONSTANT

    def ratio(fit: RecurrenceFit) -> xr.DataArray:
        if has_step(fit.model):
            return fit.posterior["ratio"]
        if fit.model.traits.trend_form is None and not _is_imperfect(fit.model):
            # A rate that has dwindled to zero at both ages is still falling.
            logs = np.log((fit.intensity(later) / fit.intensity(earlier)).fillna(0.0))
            return np.exp(logs.mean("system") if "system" in logs.dims else logs)
        # A system that repairs renew starts better than it goes on, and a power law would bend to that.
        form = (
            TrendForm.EXPONENTIAL
            if _are_repairs_felt(fit)
            else fit.model.traits.trend_form or TrendForm.POWER
        )
        shape = fit.posterior.sizes["chain"], fit.posterior.sizes["draw"]
        levels = (np.arange(np.prod(shape)).reshape(shape) + 0.5) / np.prod(shape)
        return xr.DataArray(np.quantile(line(form), levels, method="inverted_cdf"), dims=["chain", "draw"])

    if answer.with_predictors and covariates_change(answer.with_predictors):  # They would pass for a trend.
        fits = [fit.answering for fit in answer.mixed.fits.values()]
        fit = next((fit for fit in fits if has_trend(fit.model)), fits[0])
        return np.ravel(fit.intensity(later, at=typical(fit)) / fit.intensity(earlier, at=typical(fit)))
    if line(TrendForm.POWER) is None or not answer.mixed.weight_of(has_trend):
        return line(TrendForm.POWER)
    with np.errstate(all="ignore"):
        return np.ravel(answer.mixed.among(has_trend).draws_of(ratio).answer)


def _dispersion(answer: RepairAnswer) -> float:
    """The variance of a count over that of a Poisson count, where failures come in clusters; or else 1."""
    return answer.shares @ [max(fit.from_new().dispersion(), 1.0) for fit in answer.used]


def _finding(falling: float) -> str:
    direction, chance = ("improving", falling) if falling > 0.5 else ("getting worse", 1 - falling)
    if chance < ONE_SIDED_LEVEL:
        change = "falling" if falling > 0.5 else "rising"
        return f"shows no clear trend: the probability of a {change} failure rate is {percent(chance)}"
    if chance < CONVINCING:
        return f"shows no clear trend, though it may be {direction} (probability {percent(chance)})"
    return f"is {direction}, with probability {percent(chance)}"


def _is_imperfect(model: RecurrenceModel) -> bool:
    return isinstance(model, ImperfectRepair)


def _are_repairs_felt(fit: RecurrenceFit) -> bool:
    """Whether they clearly leave less than all the wear."""
    return _is_imperfect(fit.model) and Estimate.of(fit.posterior["retained"]).upper <= NEARLY_ALL


def _change(answer: RepairAnswer) -> Estimate:
    return Estimate.of(answer.mixed.among(has_step).draws_of(lambda fit: fit.posterior["change"]).answer)


def tell_step(answer: RepairAnswer) -> None:
    if not (weight := answer.mixed.weight_of(has_step)):
        return
    step = answer.mixed.contrast()
    answer.facts["step"] = {
        "change": _change(answer),
        "ratio": Estimate.of(step.draws),
        "weight": weight,
    }
    opening = (
        "The failure rate took a step."
        if weight > LEVEL
        else "A gradual change fits nearly as well, but the failure rate may have taken a step."
    )
    answer.say(opening, str(step), leads=weight > LEVEL)


def tell_repairs(answer: RepairAnswer) -> None:
    """From the imperfect repair that has the most weight."""
    weight = answer.mixed.weight_of(_is_imperfect)
    if weight < MOST_OF_WEIGHT:
        return
    fit = next(fit for fit in answer.used if _is_imperfect(fit.model))
    retained, shape = Estimate.of(fit.posterior["retained"]), fit.posterior["shape"]
    answer.facts["repairs"] = {"kind": fit.model.kind, "retained": retained, "shape": Estimate.of(shape)}
    if not _are_repairs_felt(fit):
        return
    rising = float(np.mean(shape > 1))
    if rising > ONE_SIDED_LEVEL:
        what = "the wear since the last one" if fit.model.kind == 1 else "the wear so far"
        helps = "help" if weight > LEVEL else "seem to help"
        answer.say(f"Repairs {helps}: each leaves {retained.as_share()} of {what}.")
    elif rising < 1 - ONE_SIDED_LEVEL:
        answer.say("Failures come in clusters: the failure rate is highest just after a repair.")
