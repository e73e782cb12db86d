"""The candidates of `priorzoo lifetimes`."""

from collections.abc import Sequence
from itertools import permutations
from typing import Any

import numpy as np

from ... import data, inference, models
from ...inference.lifetime.engines import distinct_failure_ages, is_one_tie
from ...inference.lifetime.fit import LifetimeFit
from ..wording import SIGNIFICANT
from .answer import Question
from .contest import Screen
from .effects import require_setting

FAMILIES = {"Weibull": models.Weibull, "log-normal": models.LogNormal, "log-logistic": models.LogLogistic}
FAILURES_FOR_MIXTURE = 20
"""With fewer, two failure modes cannot be told apart, nor the defective shares of several groups."""
FEW_GROUPS = 4
"""With more, a shape for each group needs Markov chains and minutes, so only the Weibull has one."""
ENDS_OF_LADDER = ("pooled", "+defective")
"""The rungs between are as slow as the last, whose spreads shrink where the groups do not differ."""
HOPELESS_LAG = 10.0
"""In elpd. A way of pooling that the Weibull finds so far behind is not tried in other families."""
LEAST_GAIN = 2.0
"""In elpd. A second failure mode that gains less has not been seen, so its forecast would be its prior."""
Candidates = dict[str, models.LifetimeModel]


def candidates(lives: data.Lifetimes, question: Question) -> Candidates:
    """None without a failure, since any fit would then repeat its prior."""
    require_setting(lives, question)
    if not lives.n_failures:
        return {}
    if is_one_tie(lives) and question.shape is None:
        raise data.DataError(
            f"All {lives.n_failures:,} failures are at age {lives.time.max():,.6g}, so the shape cannot be "
            "told. They were probably found at an inspection: give the last age known to be running with "
            "lower=, and the age found failed with upper=. If you know the Weibull shape, give --shape."
        )
    if question.mode is not None and len(lives.modes or ()) > 1:
        return _with_modes(lives, question)
    simple = _simple(lives, question)
    if question.shape is not None or question.predictors is not None:
        return simple
    if len(lives.groups) == 1:
        richer = {"LFP": models.LFP(), "GLFP": models.GLFP()}
    else:
        richer = {"LFP pooled": models.LFP(), "LFP +defective": models.LFP(varying="defective")}
        ladder = models.glfp_ladder()
        richer |= {f"GLFP {name}": ladder[name] for name in ENDS_OF_LADDER}
    return simple | {name: model for name, model in richer.items() if _can_identify(lives, model)}


def _simple(lives: data.Lifetimes, question: Question) -> Candidates:
    """Each family: pooled, with a scale for each group, and with a shape for each too."""
    predictors = {} if question.predictors is None else {"scale": question.predictors}
    is_known = question.shape is not None
    priors, note = ({"shape": question.shape}, f", shape {question.shape:g}") if is_known else ({}, "")
    found: Candidates = {}
    for name, family in ({"Weibull": models.Weibull} if is_known else FAMILIES).items():
        poolings: dict[str, Any] = {"": ()} if len(lives.groups) == 1 else {" pooled": (), " +scale": "scale"}
        is_affordable = family is models.Weibull or len(lives.groups) <= FEW_GROUPS
        if len(lives.groups) > 1 and is_affordable and not is_known:
            # The scale is far beyond censored data, where it swings with the shape. The B10 life does not.
            poolings[" +shape"] = [*family.ranges.keys() - {"scale"}, "b10"]
        for pooling, varying in poolings.items():
            found[name + pooling + note] = family(priors=priors, predictors=predictors, varying=varying)
    return found


def _with_modes(lives: data.Lifetimes, question: Question) -> Candidates:
    """One family for all the modes; or, for two, a Weibull and a log-normal."""
    if question.shape is not None:
        raise data.DataError("--shape is one shape for all failures, so it cannot go with --mode.")
    simple = _simple(lives, question)
    modes = lives.modes or ()
    found: Candidates = {
        f"{name} modes": models.CompetingModes(dict.fromkeys(modes, model)) for name, model in simple.items()
    }
    if len(modes) == 2 and len(lives.groups) == 1:
        for first, second in permutations(modes):
            pair = {first: simple["Weibull"], second: simple["log-normal"]}
            name = f"Weibull {first} + log-normal {second}"
            found[name] = models.CompetingModes({mode: pair[mode] for mode in modes})
    return found


def _can_identify(lives: data.Lifetimes, model: models.LifetimeModel) -> bool:
    needs_many = bool(model.spike_shapes) or len(lives.groups) > 1
    has_enough = lives.n_failures >= FAILURES_FOR_MIXTURE or not needs_many
    return has_enough and distinct_failure_ages(lives) >= len(model.parameters)


def _is_mixture(model: models.LifetimeModel) -> bool:
    return "defective" in model.parameters


def _elpd(fit: LifetimeFit) -> float:
    return fit.scorer.scores().elpd


def _is_worth_trying(model: models.LifetimeModel, earlier: Sequence[LifetimeFit]) -> bool:
    """Fits of groups are slow, so those that the earlier ones show to be needless are left out."""
    if not earlier or len(earlier[0].data.groups) == 1:
        return True
    plain = [fit for fit in earlier if not _is_mixture(fit.model)]
    weibulls = {len(fit.model.varying): _elpd(fit) for fit in reversed(plain)}
    own = weibulls.get(len(model.varying), np.inf)
    is_hopeless = own < max(weibulls.values()) - HOPELESS_LAG
    if not _is_mixture(model):
        most_varying = 2 if len(earlier[0].data.groups) <= FEW_GROUPS else 1
        is_best = all(own >= elpd for varying, elpd in weibulls.items() if varying <= most_varying)
        return is_best and not is_hopeless
    if is_hopeless and not model.varying:
        return False
    return len(plain) < len(earlier) or _fits_badly(max(plain, key=_elpd))


def _fits_badly(fit: LifetimeFit) -> bool:
    try:
        return inference.goodness_of_fit(fit).pvalue < SIGNIFICANT
    except data.DataError:
        return True


def _is_worth_keeping(fit: LifetimeFit, earlier: Sequence[LifetimeFit]) -> bool:
    if not fit.model.spike_shapes:
        return True
    return _elpd(fit) > max(_elpd(each) for each in earlier if not each.model.spike_shapes) + LEAST_GAIN


SCREEN = Screen(_is_worth_trying, _is_worth_keeping)
