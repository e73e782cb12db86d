"""What each kind of data brings to a plain model, and to maximum likelihood."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..data import Degradation, Expression, Lifetimes, Recurrences
from ..models import ConstantRate, DegradationPath, NormalRegression, Weibull
from ..models.core.model import Model
from .degradation import posterior as of_degradation
from .expression import coordinates as of_expression
from .expression.loo import ExpressionScorer
from .lifetime.posterior import LifetimePosterior
from .posterior import Posterior
from .recurrence.posterior import RecurrencePosterior
from .scoring.folds import Folds, of_genes, of_lives
from .scoring.gaps import folds_of_gaps, scored_gaps
from .scoring.lives import LifetimeScorer
from .scoring.repairs import RecurrenceScorer
from .scoring.scorer import Scorer


class Family(NamedTuple):
    """`counts` gives the observations in each row of the data, and `scored` the rows that LOO scores.

    A `plain` model arranges the data as an observed variable, for code that extends no model of the zoo.
    """

    unit: str
    plain: Model
    posterior_of: Callable[[Any], Posterior]
    scorer: type[Scorer]
    counts: Callable[[Any], np.ndarray]
    scored: Callable[[Any], np.ndarray]
    folds: Mapping[str, Callable[[Any, str], Folds]]


FAMILIES: dict[type, Family] = {
    Recurrences: Family(
        "gap",
        ConstantRate(),
        RecurrencePosterior.for_chains,
        RecurrenceScorer,
        counts=lambda data: np.ones(len(data.end), dtype=int),
        scored=scored_gaps,
        folds=dict.fromkeys(["fold", "system_fold"], folds_of_gaps),
    ),
    Lifetimes: Family(
        "unit",
        Weibull(),
        LifetimePosterior.for_chains,
        LifetimeScorer,
        counts=lambda data: data.count,
        scored=lambda data: np.arange(len(data.count)),
        folds=dict.fromkeys(["fold", "group_fold"], of_lives),
    ),
    Degradation: Family(
        "unit",
        DegradationPath(0.0),
        of_degradation.posterior_of,
        of_degradation.DegradationScorer,
        counts=lambda data: np.ones(data.n_units, dtype=int),
        scored=lambda data: np.arange(data.n_units),
        folds=dict.fromkeys(["fold", "group_fold"], of_degradation.folds_of),
    ),
    Expression: Family(
        "gene",
        NormalRegression(),
        of_expression.posterior_of,
        ExpressionScorer,
        counts=lambda data: np.ones(len(data.genes), dtype=int),
        scored=lambda data: np.arange(len(data.genes)),
        folds={"fold": of_genes},
    ),
}
