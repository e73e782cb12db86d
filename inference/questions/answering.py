"""What the questions of a fit and of an average of fits are written on, so that each is written once."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from ...data.errors import listing, warn
from .periods import Calendar, Counts, period_table
from .prior_share import AnswerWarning, mention_prior
from .prospects import Prospects, worst_first
from .replacement import Costs, Replacement, decide

RIVAL_WEIGHT = 0.15
"""A model with this much weight has a say in whether an answer is settled."""


class View(NamedTuple):
    """One model's answer."""

    median: float
    lower: float
    upper: float

    def in_words(self, spell: Callable[[float], str]) -> str:
        return spell(self.median) if np.isfinite(self.upper) else "no upper limit"


class Qualified(NamedTuple):
    """An `answer`. If the models disagree about it, `rivals` holds the views of two.

    The models that are `set_aside` have no part in it.
    """

    answer: Any
    prior_share: float
    rivals: dict[Any, View]
    set_aside: tuple[Any, ...] = ()


class Answering:
    """A question is a function of one fit. As they stand, these methods ask just that one."""

    data: Any

    @property
    def used(self) -> dict[Any, Any]:
        """The fits that have a say, by name."""
        return {None: self}

    @property
    def _shares(self) -> np.ndarray:
        return np.ones(1)

    def weight_of(self, holds: Callable[[Any], Any]) -> float:
        """The total weight of the models of which something holds."""
        return float(self._shares @ [bool(holds(fit.model)) for fit in self.used.values()])

    def among(self, holds: Callable[[Any], Any]) -> Self:
        """Of the models of which something holds. Some must have weight."""
        return self

    def draws_of(self, question: Callable[[Any], xr.DataArray]) -> Qualified:
        [answer] = self._asked(question)
        return Qualified(answer, answer.attrs["prior_share"], {})

    def distribution_of(self, question: Callable[[Any], Any]) -> Qualified:
        [answer] = self._asked(question)
        return Qualified(answer, answer.prior_share, {})

    def _asked(self, question: Callable[[Any], Any]) -> list[Any]:
        return [question(self)]

    def cheapest(self, costs_of: Callable[[Any], Costs]) -> Replacement:
        with each_warning_once():
            costs = [costs_of(fit) for fit in self.used.values()]
        return decide(costs, list(self._shares), self.data.last_age, self.data.unit)

    def worst_first(
        self, prospects_of: Callable[[Any], Prospects], horizon: float, level: float, forecast: Qualified
    ) -> pd.DataFrame:
        """The doubts about the `forecast` of the same time apply to it, as they do to `by_period`."""
        table = worst_first(self._asked(prospects_of), self._shares, horizon, level)
        table.attrs["prior_share"] = forecast.prior_share
        return self._stated(forecast._replace(answer=table, rivals={}), "risk")

    def by_period(
        self,
        counts_of: Callable[[Any], Counts],
        calendar: Calendar,
        cost: Any,
        level: float,
        forecast: Qualified,
    ) -> pd.DataFrame:
        table = period_table(self._asked(counts_of), self._shares, calendar, cost, level)
        table.attrs |= {"unit": self.data.unit, "prior_share": forecast.prior_share}
        return self._stated(forecast._replace(answer=table, rivals={}), "forecast")

    @staticmethod
    def _stated(found: Qualified, subject: str) -> Any:
        mention_prior(subject, found.prior_share)
        if found.set_aside:
            warn(
                f"The {subject} leaves out {listing(map(repr, found.set_aside))}, where the default prior "
                "decides it. The data cannot exclude what it says, so ask that fit too.",
                AnswerWarning,
            )
        if found.rivals:
            views = [f"{view.in_words('{:,.4g}'.format)} by {name!r}" for name, view in found.rivals.items()]
            warn(
                f"The data do not settle the {subject}: {', and '.join(views)}. Use its whole interval, and "
                "not its median alone.",
                AnswerWarning,
            )
        return found.answer


@contextmanager
def each_warning_once() -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught:
        yield
    for each in {str(each.message): each for each in caught}.values():
        warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
