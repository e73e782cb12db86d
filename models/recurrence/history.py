"""Failure histories arranged for a likelihood: as gaps, and summarised by process.

A *process* is a set of systems that share parameters: all of them when pooled, otherwise each one.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse, special

from ...data import Recurrences
from .. import math
from ..core.numerics import bisect
from ..events.censoring import event_log_likelihood
from ..hazards.base import Hazard
from ..hazards.power import Power
from ..hazards.virtual_age import Repairs
from ..math import Array
from .structure import Process, systems_differ

LOG_SHAPE_LIMIT = 7.0
"""The likeliest log shape is sought within this distance of 0."""
MOST_FINITE_LOG_SHAPE = 6.99
HALVINGS = 30
DIFFERENCE_STEP = 1e-4
LEAST_FALL = 1e-13
"""A smaller fall of the log likelihood is only rounding."""
BATCH_VALUES = 2**22


class Gaps(NamedTuple):
    """One entry per gap. `log_factorial` is None when failure times are exact.

    They have the `repairs` before them, if those matter.
    """

    process: Array
    start: Array
    end: Array
    failures: Array
    has_length: Array
    log_factorial: Array | None
    repairs: Repairs | None = None

    @classmethod
    def of(cls, data: Recurrences) -> Self:
        """With a process for each system."""
        log_factorial = special.gammaln(data.failures + 1) if data.grouped else None
        gaps = cls(
            data.system,
            data.start,
            data.end,
            data.failures.astype(float),
            np.ones(len(data.end)),
            log_factorial,
        )
        return gaps.only(data.end >= data.start)

    @classmethod
    def of_model(cls, model: Process, data: Recurrences, seen: "Gaps | None" = None) -> "Gaps":
        """With that model's processes. `seen` is the part of `Gaps.of(data)` to use; all of it by default."""
        gaps = cls.of(data) if seen is None else seen
        gaps = gaps if systems_differ(model) else gaps.as_one_process()
        return gaps._replace(repairs=Repairs.of(data, gaps.process) if model.traits.repairs_matter else None)

    def own(self, hazard: Any) -> Hazard:
        """From a hazard for each process, one for each gap. The three methods below take that."""
        return hazard.take(self.process) if self.repairs is None else hazard.in_gaps(self.repairs)

    def log_likelihood(self, own: Hazard) -> Array:
        if self.log_factorial is None:
            entry = math.where(self.has_length > 0, self.start, self.end)
            return event_log_likelihood(own, entry, self.end, self.failures > 0)
        return self.log_rates(own) - self.expected(own)

    def log_rates(self, own: Hazard) -> Array:
        """What each gap's failures add to its log likelihood, from which those `expected` are taken."""
        if self.log_factorial is None:
            return math.where(self.failures > 0, own.log_at(self.end), 0.0)
        return self.failures * own.log_between(self.start, self.end) - self.log_factorial

    def expected(self, own: Hazard) -> Array:
        """The mean number of failures in each gap."""
        return self.has_length * math.exp(own.log_between(self.start, self.end) * self.has_length)

    def only(self, in_use: np.ndarray) -> Self:
        """The other gaps stay but count for nothing, so that a refit is not compiled again."""
        has_length = in_use & (self.has_length > 0) & (self.end > self.start)
        return self._replace(
            start=np.where(has_length, self.start, 0.0),  # A tie must not reach log(0), even unused.
            failures=self.failures * in_use,
            has_length=has_length.astype(float),
            log_factorial=None if self.log_factorial is None else self.log_factorial * in_use,
        )

    def between(self, low: float, high: float) -> Self:
        """What was seen at ages in (low, high]. An interval of counts belongs to the age at its end."""
        closes = (self.end > low) & (self.end <= high)
        if self.log_factorial is not None:
            return self.only(closes)
        end = np.minimum(self.end, high) if high > 0 else self.end
        cut = self._replace(start=np.maximum(self.start, low), end=end, failures=self.failures * closes)
        return cut.only(np.full(len(end), high > low))

    def as_one_process(self) -> Self:
        repairs = (
            None
            if self.repairs is None
            else self.repairs._replace(process=np.zeros_like(self.repairs.process))
        )
        return self._replace(process=np.zeros_like(self.process), repairs=repairs)

    def padded(self, count: int) -> "Gaps":
        """With unused gaps added, so that code compiled for that many serves."""
        rows = np.arange(count)
        return self.take(np.minimum(rows, len(self.end) - 1)).only(rows < len(self.end))

    def informative(self) -> "Gaps":
        return self.take((self.has_length > 0) | (self.failures > 0))

    def take(self, rows: np.ndarray) -> "Gaps":
        columns = [None if column is None else column[rows] for column in self[:-1]]
        return Gaps._make([*columns, None if self.repairs is None else self.repairs.take(rows)])


