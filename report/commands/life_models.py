"""The candidates of `priorzoo lifetimes`."""

from itertools import permutations

from ... import data, models
from ...inference.lifetime.engines import distinct_failure_ages
from .answer import Question
from .effects import require_setting

FAMILIES = {"Weibull": models.Weibull, "log-normal": models.LogNormal, "log-logistic": models.LogLogistic}
FAILURES_FOR_GLFP = 20
"""With fewer, two failure modes cannot be told apart."""
Candidates = dict[str, models.LifetimeModel]


def candidates(lives: data.Lifetimes, question: Question) -> Candidates:
    """None without a failure, since any fit would then repeat its prior."""
    require_setting(lives, question)
    if not lives.n_failures:
        return {}
    if question.mode is not None and len(lives.modes or ()) > 1:
        return _with_modes(lives, question)
    simple = _simple(lives, question)
    if question.shape is not None or question.predictors is not None:
        return simple
    if len(lives.groups) == 1:
        richer = {"LFP": models.LFP(), "GLFP": models.GLFP()}
    else:
        richer = {f"GLFP {name}": model for name, model in models.glfp_ladder().items()}
    return simple | {name: model for name, model in richer.items() if _can_identify(lives, model)}


def _simple(lives: data.Lifetimes, question: Question) -> Candidates:
    """Each family, pooled and with a scale for each group."""
    predictors = {} if question.predictors is None else {"scale": question.predictors}
    poolings = {"": ()} if len(lives.groups) == 1 else {" pooled": (), " +scale": "scale"}
    if question.shape is None:
        families = {(name, ""): (kind, {}) for name, kind in FAMILIES.items()}
    else:
        families = {("Weibull", f", shape {question.shape:g}"): (models.Weibull, {"shape": question.shape})}
    return {
        name + pooling + note: kind(priors=priors, predictors=predictors, varying=varying)
        for (name, note), (kind, priors) in families.items()
        for pooling, varying in poolings.items()
    }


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
    has_two_modes = bool(model.spike_shapes)
    has_enough = lives.n_failures >= FAILURES_FOR_GLFP or not has_two_modes
    return has_enough and distinct_failure_ages(lives) >= len(model.parameters)
