"""`priorzoo repairs`: is the system improving, what is its MTBF, and what comes next?"""

from typing import Any

import numpy as np
import pandas as pd

from ... import data, inference, models
from ...inference.core.predictive import CountBlend, TimeBlend
from ...inference.core.settings_at import in_words, settings_of
from ...inference.recurrence.average import RecurrenceAverage
from ...inference.recurrence.fit import RecurrenceFit
from ...inference.recurrence.trend import rate_ratio
from ...models.recurrence.structure import TrendForm
from ..wording import (
    LEVEL,
    SIGNIFICANT,
    count_interval,
    default_horizon,
    p_value,
    percent,
    rounded,
    with_interval,
    with_unit,
)
from . import effects
from .answer import Answer, Question, doubted, doubts_about, estimate, predicted
from .few_failures import is_too_little
from .few_failures import mtbf_bounds as bounds

DATA_SETS = {"musa": data.musa, "valve-seats": data.valve_seats}
read = data.read_recurrences
CONVINCING = 0.975
"""So that one steady fleet in twenty is given a trend, in the two directions together."""
SHOWN_SYSTEMS = 4
FORMS = {"power law": models.PowerLaw, "log-linear": models.LogLinear, "constant rate": models.ConstantRate}


def candidates(histories: data.Recurrences, question: Question) -> dict[str, models.RecurrenceModel]:
    effects.require_setting(histories, question)
    if is_too_little(histories):
        return {}
    if question.predictors is not None:
        # Without a frailty, the other differences between systems would pass for effects.
        options: dict[str, Any] = {
            "predictors": {"intensity": question.predictors},
            "frailty": len(histories.systems) > 1,
        }
        return {f"{name} with frailty": form(**options) for name, form in FORMS.items()}
    pooled = {name: form() for name, form in FORMS.items()}
    if len(histories.systems) == 1:
        return pooled
    # A system may have no failure, so separate fits need a proper prior. This one is worth one failure.
    weak = models.Conjugate(1.0, 1.0, y=float((histories.end - histories.start).sum() / histories.n_failures))
    return {f"pooled {name}": model for name, model in pooled.items()} | {
        "partly pooled power law": models.PowerLaw(models.Hierarchical()),
        "separate power laws": models.PowerLaw(weak, pooled=False),
    }


def answer(ranked: dict[str, RecurrenceFit], question: Question) -> Answer:
    """`ranked` holds the fits, best first."""
    mixed = inference.average(ranked)
    histories, unit, fleet = mixed.data, mixed.data.unit, len(mixed.data.systems) > 1
    horizon = question.horizon or default_horizon(histories.end.max() - histories.start.min())
    found = {
        "mtbf": mixed.draws_of(lambda fit: fit.fleet_mtbf()),
        "forecast": mixed.distribution_of(lambda fit: fit.forecast(horizon), CountBlend),
        "next_failure": mixed.distribution_of(lambda fit: fit.next_failure(), TimeBlend),
    }
    mtbf = estimate(found["mtbf"].answer)
    count, wait = predicted(found["forecast"].answer), predicted(found["next_failure"].answer)
    trend, trend_facts = _trend(histories)
    check, check_facts = _goodness_of_fit(next(iter(ranked.values())))

    whose = "The fleet's present MTBF, in time run per failure," if fleet else "Its present MTBF"
    whole = f" among the {len(histories.systems):,} systems, if all go on running" if fleet else ""
    ahead = with_unit(f"{horizon:,.6g}", unit)
    statements = {
        "mtbf": f"{whose} is {with_interval(mtbf, unit)}.",
        "forecast": f"In the next {ahead}, expect {count_interval(count)}{whole}.",
        "next_failure": _about_wait(wait, unit),
    }
    if mtbf["lower"] > (histories.end - histories.start).sum():
        statements["mtbf"] = _about_quiet(histories)
        statements["forecast"] += " That takes the fall in failures to be lasting."
        del statements["next_failure"]
    sentences = [trend]
    for name, statement in statements.items():
        sentences.append(" ".join([statement, *doubts_about(found[name], whole=name == "forecast")]))
    facts: dict[str, Any] = {
        "trend": trend_facts,
        "mtbf": mtbf,
        "forecast": {"horizon": horizon, **count},
        "next_failure": wait,
        "goodness_of_fit": check_facts,
        **doubted(found),
    }
    if effects.model_with_predictors(mixed) is not None:
        about = _about_covariates(mixed, question.at, horizon)
        sentences[1:1], facts = about.sentences, facts | about.facts
    if question.shape is not None:
        classical = bounds(histories, question)
        sentences += classical.sentences
        facts["bounds"] = classical.facts["bounds"]
    tables = {}
    if mixed.weight_of(lambda model: model.systems_differ) > 0.5:
        systems = _by_system(mixed)
        facts["systems"] = systems.rename_axis("system").reset_index().to_dict("records")
        worst = systems.head(SHOWN_SYSTEMS).map(rounded).rename(columns={"median": "MTBF"})
        tables[f"The systems with the lowest present MTBF, with {LEVEL:.0%} intervals"] = worst
    return Answer([*sentences, check], facts, tables, mixed.weights.to_dict())