@dataclass(frozen=True, eq=False)
class History:
    """The gaps in use, and what they say about each of `size` processes."""

    gaps: Gaps
    size: int

    @classmethod
    def of(cls, model: Process, data: Recurrences, seen: Gaps | None = None) -> Self:
        """Of each set of a model's parameters, whatever the covariates and frailties."""
        gaps = Gaps.of_model(model, data, seen).informative()
        return cls(gaps.as_one_process(), 1) if model.pooled else cls(gaps, len(data.systems))

    def _total(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.gaps.process, values, self.size)

    @cached_property
    def failures(self) -> np.ndarray:
        return self._total(self.gaps.failures)

    @cached_property
    def exposure(self) -> np.ndarray:
        return self._total((self.gaps.end - self.gaps.start) * self.gaps.has_length)

    @cached_property
    def last_age(self) -> np.ndarray:
        """T, the greatest age observed; 1 for a process that has no gap in use."""
        ages = np.zeros(self.size)
        np.maximum.at(ages, self.gaps.process, self.gaps.end)
        return np.where(ages > 0, ages, 1.0)

    @cached_property
    def log_age_sum(self) -> np.ndarray:
        """S, the sum over failures of log(T / t); for grouped counts, t ends the interval."""
        return self._total(self.gaps.failures * np.log(self.last_age[self.gaps.process] / self.gaps.end))

    @cached_property
    def watched_from_zero(self) -> np.ndarray:
        return self._total(self.gaps.has_length * (self.gaps.start == 0)) > 0

    @cached_property
    def located_failures(self) -> np.ndarray:
        """The failures known to lie beyond some positive age: all but those counted from age 0."""
        if self.gaps.log_factorial is None:
            return self.failures
        return self.failures - self._total(self.gaps.failures * (self.gaps.start == 0))

    @cached_property
    def stretches(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The process, start and end of each unbroken stretch of observation."""
        gaps = self.gaps.take(self.gaps.has_length > 0)
        opens = (gaps.start != np.roll(gaps.end, 1)) | (np.diff(gaps.process, prepend=-1) != 0)
        return gaps.process[opens], gaps.start[opens], gaps.end[np.roll(opens, -1)]

    @cached_property
    def spells(self) -> Gaps:
        """Gaps that cover the time watched, as few as possible: the `stretches`, unless repairs matter."""
        if self.gaps.repairs is not None:
            return self.gaps.take(self.gaps.has_length > 0)
        process, start, end = self.stretches
        return Gaps(process, start, end, np.zeros(len(end)), np.ones(len(end)), None)

    def relative_exposure(self, shape: np.ndarray) -> np.ndarray:
        """The sum over stretches of (end/T)^shape - (start/T)^shape. `shape` is processes by nodes."""
        process, start, end = self.stretches
        return self._sum_over_intervals(shape, process, start, end, np.ones(len(end)), logs=False)

    def log_timing(self, shape: np.ndarray) -> np.ndarray:
        """The power law's log likelihood, less its terms in the mean count at T."""
        gaps = self.gaps.take(self.gaps.failures > 0)
        if gaps.log_factorial is None:
            constant = np.bincount(gaps.process, np.log(gaps.end), self.size)
            in_shape = self.failures[:, None] * np.log(shape) - self.log_age_sum[:, None] * shape
            return in_shape - constant[:, None]
        terms = self._sum_over_intervals(shape, gaps.process, gaps.start, gaps.end, gaps.failures, logs=True)
        return terms - np.bincount(gaps.process, gaps.log_factorial, self.size)[:, None]

    def likeliest_shape(self, common: bool = False) -> np.ndarray:
        """Each process's maximum-likelihood shape, or the one `common` to all; NaN where none is finite."""

        def profile(log_shape: np.ndarray) -> np.ndarray:
            shape = np.exp(log_shape)[:, None]
            timing = self.log_timing(shape)
            level = special.xlogy(self.failures[:, None], self.relative_exposure(shape))
            return (timing - level)[:, 0]

        def falling(log_shape: np.ndarray) -> np.ndarray:
            change = profile(log_shape + DIFFERENCE_STEP) - profile(log_shape - DIFFERENCE_STEP)
            if common:
                change = np.full(self.size, change.sum())
            return change < -LEAST_FALL

        limit = np.full(self.size, LOG_SHAPE_LIMIT)
        log_shape = bisect(falling, -limit, limit, steps=HALVINGS)
        return np.where(np.abs(log_shape) < MOST_FINITE_LOG_SHAPE, np.exp(log_shape), np.nan)

    def _sum_over_intervals(
        self,
        shape: np.ndarray,
        process: np.ndarray,
        start: np.ndarray,
        end: np.ndarray,
        weight: np.ndarray,
        logs: bool,
    ) -> np.ndarray:
        total = np.zeros(shape.shape)
        step = max(BATCH_VALUES // shape.shape[1], 1)
        for first in range(0, len(end), step):
            rows = slice(first, first + step)
            owner = process[rows]
            ages = (age[rows, None] / self.last_age[owner, None] for age in (start, end))
            terms = Power(shape[owner], 0.0).log_between(*ages)
            adder = sparse.csr_array((weight[rows], (owner, np.arange(len(owner)))), (self.size, len(owner)))
            total += adder @ (terms if logs else np.exp(terms))
        return total
