"""`priorzoo lifetimes`: how long do units last, which group is best, and how many spares are needed?"""

from typing import Any

import numpy as np
import pandas as pd

from ... import data, inference, models
from ...data.errors import counted
from ...inference.core.average import Qualified
from ...inference.core.predictive import CountBlend
from ...inference.core.prior_share import unqualified
from ...inference.lifetime.average import LifetimeAverage
from ...inference.lifetime.engines import distinct_failure_ages
from ...inference.lifetime.fit import LifetimeFit
from ...models.core.priors import stated
from ...models.lifetime.weibull import mean_age, time_per_failure
from ..wording import (
    LEVEL,
    SIGNIFICANT,
    count_interval,
    default_horizon,
    p_value,
    percent,
    rounded,
    with_unit,
)
from .answer import Answer, Question, doubted, doubts_about, predicted
from .few_failures import life_bounds as bounds
from .life import TELL_SHAPE, TENTH, b10_life

DATA_SETS = {"backblaze": data.backblaze, "fans": data.generator_fans, "simulated": data.simulated_fleet}
read = data.read_lifetimes
SERVICE_LEVEL = 0.95
FAILURES_FOR_GLFP = 20
"""With fewer, two failure modes cannot be told apart."""
FEW_FAILURES = 2
FAILURES_BEYOND_PRIOR = 100
SHOWN_GROUPS = 8
CLEARLY_BEST = 0.75


def candidates(lives: data.Lifetimes, question: Question) -> dict[str, models.LifetimeModel]:
    """None without a failure, since any fit would then repeat its prior."""
    if not lives.n_failures:
        return {}
    priors = _priors_for_extrapolating(lives) if question.shape is None else {"shape": question.shape}
    if len(lives.groups) == 1:
        simple = {"Weibull": models.Weibull(priors=priors)}
        of_shape = {name: prior for name, prior in priors.items() if name == "shape"}
        richer = {"LFP": models.LFP(priors=of_shape), "GLFP": models.GLFP()}
    else:
        simple = {
            "Weibull pooled": models.Weibull(priors=priors),
            "Weibull +scale": models.Weibull(varying="scale", priors=priors),
        }
        richer = {f"GLFP {name}": model for name, model in models.glfp_ladder().items()}
    if question.shape is not None:
        return {f"{name}, shape {question.shape:g}": model for name, model in simple.items()}
    return {**simple, **{name: model for name, model in richer.items() if _can_identify(lives, model)}}


def _priors_for_extrapolating(lives: data.Lifetimes) -> dict[str, Any]:
    """The defaults lean to a constant hazard, which makes wear-out that is seen early look too mild."""
    if lives.n_failures >= min(TENTH * lives.n_units, FAILURES_BEYOND_PRIOR):
        return {}
    return {
        "shape": stated("LogNormal", 0.5, 1.5),
        "scale": stated("LogNormal", np.log(time_per_failure(lives)), 10.0),
    }


def _can_identify(lives: data.Lifetimes, model: models.LifetimeModel) -> bool:
    has_two_modes = bool(model.spike_shapes)
    has_enough = lives.n_failures >= FAILURES_FOR_GLFP or not has_two_modes
    return has_enough and distinct_failure_ages(lives) >= len(model.parameters)


def answer(ranked: dict[str, LifetimeFit], question: Question) -> Answer:
    """`ranked` holds the fits, best first."""
    mixed = inference.average(ranked)
    lives, remedy = mixed.data, TELL_SHAPE if question.shape is None else ""
    horizon = default_horizon(mean_age(lives)) if question.horizon is None else question.horizon
    life, sentences, facts = b10_life(mixed, remedy)
    tables = {}
    has_run = (lives.lower > lives.entry).any()
    if has_run and (question.shape is not None or lives.n_failures <= FEW_FAILURES):
        classical = bounds(lives, question)
        sentences += classical.sentences
        facts["bounds"] = classical.facts["bounds"]

    forecast = mixed.distribution_of(
        lambda fit: fit.forecast(horizon, retire_at=question.retire_at), CountBlend
    )
    count, spares = predicted(forecast.answer), int(forecast.answer.ppf(SERVICE_LEVEL))
    sentences += _about_failures(lives, forecast, count, horizon, spares)
    facts |= {"forecast": {"horizon": horizon, **count}, "spares": spares}
    facts |= {"assumption": forecast.answer.assumption, **doubted({"b10": life, "forecast": forecast})}

    if mixed.weight_of(lambda model: model.varying) > 0.5:
        ranking = _ranking(mixed, horizon, question.retire_at)
        sentences.append(_about_favourite(ranking))
        facts["groups"] = ranking.reset_index().to_dict("records")
        tables[_caption(ranking)] = _printable(ranking.head(SHOWN_GROUPS))
    elif len(lives.groups) > 1:
        sentences.append("The groups do not differ enough to rank.")
    check, facts["goodness_of_fit"] = _goodness_of_fit(*next(iter(ranked.items())))
    return Answer([*sentences, check], facts, tables, mixed.weights.to_dict())


def _about_failures(
    lives: data.Lifetimes, forecast: Qualified, count: dict[str, float], horizon: float, spares: int
) -> list[str]:
    if not lives.running.any():
        return ["No unit is still in service, so there are no failures to forecast."]
    expected = (
        f"In the next {with_unit(f'{horizon:,.6g}', lives.unit)}, expect {count_interval(count)} "
        f"{forecast.answer.assumption}."
    )
    if lives.retired is None and count["upper"]:
        expected += " Mark any retired units with --retired."
    stock = f"A stock of {counted(spares, 'spare')} is enough" if spares else "No spare is needed,"
    return [
        " ".join([expected, *doubts_about(forecast, whole=True)]),
        f"{stock} with probability {SERVICE_LEVEL:.0%}.",
    ]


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


def _ranking(mixed: LifetimeAverage, horizon: float, retire_at: float | None) -> pd.DataFrame:
    with unqualified():
        ranking = mixed.rank(level=LEVEL)
        spares = [
            mixed.spares(horizon, SERVICE_LEVEL, group=label, retire_at=retire_at) for label in ranking.index
        ]
    return ranking.assign(spares=spares)


def _about_favourite(ranking: pd.DataFrame) -> str:
    favourite, chance = ranking["p_best"].idxmax(), ranking["p_best"].max()
    found = (
        f"{favourite} is the most likely to have the longest B10 life, with probability {percent(chance)}."
    )
    return found if chance > CLEARLY_BEST else f"No group is clearly the best. {found}"


def _caption(ranking: pd.DataFrame) -> str:
    which = (
        "Groups" if len(ranking) <= SHOWN_GROUPS else f"The best {SHOWN_GROUPS} of {len(ranking):,} groups"
    )
    return f"{which} by B10 life, with {LEVEL:.0%} intervals"


def _printable(ranking: pd.DataFrame) -> pd.DataFrame:
    ages = ranking[["median", "lower", "upper"]].map(rounded).rename(columns={"median": "B10"})
    return ages.assign(
        **{"P(best)": ranking["p_best"].map("{:.0%}".format), "spares": ranking["spares"]}
    ).rename_axis(None)
