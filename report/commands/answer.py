"""What a command is asked, and its answer, to which each `tell_` function adds a part."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ... import inference
from ...data import Lifetimes, Recurrences
from ...data.container import Container
from ...inference.averaging import LifetimeAverage, RecurrenceAverage
from ...inference.expression.comparisons import MARGIN
from ...inference.questions.answering import Qualified, View
from ...inference.questions.arguments import beyond_data, in_words, settings_of
from ...inference.questions.drift import Drift
from ...inference.questions.predictive import CountPredictive, Predictive
from ...inference.questions.prior_share import MOSTLY, unqualified
from ...inference.questions.replacement import Replacement
from ...models.predictors.formula_text import covariates_of
from ..wording import LEVEL, Estimate, rounded, with_unit

MOST_OF_WEIGHT = 0.5
"""What only some models say, such as that groups differ, is told if they have most of the weight."""
DRIFT_FACTORS = 20_000


@dataclass(frozen=True)
class Question:
    """How far to forecast, a shape that is known, a planned age of retirement, and the hazard's `drift`.

    A formula of `predictors`, the setting to answer `at`, and the column of failure modes to fit one by one.
    The costs of a `planned` replacement and of a `failure`, and whether to `replace` failed units.
    For a forecast by period, the number of `periods`, the `sales` in each and the `cost` of a failure.
    The age that one unit is `given` to have. The `threshold` of wear, or of the least effect on a gene.
    Of genes, also the comparison of interest, and the false discovery rate.
    """

    horizon: float | None = None
    shape: float | None = None
    retire_at: float | None = None
    drift: float | None = None
    compare: str | None = None
    threshold: float | None = None
    fdr: float = 0.05
    predictors: str | None = None
    at: dict[str, Any] | None = None
    mode: str | None = None
    planned: float | None = None
    failure: float | None = None
    replace: bool = False
    periods: int | None = None
    sales: list[float] | None = None
    cost: float | None = None
    given: float | None = None

    @property
    def margin(self) -> float:
        return self.threshold or MARGIN

    def __post_init__(self) -> None:
        if (self.planned is None) != (self.failure is None):
            raise ValueError("An age of replacement needs both costs, as in --planned 1 --failure 5.")


class Answer:
    """The finding in plain words, in tables by caption, and as `facts` for JSON.

    `weights` holds the share that each model has in it. The tables of the `appendix` are too long to print.
    The `notes` are doubts that cannot change it. Of the `sentences`, those that `lead` are the answer
    itself, which rests on the `assumptions`.
    """

    def __init__(
        self, data: Container, question: Question, weights: Mapping[Any, float] | None = None
    ) -> None:
        self.data = data
        self.question = question
        self.weights = weights or {}
        self.sentences: list[str] = []
        self.lead: list[str] = []
        self.assumptions: list[str] = []
        self.by_period: pd.DataFrame | None = None
        self.facts: dict[str, Any] = {}
        self.tables: dict[str, pd.DataFrame] = {}
        self.appendix: dict[str, pd.DataFrame] = {}
        self.notes: list[str] = []
        self.decision: Replacement | None = None
        self.best: Any = None

    def say(self, *sentences: str, leads: bool = False) -> None:
        """Add one item, of those sentences that are not empty."""
        self.sentences.append(" ".join(filter(None, sentences)))
        self.lead += self.sentences[-1:] * leads

    def sources(self) -> str:
        used = [name for name, weight in self.weights.items() if weight > 0]
        if len(used) == 1:
            return f"The answers come from {used[0]}."
        return f"The answers draw on {len(used)} models, each by its weight."


class AveragedAnswer(Answer):
    """Of lives or repairs, from the `mixed` fits. They are given best first.

    Those `used` have weight, in these `shares`, heaviest first. The one `with_predictors` is the first of
    them that has the most covariates, if any has some.
    """

    data: Lifetimes | Recurrences
    drifting = "failure rate"

    def __init__(self, ranked: Mapping[Any, Any], question: Question) -> None:
        self.mixed: LifetimeAverage | RecurrenceAverage = inference.average(ranked)
        super().__init__(self.mixed.data, question, self.mixed.weights.to_dict())
        self.best_name = next(iter(ranked))
        self.best, self.used = ranked[self.best_name].answering, list(self.mixed.used.values())
        self.shares = np.array([weight for weight in self.weights.values() if weight > 0])
        predicting = [fit for fit in self.used if fit.model.predictors]
        self.with_predictors = max(predicting, key=lambda fit: len(covariates_of(fit.model)), default=None)
        self.at = question.at
        self.horizon = self.default_horizon() if question.horizon is None else question.horizon

    def default_horizon(self) -> float:
        raise NotImplementedError

    @cached_property
    def at_risk(self) -> pd.DataFrame:
        service = {"retire_at": self.question.retire_at} if isinstance(self.data, Lifetimes) else {}
        with unqualified():
            return self.mixed.at_risk(self.horizon, level=LEVEL, drift=self.question.drift, **service)

    def age(self, age: float) -> str:
        return with_unit(f"{age:,.6g}", self.data.unit)

    def estimate_age(self, found: ArrayLike | Predictive) -> Estimate:
        return Estimate.of(found).quotable(self.data)

    def at_in_words(self) -> str:
        return in_words(settings_of(self.data, self.at, []).iloc[0])

    def about_extrapolation(self) -> str:
        """Empty unless `at` lies outside the data."""
        outside = self.at is not None and beyond_data(self.data, settings_of(self.data, self.at, []))
        return f"That is an extrapolation: {outside}" if outside else ""

    def forecast_in_words(self, forecast: CountPredictive, whose: str) -> list[str]:
        """It goes into the facts too."""
        count = Estimate.of(forecast)
        drift = self._drift()
        self.facts["forecast"] = {"horizon": self.horizon, **asdict(count)}
        self.facts["drift"] = drift.size
        allowed = f"may be {_reach(drift)} times the fitted one" if drift.size else "will be the fitted one"
        self.assumptions.append(f"The {self.drifting} to come {allowed}.")
        expected = f"In the next {self.age(self.horizon)}, expect {count.as_failures()}{whose}."
        return [expected, *self.about_drift(count.median)]

    def about_drift(self, count: float) -> list[str]:
        """A learnt drift is told only if it adds more variance to that count than chance does."""
        drift = self._drift()
        if not drift.size or (self.question.drift is None and count * drift.size**2 < 1):
            return []
        return [f"That allows for a {self.drifting} of {_reach(drift)} times the fitted one."]

    def _drift(self) -> Drift:
        return Drift.mixed([Drift.of(fit, self.question.drift) for fit in self.used], self.shares)

    def record_doubts(self, **answers: Qualified) -> None:
        self.facts["unsettled"] = [name for name, found in answers.items() if found.rivals]
        self.facts["mostly_prior"] = [name for name, found in answers.items() if found.prior_share > MOSTLY]

    def doubts_about(self, found: Qualified, remedy: str = "") -> list[str]:
        """What follows a count or an age on which the models disagree, or which the prior decides."""
        sentences = []
        if found.rivals:
            spell = _as_count if isinstance(found.answer, CountPredictive) else self._as_age
            views = [f"{spell(view)} by {name}" for name, view in found.rivals.items()]
            sentences.append(f"The data do not settle this: {', and '.join(views)}.")
        if found.prior_share > MOSTLY:
            sentences += ["This comes mostly from the prior, as the data say little about it.", remedy]
        return sentences

    def _as_age(self, view: View) -> str:
        median = Estimate(*view).quotable(self.data).median
        return rounded(median) if max(median, view.upper) < np.inf else "no upper limit"


def _reach(drift: Drift) -> str:
    factor = Estimate.of(drift.factors(DRIFT_FACTORS))
    return f"{rounded(factor.lower, 2)} to {rounded(factor.upper, 2)}"


def _as_count(view: View) -> str:
    return view.in_words("{:,.0f}".format)
