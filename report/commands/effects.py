"""What each covariate does, in plain words."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ...inference.events import EventFit
from ...inference.external.seen import UnseenSettingError
from ...inference.questions.arguments import ExtrapolationWarning
from ...inference.questions.average import Average
from ...inference.questions.prior_share import MOSTLY
from .. import covariates
from ..wording import Estimate, rounded
from .answer import AveragedAnswer

LIFE = ("lengthens life", "shortens life", "multiplies life")
RATE = ("raises the failure rate", "lowers the failure rate", "multiplies the failure rate")
LEAST_AS_PERCENTAGE, MOST_AS_PERCENTAGE = 0.01, 2.0
NARROW_INTERVAL = 0.3
"""A factor whose interval has at most this relative width gets a third digit."""
SHOWN_LEVELS = 3
Measure = Callable[[Any, pd.DataFrame], xr.DataArray]
"""A fit's draws at some settings. Its ratio is the effect."""


class _Effect(NamedTuple):
    change: covariates.Change
    factor: Estimate
    is_from_prior: bool


def tell_effects(answer: AveragedAnswer, measure: Measure, verbs: Sequence[str], **labels: str) -> None:
    """Each effect goes into the facts with the `labels`."""
    assert answer.with_predictors is not None
    effects = []
    # The fit of a plain model answers only near its data, so it may have nothing to say of a change.
    with (
        warnings.catch_warnings(action="ignore", category=ExtrapolationWarning),
        suppress(UnseenSettingError),
    ):
        response = partial(_mean_log_of, answer.mixed, measure)
        for change in covariates.changes(answer.with_predictors, answer.at, response):
            with suppress(UnseenSettingError):
                effects.append(_effect_of(change, answer.mixed, measure))
    facts = answer.facts.setdefault("effects", [])
    for name, own in groupby(effects, key=lambda effect: effect.change.covariate):
        found = [each for each in own if not each.factor.lower == each.factor.upper == 1]
        for change, factor, is_from_prior in found:
            before, after = change.settings[name].tolist()
            others = change.settings.drop(columns=name).iloc[0].to_dict()
            step = {"covariate": name, "from": before, "to": after, "where": others}
            facts.append({**labels, **step, "factor": factor, "mostly_prior": is_from_prior})
        for change, factor, is_from_prior in _clearest(found):
            doubt = "Its size comes mostly from the prior." if is_from_prior else ""
            answer.say(f"{change.in_words} {_in_words(factor, verbs)}.", doubt)
        if len(found) > SHOWN_LEVELS:
            answer.sentences[-1] += f" Other changes of {name} matter less clearly; --json has them all."


def _clearest(found: list[_Effect]) -> list[_Effect]:
    """A clear effect that goes against the others is always among them."""
    if len(found) <= SHOWN_LEVELS:
        return found
    ranked = sorted(found, key=lambda each: -max(each.factor.lower, 1 / each.factor.upper))
    rises = [rank for rank, each in enumerate(ranked) if each.factor.lower > 1]
    falls = [rank for rank, each in enumerate(ranked) if each.factor.upper < 1]
    leaders = sorted(rises[:1] + falls[:1])
    others = [rank for rank in range(len(ranked)) if rank not in leaders]
    return [ranked[rank] for rank in leaders + others][:SHOWN_LEVELS]


def _mean_log_of(mixed: Average, measure: Measure, settings: pd.DataFrame) -> np.ndarray:
    """It is as smooth as the formula, where a median at each setting would wobble with the draws."""
    draws = mixed.draws_of(lambda fit: measure(fit, settings)).answer
    with np.errstate(divide="ignore"):
        logs = np.log(draws.transpose(..., "setting").to_numpy().reshape(-1, len(settings)))
    finite = logs[np.isfinite(logs).all(axis=1)]
    return finite.mean(axis=0) if len(finite) else np.zeros(len(settings))


def _effect_of(change: covariates.Change, mixed: Average, measure: Measure) -> _Effect:
    def ratio(fit: EventFit) -> xr.DataArray:
        draws = measure(fit, change.settings)
        before, after = (draws.isel(setting=row, drop=True) for row in (0, 1))
        return fit.with_prior_share((after / before).fillna(1.0))

    found = mixed.draws_of(ratio)
    return _Effect(change, Estimate.of(found.answer), found.prior_share > MOSTLY)


def _in_words(factor: Estimate, verbs: Sequence[str]) -> str:
    raises, lowers, multiplies = verbs
    if factor.lower > 1 and factor.upper < MOST_AS_PERCENTAGE:
        return f"{raises} by {factor.in_words(_as_percentage)}"
    if factor.upper < 1 and factor.lower > LEAST_AS_PERCENTAGE:
        least_first = Estimate(factor.median, factor.upper, factor.lower)
        return f"{lowers} by {least_first.in_words(_as_percentage)}"
    digits = 3 if np.isclose(factor.lower, factor.upper, rtol=NARROW_INTERVAL) else 2
    times = f"{multiplies} by {factor.in_words(partial(rounded, digits=digits))}"
    return f"has no clear effect: it {times}" if factor.lower <= 1 <= factor.upper else times


def _as_percentage(factor: float) -> str:
    return f"{rounded(100 * abs(factor - 1), 2)}%"
