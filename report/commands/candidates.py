"""The models that each command tries. Data with too few failures get none."""

from collections.abc import Sequence
from itertools import permutations
from typing import Any

import numpy as np

from ... import inference, models
from ...data import DataError, Expression, Lifetimes, Recurrences, spells
from ...inference.expression.comparisons import comparisons_in, of_interest
from ...inference.lifetime.fit import LifetimeFit, distinct_failure_ages, is_one_tie
from ...inference.questions.arguments import settings_of
from ...inference.scoring.weights import LEAST_DIFFERENCE
from ...models import LifetimeModel, RecurrenceModel
from ...models.core.model import Model
from ...models.predictors.formula_text import covariates_in
from ..wording import SIGNIFICANT
from .answer import Question
from .bounds import is_too_little
from .comparison import Screen, loo_of
from .trends import chance_of_improving

FORMS = {"power law": models.PowerLaw, "log-linear": models.LogLinear, "constant rate": models.ConstantRate}
GROWTH = {
    "Goel-Okumoto": models.GoelOkumoto,
    "delayed S": models.DelayedS,
    "Musa-Okumoto": models.MusaOkumoto,
}
STEP, SPLINE = "step in the rate", "spline"
CLEAR_STEP = 0.99
"""The probability of its direction."""
FEWEST_FAILURES = 10
"""For growth and a step; and, of failures that follow a repair, for imperfect repair."""
LIKELY_GROWTH = 0.9
"""The growth models cannot express wear, so they are tried only at this chance that the system improves."""

FAMILIES = {"Weibull": models.Weibull, "log-normal": models.LogNormal, "log-logistic": models.LogLogistic}
FAILURES_FOR_MIXTURE = 20
"""With fewer, two failure modes cannot be told apart, nor the defective shares of several groups."""
FEW_TIES, TIED_SHARE = 5, 0.05
"""With more failures at one rounded age, a second mode becomes a spike on it, and wins by that alone."""
FEW_GROUPS = 4
"""With more, a shape for each group needs Markov chains and minutes, so only the Weibull has one."""
ENDS_OF_LADDER = ("pooled", "+defective")
"""The rungs between are as slow as the last, whose spreads shrink where the groups do not differ."""
HOPELESS_LAG = 10.0
"""In elpd. A way of pooling that the Weibull finds so far behind is not tried in other families."""
LEAST_GAIN = 2.0
"""In elpd. A second failure mode that gains less has not been seen, so its forecast would be its prior."""

FEW_GENES = 2000
"""With more, a rival and LOO cost much time, and a single normal is only a case of the mixture."""


def for_repairs(histories: Recurrences, question: Question) -> dict[str, RecurrenceModel]:
    require_setting(histories, question)
    if is_too_little(histories):
        return {}
    is_fleet = len(histories.systems) > 1
    if question.predictors is not None:
        # Without a frailty, the other differences between systems would pass for effects.
        options: dict[str, Any] = {"predictors": {"intensity": question.predictors}, "frailty": is_fleet}
        return {f"{name} with frailty": form(**options) for name, form in FORMS.items()}
    found = {f"pooled {name}" if is_fleet else name: form() for name, form in FORMS.items()}
    if is_fleet:
        found["partly pooled power law"] = models.PowerLaw(models.Hierarchical())
        # A system may have no failure, so separate fits need a proper prior. This one is worth one failure.
        prior = models.Conjugate(1.0, 1.0, y=histories.exposure / histories.n_failures)
        found["separate power laws"] = models.PowerLaw(prior, pooled=False)
    elif histories.n_failures >= FEWEST_FAILURES and chance_of_improving(histories) > LIKELY_GROWTH:
        found |= {name: form() for name, form in GROWTH.items()}
    after_a_repair = histories.failures[histories.start > 0].sum()
    if histories.is_whole and not histories.grouped and after_a_repair >= FEWEST_FAILURES:
        found["imperfect repair I"] = models.ImperfectRepair(1)
        found["imperfect repair II"] = models.ImperfectRepair(2)
    if histories.n_failures >= FEWEST_FAILURES:
        found[STEP] = models.ChangePoint(frailty=is_fleet)
    return found


