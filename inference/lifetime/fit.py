"""A fit of lifetimes, and what it says of data that tell little."""

from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ...data import Lifetimes
from ...data.errors import counted, warn
from ...models import LifetimeModel
from ...models.core.problem import Problem, Values
from ...models.lifetime.problem import LifetimeProblem
from ...models.lifetime.scaled import ScaledLife
from ...models.predictors.regression import regressions_of
from ...models.priors.joint import origins_of
from ..core.diagnostics import ConvergenceWarning
from ..events import EventFit
from ..questions.arguments import At, fractions
from ..questions.counts import CountTable
from ..questions.drift import LEAST_FOR_LIVES, Drift, drift_of_lives
from ..questions.forecasts import Outset, failures_within, prospects_of
from ..questions.lives import LifeQuestions, Units
from ..questions.populations import mode_table, population_as_declared, population_in_closed_form
from ..questions.prior_share import AnswerWarning
from ..questions.prospects import Prospects
from ..scoring.lives import LifetimeScorer
from .engines import engines_for

PROBES, HARDLY_ANY, NOT_EXCLUDED = 400, 0.01, 0.05
UNTOLD_LEVEL = (
    "These data hold only units that failed in time to be seen, and cannot tell what share of all units "
    "those are. They show how the failures spread over those ages, and that life is not short. Any life or "
    "fraction failing beyond that comes from the prior."
)


class LifetimeFit(LifeQuestions, EventFit):
    """A fit of lifetimes.

    If parameters vary, an answer has a `group` dimension, unless `group` names one. `population="average"`
    asks instead about the global average, whose parameters are the medians across groups, and
    `population="new"` about a group that has not been seen.

    With predictors, `at={"celsius": 130}` gives the covariates to ask at. A DataFrame of several settings
    adds a `setting` dimension. Under `CompetingModes`, `mode` lets one mode act alone, or a list of them.

    Examples:
        >>> fit = inference.fit(models.Weibull(), data.generator_fans())
        >>> fit.cdf([1000, 5000]).dims
        ('chain', 'draw', 'time')
    """

    model: LifetimeModel
    problem: LifetimeProblem
    _scorer_type = LifetimeScorer
    engines_for = staticmethod(engines_for)

    def finished(self, problem: Problem) -> Self:
        mention_weak_identification(self.problem)
        mention_reference(self.model, self.data)
        if self.is_posterior and self.is_level_untold:
            warn(UNTOLD_LEVEL, AnswerWarning, in_python="State a prior that you believe for the scale.")
        return super().finished(problem)

    @cached_property
    def is_level_untold(self) -> bool:
        """Whether right truncation leaves open that hardly any unit fails in time to be seen."""
        seen_by, values = self.data.seen_by, self.draws.take(self.draws.spread(PROBES))
        if seen_by is None or np.isinf(seen_by).any():
            return False
        rows = np.argsort(seen_by)[-PROBES:]
        design = self.model.design_for(self.data).untruncated().take(rows)
        hazard = self.model.hazard_at(self.model.space.among(values), design, self.data.group[rows])
        with np.errstate(all="ignore"):
            return bool(np.mean(hazard.cumulative(seen_by[rows]).max(axis=1) < HARDLY_ANY) > NOT_EXCLUDED)

    def of_population(self, is_new: bool) -> Values:
        """The parameters that vary, for a new group or an average one."""
        drawn = population_as_declared if self.problem.is_variant else population_in_closed_form
        return drawn(self, is_new)

    @cached_property
    def learnt_drift(self) -> Drift:
        if self.is_prior:
            return Drift.learnt([], LEAST_FOR_LIVES)
        return drift_of_lives(self.model, self.data, self.draws)

    def failures_within(self, horizon: float, replace: bool, outset: Outset) -> CountTable:
        return failures_within(self, horizon, replace, outset)

    def prospects(self, outset: Outset) -> Prospects:
        return prospects_of(self, outset)

    def mode_summary(
        self,
        p: float = 0.1,
        *,
        group: Any = None,
        population: str | None = None,
        at: At = None,
        level: float = 0.9,
    ) -> pd.DataFrame:
        """Which failure mode matters most.

        Args:
            p: The fraction failing that defines a life: 0.1 for B10.
            group: One group or a list of them. By default, each.
            population: "average" or "new", in place of a group.
            at: The covariates to ask at.
            level: The probability in each interval.

        Returns:
            By mode: its share of all eventual failures, and the life that removing it would give. Each has a
                median and an interval.

        Examples:
            >>> lives = data.Lifetimes([2, 5, 9, 14, 40, 48, 55, 60], mode=["surge"] * 4 + ["wear"] * 4)
            >>> model = models.CompetingModes({"surge": models.Weibull(), "wear": models.Weibull()})
            >>> sorted(inference.fit(model, lives).mode_summary().index)
            ['surge', 'wear']
        """
        [fraction], _ = fractions(p)
        return mode_table(Units(group, population, at).of(self), fraction, level)


def distinct_failure_ages(data: Lifetimes) -> int:
    return len(np.unique([data.lower[data.failed], data.upper[data.failed]], axis=1).T)


def is_one_tie(data: Lifetimes) -> bool:
    """Whether several failures share one exact age that no unit outlived, so the shape has no bound."""
    return data.n_failures > 1 and bool(np.all(data.lower[data.failed] == data.time.max()))


def mention_reference(model: LifetimeModel, data: Lifetimes) -> None:
    """A belief about a B life is usually one about the conditions of use."""
    for each in regressions_of(model, data):
        name = each.predictor.parameter
        if name in model.priors and each.variable != f"{name}_effect" and not origins_of(model.priors):
            warn(
                f"The prior on {name} applies at the data's mean covariates, and not at the conditions of "
                "use. If you meant those, leave it out, and state what you know of the effects instead."
            )


def mention_weak_identification(problem: LifetimeProblem) -> None:
    data, parameters = problem.data, len(problem.model.space.free)
    distinct = distinct_failure_ages(data)
    if origins_of(problem.model.priors):  # The earlier data speak too.
        return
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
        return f"{{{model.space.free[0]!r}: ...}}"
    known = "'sigma': 0.5" if "sigma" in model.parameters else "'shape': 2"
    return f"{{{known}, 'b10': lognormal_between(a, b)}}"
