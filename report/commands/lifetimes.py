"""`priorzoo lifetimes`: how long do units last, which group is best, and how many spares are needed?"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...inference.lifetime.fit import LifetimeFit
from ...inference.questions.arguments import in_words
from ...inference.questions.prior_share import MOSTLY, unqualified
from .. import covariates
from ..wording import LEVEL, Estimate, listed_setting, percent, rounded, table_of_ages
from .answer import Question
from .bounds import tell_least_life
from .checks import tell_formula_test, tell_goodness_of_fit
from .decisions import tell_at_risk, tell_parameters, tell_periods
from .effects import LIFE, tell_effects
from .life import TENTH, LifetimeAnswer, tell_life
from .replacing import advice, decide, record_replacement, tell_replacement
from .spares import tell_failures, tell_groups

FEW_FAILURES = 2
SHOWN_SETTINGS = 6
MOST_LISTED = 10_000
"""Of units in service. To rank more takes seconds, so it waits for --out."""
MIXED_CONDITIONS = "That mixes the conditions of a test. For the life in use, give --predictors and --at."
FAR = 1e6
"""Times the greatest age observed: the failures by then stand for all that will ever happen."""


def answer(ranked: Mapping[Any, LifetimeFit], question: Question) -> LifetimeAnswer:
    answer = LifetimeAnswer(ranked, question)
    lives = answer.data
    wants_bound = (question.shape is not None or lives.n_failures <= FEW_FAILURES) and lives.seen_by is None
    with unqualified():
        tell_periods(answer)
        life = tell_life(answer)
        if answer.with_predictors:
            tell_stresses(answer, answer.with_predictors)
        elif answer.is_test:
            answer.say(MIXED_CONDITIONS)
        if answer.modes:
            _tell_modes(answer)
        if wants_bound and not answer.with_predictors and (lives.lower > lives.entry).any():
            tell_least_life(lives, answer)
        if answer.told_apart:
            tell_groups(answer)
        forecast = answer.forecast()
        tell_failures(answer, forecast)
        if question.given is not None:
            _tell_survivor(answer, question.given)
        if (
            lives.serial is not None
            and lives.count[lives.running].sum() <= MOST_LISTED
            and not answer.is_test
        ):
            tell_at_risk(answer)
        if question.planned is not None:
            tell_groups_replacement(answer)
        if not answer.told_apart:
            tell_groups(answer)
    tell_parameters(answer)
    answer.record_doubts(b10=life, forecast=forecast)
    tell_goodness_of_fit(answer, scope=", by age")
    if answer.best.model.predictors:
        tell_formula_test(answer)
    return answer


def _tell_survivor(answer: LifetimeAnswer, age: float) -> None:
    answer.facts["given"] = []
    for group in answer.told_apart or [None]:
        whose: dict[str, Any] = {"population": "average"} if group is None else {"group": group}
        whose |= {"at": answer.at, "given": age}
        chance = float(answer.mixed.cdf(age + answer.horizon, **whose).mean())
        left = answer.estimate_age(answer.mixed.quantile(0.5, **whose) - age)
        answer.facts["given"].append(
            {"group": group, "age": age, "probability": chance, "median_remaining": left}
        )
        answer.say(
            f"A unit{'' if group is None else f' of group {group}'} that has reached age {answer.age(age)} "
            f"fails in the next {answer.age(answer.horizon)} with probability {percent(chance)}.",
            f"Half of such units last a further {left.as_age(answer.data.unit)}.",
        )


def _b10(fit: LifetimeFit, settings: pd.DataFrame, mode: str | None = None) -> xr.DataArray:
    return fit.quantile(TENTH, at=settings, population="average", mode=mode)


def tell_stresses(answer: LifetimeAnswer, fit: LifetimeFit) -> None:
    answer.facts["at"] = answer.at
    if answer.question.at is None:
        answer.say("That is at the data's median or baseline. Name the conditions of use with --at.")
    if not answer.modes:
        tell_effects(answer, _b10, LIFE)
    for mode in answer.modes:
        tell_effects(answer, partial(_b10, mode=mode), [f"{verb} under {mode}" for verb in LIFE], mode=mode)
    settings = covariates.tested(fit, SHOWN_SETTINGS)
    lives = {
        in_words(setting): answer.mixed.quantile(TENTH, at=settings.loc[[row]], population="average")
        for row, setting in settings.iterrows()
    }
    table = table_of_ages({label: answer.estimate_age(life) for label, life in lives.items()}, "B10")
    remarks = ["mostly from the prior" if life.prior_share > MOSTLY else "" for life in lives.values()]
    if any(remarks):
        table[""] = remarks
    answer.tables[f"The B10 life at settings in the data, with {LEVEL:.0%} intervals"] = table


def _tell_modes(answer: LifetimeAnswer) -> None:
    """Which failure mode matters most, in an average group."""
    mixed, at = answer.mixed, answer.at
    failed = mixed.failed_by_mode(FAR * answer.data.last_age, population="average", at=at)
    life = mixed.quantile(TENTH, population="average", at=at)
    shares, lives, gains = {}, {}, {}
    for mode in answer.modes:
        others = [other for other in answer.modes if other != mode]
        without = mixed.quantile(TENTH, population="average", at=at, mode=others)
        shares[mode] = Estimate.of(failed.sel(mode=mode) / failed.sum("mode"))
        lives[mode] = answer.estimate_age(without)
        gains[mode] = Estimate.of(np.fmax(without / life, 1.0))
    answer.facts["modes"] = [
        {"mode": mode, "share": shares[mode], "b10_without": lives[mode], "gain": gains[mode]}
        for mode in shares
    ]
    commonest = max(shares, key=lambda mode: shares[mode].median)
    dearest = max(gains, key=lambda mode: gains[mode].median)
    whose = "all units" if at is None else f"units where {listed_setting(at)}"
    share = _briefly(shares[commonest], percent, f"{LEVEL:.0%} interval ")
    answer.say(f"If {whose} ran until they failed, the commonest mode would be {commonest}, with {share}.")
    answer.say(
        f"Removing {dearest} would do most for the B10 life{'' if at is None else ' there'},",
        f"making it {lives[dearest].as_age(answer.data.unit)}.",
        "That takes the modes to be independent, which no data can show.",
    )
    columns = {
        "share of failures": [_briefly(share, percent) for share in shares.values()],
        "B10 without it": [_briefly(life, rounded) for life in lives.values()],
    }
    subject = "Failure modes" if at is None else f"Failure modes of {whose}"
    answer.tables[f"{subject}, with {LEVEL:.0%} intervals"] = pd.DataFrame(columns, answer.modes)


def _briefly(found: Estimate, spell: Callable[[float], str], label: str = "") -> str:
    median, lower, upper = spell(found.median), spell(found.lower), spell(found.upper)
    return median if lower == upper else f"{median} ({label}{lower} to {upper})"


def tell_groups_replacement(answer: LifetimeAnswer) -> None:
    if not answer.told_apart:
        what = "a unit of an average group" if answer.weight_of_groups else "a unit"
        tell_replacement(answer, what, population="average")
        return
    record_replacement(answer, decide(answer, population="average"))
    for group in answer.told_apart:
        answer.say(advice(answer, decide(answer, group=group), f"a unit of group {group}"))