def for_lives(lives: Lifetimes, question: Question) -> dict[str, LifetimeModel]:
    """None without a failure, since any fit would then repeat its prior."""
    require_setting(lives, question)
    if not lives.n_failures:
        return {}
    if is_one_tie(lives) and question.shape is None:
        raise DataError(
            f"All {lives.n_failures:,} failures are at age {lives.last_age:,.6g}, so the shape cannot be "
            "told. They were probably found at an inspection: give the last age known to be running with "
            "lower=, and the age found failed with upper=. If you know the Weibull shape, give --shape."
        )
    if question.mode is not None and len(lives.modes or ()) > 1:
        return _with_modes(lives, question)
    simple = _simple(lives, question)
    if question.shape is not None or lives.seen_by is not None:  # Truncation hides a share that never fails.
        return simple
    if question.predictors is not None:
        return simple | _proportional(lives, question.predictors) | _spline(lives, question)
    if len(lives.groups) == 1:
        richer = {"LFP": models.LFP(), "GLFP": models.GLFP()}
    else:
        richer = {"LFP pooled": models.LFP(), "LFP +defective": models.LFP(varying="defective")}
        ladder = models.glfp_ladder()
        richer |= {f"GLFP {name}": ladder[name] for name in ENDS_OF_LADDER}
    return (
        simple
        | {name: model for name, model in richer.items() if _can_identify(lives, model)}
        | _spline(lives, question)
    )


def for_genes(expression: Expression, question: Question) -> dict[str, Model]:
    if not np.ptp(expression.design, axis=0).any():
        raise DataError("This formula compares nothing. Name a column of the samples, as in '~ condition'.")
    of_interest(comparisons_in(expression), question.compare)  # A mistyped name is refused before the fits.
    rival = {"normal": models.NormalRegression()} if len(expression.genes) <= FEW_GENES else {}
    return {"mixture": models.MixtureRegression(), **rival}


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


def _simple(lives: Lifetimes, question: Question) -> dict[str, LifetimeModel]:
    """Each family: pooled, with a scale for each group, and with a shape for each too."""
    predictors = {} if question.predictors is None else {"scale": question.predictors}
    is_known = question.shape is not None
    priors, note = ({"shape": question.shape}, f", shape {question.shape:g}") if is_known else ({}, "")
    found: dict[str, LifetimeModel] = {}
    for name, family in ({"Weibull": models.Weibull} if is_known else FAMILIES).items():
        poolings: dict[str, Any] = {"": ()} if len(lives.groups) == 1 else {" pooled": (), " +scale": "scale"}
        is_affordable = family is models.Weibull or len(lives.groups) <= FEW_GROUPS
        if len(lives.groups) > 1 and is_affordable and not is_known:
            # The scale is far beyond censored data, where it swings with the shape. The B10 life does not.
            poolings[" +shape"] = [*set(family().parameters) - {"scale"}, "b10"]
        for pooling, varying in poolings.items():
            found[name + pooling + note] = family(priors=priors, predictors=predictors, varying=varying)
    return found


def _proportional(lives: Lifetimes, formula: str) -> dict[str, LifetimeModel]:
    """For a Weibull, that differs from a longer or shorter life only if the covariates change."""
    if not set(spells.changing(lives)) & set(covariates_in(formula)):
        return {}
    varying = ["scale"] * (len(lives.groups) > 1)
    return {"proportional hazards": models.Weibull(predictors={"hazard": formula}, varying=varying)}


def _spline(lives: Lifetimes, question: Question) -> dict[str, LifetimeModel]:
    """The check on the families. It knows no age beyond the data, which the costs of replacement need."""
    if (
        len(lives.groups) > 1
        or question.planned is not None
        or distinct_failure_ages(lives) < FAILURES_FOR_MIXTURE
    ):
        return {}
    predictors = {} if question.predictors is None else {"hazard": question.predictors}
    return {SPLINE: models.SplineHazard(predictors=predictors)}


