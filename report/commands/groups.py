"""How the groups of `priorzoo lifetimes` compare, and what each needs."""

from typing import Any

import pandas as pd

from ...data.errors import counted
from ...inference.core.prior_share import unqualified
from ...inference.lifetime.average import LifetimeAverage
from ..wording import LEVEL, count_interval, listed_setting, percent, rounded, with_unit
from .answer import MOST_OF_WEIGHT, Answer, Question, predicted, quotable
from .replacing import decided
from .spares import SERVICE_LEVEL, is_accelerated_test, spares_in

MOST_TOLD_APART, SHOWN_GROUPS = 3, 8
CLEARLY_BEST = 0.75


def told_apart(mixed: LifetimeAverage) -> tuple[Any, ...]:
    """The groups that each get their own sentences. So few have no average worth knowing."""
    groups = mixed.data.groups
    return groups if len(groups) <= MOST_TOLD_APART and mixed.weight_of(lambda model: model.varying) else ()


def about_groups(mixed: LifetimeAverage, horizon: float, question: Question, at: Any) -> Answer:
    lives = mixed.data
    differ = mixed.weight_of(lambda model: model.varying) > MOST_OF_WEIGHT
    alike = "The groups do not differ enough to rank."
    if not (differ or told_apart(mixed)):
        return Answer([alike] if len(lives.groups) > 1 else [], {})
    with unqualified():
        ranking = mixed.rank(level=LEVEL, at=at)
    limits = ["median", "lower", "upper"]
    ranking[limits] = [list(quotable(row, lives).values()) for row in ranking[limits].to_dict("records")]
    forecasts = [mixed.failures(horizon, group=each, **question.service) for each in ranking.index]
    ranking["forecast"] = [predicted(forecast.answer) for forecast in forecasts]
    is_test = is_accelerated_test(lives, question.at)
    spares = [None if is_test else spares_in(forecast, lives, question) for forecast in forecasts]
    ranking["spares"] = pd.Series(spares, ranking.index, dtype=object)
    if question.planned is not None:
        ranking["replace_at"] = [decided(mixed, question, group=each, at=at).age for each in ranking.index]

    in_use = [] if is_test else [each for each in told_apart(mixed) if lives.select(group=each).running.any()]
    ahead = with_unit(f"{horizon:,.6g}", lives.unit)
    sentences = [_about_group(each, ranking.loc[each], ahead) for each in in_use]
    sentences.append(_about_favourite(ranking) if differ else alike)
    tables = {_caption(ranking, at): _printable(ranking.head(SHOWN_GROUPS), has_stock=not is_test)}
    return Answer(sentences, {"groups": ranking.reset_index().to_dict("records")}, tables)


def _about_group(group: Any, row: pd.Series, ahead: str) -> str:
    expected = f"In group {group}, expect {count_interval(row['forecast'])} in the next {ahead}."
    if row["spares"] is None:
        return f"{expected} This comes mostly from the prior, so no stock of spares is advised."
    stock = (
        f"A stock of {counted(row['spares'], 'spare')} is enough" if row["spares"] else "It needs no spare,"
    )
    return f"{expected} {stock} with probability {SERVICE_LEVEL:.0%}."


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


def _printable(ranking: pd.DataFrame, has_stock: bool) -> pd.DataFrame:
    table = ranking[["median", "lower", "upper"]].map(rounded).rename(columns={"median": "B10"})
    table["P(best)"] = ranking["p_best"].map("{:.0%}".format)
    if has_stock:
        table["spares"] = ["not settled" if spares is None else f"{spares:,}" for spares in ranking["spares"]]
    if "replace_at" in ranking:
        table["replace at"] = ranking["replace_at"].map(rounded).replace("no limit", "never")
    return table.rename_axis(None)
