"""`--predictors` and `--at`, and what each covariate does, in plain words."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ...data import DataError
from ...data.errors import warn
from ...inference.core.average import Average
from ...inference.core.prior_share import MOSTLY, AnswerWarning
from ...inference.core.settings_at import ExtrapolationWarning, beyond_data, settings_of
from ...inference.lifetime.goodness import formula_pvalue
from ...models.core.formula_text import covariates_in, require_formula
from .. import stresses
from ..wording import LEVEL, SIGNIFICANT, p_value, rounded
from .answer import Answer, Question, estimate

LIFE = ("lengthens life", "shortens life", "multiplies life")
RATE = ("raises the failure rate", "lowers the failure rate", "multiplies the failure rate")
LEAST_AS_PERCENTAGE, MOST_AS_PERCENTAGE = 0.01, 2.0
NARROW_INTERVAL = 0.3
"""A factor whose interval has at most this relative width gets a third digit."""
SHOWN_LEVELS = 3
RICHER_FORMULA = (
    "Try a curve, as in x + I(x**2), or an interaction, as in x * y, or a level for each value: C(x)."
)


class _Effect(NamedTuple):
    change: stresses.Change
    factor: dict[str, float]
    is_from_prior: bool


def covariates_to_read(formula: str | None) -> dict[str, list[str]]:
    """As a reader's argument."""
    if formula is None:
        return {}
    require_formula(formula)
    return {"covariates": covariates_in(formula)}


def require_setting(data: Any, question: Question) -> None:
    """Before the fits, so that no work is lost to a mistyped name."""
    if question.at is None:
        return
    if question.predictors is None:
        raise DataError("--at sets the covariates of --predictors, so give that too.")
    needed = covariates_in(question.predictors)
    if set(question.at) != set(needed):
        example = ",".join(f"{name}=VALUE" for name in needed)
        raise DataError(f"--at must set each covariate of --predictors, and no other: --at {example}.")
    if data.covariates is not None and set(needed) <= set(data.covariates):
        settings_of(data, question.at, needed)


def model_with_predictors(mixed: Average) -> Any:
    """The heaviest, with every covariate that any model uses; None if there are none."""
    found = [fit.model for fit in mixed.used.values() if fit.model.predictors]
    return max(found, key=lambda model: len(model.covariate_names), default=None)


def about_setting(data: Any, at: dict[str, Any] | None) -> list[str]:
    outside = at is not None and beyond_data(data, settings_of(data, at, []))
    return [f"That is an extrapolation: {outside}"] if outside else []


def about_formula(best: Any) -> Answer:
    """For lifetimes. A family can suit the ages while the formula misses how life depends on the setting."""
    try:
        pvalue = formula_pvalue(best)
    except DataError as error:
        return Answer([f"The formula could not be tested. {error}"], {"formula_pvalue": None})
    result = f"Chi-square test by setting, {p_value(pvalue)}"
    if pvalue >= SIGNIFICANT:
        sentence = f"The failures give no sign of a wrong formula ({result})."
    else:
        sentence = f"The formula fits badly ({result}), so the lives and effects may be far out."
        warn(f"{sentence} {RICHER_FORMULA}", AnswerWarning)
    return Answer([sentence], {"formula_pvalue": pvalue})


def about_effects(
    mixed: Average,
    measure: Callable[[Any, pd.DataFrame], xr.DataArray],
    verbs: Sequence[str],
    at: dict[str, Any] | None,
) -> tuple[list[str], list[dict[str, Any]]]:
    """`measure` gives a fit's draws at some settings. Its ratio is the effect."""
    response = partial(_mean_log_of, mixed, measure)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ExtrapolationWarning)
        changes = stresses.changes(model_with_predictors(mixed), mixed.data, at, response)
        effects = [_effect_of(change, mixed, measure) for change in changes]
    sentences, facts = [], []
    for name, own in groupby(effects, key=lambda effect: effect.change.covariate):
        found = [each for each in own if not each.factor["lower"] == each.factor["upper"] == 1]
        for change, factor, is_from_prior in found:
            before, after = change.settings[name].tolist()
            others = change.settings.drop(columns=name).iloc[0].to_dict()
            step = {"covariate": name, "from": before, "to": after, "where": others}
            facts.append(step | {"factor": factor, "mostly_prior": is_from_prior})
        for change, factor, is_from_prior in _clearest(found):
            doubt = " Its size comes mostly from the prior." if is_from_prior else ""
            sentences.append(f"{change.in_words} {_in_words(factor, verbs)}.{doubt}")
        if len(found) > SHOWN_LEVELS:
            sentences[-1] += f" Other changes of {name} matter less clearly; --json has them all."
    return sentences, facts


def _clearest(found: list[_Effect]) -> list[_Effect]:
    """A clear effect that goes against the others is always among them."""
    if len(found) <= SHOWN_LEVELS:
        return found
    ranked = sorted(found, key=lambda each: -max(each.factor["lower"], 1 / each.factor["upper"]))
    rises = [rank for rank, each in enumerate(ranked) if each.factor["lower"] > 1]
    falls = [rank for rank, each in enumerate(ranked) if each.factor["upper"] < 1]
    leaders = sorted(rises[:1] + falls[:1])
    others = [rank for rank in range(len(ranked)) if rank not in leaders]
    return [ranked[rank] for rank in leaders + others][:SHOWN_LEVELS]


def _mean_log_of(
    mixed: Average, measure: Callable[[Any, pd.DataFrame], xr.DataArray], settings: pd.DataFrame
) -> np.ndarray:
    """It is as smooth as the formula, where a median at each setting would wobble with the draws."""
    draws = mixed.draws_of(lambda fit: measure(fit, settings)).answer
    with np.errstate(divide="ignore"):
        logs = np.log(draws.transpose(..., "setting").to_numpy().reshape(-1, len(settings)))
    finite = logs[np.isfinite(logs).all(axis=1)]
    return finite.mean(axis=0) if len(finite) else np.zeros(len(settings))


def _effect_of(
    change: stresses.Change, mixed: Average, measure: Callable[[Any, pd.DataFrame], xr.DataArray]
) -> _Effect:
    def ratio(fit: Any) -> xr.DataArray:
        draws = measure(fit, change.settings)
        before, after = (draws.isel(setting=row, drop=True) for row in (0, 1))
        return fit.with_prior_share((after / before).fillna(1.0))

    found = mixed.draws_of(ratio)
    return _Effect(change, estimate(found.answer), found.prior_share > MOSTLY)


def _in_words(factor: dict[str, float], verbs: Sequence[str]) -> str:
    raises, lowers, multiplies = verbs
    median, lower, upper = factor.values()
    if lower > 1 and upper < MOST_AS_PERCENTAGE:
        return f"{raises} by {_share(median)} ({LEVEL:.0%} interval {_share(lower)} to {_share(upper)})"
    if upper < 1 and lower > LEAST_AS_PERCENTAGE:
        return f"{lowers} by {_share(median)} ({LEVEL:.0%} interval {_share(upper)} to {_share(lower)})"
    digits = 3 if np.isclose(lower, upper, rtol=NARROW_INTERVAL) else 2
    spelt = [rounded(value, digits) for value in (median, lower, upper)]
    times = f"{multiplies} by {spelt[0]} ({LEVEL:.0%} interval {spelt[1]} to {spelt[2]})"
    return f"has no clear effect: it {times}" if lower <= 1 <= upper else times


def _share(factor: float) -> str:
    return f"{rounded(100 * abs(factor - 1), 2)}%"
