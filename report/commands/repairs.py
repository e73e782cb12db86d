"""`priorzoo repairs`: is the system improving, what is its MTBF, and what comes next?"""

from typing import Any

import numpy as np
import pandas as pd

from ... import data, inference, models
from ...inference.core.predictive import CountBlend, TimeBlend
from ...inference.core.settings_at import in_words, settings_of
from ...inference.recurrence.average import RecurrenceAverage
from ...inference.recurrence.fit import RecurrenceFit
from ...models.recurrence.structure import TrendForm
from ..wording import (
    LEVEL,
    SIGNIFICANT,
    count_interval,
    default_horizon,
    p_value,
    rounded,
    with_interval,
    with_unit,
)
from . import effects
from .answer import MOST_OF_WEIGHT, Answer, Question, doubted, doubts_about, estimate, predicted, quotable
from .drift import about_drift
from .few_failures import mtbf_bounds as bounds
from .mechanisms import about_faults, about_repairs
from .repair_models import candidates as candidates
from .replacing import about_replacement
from .trends import about_trend

DATA_SETS = {"musa": data.musa, "valve-seats": data.valve_seats}
read = data.read_recurrences
SHOWN_SYSTEMS = 4


def answer(ranked: dict[str, RecurrenceFit], question: Question) -> Answer:
    """`ranked` holds the fits, best first."""
    mixed = inference.average(ranked)
    histories = mixed.data
    horizon = question.horizon or default_horizon(histories.end.max() - histories.start.min())
    parts = [about_trend(mixed), about_repairs(mixed)]
    if effects.model_with_predictors(mixed) is not None:
        parts.append(_about_covariates(mixed, question, horizon))
    parts += [_about_future(mixed, horizon, question.drift), about_faults(mixed)]
    what = "a system" if len(histories.systems) > 1 else "the system"
    parts.append(about_replacement(mixed, question, what, at=question.at))
    if question.shape is not None:
        classical = bounds(histories, question)
        parts.append(Answer(classical.sentences, {"bounds": classical.facts["bounds"]}))
    if mixed.weight_of(lambda model: model.systems_differ) > MOST_OF_WEIGHT:
        parts.append(_about_systems(mixed))
    check, outcome = _goodness_of_fit(*next(iter(ranked.items())))
    return Answer.joined([*parts, Answer([check], {"goodness_of_fit": outcome})], mixed.weights.to_dict())


def _about_future(mixed: RecurrenceAverage, horizon: float, drift: float | None) -> Answer:
    histories = mixed.data
    unit = histories.unit
    is_fleet = len(histories.systems) > 1
    found = {
        "mtbf": mixed.draws_of(lambda fit: fit.fleet_mtbf()),
        "forecast": mixed.distribution_of(lambda fit: fit.forecast(horizon, drift=drift), CountBlend),
        "next_failure": mixed.distribution_of(lambda fit: fit.next_failure(drift=drift), TimeBlend),
    }
    mtbf = quotable(estimate(found["mtbf"].answer), histories)
    count = predicted(found["forecast"].answer)
    wait = quotable(predicted(found["next_failure"].answer), histories)
    allowance = about_drift(mixed, drift, count["median"])

    whose = "The fleet's present MTBF, in time run per failure," if is_fleet else "Its present MTBF"
    whole = f" among the {len(histories.systems):,} systems, if all go on running" if is_fleet else ""
    ahead = with_unit(f"{horizon:,.6g}", unit)
    statements = {
        "mtbf": f"{whose} is {with_interval(mtbf, unit)}.",
        "forecast": " ".join(
            [f"In the next {ahead}, expect {count_interval(count)}{whole}.", *allowance.sentences]
        ),
        "next_failure": _about_wait(wait, unit),
    }
    if mtbf["lower"] > (histories.end - histories.start).sum():
        statements["mtbf"] = _about_quiet(histories)
        statements["forecast"] += " That takes the fall in failures to be lasting."
        del statements["next_failure"]
    sentences = [
        " ".join([statement, *doubts_about(found[name], ages_in=None if name == "forecast" else histories)])
        for name, statement in statements.items()
    ]
    facts = {"mtbf": mtbf, "forecast": {"horizon": horizon, **count}, "next_failure": wait}
    return Answer(sentences, facts | allowance.facts | doubted(found))


