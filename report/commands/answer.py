"""What a command is asked, what it finds, and the wording that all commands share."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...data.tables.dates import SECONDS
from ...inference.core.average import Qualified, View
from ...inference.core.fit import median_and_interval
from ...inference.core.prior_share import MOSTLY
from ...inference.core.replacement import Replacement
from ...inference.core.weights import LEAST_DIFFERENCE
from ...inference.expression.comparisons import MARGIN
from ..wording import LEVEL, joined, rounded

MOST_NAMED = 3
FARTHEST, MOST_YEARS = 100, 1000
"""An age is no number beyond so many times both its lower limit and the data, or beyond so many years."""
MOST_OF_WEIGHT = 0.5
"""Groups or systems are ranked if the models in which they differ have more weight than this."""


@dataclass(frozen=True)
class Question:
    """How far to forecast, a shape that is known, a planned age of retirement, and the hazard's `drift`.

    A formula of `predictors`, the setting to answer `at`, and the column of failure modes to fit one by one.
    The costs of a `planned` replacement and of a `failure`, and whether to `replace` failed units.
    Of genes: the comparison of interest, the least effect that matters, and the false discovery rate.
    """

    horizon: float | None = None
    shape: float | None = None
    retire_at: float | None = None
    drift: float | None = None
    compare: str | None = None
    threshold: float = MARGIN
    fdr: float = 0.05
    predictors: str | None = None
    at: dict[str, Any] | None = None
    mode: str | None = None
    planned: float | None = None
    failure: float | None = None
    replace: bool = False

    def __post_init__(self) -> None:
        if (self.planned is None) != (self.failure is None):
            raise ValueError("An age of replacement needs both costs, as in --planned 1 --failure 5.")

    @property
    def service(self) -> dict[str, Any]:
        """The options of a forecast of lifetimes."""
        return {"replace": self.replace, "retire_at": self.retire_at, "drift": self.drift}


@dataclass(frozen=True)
class Answer:
    """The finding in plain words, in tables by caption, and as plain values for JSON.

    `weights` holds the share that each model has in it. The tables of the `appendix` are too long to print.
    """

    sentences: list[str]
    facts: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    weights: dict[Any, float] = field(default_factory=dict)
    appendix: dict[str, pd.DataFrame] = field(default_factory=dict)
    decision: Replacement | None = None

    @classmethod
    def joined(cls, parts: list["Answer"], weights: dict[Any, float]) -> "Answer":
        sentences = [sentence for part in parts for sentence in part.sentences]
        facts = {name: value for part in parts for name, value in part.facts.items()}
        tables = {caption: table for part in parts for caption, table in part.tables.items()}
        appendix = {caption: table for part in parts for caption, table in part.appendix.items()}
        decision = next((part.decision for part in parts if part.decision is not None), None)
        return cls(sentences, facts, tables, weights, appendix, decision)


def estimate(draws: Any) -> dict[str, float]:
    """The median and the interval of some draws."""
    values = median_and_interval(draws, LEVEL)
    return dict(zip(["median", "lower", "upper"], values.tolist(), strict=True))


def quotable(ages: dict[str, float], data: Any) -> dict[str, float]:
    """A median and an interval, in which an age too far to mean anything is infinite."""
    last_age = data.last_age
    longest = MOST_YEARS * SECONDS["years"] / SECONDS[data.unit] if data.unit in SECONDS else np.inf
    longest = max(longest, FARTHEST * last_age)
    lower = ages["lower"] if np.isinf(ages["lower"]) else min(ages["lower"], longest)
    ceiling = min(FARTHEST * max(lower, last_age), longest)
    return {name: age if age <= ceiling else np.inf for name, age in ages.items()} | {"lower": float(lower)}


def predicted(distribution: Any) -> dict[str, float]:
    low, high = distribution.interval(LEVEL)
    return {"median": distribution.median(), "lower": low, "upper": high}


def doubts_about(found: Qualified, remedy: str = "", ages_in: Any = None) -> list[str]:
    """What follows an answer on which the models disagree, or which the prior decides.

    The answer is a count, unless the data that it is one of the `ages_in` are given.
    """
    sentences = []
    if found.rivals:
        views = [f"{_spelt(view, ages_in)} by {name}" for name, view in found.rivals.items()]
        sentences.append(f"The data do not settle this: {', and '.join(views)}.")
    if found.prior_share > MOSTLY:
        sentence = f"This comes mostly from the prior, as the data say little about it. {remedy}"
        sentences.append(sentence.strip())
    return sentences


def _spelt(view: View, ages_in: Any) -> str:
    if ages_in is None:
        return view.in_words("{:,.0f}".format)
    quoted = View(**quotable(view._asdict(), ages_in))
    return rounded(quoted.median) if quoted.median < np.inf and view.upper < np.inf else "no upper limit"


def doubted(answers: dict[str, Qualified]) -> dict[str, list[str]]:
    """For JSON, the names of the answers with either doubt."""
    return {
        "unsettled": [name for name, found in answers.items() if found.rivals],
        "mostly_prior": [name for name, found in answers.items() if found.prior_share > MOSTLY],
    }


def rounded_scores(table: pd.DataFrame, weights: dict[Any, float]) -> pd.DataFrame:
    """`weights` are the table's own, unless some of its models cannot take part in the answers."""
    columns = {
        name: table[name].map("{:,.1f}".format) for name in ["elpd", "se", "elpd_diff", "diff_se", "p"]
    }
    shares = [f"{weights.get(name, 0):.2f}" for name in table.index]
    return table.assign(**columns, weight=shares).rename_axis(None)


def is_close(table: pd.DataFrame, allowance: float = 0.0) -> pd.Series:
    """For each model, whether it would be level with the best if it gained `allowance`."""
    return -table["elpd_diff"] - allowance < np.maximum(2 * table["diff_se"], LEAST_DIFFERENCE)


def verdict(table: pd.DataFrame) -> str:
    """Which model predicts best, and whether the data can tell."""
    best = table.index[0]
    if len(table) == 1:
        return f"Only one model was fitted, {best}."
    close = table.index[is_close(table)][1:]
    rivals = joined(close, "or") if len(close) <= MOST_NAMED else f"{len(close)} of the others"
    lead = f"but not clearly better than {rivals}" if len(close) else "by a clear margin"
    return f"Of the {len(table)} models, {best} predicts held-out data best, {lead}."


def sources(weights: dict[Any, float]) -> str:
    used = [name for name, weight in weights.items() if weight > 0]
    if len(used) == 1:
        return f"The answers come from {used[0]}."
    return f"The answers draw on {len(used)} models, each by its weight."
