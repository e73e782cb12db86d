"""The future of a Poisson process, in which a repair changes nothing (Chen 2004, chapter 3)."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from ...data.errors import warn
from ...models.core.numerics import log_sum_exp
from ...models.hazards.base import Hazard
from ...models.math import Array
from ...models.recurrence.structure import systems_differ
from ..core.diagnostics import ConvergenceWarning, heavy_tailed
from ..recurrence import exact
from ..scoring.loo import chunks
from .costs import FARTHEST, PeriodicCosts
from .periods import Calendar, Counts, counts_of
from .predictive import LOG_HUGE, CountPredictive
from .prospects import Prospects
from .replacement import Costs, Prices
from .systems import BAND_DRAWS, Systems
from .waits import CountMixture, Wait

SHORTEST = 1e-9
"""Below this fraction of the age, a window's count is its length times the intensity."""
FOR_EVER = 1e40
"""A multiple of the oldest age. A total is finite if as great a multiple again adds next to nothing."""
NEXT_TO_NOTHING = 1e-3
USE_QUANTILES = "Its quantiles hold: use median() or interval()."
MOST_COST_VALUES = 500_000


@dataclass(frozen=True, eq=False)
class Outlook:
    """Of the `systems` at these positions, from the ages `opens`; or, if `new`, of systems like them.

    `fitted` is draws by processes, and any `drift` multiplies it by a factor for each draw.
    """

    fleet: Systems
    fitted: Hazard
    systems: np.ndarray
    opens: np.ndarray
    new: bool
    drift: np.ndarray | None = None

    @cached_property
    def hazard(self) -> Hazard:
        return self.fitted if self.drift is None else self.fitted.times(np.log(self.drift)[:, None])

    @np.errstate(all="ignore")
    def intensity(self, ages: np.ndarray) -> np.ndarray:
        """Of new systems, as draws by processes by ages."""
        return np.exp(self.hazard.with_axis_of_ages().log_at(ages))

    @np.errstate(all="ignore")
    def mean_count(self, ages: np.ndarray) -> np.ndarray:
        return -self.hazard.with_axis_of_ages().log_survival(ages)

    @np.errstate(all="ignore")
    def mtbfs(self) -> np.ndarray:
        """Draws by systems."""
        return np.exp(-self.hazard.take(self.systems).log_at(self.opens))

    def fleet_rate(self) -> np.ndarray:
        return self._rate(self.hazard, 0.0)

    def dispersion(self) -> float:
        """The variance of a new system's count over its mean, at known parameters."""
        return 1.0

    @np.errstate(over="ignore")
    def cumulative(self, horizon: float) -> np.ndarray:
        """By draw, minus the log of the chance of no failure."""
        return np.exp(self._log_count(self.hazard, horizon))

    def failures(self, horizon: float) -> tuple[CountPredictive, np.ndarray]:
        """Their distribution, and their mean at each draw."""
        hazard, weights, size = self._mixture
        log_counts = self._log_count(hazard, horizon)
        counts = CountMixture(log_counts, weights, size, partial(self._mean, horizon, log_counts))
        return counts, counts.means if hazard is self.hazard else self.cumulative(horizon)

    def wait(self, r: int) -> Wait:
        return self.wait_under(self._mixture, r)

    def count_under(self, mixture: exact.Mixture, horizon: float) -> CountMixture:
        return CountMixture(self._log_count(mixture.hazard, horizon), mixture.weights, mixture.size)

    def wait_under(self, mixture: exact.Mixture, r: int) -> Wait:
        return Wait(r, partial(self.count_under, mixture), partial(self._rate, mixture.hazard))

    def prospects(self, limit: float) -> Prospects:
        def hazard(rows: np.ndarray, draws: np.ndarray) -> Hazard:
            return self.fleet.as_recorded(
                self._drifting(self.fitted, draws), self.systems[rows], self.opens[rows]
            )

        def as_new(rows: np.ndarray, draws: np.ndarray) -> Hazard:
            fitted = self.fleet.latest_hazard if self.fitted is self.fleet.hazard else self.fitted
            return self._drifting(fitted, draws).take(self.systems[rows])

        labels = pd.DataFrame(index=pd.Index(self.fleet.data.systems, name="system")[self.systems])
        each, limits = np.ones(len(labels), dtype=int), np.full(len(labels), limit)
        count, draws = each * (self.opens < limit), self.fleet.draws
        return Prospects(labels, self.opens, count, each, limits, hazard, as_new, draws, is_repaired=True)

    def by_period(self, calendar: Calendar, limit: float) -> Counts:
        return counts_of(self.prospects(limit), calendar, self.fleet.seed)

    def _drifting(self, hazard: Hazard, draws: np.ndarray) -> Hazard:
        """So few draws get factors of drift that are as evenly spread as those of all."""
        fitted = hazard.at_draws(draws)
        if self.drift is None:
            return fitted
        levels = (np.random.default_rng(self.fleet.seed).permutation(len(draws)) + 0.5) / len(draws)
        return fitted.times(np.log(np.quantile(self.drift, levels))[:, None])

    def all_to_come(self) -> np.ndarray:
        """The mean number of failures in all the future, which may be infinite."""
        far = FOR_EVER * self.fleet.data.last_age
        counts, further = self.cumulative(far), self.cumulative(FOR_EVER * far)
        with np.errstate(invalid="ignore"):
            return np.where(further - counts <= NEXT_TO_NOTHING * counts, counts, np.inf)

    def costs(self, prices: Prices, log_prior: np.ndarray) -> Costs:
        kept = self.fleet.draws.spread(max(MOST_COST_VALUES // len(self._windows[0]), BAND_DRAWS))
        hazard, last_age = self.hazard.at_draws(kept), self.fleet.data.last_age

        def counts(ages: np.ndarray) -> np.ndarray:
            return np.exp(np.column_stack([self._log_count(hazard, age) for age in ages])) / len(self.systems)

        return PeriodicCosts(counts, prices, last_age, FARTHEST * last_age, log_prior[kept])

    @cached_property
    def _windows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The distinct processes and opening ages, and how many systems have each."""
        process = self.systems if systems_differ(self.fleet.model) else np.zeros_like(self.systems)
        distinct, count = np.unique(np.column_stack([process, self.opens]), axis=0, return_counts=True)
        return distinct[:, 0].astype(int), distinct[:, 1], count

    @np.errstate(all="ignore")
    def _log_terms(self, hazard: Hazard, horizon: float, rows: Array, is_rate: bool = False) -> np.ndarray:
        """Of some windows: the expected count in them, or the intensity at their ends."""
        process, start, count = (column[rows] for column in self._windows)
        own = hazard.take(process)
        log_rate = own.log_at(start + horizon)
        if is_rate:
            return log_rate + np.log(count)
        short = np.log(horizon) + np.where(start > 0, log_rate, 0.0)
        return np.where(horizon <= SHORTEST * start, short, own.log_between(start, start + horizon)) + np.log(
            count
        )

    def _log_count(self, hazard: Hazard, horizon: float, is_rate: bool = False) -> np.ndarray:
        """Of all windows together, at each draw."""
        parts = chunks(np.arange(len(self._windows[0])), hazard.shape_of_fields[0])
        return np.logaddexp.reduce(
            [log_sum_exp(self._log_terms(hazard, horizon, rows, is_rate), axis=1) for rows in parts]
        )

    def _rate(self, hazard: Hazard, horizon: float) -> np.ndarray:
        return np.exp(self._log_count(hazard, horizon, is_rate=True))

    @property
    def _mixture(self) -> exact.Mixture:
        """Without drift, the exact engine forecasts one process by quadrature."""
        fleet, process = self.fleet, self._windows[0]
        if fleet.are_exact and np.ptp(process) == 0 and self.hazard is fleet.hazard:
            return fleet.exact_posterior.mixture(process[0])
        return exact.Mixture(self.hazard, np.full(fleet.draws.count, 1 / fleet.draws.count), np.inf)

    def _mean(self, horizon: float, log_counts: np.ndarray) -> float:
        if horizon == 0:
            return 0.0
        has_exact_posterior = self.fleet.are_posterior and self.fleet.model.prior_structure.is_exact
        if has_exact_posterior and self.fitted is self.fleet.hazard:
            mean = self._exact_mean(horizon)
            if mean == np.inf or self.fleet.are_exact:
                return mean
        counts = np.exp(np.minimum(log_counts, LOG_HUGE))
        if heavy_tailed(counts[None, :, None])[0]:
            found = "The forecast's mean rests on a few extreme draws and may be infinite."
            warn(f"{found} {USE_QUANTILES}", ConvergenceWarning)
        return float(counts.mean())

    def _exact_mean(self, horizon: float) -> float:
        process = self._windows[0]

        def log_count(hazard: Hazard) -> np.ndarray:
            """Nodes by processes. A process without a window gets a harmless count of one."""
            if self.fleet.model.pooled:
                return self._log_count(hazard, horizon)[:, None]
            by_process = np.zeros(hazard.shape_of_fields)
            by_process[:, process] = self._log_terms(hazard, horizon, slice(None))
            return by_process

        mean = float(self.fleet.exact_posterior.expectation(log_count)[np.unique(process)].sum())
        if mean == np.inf:
            warn(f"The forecast's mean is infinite so far ahead. {USE_QUANTILES}")
        return mean
