"""`priorzoo lifetimes`: how long do units last, which group is best, and how many spares are needed?"""

from functools import partial
from typing import Any

import pandas as pd

from ... import data, inference
from ...data.errors import counted
from ...inference.core.average import Qualified
from ...inference.core.fit import tail_levels
from ...inference.core.predictive import CountBlend
from ...inference.core.prior_share import MOSTLY, unqualified
from ...inference.core.settings_at import in_words
from ...inference.lifetime.average import LifetimeAverage
from ...inference.lifetime.fit import LifetimeFit
from ...inference.lifetime.service import drift_at
from ...models.lifetime.weibull import mean_age
from .. import stresses
from ..wording import (
    LEVEL,
    SIGNIFICANT,
    count_interval,
    default_horizon,
    listed_setting,
    p_value,
    percent,
    rounded,
    with_unit,
)
from . import effects
from .answer import MOST_OF_WEIGHT, Answer, Question, doubted, doubts_about, estimate, predicted
from .failure_modes import about_modes
from .few_failures import life_bounds as bounds
from .life import TELL_SHAPE, TENTH, b10_life
from .life_models import candidates as candidates
from .replacing import about_replacement, decided

DATA_SETS = {
    "backblaze": data.backblaze,
    "fans": data.generator_fans,
    "motors": data.motor_insulation,
    "simulated": data.simulated_fleet,
}
read = data.read_lifetimes
SERVICE_LEVEL = 0.95
FEW_FAILURES = 2
MANY_FAILURES = 1000
"""They pin the past rate down to 3%, which is less than rates tend to change by."""
SHOWN_GROUPS, SHOWN_SETTINGS = 8, 6
CLEARLY_BEST = 0.75


def answer(ranked: dict[str, LifetimeFit], question: Question) -> Answer:
    """`ranked` holds the fits, best first."""
    mixed = inference.average(ranked)
    lives = mixed.data
    stressed = effects.model_with_predictors(mixed)
    horizon = default_horizon(mean_age(lives)) if question.horizon is None else question.horizon
    at = None if stressed is None else stresses.typical(stressed, lives, question.at)
    has_modes = mixed.weight_of(lambda model: model.scores_modes) > 0
    remedy = TELL_SHAPE if question.shape is None and not has_modes else ""
    life, sentences, facts = b10_life(mixed, remedy, at)
    parts = [Answer(sentences, facts)]
    if stressed is not None:
        parts.append(_about_stresses(mixed, stressed, question, at))
    if has_modes:
        parts.append(about_modes(mixed, at))
    has_run = (lives.lower > lives.entry).any()
    if has_run and stressed is None and (question.shape is not None or lives.n_failures <= FEW_FAILURES):
        classical = bounds(lives, question)
        parts.append(Answer(classical.sentences, {"bounds": classical.facts["bounds"]}))

    forecast = mixed.distribution_of(lambda fit: fit.forecast(horizon, **question.service), CountBlend)
    count = predicted(forecast.answer)
    spares = int(forecast.answer.ppf(SERVICE_LEVEL))
    facts = {"forecast": {"horizon": horizon, **count}, "spares": spares, "drift": question.drift}
    facts |= {"assumption": forecast.answer.assumption, **doubted({"b10": life, "forecast": forecast})}
    parts.append(Answer(_about_failures(lives, forecast, count, horizon, spares, question), facts))

    differ = mixed.weight_of(lambda model: model.varying)
    what = "a unit of an average group" if differ else "a unit"
    parts.append(about_replacement(mixed, question, what, population="average", at=at))
    if differ > MOST_OF_WEIGHT:
        ranking = _ranking(mixed, horizon, question, at)
        tables = {_caption(ranking, at): _printable(ranking.head(SHOWN_GROUPS))}
        groups = ranking.reset_index().to_dict("records")
        parts.append(Answer([_about_favourite(ranking)], {"groups": groups}, tables))
    elif len(lives.groups) > 1:
        parts.append(Answer(["The groups do not differ enough to rank."], {}))
    name, best = next(iter(ranked.items()))
    check, outcome = _goodness_of_fit(name, best)
    parts.append(Answer([check], {"goodness_of_fit": outcome}))
    if best.model.predictors:
        parts.append(effects.about_formula(best))
    return Answer.joined(parts, mixed.weights.to_dict())


