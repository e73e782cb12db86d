"""By how much one group, setting or age differs from another, as a ratio and in words."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core.draws import median_and_interval
from .arguments import in_words

LEVEL = 0.9
LASTS = ("lasts", "as long as", "longer", "shorter")
FAILS = ("fails", "as often as", "more often", "less often")


@dataclass(frozen=True, repr=False, eq=False)
class Contrast:
    """A ratio of lives or of failure rates. Print it for the answer in words.

    Attributes:
        draws: Of the ratio.
        ratio: Their median.
        probability: That the ratio is above 1.

    Examples:
        >>> lives = data.Lifetimes([3, 4, 5, 6, 7, 9, 11, 13, 15, 18], group=list("AAAAABBBBB"))
        >>> inference.fit(models.Weibull(varying="scale"), lives).contrast("B", "A").probability > 0.95
        True
    """

    draws: xr.DataArray
    names: tuple[str, str]
    verbs: tuple[str, str, str, str]
    remark: str = ""

    @property
    def ratio(self) -> float:
        return float(median_and_interval(self.draws, LEVEL)[0])

    @property
    def probability(self) -> float:
        return float(np.mean(self.draws > 1))

    def interval(self, level: float = LEVEL) -> tuple[float, float]:
        """The central interval of the ratio.

        Args:
            level: The probability in it.

        Returns:
            Its two ends.

        Examples:
            >>> fit = inference.fit(models.PowerLaw(), data.musa())
            >>> fit.contrast(60_000, 30_000, by="age").interval()[1] < 1
            True
        """
        _, low, high = median_and_interval(self.draws, level)
        return float(low), float(high)

    def __repr__(self) -> str:
        (first, second), (verb, as_much, more, less) = self.names, self.verbs
        digits = 3 if np.isclose(*self.interval(), rtol=0.3) else 2
        ratio, low, high = (f"{float(f'{each:.{digits}g}'):,g}" for each in (self.ratio, *self.interval()))
        way, chance = max(
            [(more, self.probability), (less, float(np.mean(self.draws < 1)))], key=lambda pair: pair[1]
        )
        surely = "over 99%" if chance > 0.99 else f"{chance:.0%}"
        return (
            f"{first} {verb} {ratio} times {as_much} {second} ({LEVEL:.0%} interval {low} to {high}), "
            f"and {way} with probability {surely}{self.remark}."
        )


def is_setting(side: Any) -> bool:
    return isinstance(side, Mapping | pd.Series)


def named(side: Any, noun: str) -> str:
    return f"{noun} at {in_words(pd.Series(side, dtype=object))}" if is_setting(side) else str(side)


def ratio_of(fit: Any, first: xr.DataArray, second: xr.DataArray) -> xr.DataArray:
    """Two lives that never end, or two rates of 0, are alike."""
    if first.ndim > 2:
        raise ValueError("Each side of a contrast is one group, system or setting.")
    with np.errstate(all="ignore"):
        return fit.with_prior_share((first / second).fillna(1.0).rename("ratio"))