def _with_modes(lives: Lifetimes, question: Question) -> dict[str, LifetimeModel]:
    """One family for all the modes; or, for two, a Weibull and a log-normal."""
    if question.shape is not None:
        raise DataError("--shape is one shape for all failures, so it cannot go with --mode.")
    simple = _simple(lives, question)
    modes = lives.modes or ()
    by_mode = {f"{name} modes": dict.fromkeys(modes, model) for name, model in simple.items()}
    if len(modes) == 2 and len(lives.groups) == 1:
        for first, second in permutations(modes):
            pair = {first: simple["Weibull"], second: simple["log-normal"]}
            by_mode[f"Weibull {first} + log-normal {second}"] = {mode: pair[mode] for mode in modes}
    return {name: models.CompetingModes(parts) for name, parts in by_mode.items()}


def _can_identify(lives: Lifetimes, model: LifetimeModel) -> bool:
    needs_many = isinstance(model, models.GLFP) or len(lives.groups) > 1
    has_enough = lives.n_failures >= FAILURES_FOR_MIXTURE or not needs_many
    ties = np.unique(lives.lower[is_exact := lives.lower == lives.upper], return_inverse=True)[1]
    most_tied = np.bincount(ties, lives.count[is_exact]).max(initial=0)
    if model.traits.spike_shapes and most_tied > max(FEW_TIES, TIED_SHARE * lives.n_failures):
        return False
    return has_enough and distinct_failure_ages(lives) >= len(model.parameters)


def _elpd(fit: LifetimeFit) -> float:
    return loo_of(fit).elpd


def _is_worth_trying(model: LifetimeModel, earlier: Sequence[LifetimeFit]) -> bool:
    """Fits of groups are slow, so those that the earlier ones show to be needless are left out."""
    if not earlier or len(earlier[0].data.groups) == 1:
        return True
    plain = [fit for fit in earlier if "defective" not in fit.model.parameters]
    weibulls = {len(fit.model.varying): _elpd(fit) for fit in reversed(plain)}
    own = weibulls.get(len(model.varying), np.inf)
    is_hopeless = own < max(weibulls.values()) - HOPELESS_LAG
    if "defective" not in model.parameters:
        most_varying = 2 if len(earlier[0].data.groups) <= FEW_GROUPS else 1
        is_best = all(own >= elpd for varying, elpd in weibulls.items() if varying <= most_varying)
        return is_best and not is_hopeless
    if is_hopeless and not model.varying:
        return False
    return len(plain) < len(earlier) or _fits_badly(max(plain, key=_elpd))


def _fits_badly(fit: LifetimeFit) -> bool:
    try:
        return inference.goodness_of_fit(fit).pvalue < SIGNIFICANT
    except DataError:
        return True


def _is_worth_keeping(fit: LifetimeFit, earlier: Sequence[LifetimeFit]) -> bool:
    if isinstance(fit.model, models.SplineHazard):
        return _elpd(fit) > max(map(_elpd, earlier)) + LEAST_DIFFERENCE
    if not isinstance(fit.model, models.GLFP):
        return True
    simpler = [each for each in earlier if not isinstance(each.model, models.GLFP)]
    return _elpd(fit) > max(map(_elpd, simpler)) + LEAST_GAIN


def _shows_its_step(fit: Any, earlier: Sequence[Any]) -> bool:
    """A step at a late age would otherwise lend the forecast its prior."""
    if not isinstance(fit.model, models.ChangePoint):
        return True
    rising = float(np.mean(fit.posterior["ratio"] > 1))
    return max(rising, 1 - rising) > CLEAR_STEP and all(_elpd(fit) > _elpd(each) for each in earlier)


SCREEN_OF_REPAIRS = Screen(keeps=_shows_its_step)
SCREEN_OF_LIVES = Screen(_is_worth_trying, _is_worth_keeping)