def _about_stresses(mixed: LifetimeAverage, model: Any, question: Question, at: Any) -> Answer:
    def b10(fit: LifetimeFit, settings: pd.DataFrame, mode: str | None = None) -> Any:
        return fit.quantile(TENTH, at=settings, population="average", mode=mode)

    sentences, changes = [], []
    if question.at is None:
        sentences.append("That is at the data's median or baseline. Name the conditions of use with --at.")
    for mode in model.mode_names if model.scores_modes else [None]:
        verbs = effects.LIFE if mode is None else [f"{verb} under {mode}" for verb in effects.LIFE]
        said, found = effects.about_effects(mixed, partial(b10, mode=mode), verbs, at)
        sentences += said
        changes += [each if mode is None else {"mode": mode, **each} for each in found]
    settings = stresses.tested(model, mixed.data, SHOWN_SETTINGS)
    lives = {
        in_words(setting): mixed.draws_of(partial(b10, settings=settings.loc[[row]]))
        for row, setting in settings.iterrows()
    }
    rows = {label: estimate(life.answer) for label, life in lives.items()}
    table = pd.DataFrame(rows).T.map(rounded).rename(columns={"median": "B10"})
    remarks = ["mostly from the prior" if life.prior_share > MOSTLY else "" for life in lives.values()]
    if any(remarks):
        table[""] = remarks
    caption = f"The B10 life at settings in the data, with {LEVEL:.0%} intervals"
    return Answer(sentences, {"at": at, "effects": changes}, {caption: table})


def _about_failures(
    lives: data.Lifetimes,
    forecast: Qualified,
    count: dict[str, float],
    horizon: float,
    spares: int,
    question: Question,
) -> list[str]:
    if not lives.running.any():
        return ["No unit is still in service, so there are no failures to forecast."]
    expected = (
        f"In the next {with_unit(f'{horizon:,.6g}', lives.unit)}, expect {count_interval(count)} "
        f"{forecast.answer.assumption}."
    )
    if question.drift:
        low, high = (rounded(factor, 2) for factor in drift_at(question.drift, tail_levels(LEVEL)))
        expected += f" That allows for a failure rate of {low} to {high} times the fitted one."
    elif lives.n_failures >= MANY_FAILURES:
        expected += " That takes the future to follow the past closely; --drift 0.5 allows for change."
    if lives.retired is None and count["upper"]:
        expected += " Mark any retired units with --retired."
    stock = f"A stock of {counted(spares, 'spare')} is enough" if spares else "No spare is needed,"
    stock += f" with probability {SERVICE_LEVEL:.0%}."
    if spares and not question.replace:
        stock += " That is if no spare fails in its turn; --replace counts those too."
    return [" ".join([expected, *doubts_about(forecast, whole=True)]), stock]


def _goodness_of_fit(name: str, best: LifetimeFit) -> tuple[str, dict[str, Any] | None]:
    """LOO only ranks the candidates, and the best of them can still be wrong."""
    try:
        outcome = inference.goodness_of_fit(best)
    except data.DataError as error:
        return f"The goodness of fit could not be tested. {error}", None
    result = f"{outcome.test} of {name}, by age, {p_value(outcome.pvalue)}"
    facts = {"test": outcome.test, "statistic": outcome.statistic, "pvalue": outcome.pvalue}
    if outcome.pvalue >= SIGNIFICANT:
        return f"There is no sign of a bad fit ({result}).", facts
    return f"The best candidate still fits badly ({result}), so take these intervals as rough.", facts


def _ranking(mixed: LifetimeAverage, horizon: float, question: Question, at: Any) -> pd.DataFrame:
    with unqualified():
        ranking = mixed.rank(level=LEVEL, at=at)
        ranking["spares"] = [
            mixed.spares(horizon, SERVICE_LEVEL, group=each, **question.service) for each in ranking.index
        ]
    if question.planned is not None:
        ranking["replace_at"] = [decided(mixed, question, group=each, at=at).age for each in ranking.index]
    return ranking


def _about_favourite(ranking: pd.DataFrame) -> str:
    favourite, chance = ranking["p_best"].idxmax(), ranking["p_best"].max()
    found = (
        f"{favourite} is the most likely to have the longest B10 life, with probability {percent(chance)}."
    )
    return found if chance > CLEARLY_BEST else f"No group is clearly the best. {found}"


def _caption(ranking: pd.DataFrame, at: Any) -> str:
    if len(ranking) <= SHOWN_GROUPS:
        which = "Groups"
    else:
        which = f"The best {SHOWN_GROUPS} of {len(ranking):,} groups"
    where = "" if at is None else f" where {listed_setting(at)}"
    return f"{which} by B10 life{where}, with {LEVEL:.0%} intervals"


def _printable(ranking: pd.DataFrame) -> pd.DataFrame:
    ages = ranking[["median", "lower", "upper"]].map(rounded).rename(columns={"median": "B10"})
    further = {"P(best)": ranking["p_best"].map("{:.0%}".format), "spares": ranking["spares"]}
    if "replace_at" in ranking:
        further["replace at"] = ranking["replace_at"].map(rounded).replace("no limit", "never")
    return ages.assign(**further).rename_axis(None)
