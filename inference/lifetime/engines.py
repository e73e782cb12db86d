"""Which engines fit a lifetime model."""

import numpy as np

from ...data.errors import counted, warn
from ...models import LifetimeModel
from ...models.core.libraries import OnFirstUse
from ...models.core.problem import Problem
from ..core.diagnostics import ConvergenceWarning
from ..engines.settings import Engine
from . import surface


def _compiled(name: str) -> Engine:
    return OnFirstUse("priorzoo.inference.lifetime.chains", name)


def engines_for(model: LifetimeModel) -> dict[str, Engine]:
    """The engines that apply, best first."""
    if model.has_own_declaration:
        return {"nuts": _compiled("by_nuts"), "importance": _compiled("by_importance_as_declared")}
    engines = {"importance": surface.sample, "gibbs": _compiled("by_gibbs"), "nuts": _compiled("by_nuts")}
    return engines | ({"pymc": _compiled("by_pymc")} if model.translates_to_pymc else {})


def mention_weak_identification(problem: Problem) -> None:
    data, parameters = problem.data, len(problem.model.parameters)
    distinct = len(np.unique([data.lower[data.failed], data.upper[data.failed]], axis=1).T)
    if parameters > 2 and distinct < parameters:
        tied = " If the tied ages are inspections, give each failure's lower and upper age." * (
            data.n_failures > distinct
        )
        warn(
            f"{problem.model.call()} is weakly identified: it has {parameters} parameters and the data have "
            f"{counted(distinct, 'distinct failure age')}, so the priors decide much of the "
            f"answer. Use priors "
            f"that you believe, or a simpler model.{tied}",
            ConvergenceWarning,
        )
