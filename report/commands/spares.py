"""The failures to come among units in service, and the spares for them, as far as the data support."""

from typing import Any

import numpy as np
import pandas as pd

from ...data import Lifetimes
from ...data.errors import counted
from ...data.tables.suspects import STRESSES, says
from ...inference.core.average import Qualified
from ...inference.core.prior_share import MOSTLY
from ...inference.core.settings_at import beyond_data, settings_of
from ...inference.lifetime.average import LifetimeAverage
from ..wording import count_interval, joined, with_unit
from .answer import Answer, Question, doubts_about, predicted
from .drift import about_drift
from .life import TELL_SHAPE, is_one_inspection

SERVICE_LEVEL = 0.95


def spares_in(forecast: Qualified, lives: Lifetimes, question: Question) -> int | None:
    """None if the prior decides them."""
    is_shape_untold = is_one_inspection(lives) and question.shape is None
    if forecast.prior_share > MOSTLY or is_shape_untold:
        return None
    return int(forecast.answer.ppf(SERVICE_LEVEL))


def about_failures(mixed: LifetimeAverage, forecast: Qualified, horizon: float, question: Question) -> Answer:
    lives, count = mixed.data, predicted(forecast.answer)
    is_test = is_accelerated_test(lives, question.at)
    spares = None if is_test else spares_in(forecast, lives, question)
    drift = about_drift(mixed, question.drift, count["median"])
    facts = {"forecast": {"horizon": horizon, **count}, "spares": spares, **drift.facts}
    facts["assumption"] = forecast.answer.assumption
    if not lives.running.any():
        return Answer(["No unit is still in service, so there are no failures to forecast."], facts)

    ahead = with_unit(f"{horizon:,.6g}", lives.unit)
    expected = [f"In the next {ahead}, expect {count_interval(count)} {forecast.answer.assumption}."]
    expected += drift.sentences
    if count["upper"] and lives.retired is None and not is_test:
        expected.append("Mark any retired units with --retired.")
    sentences = [" ".join([*expected, *doubts_about(forecast)])]
    if is_test:
        specimens = "The survivors are specimens on test, and not units in use, so no spares are advised."
        return Answer([*(sentences if question.horizon else []), specimens], facts)
    stock = [_about_stock(spares, question), *_about_unseen(lives, forecast, horizon, question)]
    return Answer([*sentences, " ".join(stock)], facts)


def _about_stock(spares: int | None, question: Question) -> str:
    if spares is None:
        remedy = TELL_SHAPE if question.shape is None else "Try a shorter --horizon."
        return f"No stock of spares is advised, since the prior would decide it. {remedy}"
    if not spares:
        return f"No spare is needed, with probability {SERVICE_LEVEL:.0%}."
    stock = f"A stock of {counted(spares, 'spare')} is enough with probability {SERVICE_LEVEL:.0%}."
    if question.replace:
        return stock
    return f"{stock} That is if no spare fails in its turn; --replace counts those too."


def _about_unseen(lives: Lifetimes, forecast: Qualified, horizon: float, question: Question) -> list[str]:
    """What the data cannot exclude."""
    sentences = []
    running, last_age = lives.running, lives.last_age
    usual_age = np.quantile(lives.lower[running], 0.5, weights=lives.count[running], method="inverted_cdf")
    if min(usual_age + horizon, question.retire_at or np.inf) > last_age:
        sentences.append(
            f"Most units will pass age {last_age:,.6g}, and the data cannot exclude a wear-out beyond it."
        )
    if forecast.set_aside:
        sentences.append(f"The forecast leaves out {joined(forecast.set_aside)}, where the prior decides it.")
    return sentences


def headed_as_stresses(lives: Lifetimes) -> list[str]:
    """Among the file's unused columns, and that of its groups."""
    headers = [*lives.reading.unused, lives.reading.headers.get("group", "")] if lives.reading else []
    return [header for header in headers if says(header, STRESSES)]


def is_accelerated_test(lives: Lifetimes, at: dict[str, Any] | None) -> bool:
    """Whether a stress has set levels, which lie apart from use or were each stopped at one age."""
    if lives.covariates is None:
        return False
    stresses = lives.covariates.select_dtypes("number")
    stresses = stresses.loc[:, [not set(column) <= {0, 1} for _, column in stresses.items()]]
    if stresses.empty:
        return False
    cells = stresses.groupby(list(stresses)).ngroup()
    if not 1 < cells.nunique() <= lives.n_units / 2:
        return False
    stops = pd.Series(lives.lower).groupby(cells[lives.running]).nunique()
    return bool((stops <= 1).all() or (at is not None and beyond_data(lives, settings_of(lives, at, []))))