def _about_covariates(mixed: RecurrenceAverage, at: dict[str, Any] | None, horizon: float) -> Answer:
    histories, last_age = mixed.data, mixed.data.end.max()
    sentences, changes = effects.about_effects(
        mixed, lambda fit, settings: fit.intensity(last_age, at=settings), effects.RATE, at
    )
    facts: dict[str, Any] = {"effects": changes}
    if at is not None:
        setting = settings_of(histories, at, []).iloc[0]
        count = predicted(
            mixed.distribution_of(lambda fit: fit.forecast(horizon, new=True, at=at), CountBlend).answer
        )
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
        least = with_unit(rounded(wait["lower"]), unit)
        return f"The next failure is at least {least} away, with probability {(1 + LEVEL) / 2:.0%}."
    return f"The next failure is due in {with_interval(wait, unit)}."


def _by_system(mixed: RecurrenceAverage) -> pd.DataFrame:
    own = np.asarray(mixed.draws_of(lambda fit: fit.mtbf_by_system()).answer)
    rows = {label: estimate(own[..., position]) for position, label in enumerate(mixed.data.systems)}
    return pd.DataFrame(rows).T.sort_values("median")


def _goodness_of_fit(best: RecurrenceFit) -> tuple[str, dict[str, Any] | None]:
    """LOO only ranks the candidates, and the best of them can still be wrong."""
    is_plain_power = best.model.trend_form is TrendForm.POWER and not (
        best.model.predictors or best.model.frailty
    )
    model = models.PowerLaw() if is_plain_power else best.model
    try:
        outcome = inference.goodness_of_fit(best.data, model=model)
    except ValueError as error:
        return f"The goodness of fit could not be tested. {error}", None
    one_shape = "" if best.model.pooled else " with one shape"
    result = f"{outcome.test} of {outcome.null}{one_shape}, {p_value(outcome.pvalue)}"
    facts = {"test": outcome.test, "statistic": outcome.statistic, "pvalue": outcome.pvalue}
    if outcome.pvalue >= SIGNIFICANT:
        return f"There is no sign of a bad fit ({result}).", facts
    if not best.model.pooled:
        return f"Either the systems differ in shape, or the power law fits badly ({result}).", facts
    return f"The best candidate still fits badly ({result}), so take these intervals as rough.", facts


def _trend(histories: data.Recurrences) -> tuple[str, dict[str, Any]]:
    last_age = histories.end.max()
    halfway = (histories.start.min() + last_age) / 2
    ratio = rate_ratio(histories, halfway, last_age)
    if len(histories.systems) > 1:
        subject, rate = "The fleet", f"Within a system, the failure rate at age {last_age:,.6g} is"
    else:
        subject, rate = "The system", "The failure rate is"
    if ratio is None:
        return "Nothing here can show a trend.", {}
    change, falling = estimate(ratio), float((ratio < 1).mean())
    direction, chance = ("improving", falling) if falling > 0.5 else ("getting worse", 1 - falling)
    if chance < (1 + LEVEL) / 2:
        finding = (
            f"{subject} shows no clear trend: the probability that it is improving is {percent(falling)}."
        )
    elif chance < CONVINCING:
        finding = (
            f"{subject} shows no clear trend, though it may be {direction} (probability {percent(chance)})."
        )
    else:
        finding = f"{subject} is {direction}, with probability {percent(chance)}."
    median, lower, upper = (rounded(value, 2 if value < 1 else 3) for value in change.values())
    detail = (
        f"{rate} {median} times what it was at age {halfway:,.6g} ({LEVEL:.0%} interval {lower} to {upper})."
    )
    facts = {"model": "within systems", "probability_improving": falling, "rate_against_halfway": change}
    return f"{finding} {detail}", facts
