"""The B10 life in plain words, which say no more than the data show."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from ...data import Lifetimes
from ...inference.averaging import LifetimeAverage
from ...inference.lifetime.fit import UNTOLD_LEVEL, LifetimeFit
from ...inference.questions.answering import Qualified
from ...inference.questions.costs import has_plateau
from ...models import CompetingModes
from .. import covariates
from ..wording import ONE_SIDED_LEVEL, Estimate, default_horizon, rounded, with_unit
from .answer import AveragedAnswer, Question
from .decisions import periods_of
from .reading import is_accelerated_test, is_warranty_chart

TENTH = 0.1
TELL_SHAPE = "If you know the Weibull shape, give it with --shape."
PLATEAU = (
    "The failures have levelled off: fewer than a tenth will ever fail, unless another cause sets in "
    "at greater ages, of which the data say nothing."
)
LEAST_UNREACHED = 0.2
"""The share of the draws that must agree. Those of a GLFP never do, since it always wears out."""
MOST_TOLD_APART = 3


class LifetimeAnswer(AveragedAnswer):
    """The groups that are `told_apart` each get their own sentences. So few have no average worth knowing."""

    data: Lifetimes
    mixed: LifetimeAverage
    remedy = TELL_SHAPE

    def __init__(self, ranked: Mapping[Any, LifetimeFit], question: Question) -> None:
        super().__init__(ranked, question)
        self.at = covariates.typical(self.with_predictors, question.at) if self.with_predictors else None
        if self.at is not None:
            self.assumptions.append(f"The lives are those of a unit that is always at {self.at_in_words()}.")
        self.is_test = is_accelerated_test(self.data, question.at)
        self.weight_of_groups = self.mixed.weight_of(lambda model: model.varying)
        groups = self.data.groups
        self.told_apart = groups if self.weight_of_groups and len(groups) <= MOST_TOLD_APART else ()
        heaviest = self.used[0].model
        self.modes = list(heaviest.modes) if isinstance(heaviest, CompetingModes) else []

    def default_horizon(self) -> float:
        if is_warranty_chart(self.data) and (periods := periods_of(self.data, self.question)):
            return periods
        return default_horizon(np.average(self.data.time, weights=self.data.count))

    def forecast(self, group: Any = None) -> Qualified:
        asked = self.question
        service: dict[str, Any] = {
            "replace": asked.replace,
            "retire_at": asked.retire_at,
            "drift": asked.drift,
        }
        return self.mixed.failures(self.horizon, group=group, **service)


def tell_life(answer: LifetimeAnswer) -> Qualified:
    """It returns the draws for an average group, which the facts hold even if the groups are told apart."""
    average = _B10(answer)
    answer.facts["b10"] = average.age
    answer.facts["failed_by_last_age"] = {"age": average.last_age, **asdict(average.so_far)}
    for life in [_B10(answer, group) for group in answer.told_apart] or [average]:
        life.tell()
    return average.draws


class _B10:
    """The B10 life of one `group`, or else of an average one; and the share that has failed `so_far`."""

    def __init__(self, answer: LifetimeAnswer, group: Any = None) -> None:
        self.answer = answer
        asked: dict[str, Any]
        if group is None:
            lives, asked = answer.data, {"population": "average"}
            self.whose = "the units of an average group" if answer.weight_of_groups else "all units"
        else:
            lives, asked = answer.data.select(group=group), {"group": group}
            self.whose = f"the units of group {group}"
        if answer.at is not None:
            self.whose = f"{self.whose.removeprefix('all ')} at {answer.at_in_words()}"
        self.last_age = lives.last_age
        self.draws = answer.mixed.draws_of(lambda fit: fit.quantile(TENTH, at=answer.at, **asked))
        self.age = answer.estimate_age(self.draws.answer)
        self.so_far = Estimate.of(answer.mixed.cdf(self.last_age, at=answer.at, **asked))

    def tell(self) -> None:
        answer = self.answer
        if answer.best.is_level_untold:
            answer.facts["b10"] = {"median": None, "lower": self.age.lower, "upper": None}
            answer.say(UNTOLD_LEVEL, leads=True)
            return
        failed = f"By age {answer.age(self.last_age)}, {self.so_far.as_share()} of {self.whose} fail."
        may_be_unreached = self.so_far.upper < TENTH and np.isinf(self.draws.answer).mean() > LEAST_UNREACHED
        if answer.at is None and may_be_unreached and has_plateau(answer.data):
            answer.say(failed, PLATEAU, leads=True)
            return
        if is_one_inspection(answer.data):
            answer.say("One inspection cannot tell how failures change with age.", failed)
        elif self.age.upper == np.inf and answer.at is None:
            answer.say(failed)
        remedy = answer.remedy if answer.question.shape is None and not answer.modes else ""
        doubts = answer.doubts_about(self.draws, remedy)
        answer.say(
            *self._in_words(), *doubts, answer.about_extrapolation(), leads=not is_warranty_chart(answer.data)
        )

    def _in_words(self) -> list[str]:
        age, whose, unit = self.age, self.whose, self.answer.data.unit
        if age.lower == np.inf:
            return [f"Nothing in these data points to an age by which a tenth of {whose} fail."]
        if age.upper < np.inf:
            sentences = [f"A tenth of {whose} fail by age {age.as_age(unit)}."]
        else:
            least = with_unit(rounded(age.lower), unit)
            sure = f"with probability {ONE_SIDED_LEVEL:.0%}"
            sentences = [f"It takes at least {least} for a tenth of {whose} to fail, {sure}."]
        if age.median > self.last_age and not self.answer.about_extrapolation():
            sentences.append("That is an extrapolation beyond the ages observed.")
        if age.upper == np.inf and not self.draws.rivals:
            sentences.append("The data do not settle an upper limit.")
        return sentences


def is_one_inspection(lives: Lifetimes) -> bool:
    return np.ptp(lives.time) == 0 and lives.n_failures > 0 and not lives.lower[lives.failed].any()
