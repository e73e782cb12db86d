"""`priorzoo repairs`: is the system improving, what is its MTBF, and what comes next?"""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from ...data import Recurrences
from ...inference.questions.arguments import settings_of
from ...inference.questions.prior_share import MOSTLY, unqualified
from ...inference.recurrence.fit import RecurrenceFit
from ...models import PowerLaw, RecurrenceModel
from ...models.recurrence.structure import systems_differ
from ..wording import LEVEL, Estimate, percent, rounded, table_of_ages, with_unit
from .answer import MOST_OF_WEIGHT, Question
from .bounds import tell_least_mtbf
from .checks import FITS_BADLY, tell_goodness_of_fit
from .decisions import periods_of, tell_parameters, tell_periods
from .effects import RATE, tell_effects
from .replacing import tell_replacement
from .trends import RepairAnswer, tell_repairs, tell_step, tell_trend

SHOWN_SYSTEMS = 4
ROUNDING = 1e-9
SHAPES_MAY_DIFFER = "Either the systems differ in shape, or the power law fits badly ({})."


def answer(ranked: Mapping[Any, RecurrenceFit], question: Question) -> RepairAnswer:
    answer = RepairAnswer(ranked, question)
    if question.retire_at is not None and not periods_of(answer.data, question):
        raise ValueError("For repairs, --retire-at belongs to the forecast by period. Give --periods too.")
    with unqualified():
        tell_trend(answer)
        tell_step(answer)
        tell_repairs(answer)
        if answer.with_predictors:
            _tell_covariates(answer)
        _tell_future(answer)
        tell_periods(answer)
        _tell_faults(answer)
        if question.planned is not None:
            tell_replacement(answer, "a system" if answer.is_fleet else "the system")
        if question.shape is not None:
            tell_least_mtbf(answer.data, answer)
        if answer.mixed.weight_of(systems_differ) > MOST_OF_WEIGHT:
            _tell_systems(answer)
    tell_parameters(answer)
    _tell_goodness_of_fit(answer, answer.best.model)
    return answer


def _tell_covariates(answer: RepairAnswer) -> None:
    tell_effects(answer, lambda fit, settings: fit.intensity(answer.data.last_age, at=settings), RATE)
    if answer.at is None:
        return
    forecast = answer.mixed.forecast(answer.horizon, new=True, at=answer.at, drift=answer.question.drift)
    count = Estimate.of(forecast)
    expected = f"expect {count.as_failures()} in its first {answer.age(answer.horizon)}"
    answer.say(f"For a new system at {answer.at_in_words()}, {expected}.", answer.about_extrapolation())
    answer.facts["at"] = dict(settings_of(answer.data, answer.at, []).iloc[0])
    answer.facts["new_system"] = {"horizon": answer.horizon, **asdict(count)}


def _tell_future(answer: RepairAnswer) -> None:
    mixed, histories, drift = answer.mixed, answer.data, answer.question.drift
    mtbfs = mixed.draws_of(lambda fit: fit.fleet_mtbf())
    forecast = mixed.distribution_of(lambda fit: fit.forecast(answer.horizon, drift=drift))
    waits = mixed.distribution_of(lambda fit: fit.next_failure(drift=drift))
    mtbf, wait = answer.estimate_age(mtbfs.answer), answer.estimate_age(waits.answer)
    answer.facts |= {"mtbf": mtbf, "next_failure": wait}
    answer.record_doubts(mtbf=mtbfs, forecast=forecast, next_failure=waits)

    fleet = f" among the {len(histories.systems):,} systems, if all go on running" if answer.is_fleet else ""
    expected = answer.forecast_in_words(forecast.answer, fleet)
    if mtbf.lower > histories.exposure:
        answer.say(_about_quiet(histories), *answer.doubts_about(mtbfs))
        expected.append("That takes the fall in failures to be lasting.")
        answer.say(*expected, *answer.doubts_about(forecast), leads=True)
        return
    whose = "The fleet's present MTBF, in time run per failure," if answer.is_fleet else "Its present MTBF"
    answer.say(f"{whose} is {mtbf.as_age(histories.unit)}.", *answer.doubts_about(mtbfs))
    answer.say(*expected, *answer.doubts_about(forecast), leads=True)
    answer.say(_about_wait(wait, histories.unit), *answer.doubts_about(waits))


def _about_quiet(histories: Recurrences) -> str:
    """In place of an MTBF so long that no data could confirm it."""
    last_failure = histories.end[histories.failures > 0].max()
    quiet = np.maximum(histories.end - np.maximum(histories.start, last_failure), 0).sum()
    found = "The models put the present MTBF above all the time watched, which is an extrapolation."
    if not quiet:
        return found
    return (
        f"{found} The {with_unit(rounded(quiet), histories.unit)} without a failure show only that it is "
        f"above {rounded(quiet / -np.log1p(-LEVEL))}, at {LEVEL:.0%} confidence."
    )


def _about_wait(wait: Estimate, unit: str | None) -> str:
    if wait.lower == np.inf:
        return "The failures have all but stopped, so no time can be given for the next."
    if wait.median == np.inf:
        return f"The wait for the next failure is {wait.as_age(unit)}."
    return f"The next failure is due in {wait.as_age(unit)}."


def _has_total(model: RecurrenceModel) -> bool:
    return "total" in model.parameters


def _tell_faults(answer: RepairAnswer) -> None:
    """From the models that have a total."""
    weight = answer.mixed.weight_of(_has_total)
    if weight < MOST_OF_WEIGHT:
        return
    faults = answer.mixed.among(_has_total).remaining_faults()
    count = Estimate.of(faults)
    sentences = [f"If every fault is removed once found, expect {count.as_failures()} more in all."]
    if faults.prior_share > MOSTLY:
        sentences.append("This comes mostly from the prior.")
    if weight < 1 - ROUNDING:
        rest = percent(1 - weight)
        sentences.append(f"Models with {rest} of the weight do not assume that the failures end.")
    answer.say(*sentences)
    answer.facts["remaining_faults"] = {**asdict(count), "weight": weight}


def _tell_systems(answer: RepairAnswer) -> None:
    draws = np.moveaxis(answer.mixed.mtbf().to_numpy(), -1, 0)
    mtbfs = zip(answer.data.systems, map(answer.estimate_age, draws), strict=True)
    ranked = sorted(mtbfs, key=lambda pair: pair[1].median)
    answer.facts["systems"] = [{"system": system, **asdict(mtbf)} for system, mtbf in ranked]
    caption = f"The systems with the lowest present MTBF, with {LEVEL:.0%} intervals"
    answer.tables[caption] = table_of_ages(dict(ranked[:SHOWN_SYSTEMS]), "MTBF")


def _tell_goodness_of_fit(answer: RepairAnswer, best: RecurrenceModel) -> None:
    """A form of trend has a classical test, which takes one shape for all the systems."""
    caveat = "That does not test the formula of --predictors." if best.predictors else ""
    if best.traits.trend_form is None:
        tell_goodness_of_fit(answer, caveat=caveat)
        return
    null = PowerLaw() if isinstance(best, PowerLaw) and not (best.predictors or best.frailty) else best
    scope, if_bad = ("", FITS_BADLY) if best.pooled else (" with one shape", SHAPES_MAY_DIFFER)
    tell_goodness_of_fit(answer, null, scope, caveat, if_bad)
