"""`priorzoo lifetimes`: how long do units last, which group is best, and how many spares are needed?"""

from contextlib import suppress
from functools import partial
from typing import Any

import pandas as pd

from ... import data, inference
from ...inference.core.prior_share import MOSTLY
from ...inference.core.settings_at import in_words
from ...inference.lifetime.average import LifetimeAverage
from ...inference.lifetime.fit import LifetimeFit
from ...models import LifetimeModel
from ...models.lifetime.weibull import mean_age
from .. import stresses
from ..wording import (
    LEVEL,
    SIGNIFICANT,
    default_horizon,
    p_value,
    rounded,
)
from . import effects
from .answer import Answer, Question, doubted, estimate, quotable
from .failure_modes import about_modes
from .few_failures import life_bounds as bounds
from .groups import about_groups, told_apart
from .life import TELL_SHAPE, TENTH, b10_life
from .life_models import SCREEN as SCREEN
from .life_models import candidates as candidates
from .replacing import about_replacement
from .spares import about_failures, headed_as_stresses, is_accelerated_test

DATA_SETS = {
    "backblaze": data.backblaze,
    "fans": data.generator_fans,
    "motors": data.motor_insulation,
    "simulated": data.simulated_fleet,
}
FEW_FAILURES = 2
SHOWN_SETTINGS = 6
MIXED_CONDITIONS = "That mixes the conditions of a test. For the life in use, give --predictors and --at."


def read(source: str, **options: Any) -> data.Lifetimes:
    """A stress that nobody asked for is kept if it shows that the units are specimens on test."""
    lives = data.read_lifetimes(source, **options)
    if lives.covariates is None and (headers := headed_as_stresses(lives)):
        with suppress(data.DataError):
            specimens = data.read_lifetimes(source, **options, covariates=headers)
            return specimens if is_accelerated_test(specimens, None) else lives
    return lives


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
    if groups := told_apart(mixed):
        sentences = [sentence for group in groups for sentence in b10_life(mixed, remedy, at, group)[1]]
    parts = [Answer(sentences, facts)]
    if stressed is not None:
        parts.append(_about_stresses(mixed, stressed, question, at))
    elif is_accelerated_test(lives, None):
        parts.append(Answer([MIXED_CONDITIONS], {}))
    if has_modes:
        parts.append(about_modes(mixed, at))
    has_run = (lives.lower > lives.entry).any()
    if has_run and stressed is None and (question.shape is not None or lives.n_failures <= FEW_FAILURES):
        classical = bounds(lives, question)
        parts.append(Answer(classical.sentences, {"bounds": classical.facts["bounds"]}))

    forecast = mixed.failures(horizon, **question.service)
    parts.append(Answer([], doubted({"b10": life, "forecast": forecast})))
    of_fleet = [about_failures(mixed, forecast, horizon, question), _about_replacement(mixed, question, at)]
    of_groups = about_groups(mixed, horizon, question, at)
    parts += [of_groups, *of_fleet] if groups else [*of_fleet, of_groups]
    name, best = next(iter(ranked.items()))
    check, outcome = _goodness_of_fit(name, best)
    parts.append(Answer([check], {"goodness_of_fit": outcome}))
    if best.model.predictors:
        parts.append(effects.about_formula(best))
    return Answer.joined(parts, mixed.weights.to_dict())


def _about_stresses(mixed: LifetimeAverage, model: LifetimeModel, question: Question, at: Any) -> Answer:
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
    rows = {label: quotable(estimate(life.answer), mixed.data) for label, life in lives.items()}
    table = pd.DataFrame(rows).T.map(rounded).rename(columns={"median": "B10"})
    remarks = ["mostly from the prior" if life.prior_share > MOSTLY else "" for life in lives.values()]
    if any(remarks):
        table[""] = remarks
    caption = f"The B10 life at settings in the data, with {LEVEL:.0%} intervals"
    return Answer(sentences, {"at": at, "effects": changes}, {caption: table})


def _about_replacement(mixed: LifetimeAverage, question: Question, at: Any) -> Answer:
    what = "a unit of an average group" if mixed.weight_of(lambda model: model.varying) else "a unit"
    overall = about_replacement(mixed, question, what, population="average", at=at)
    if not (groups := told_apart(mixed)):
        return overall
    own = [
        about_replacement(mixed, question, f"a unit of group {each}", group=each, at=at) for each in groups
    ]
    return Answer([sentence for each in own for sentence in each.sentences], overall.facts)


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
