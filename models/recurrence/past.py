"""The repairs that came before each gap, for a model in which they matter."""

from typing import NamedTuple, Self

import numpy as np

from ...data import Recurrences
from .. import math
from ..math import Array


class Past(NamedTuple):
    """A stretch of the data's rows, which starts with a system's first. `row` is each gap's place in it.

    Each row began with a repair at the age `repaired_at`, after a `run` without one. Both are 0 in a system's
    first row. `reaches[k]` is 1 where the row 2^k places back is of the same system. `shortest` is the
    length of the shortest run in the data that is no tie.
    """

    row: Array
    process: Array
    repaired_at: Array
    run: Array
    reaches: Array
    shortest: Array

    @classmethod
    def of(cls, data: Recurrences, process: np.ndarray) -> Self:
        """For systems that were watched from age 0, without a break."""
        rows = np.arange(len(data.end))
        lengths = data.end - data.start
        earlier_rows = rows - np.searchsorted(data.system, data.system)
        run = np.where(earlier_rows > 0, np.roll(lengths, 1), 0.0)
        distances = 2 ** np.arange(int(earlier_rows.max()).bit_length())
        reaches = (earlier_rows >= distances[:, None]).astype(float)
        shortest = lengths.min(where=(lengths > 0) & (data.failures > 0), initial=lengths.max())
        return cls(rows, process, data.start, run, reaches, shortest)

    def take(self, gaps: np.ndarray) -> "Past":
        """Of some of the gaps, without the rows that have no bearing on them."""
        row = self.row[gaps]
        if not len(row):
            return self._replace(row=row)
        first = np.flatnonzero(self.repaired_at[: row.min() + 1] == 0)[-1]
        kept = slice(first, row.max() + 1)
        by_row = (self.process[kept], self.repaired_at[kept], self.run[kept], self.reaches[:, kept])
        return Past(row - first, *by_row, self.shortest)

    def discounted_runs(self, factor: Array) -> Array:
        """By row, the sum of its system's runs so far, each times `factor` for every repair since it ended.

        Each step doubles the number of runs in the sum, so long histories take few steps.
        """
        total = factor * self.run
        for step, reaches in enumerate(self.reaches):
            total = total + factor * reaches * math.roll(total, 2**step, axis=-1)
            factor = factor * factor
        return total
