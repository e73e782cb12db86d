"""Kijima's virtual age: the age that a system's hazard has, after repairs have turned it back."""

from dataclasses import field, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from ...data import Recurrences
from .. import math
from ..math import Array
from .base import LogHazard, taken
from .power import Power

NEARLY_STEADY = 500.0
"""Beyond this cumulative hazard, the hazard hardly changes within one gap."""


class Repairs(NamedTuple):
    """Those before some gaps: rows of the data, from a system's first. `row` is each gap's place in them.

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

    def take(self, gaps: np.ndarray) -> "Repairs":
        """Of some of the gaps, without the rows that have no bearing on them."""
        row = self.row[gaps]
        if not len(row):
            return self._replace(row=row)
        first = np.flatnonzero(self.repaired_at[: row.min() + 1] == 0)[-1]
        kept = slice(first, row.max() + 1)
        by_row = (self.process[kept], self.repaired_at[kept], self.run[kept], self.reaches[:, kept])
        return Repairs(row - first, *by_row, self.shortest)

    def discounted_runs(self, factor: Array) -> Array:
        """By row, the sum of its system's runs so far, each times `factor` for every repair since it ended.

        Each step doubles the number of runs in the sum, so long histories take few steps.
        """
        total = factor * self.run
        for step, reaches in enumerate(self.reaches):
            total = total + factor * reaches * math.roll(total, 2**step, axis=-1)
            factor = factor * factor
        return total


class VirtualAge(LogHazard):
    """It holds from the last repair, at the age `repaired_at`, until the next. By default the system is new.

    Ties come from rounding. At a virtual age of 0 their hazard has no bound, so they take `tied_age`.
    """

    power: Power
    retained: Array
    kind: int = field(metadata={"static": True})
    virtual_age: Array = 0.0
    repaired_at: Array = 0.0
    tied_age: Array = 0.0

    def in_gaps(self, repairs: Repairs) -> "VirtualAge":
        """From a hazard for each process, one for each gap."""
        retained = taken(self.retained, repairs.process)
        by_row = retained * repairs.repaired_at if self.kind == 1 else repairs.discounted_runs(retained)
        return replace(
            self.take(repairs.process[repairs.row]),
            virtual_age=by_row[..., repairs.row],
            repaired_at=repairs.repaired_at[repairs.row],
            tied_age=repairs.shortest / 2,
        )

    def left_by_repair(self, age: Array) -> Array:
        """The virtual age after a further repair at this age."""
        return self.retained * (age if self.kind == 1 else self._at(age))

    def _at(self, t: Array) -> Array:
        return self.virtual_age + math.maximum(t - self.repaired_at, 0.0)

    def log_between(self, start: Array, end: Array) -> Array:
        first = self._at(start)
        return self.power.log_between(first, first + (end - start))

    def log_at(self, t: Array) -> Array:
        age = self._at(t)
        return self.power.log_at(math.where(t > self.repaired_at, age, math.maximum(age, self.tied_age)))

    def times(self, log_factor: Array) -> "VirtualAge":
        return replace(self, power=self.power.times(log_factor))

    def age_reaching(self, start: np.ndarray, cumulative: np.ndarray) -> np.ndarray:
        """The age by which so much hazard has added up since `start`."""
        first = self._at(start)
        last = np.exp(self.power.log_scale) * (self.power.cumulative(first) + cumulative) ** (
            1 / self.power.shape
        )
        return start + np.maximum(last - first, 0.0)

    def mean_gap(self) -> np.ndarray:
        """The mean time from the last repair to the next failure."""
        shape, scale = self.power.shape, np.exp(self.power.log_scale)
        spent = self.power.cumulative(self.virtual_age)
        mean = scale * special.gamma(1 + 1 / shape) * special.gammaincc(1 / shape, spent) * np.exp(spent)
        return np.where(spent < NEARLY_STEADY, mean, self.virtual_age / (shape * spent))
