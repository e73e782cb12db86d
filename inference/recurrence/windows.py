"""The stretches of age that a question asks about, and the failures expected in them."""

from dataclasses import dataclass

import numpy as np

from ...models import RecurrenceModel
from ...models.core.numerics import log_sum_exp
from ...models.core.problem import Values
from ..core.loo import chunks

SHORTEST = 1e-9
"""Below this fraction of the age, a window's count is its length times the intensity."""


@dataclass(frozen=True)
class Windows:
    """Windows that open at the ages `start` of the processes `process`, `count` of each.

    `drift` multiplies the intensity: one factor, or one for each row of the values asked about.
    """

    model: RecurrenceModel
    process: np.ndarray
    start: np.ndarray
    count: np.ndarray
    drift: np.ndarray | float = 1.0

    @classmethod
    def of(cls, model: RecurrenceModel, process: np.ndarray, start: np.ndarray) -> "Windows":
        distinct, count = np.unique(np.column_stack([process, start]), axis=0, return_counts=True)
        return cls(model, distinct[:, 0].astype(int), distinct[:, 1], count)

    def _log_terms(self, values: Values, rows: np.ndarray, horizon: float, rate: bool) -> np.ndarray:
        own, start = self.model.of_processes(values, self.process[rows]), self.start[rows]
        with np.errstate(all="ignore"):
            log_rate = self.model.log_intensity_at(start + horizon, own)
            if rate:
                return log_rate + np.log(self.count[rows])
            log_count = self.model.log_count_between(start, start + horizon, own)
            short = np.log(horizon) + np.where(start > 0, log_rate, 0.0)
            return np.where(horizon <= SHORTEST * start, short, log_count) + np.log(self.count[rows])

    def _log_total(self, values: Values, horizon: float, rate: bool) -> np.ndarray:
        parts = chunks(np.arange(len(self.start)), len(next(iter(values.values()))))
        totals = [log_sum_exp(self._log_terms(values, rows, horizon, rate), axis=1) for rows in parts]
        return np.logaddexp.reduce(totals) + np.log(self.drift)

    def log_count(self, values: Values, horizon: float) -> np.ndarray:
        """The log of the expected count in all windows, for each row of `values`."""
        return self._log_total(values, horizon, rate=False)

    def intensity(self, values: Values, horizon: float) -> np.ndarray:
        """The summed intensity at the windows' ends."""
        return np.exp(self._log_total(values, horizon, rate=True))

    def log_count_by_process(self, values: Values, horizon: float, size: int) -> np.ndarray:
        """Rows by processes; a process without a window gets a harmless count of one."""
        if size == 1:
            return self.log_count(values, horizon)[:, None]
        result = np.zeros((len(next(iter(values.values()))), size))
        result[:, self.process] = self._log_terms(values, np.arange(len(self.start)), horizon, rate=False)
        return result
