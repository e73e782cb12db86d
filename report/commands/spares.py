"""The failures to come among units in service, and the spares for them: of the fleet and of each group."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from ...data.errors import counted
from ...inference.questions.answering import Qualified
from ...inference.questions.prior_share import MOSTLY
from ..wording import LEVEL, Estimate, joined, listed_setting, percent, rounded, table_of_ages
from .answer import MOST_OF_WEIGHT
from .life import LifetimeAnswer, is_one_inspection
from .reading import is_warranty_chart
from .replacing import decide

SERVICE_LEVEL = 0.95
SURELY = f"with probability {SERVICE_LEVEL:.0%}"
SHOWN_GROUPS = 8
CLEARLY_BEST = 0.75
ALIKE = "The groups do not differ enough to rank."


def _spares(answer: LifetimeAnswer, forecast: Qualified) -> int | None:
    """None for specimens on test, and if the prior decides them."""
    is_shape_untold = is_one_inspection(answer.data) and answer.question.shape is None
    if answer.is_test or forecast.prior_share > MOSTLY or is_shape_untold:
        return None
    return int(forecast.answer.ppf(SERVICE_LEVEL))


def tell_failures(answer: LifetimeAnswer, forecast: Qualified) -> None:
    lives, assumption = answer.data, forecast.answer.assumption
    expected = answer.forecast_in_words(forecast.answer, f" {assumption}")
    spares = _spares(answer, forecast)
    answer.facts |= {"spares": spares, "assumption": assumption}
    if not lives.running.any():
        answer.say("No unit is still in service, so there are no failures to forecast.")
    elif answer.is_test:
        if answer.question.horizon:
            answer.say(*expected, *answer.doubts_about(forecast))
        answer.say("The survivors are specimens on test, and not units in use, so no spares are advised.")
    else:
        if answer.facts["forecast"]["upper"] and lives.retired is None and answer.remedy:
            expected.append("Mark any retired units with --retired.")
        if not is_warranty_chart(lives) or answer.by_period is None:
            answer.say(*expected, *answer.doubts_about(forecast), leads=answer.by_period is None)
        elif answer.question.sales:  # The spares below would be for the units sold so far alone.
            return
        answer.say(_about_stock(answer, spares), *_about_unseen(answer, forecast))


def _about_stock(answer: LifetimeAnswer, spares: int | None) -> str:
    if spares is None:
        remedy = answer.remedy if answer.question.shape is None else "Try a shorter --horizon."
        return f"No stock of spares is advised, since the prior would decide it. {remedy}"
    if not spares:
        return f"No spare is needed, {SURELY}."
    stock = f"A stock of {counted(spares, 'spare')} is enough {SURELY}."
    if answer.question.replace:
        return stock
    return f"{stock} That is if no spare fails in its turn; --replace counts those too."


def _about_unseen(answer: LifetimeAnswer, forecast: Qualified) -> list[str]:
    """What the data cannot exclude."""
    sentences = []
    lives, running = answer.data, answer.data.running
    usual_age = np.quantile(lives.lower[running], 0.5, weights=lives.count[running], method="inverted_cdf")
    if min(usual_age + answer.horizon, answer.question.retire_at or np.inf) > lives.last_age:
        passing = f"Most units will pass age {lives.last_age:,.6g}"
        sentences.append(f"{passing}, and the data cannot exclude a wear-out beyond it.")
    if forecast.set_aside:
        sentences.append(f"The forecast leaves out {joined(forecast.set_aside)}, where the prior decides it.")
    return sentences


def tell_groups(answer: LifetimeAnswer) -> None:
    differ = answer.weight_of_groups > MOST_OF_WEIGHT
    if not (differ or answer.told_apart):
        if len(answer.data.groups) > 1:
            answer.say(ALIKE)
        return
    ranking = answer.mixed.rank(level=LEVEL, at=answer.at)
    rows = {group: _facts_of(answer, group, row) for group, row in ranking.to_dict("index").items()}
    answer.facts["groups"] = [{"group": group, **row} for group, row in rows.items()]
    for group in answer.told_apart:
        if not answer.is_test and answer.data.select(group=group).running.any():
            _tell_group(answer, group, rows[group]["forecast"], rows[group]["spares"])
    answer.say(_about_favourite(ranking["p_best"]) if differ else ALIKE)
    best, *others = rows
    contrasts = {
        other: answer.mixed.contrast(best, other, at=answer.at)
        for other in dict.fromkeys([others[0], others[-1]])
    }
    answer.facts["contrasts"] = [
        {"first": best, "second": other, "ratio": Estimate.of(each.draws), "probability": each.probability}
        for other, each in contrasts.items()
    ]
    for contrast in contrasts.values():
        if np.isfinite(contrast.interval()).all():
            answer.say(str(contrast), leads=differ and contrast is contrasts[others[0]])
    which = "Groups" if len(rows) <= SHOWN_GROUPS else f"The best {SHOWN_GROUPS} of {len(rows):,} groups"
    where = "" if answer.at is None else f" where {listed_setting(answer.at)}"
    caption = f"{which} by B10 life{where}, with {LEVEL:.0%} intervals"
    answer.tables[caption] = _printable(answer, dict(list(rows.items())[:SHOWN_GROUPS]))


def _b10_in(row: dict[str, Any]) -> Estimate:
    return Estimate(row["median"], row["lower"], row["upper"])


def _facts_of(answer: LifetimeAnswer, group: Any, ranked: dict[str, Any]) -> dict[str, Any]:
    """Its row of the ranking, and what it needs."""
    forecast = answer.forecast(group)
    facts = ranked | asdict(_b10_in(ranked).quotable(answer.data))
    facts |= {"forecast": Estimate.of(forecast.answer), "spares": _spares(answer, forecast)}
    if answer.question.planned is not None:
        facts["replace_at"] = decide(answer, group=group).age
    return facts


def _tell_group(answer: LifetimeAnswer, group: Any, count: Estimate, spares: int | None) -> None:
    if spares is None:
        stock = "This comes mostly from the prior, so no stock of spares is advised."
    elif spares:
        stock = f"A stock of {counted(spares, 'spare')} is enough {SURELY}."
    else:
        stock = f"It needs no spare, {SURELY}."
    ahead = answer.age(answer.horizon)
    answer.say(f"In group {group}, expect {count.as_failures()} in the next {ahead}.", stock)


def _about_favourite(chances: pd.Series) -> str:
    surely = f"with probability {percent(chances.max())}"
    found = f"{chances.idxmax()} is the most likely to have the longest B10 life, {surely}."
    return found if chances.max() > CLEARLY_BEST else f"No group is clearly the best. {found}"


def _printable(answer: LifetimeAnswer, rows: dict[Any, dict[str, Any]]) -> pd.DataFrame:
    table = table_of_ages({group: _b10_in(row) for group, row in rows.items()}, "B10")
    table["P(best)"] = [f"{row['p_best']:.0%}" for row in rows.values()]
    if not answer.is_test:
        stocks = [row["spares"] for row in rows.values()]
        table["spares"] = ["not settled" if stock is None else f"{stock:,}" for stock in stocks]
    if answer.question.planned is not None:
        ages = [row["replace_at"] for row in rows.values()]
        table["replace at"] = ["never" if age == np.inf else rounded(age) for age in ages]
    return table
