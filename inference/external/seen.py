"""Which of the data's columns set a plain model's rows apart, and where a setting lies among those seen."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any, Self

import numpy as np
import pandas as pd

from ...data.errors import DataError, listing

GROUP = "(group)"
MOST_COLUMNS = 3
"""Of a subset that is tried. If none will do, all the columns are."""
ROUNDING = 1e-6
MOST_ERROR = 0.5
"""Of a value that is interpolated between its neighbours, in posterior standard deviations. Between two
values that were seen, the error is about a quarter of that."""


class UnseenSettingError(DataError):
    """A question about a setting at which the fit of a plain model knows nothing."""


@dataclass(frozen=True, eq=False)
class SeenSettings:
    """The distinct `seen` rows of the columns that matter, in the order of the column `along`.

    Between its values, a parameter is interpolated if it `is_smooth`. `rows` has a row of the data for each.
    """

    seen: pd.DataFrame
    rows: np.ndarray
    along: str | None
    is_smooth: bool

    @classmethod
    def explaining(cls, values: np.ndarray, columns: pd.DataFrame) -> Self | None:
        """The fewest settings that decide the `values`, which are parameters by draws by rows; or None."""
        names = [name for name in columns if columns[name].nunique() > 1]
        subsets = [subset for size in range(1, MOST_COLUMNS + 1) for subset in combinations(names, size)]
        found = [
            cls._of(values, columns[list(subset)])
            for subset in dict.fromkeys([*subsets, tuple(names)])
            if subset
        ]
        # Any column with a value for each row decides them, though it may have nothing to do with them.
        sound = [each for each in found if each and (each.is_smooth or len(each.rows) < len(columns))]
        return min(sound, key=lambda each: (len(each.rows), not each.is_smooth), default=None)

    @classmethod
    def _of(cls, values: np.ndarray, columns: pd.DataFrame) -> Self | None:
        codes = columns.groupby(list(columns), observed=True).ngroup().to_numpy()
        rows = np.unique(codes, return_index=True)[1]
        if not np.allclose(values, values[..., rows[codes]], rtol=0, atol=ROUNDING):
            return None
        numbers = columns.select_dtypes("number").nunique()
        along = numbers.idxmax() if len(numbers) else None
        rows = rows[np.argsort(columns[along].to_numpy()[rows], kind="stable")] if along else rows
        rough = cls(columns.iloc[rows], rows, along, is_smooth=False)
        return cls(rough.seen, rows, along, rough.interpolates(values[..., rows]))

    @property
    def covariates(self) -> list[str]:
        return [name for name in self.seen if name != GROUP]

    def interpolates(self, values: np.ndarray) -> bool:
        """Whether each setting's values follow from those of its two neighbours."""
        errors = []
        for alike in self._slices(self.seen).values() if self.along else ():
            x, y = self.seen[self.along].to_numpy()[alike], values[..., alike]
            share = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
            miss = (1 - share) * y[..., :-2] + share * y[..., 2:] - y[..., 1:-1]
            errors += list(
                (np.sqrt(np.mean(miss**2, axis=1)) / (y[..., 1:-1].std(axis=1) + ROUNDING)).max(axis=0)
            )
        return len(errors) >= len(self.rows) / 3 and max(errors) < MOST_ERROR

    def locate(self, asked: pd.DataFrame) -> np.ndarray:
        """For each: the settings on either side, and its share of the way. Those with no answer get -1."""
        found, known = np.full((3, len(asked)), -1.0), self._slices(self.seen)
        for key, rows in self._slices(asked).items():
            if key not in known:
                continue
            x, seen = (
                frame[self.along].to_numpy()[own] if self.along else np.zeros(len(own))
                for frame, own in [(asked, rows), (self.seen, known[key])]
            )
            after = np.minimum(np.searchsorted(seen, x), len(seen) - 1)
            is_seen, before = seen[after] == x, np.maximum(after - 1, 0)
            is_known = is_seen | (self.is_smooth & (seen[before] < x) & (x < seen[after]))
            with np.errstate(all="ignore"):
                share = np.where(is_seen, 1.0, (x - seen[before]) / (seen[after] - seen[before]))
            found[:, rows] = np.where(is_known, [known[key][before], known[key][after], share], -1.0)
        return found

    def unknown(self) -> DataError:
        between = f", or between values of {self.along} that they hold" if self.is_smooth else ""
        names = listing(name.strip("()") for name in self.seen)
        return UnseenSettingError(
            f"A plain model's fit answers only at the settings of {names} that its data hold{between}. For "
            "another, add a row there that was watched for next to no time, and fit again."
        )

    def _slices(self, frame: pd.DataFrame) -> dict[Any, np.ndarray]:
        """The rows that agree in all but `along`."""
        others = [frame[name].to_numpy() for name in self.seen if name != self.along]
        everyone = np.zeros(len(frame))
        return pd.Series(everyone).groupby([everyone, everyone, *others]).indices
