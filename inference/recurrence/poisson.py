"""The answers of a Poisson process, in which a repair changes nothing (Chen 2004, chapter 3)."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ...data.errors import warn
from ...models.core.problem import Values
from ...models.recurrence.history import History
from ..core.diagnostics import ConvergenceWarning, heavy_tailed
from ..core.predictive import LOG_HUGE, CountPredictive
from ..core.replacement import Costs, Prices
from . import exact
from .costs import FARTHEST, PeriodicCosts
from .exact import Mixture
from .plug_in import plugged_in
from .predictive import CountMixture, Wait
from .systems import Ahead, Systems
from .windows import Windows

FOR_EVER = 1e40
"""A multiple of the oldest age. A total is finite if as great a multiple again adds next to nothing."""
NEXT_TO_NOTHING = 1e-3
BAND_DRAWS = 1000
USE_QUANTILES = "Its quantiles hold: use median() or interval()."
MOST_COST_VALUES = 500_000


class PoissonAnswers:
    """Arrays have a first axis of draws. Without drift, the `exact` engine forecasts by quadrature."""

    def __init__(self, systems: Systems, by_exact_engine: bool) -> None:
        self.systems, self.model, self.data, self.draws = systems, systems.model, systems.data, systems.draws
        self.is_exact = by_exact_engine and exact.applies(self.model)

    @cached_property
    def exact_posterior(self) -> exact.ExactPosterior:
        return exact.posterior(self.model.bind(self.data))

    # Curves, as draws by processes by ages

    def intensity(self, ages: np.ndarray, values: Values) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.exp(self.model.log_intensity_at(ages, _with_age_axis(values)))

    def mean_count(self, ages: np.ndarray, values: Values) -> np.ndarray:
        with np.errstate(all="ignore"):
            counts = self.model.hazard_between(0 * ages, ages, _with_age_axis(values))
        return np.where(ages > 0, counts, 0.0)

    # The systems as they were recorded

    def recorded_intensity(self, system: int, ages: np.ndarray) -> np.ndarray:
        own = self.model.of_processes(self.systems.values, np.array([system]))
        return np.exp(self.model.log_intensity_at(ages, own))

    def recorded_counts(self, chosen: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """The failures expected in the periods watched up to each age, at some of the draws."""
        by_system = self.model.gaps_of(self.data)._replace(process=self.data.system)
        spells = History(by_system.take(np.isin(self.data.system, chosen)), len(self.data.systems)).spells
        thinned = {name: value[self.draws.spread(BAND_DRAWS)] for name, value in self.systems.values.items()}
        own = self.model.of_gaps(thinned, spells)
        totals = []
        for age in ages:
            with np.errstate(all="ignore"):
                counts = self.model.hazard_between(spells.start, np.minimum(spells.end, age), own)
            totals.append(counts.sum(axis=1, where=spells.start < age))
        return np.column_stack(totals)

    def present_mtbfs(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.exp(-self.model.log_intensity_at(self.data.windows[1], self.systems.values))

    def fleet_rate(self) -> np.ndarray:
        ahead = self.systems.ahead(None, None, False, None)
        return self._windows(ahead).intensity(ahead.values, 0.0)

    def dispersion(self) -> float:
        """The variance of a system's count over its mean, at known parameters."""
        return 1.0

    # The future

    def hazard(self, ahead: Ahead, horizon: float) -> np.ndarray:
        """Minus the log of the chance of no failure."""
        with np.errstate(over="ignore"):
            return np.exp(self._windows(ahead).log_count(ahead.values, horizon))

    def failures(self, ahead: Ahead, horizon: float) -> tuple[CountPredictive, np.ndarray]:
        """Their distribution, and their mean at each draw."""
        values, weights, size = self._mixture(ahead)
        log_counts = self._windows(ahead).log_count(values, horizon)
        counts = CountMixture(log_counts, weights, size, partial(self._mean, ahead, horizon, log_counts))
        means = counts.means if values is ahead.values else self.hazard(ahead, horizon)
        return counts, means

    def wait(self, ahead: Ahead, r: int) -> Wait:
        return self._wait_under(self._mixture(ahead), ahead, r)

    def plugged_in_failures(self, ahead: Ahead, horizon: float) -> CountMixture:
        values, weights, size = plugged_in(self.model, self.data)
        return CountMixture(self._windows(ahead).log_count(values, horizon), weights, size)

    def plugged_in_wait(self, ahead: Ahead, r: int) -> Wait:
        return self._wait_under(plugged_in(self.model, self.data), ahead, r)

    def all_to_come(self, ahead: Ahead) -> np.ndarray:
        """The mean number of failures in all the future, which may be infinite."""
        far = FOR_EVER * self.data.end.max()
        counts, further = self.hazard(ahead, far), self.hazard(ahead, FOR_EVER * far)
        with np.errstate(invalid="ignore"):
            return np.where(further - counts <= NEXT_TO_NOTHING * counts, counts, np.inf)

    def costs(self, ahead: Ahead, prices: Prices, log_prior: np.ndarray) -> Costs:
        windows, last_age = self._windows(ahead), self.data.last_age
        kept = self.draws.spread(max(MOST_COST_VALUES // len(windows.start), BAND_DRAWS))
        values = {name: value[kept] for name, value in ahead.values.items()}

        def counts(ages: np.ndarray) -> np.ndarray:
            log_counts = np.column_stack([windows.log_count(values, age) for age in ages])
            return np.exp(log_counts) / len(ahead.systems)

        return PeriodicCosts(counts, prices, last_age, FARTHEST * last_age, log_prior[kept])

    def _windows(self, ahead: Ahead) -> Windows:
        processes = ahead.systems if self.model.systems_differ else np.zeros_like(ahead.systems)
        windows = Windows.of(self.model, processes, ahead.opens)
        return windows if ahead.drift is None else replace(windows, drift=ahead.drift)

    def _mixture(self, ahead: Ahead) -> Mixture:
        process = self._windows(ahead).process
        is_as_fitted = ahead.values is self.systems.values and ahead.drift is None
        if self.is_exact and np.ptp(process) == 0 and is_as_fitted:
            return self.exact_posterior.mixture(process[0])
        return Mixture(ahead.values, np.full(self.draws.count, 1 / self.draws.count), np.inf)

    def _wait_under(self, mixture: Mixture, ahead: Ahead, r: int) -> Wait:
        windows = self._windows(ahead)
        values, weights, size = mixture
        return Wait(
            r,
            lambda wait: CountMixture(windows.log_count(values, wait), weights, size),
            lambda wait: windows.intensity(values, wait),
        )

    def _mean(self, ahead: Ahead, horizon: float, log_counts: np.ndarray) -> float:
        if horizon == 0:
            return 0.0
        if ahead.values is self.systems.values and exact.applies(self.model):
            mean = self._exact_mean(self._windows(ahead._replace(drift=None)), horizon)
            if mean == np.inf or self.is_exact:
                return mean
        counts = np.exp(np.minimum(log_counts, LOG_HUGE))
        if heavy_tailed(counts[None, :, None])[0]:
            found = "The forecast's mean rests on a few extreme draws and may be infinite."
            warn(f"{found} {USE_QUANTILES}", ConvergenceWarning)
        return float(counts.mean())

    def _exact_mean(self, windows: Windows, horizon: float) -> float:
        size = 1 if self.model.pooled else len(self.data.systems)
        log_count = partial(windows.log_count_by_process, horizon=horizon, size=size)
        means = self.exact_posterior.expectation(log_count)
        mean = float(means[np.unique(windows.process)].sum())
        if mean == np.inf:
            warn(f"The forecast's mean is infinite so far ahead. {USE_QUANTILES}")
        return mean


def _with_age_axis(values: Values) -> Values:
    return {name: value[..., None] for name, value in values.items()}
