"""Numbers and verdicts as a person would write them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import astuple, dataclass
from math import floor, inf, isfinite, log10
from typing import Any, Self

import pandas as pd
from numpy.typing import ArrayLike

from ..data import Lifetimes, Recurrences
from ..data.tables.dates import SECONDS
from ..data.tables.headers import UNITS
from ..inference.core.draws import median_and_interval
from ..inference.questions.arguments import spelt
from ..inference.questions.predictive import Predictive

LEVEL = 0.9
"""The probability in every interval that is put into words."""
ONE_SIDED_LEVEL = (1 + LEVEL) / 2
"""The probability of being above such an interval's lower end."""
SIGNIFICANT = 0.05
UNKNOWN_UNIT = "units of time"
SMALLEST_PLAIN, LARGEST_PLAIN = 1e-4, 1e10
"""Beyond these, a number is written with an exponent."""
FARTHEST, MOST_YEARS = 100, 1000
"""An age is no number beyond so many times both its lower limit and the data, or beyond so many years."""


def rounded(value: float, digits: int = 3) -> str:
    """To a few significant digits, with thousands separators."""
    if not isfinite(value):
        return "no limit" if value == inf else "undefined"
    if value == 0 or not SMALLEST_PLAIN <= abs(value) < LARGEST_PLAIN:
        return f"{value:.{digits}g}"
    places = digits - 1 - floor(log10(abs(value)))
    return f"{round(value, places):,.{max(places, 0)}f}"


def with_unit(text: str, unit: str | None) -> str:
    name = unit or UNKNOWN_UNIT
    if text == "1" and (unit is None or unit in UNITS.values()):
        name = name.replace("s ", " ").removesuffix("s")
    return f"{text} {name}"


def joined(items: Iterable[object], word: str = "and") -> str:
    """'a', 'a and b' or 'a, b and c'."""
    texts = [str(item) for item in items]
    if len(texts) < 2:
        return "".join(texts)
    return f"{', '.join(texts[:-1])} {word} {texts[-1]}"


def listed_setting(setting: Mapping[str, Any]) -> str:
    return " and ".join(f"{name} is {spelt(value)}" for name, value in setting.items())


def p_value(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.2g}"


def percent(probability: float) -> str:
    """Never a flat 0% or 100%, which draws cannot show."""
    if probability > 0.999:
        return "over 99.9%"
    if probability < 0.001:
        return "under 0.1%"
    return f"{probability:.0%}" if 0.02 < probability < 0.98 else f"{probability:.1%}"


def default_horizon(span: float) -> float:
    """A fifth of the span of ages observed, as a round number."""
    return float(f"{span / 5:.2g}")


def _whole(count: float) -> str:
    return f"{count:,.0f}" if count < LARGEST_PLAIN else rounded(count)


def _percentage(share: float) -> str:
    return "0%" if 0 < 100 * share < SMALLEST_PLAIN else f"{rounded(100 * share, 2)}%"


@dataclass(frozen=True)
class Estimate:
    """A median, and its interval at `LEVEL`."""

    median: float
    lower: float
    upper: float

    @classmethod
    def of(cls, found: ArrayLike | Predictive) -> Self:
        """From draws, or from a predictive distribution."""
        if isinstance(found, Predictive):
            return cls(found.median(), *found.interval(LEVEL))
        return cls(*median_and_interval(found, LEVEL).tolist())

    def quotable(self, data: Lifetimes | Recurrences) -> Self:
        """Of an age. One that is too far to mean anything becomes infinite."""
        longest = MOST_YEARS * SECONDS["years"] / SECONDS[data.unit] if data.unit in SECONDS else inf
        longest = max(longest, FARTHEST * data.last_age)
        lower = inf if self.lower == inf else float(min(self.lower, longest))
        ceiling = min(FARTHEST * max(lower, data.last_age), longest)
        median, upper = (age if age <= ceiling else inf for age in (self.median, self.upper))
        return type(self)(median, lower, upper)

    def in_words(self, spell: Callable[[float], str], then: str = "") -> str:
        """The median, `then` some words, and the interval in brackets."""
        upper = "upwards" if self.upper == inf else f"to {spell(self.upper)}"
        return f"{spell(self.median)}{then} ({LEVEL:.0%} interval {spell(self.lower)} {upper})"

    def as_age(self, unit: str | None) -> str:
        if self.lower == inf:
            return "unlimited"
        if self.median == inf:
            return f"at least {with_unit(rounded(self.lower), unit)}, with probability {ONE_SIDED_LEVEL:.0%}"
        return self.in_words(rounded, f" {unit or UNKNOWN_UNIT}")

    def as_failures(self) -> str:
        return self.in_words(_whole, " failure" if self.median == 1 else " failures")

    def as_share(self) -> str:
        return self.in_words(_percentage)


def table_of_ages(ages: Mapping[Any, Estimate], name: str) -> pd.DataFrame:
    """For printing, with `name` above the medians."""
    rows = [map(rounded, astuple(age)) for age in ages.values()]
    return pd.DataFrame(rows, list(ages), [name, "lower", "upper"])
