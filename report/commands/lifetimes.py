"""`priorzoo lifetimes`: how long do units last, which group is best, and how many spares are needed?"""

import warnings

import pandas as pd

from ... import data, models
from ...inference.lifetime.fit import LifetimeFit
from ...models.lifetime.weibull import mean_age
from ..wording import LEVEL, default_horizon, percent, rounded, with_interval, with_unit
from .answer import Answer, estimate, predicted

DATA_SETS = {"backblaze": data.backblaze, "fans": data.generator_fans, "simulated": data.simulated_fleet}
read = data.read_lifetimes
SERVICE_LEVEL = 0.95
FAILURES_FOR_GLFP = 20
"""With fewer, two failure modes cannot be told apart."""
SHOWN_GROUPS = 8


def candidates(lives: data.Lifetimes) -> dict[str, models.LifetimeModel]:
    if not lives.n_failures:
        raise data.DataError(
            f"{lives!r} has no failure, so any answer would come from the prior alone. In Python, fit "
            "models.Weibull(priors=...) with priors that you believe."
        )
    rich = lives.n_failures >= FAILURES_FOR_GLFP
    if len(lives.groups) == 1:
        return {"Weibull": models.Weibull(), "LFP": models.LFP()} | ({"GLFP": models.GLFP()} if rich else {})
    simple = {"Weibull pooled": models.Weibull(), "Weibull +scale": models.Weibull(varying="scale")}
    return simple | {f"GLFP {name}": model for name, model in models.glfp_ladder().items() if rich}


def answer(ranked: dict[str, LifetimeFit], horizon: float | None = None) -> Answer:
    """`ranked` holds the fits, best first."""
    best = next(iter(ranked.values()))
    lives, unit = best.data, best.data.unit
    horizon = default_horizon(mean_age(lives)) if horizon is None else horizon
    forecast = best.forecast(horizon)
    count, spares = predicted(forecast), int(forecast.ppf(SERVICE_LEVEL))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The quantile is infinite")  # The sentences say so.
        b10 = estimate(best.quantile(0.1, population="average"))
        ranking = best.rank(level=LEVEL) if best.model.varying else None
    whose = "the units of an average group" if best.model.varying else "all units"
    beyond = (
        " That is beyond the ages observed, so it rests on the model."
        if b10["median"] > lives.time.max()
        else ""
    )
    life = f"A tenth of {whose} fail by age {with_interval(b10, unit)}.{beyond}"
    sentences = [
        life if b10["median"] < float("inf") else f"Probably fewer than a tenth of {whose} will ever fail.",
        f"Of the {lives.n_units - lives.n_failures:,} units not failed, expect "
        f"{count['median']:,.0f} to fail in the next "
        f"{with_unit(f'{horizon:,.6g}', unit)} ({LEVEL:.0%} interval {count['lower']:,.0f} to "
        f"{count['upper']:,.0f}). "
        f"A stock of {spares:,} spares is enough with probability {SERVICE_LEVEL:.0%}.",
    ]
    facts: dict[str, object] = {"b10": b10, "forecast": {"horizon": horizon, **count}, "spares": spares}
    if ranking is None:
        return Answer(
            sentences + ["The groups do not differ enough to rank."] * (len(lives.groups) > 1), facts
        )
    favourite = ranking["p_best"].idxmax()
    sentences.append(
        f"{favourite} is the most likely to have the longest B10 life, with probability "
        f"{percent(ranking['p_best'].max())}."
    )
    ranking["spares"] = [best.spares(horizon, SERVICE_LEVEL, group=label) for label in ranking.index]
    facts["groups"] = ranking.reset_index().to_dict("records")
    return Answer(sentences, facts, {_caption(ranking): _printable(ranking.head(SHOWN_GROUPS))})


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