def _about_covariates(mixed: RecurrenceAverage, question: Question, horizon: float) -> Answer:
    histories, at = mixed.data, question.at
    last_age = histories.last_age
    sentences, changes = effects.about_effects(
        mixed, lambda fit, settings: fit.intensity(last_age, at=settings), effects.RATE, at
    )
    facts: dict[str, Any] = {"effects": changes}
    if at is not None:
        setting = settings_of(histories, at, []).iloc[0]
        forecast = mixed.distribution_of(
            lambda fit: fit.forecast(horizon, new=True, at=at, drift=question.drift), CountBlend
        )
        count = predicted(forecast.answer)
        first = with_unit(f"{horizon:,.6g}", histories.unit)
        expected = (
            f"For a new system at {in_words(setting)}, expect {count_interval(count)} in its first {first}."
        )
        sentences.append(" ".join([expected, *effects.about_setting(histories, at)]))
        facts |= {"at": dict(setting), "new_system": {"horizon": horizon, **count}}
    return Answer(sentences, facts)


def _about_quiet(histories: data.Recurrences) -> str:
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


def _about_wait(wait: dict[str, float], unit: str | None) -> str:
    if wait["lower"] == np.inf:
        return "The failures have all but stopped, so no time can be given for the next."
    if wait["median"] == np.inf:
        return f"The wait for the next failure is {with_interval(wait, unit)}."
    return f"The next failure is due in {with_interval(wait, unit)}."


def _about_systems(mixed: RecurrenceAverage) -> Answer:
    own = np.asarray(mixed.draws_of(lambda fit: fit.mtbf_by_system()).answer)
    rows = {
        label: quotable(estimate(own[..., position]), mixed.data)
        for position, label in enumerate(mixed.data.systems)
    }
    systems = pd.DataFrame(rows).T.sort_values("median")
    worst = systems.head(SHOWN_SYSTEMS).map(rounded).rename(columns={"median": "MTBF"})
    facts = {"systems": systems.rename_axis("system").reset_index().to_dict("records")}
    return Answer([], facts, {f"The systems with the lowest present MTBF, with {LEVEL:.0%} intervals": worst})


def _goodness_of_fit(name: str, best: RecurrenceFit) -> tuple[str, dict[str, Any] | None]:
    """LOO only ranks the candidates, and the best of them can still be wrong."""
    form = best.model.trend_form
    has_factors = best.model.predictors or best.model.frailty
    try:
        if form is None:
            outcome = inference.goodness_of_fit(best)
        else:
            model = models.PowerLaw() if form is TrendForm.POWER and not has_factors else best.model
            outcome = inference.goodness_of_fit(best.data, model=model)
    except ValueError as error:
        return f"The goodness of fit could not be tested. {error}", None
    one_shape = "" if best.model.pooled else " with one shape"
    tested = name if form is None else outcome.null + one_shape
    result = f"{outcome.test} of {tested}, {p_value(outcome.pvalue)}"
    facts = {"test": outcome.test, "statistic": outcome.statistic, "pvalue": outcome.pvalue}
    if outcome.pvalue >= SIGNIFICANT:
        untested = " That does not test the formula of --predictors." if best.model.predictors else ""
        return f"There is no sign of a bad fit ({result}).{untested}", facts
    if not best.model.pooled and form is not None:
        return f"Either the systems differ in shape, or the power law fits badly ({result}).", facts
    return f"The best candidate still fits badly ({result}), so take these intervals as rough.", facts
