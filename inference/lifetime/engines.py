"""Which engines fit a lifetime model."""

import numpy as np

from ...data import Lifetimes
from ...data.errors import counted, warn
from ...models import LifetimeModel
from ...models.core.problem import Problem
from ...models.lifetime.b_life import ScaledLife
from ..core.diagnostics import ConvergenceWarning
from ..core.prior_share import AnswerWarning
from ..engines.settings import Engine, as_fixed
from . import chains, posterior


def engines_for(model: LifetimeModel) -> dict[str, Engine]:
    """The engines that apply, best first."""
    if model.is_fixed:
        return {"exact": as_fixed}
    engines = {"importance": posterior.by_importance, "gibbs": chains.by_gibbs, "nuts": chains.by_nuts}
    if model.has_own_declaration:
        # The blocked moves assume the usual priors, and slices are slower than NUTS.
        engines = {"importance": posterior.by_importance, "nuts": chains.by_nuts, "gibbs": chains.by_slices}
    return engines | ({"pymc": chains.by_pymc} if model.translates_to_pymc else {})


def distinct_failure_ages(data: Lifetimes) -> int:
    return len(np.unique([data.lower[data.failed], data.upper[data.failed]], axis=1).T)


def is_one_tie(data: Lifetimes) -> bool:
    """Whether several failures share one exact age that no unit outlived, so the shape has no bound."""
    return data.n_failures > 1 and bool(np.all(data.lower[data.failed] == data.time.max()))


def mention_reference(model: LifetimeModel) -> None:
    """A belief about a B life is usually one about the conditions of use."""
    for name in (model.predictable[predicted] for predicted in model.predictors):
        if name in model.priors and name not in model.predictable:
            warn(
                f"The prior on {name} applies at the data's mean covariates, and not at the conditions of "
                "use. If you meant those, leave it out, and state what you know of the effects instead."
            )


def mention_weak_identification(problem: Problem) -> None:
    data, parameters = problem.data, len(problem.model.free_parameters)
    distinct = distinct_failure_ages(data)
    if distinct < parameters and (parameters > 2 or is_one_tie(data)):
        remedy = "Use priors that you believe, or a simpler model."
        if data.n_failures > distinct:
            remedy += " If the tied ages are inspections, give each failure's lower and upper age."
        warn(
            f"{problem.model.call()} is weakly identified: it has {parameters} parameters and the data have "
            f"{counted(distinct, 'distinct failure age')}, so the priors decide much of the answer.",
            ConvergenceWarning,
            in_python=remedy,
        )
    elif parameters and not data.n_failures:
        warn(
            "No unit has failed, so the data say only that life is not short, and the rest of any answer "
            "comes from the prior.",
            AnswerWarning,
            in_python=f"State what you know, as in priors={_example_priors(problem.model)}.",
        )


def _example_priors(model: LifetimeModel) -> str:
    if not isinstance(model, ScaledLife):
        return f"{{{model.free_parameters[0]!r}: ...}}"
    known = "'sigma': 0.5" if "sigma" in model.parameters else "'shape': 2"
    return f"{{{known}, 'b10': lognormal_between(a, b)}}"
