"""The answers of a model in which each repair changes the intensity. Most are simulated."""

from dataclasses import replace

import numpy as np

from ...models.core.problem import Values
from ..core.predictive import CountPredictive
from ..core.prior_share import unqualified
from ..core.replacement import Costs, Prices
from .costs import FARTHEST, PeriodicCosts, earliest_age
from .outlook import Outlook, state_at
from .poisson import PoissonAnswers
from .predictive import Wait
from .systems import Ahead

CURVE_REPEATS = 128
COST_DRAWS, COST_STEPS = 500, 12_000
"""The draws behind a decision, and about how many failures are simulated for each."""
PILOT_DRAWS, DISPERSION_REPEATS = 200, 10
LONG_RUN_FAILURES = (60, 300)
"""A system is followed for ten failures for each that a replacement costs, within these limits."""
STRIDE, FAR_MORE = 1.5, 4


class RepairedAnswers(PoissonAnswers):
    def intensity(self, ages: np.ndarray, values: Values) -> np.ndarray:
        return self._of_each_column(values).means(ages, CURVE_REPEATS).intensity

    def mean_count(self, ages: np.ndarray, values: Values) -> np.ndarray:
        return self._of_each_column(values).means(ages, CURVE_REPEATS).count_so_far

    def recorded_intensity(self, system: int, ages: np.ndarray) -> np.ndarray:
        state = state_at(self.model, self.data, self.systems.values, np.full(len(ages), system), ages)
        return np.exp(self.model.log_intensity_at(ages, state))

    def present_mtbfs(self) -> np.ndarray:
        """From each system's last repair to its next failure."""
        blocks = self._outlook(self.systems.ahead(None, None, False, None)).paths()
        with np.errstate(all="ignore"):
            gaps = [self.model.mean_gap(each.values).reshape(each.shape[1:]) for each in blocks]
        return np.concatenate(gaps)

    def fleet_rate(self) -> np.ndarray:
        return (1 / self.present_mtbfs()).sum(axis=1)

    def dispersion(self) -> float:
        outlook = self._outlook(self.systems.from_new(None, None))
        counts = []
        for paths in outlook.paths(DISPERSION_REPEATS, self.draws.spread(PILOT_DRAWS)):
            paths.run_until(self.data.windows[1].mean())
            counts.append(paths.failures.reshape(DISPERSION_REPEATS, -1))
        by_draw = np.hstack(counts)
        return float(by_draw.var(axis=0, ddof=1).mean() / by_draw.mean())

    def hazard(self, ahead: Ahead, horizon: float) -> np.ndarray:
        return self._outlook(ahead).hazard(horizon)

    def failures(self, ahead: Ahead, horizon: float) -> tuple[CountPredictive, np.ndarray]:
        return self._outlook(ahead).forecast(horizon)

    def wait(self, ahead: Ahead, r: int) -> Wait:
        return self._outlook(ahead).wait(r)

    def all_to_come(self, ahead: Ahead) -> np.ndarray:
        return np.full(self.draws.count, np.inf)

    @unqualified()
    def costs(self, ahead: Ahead, prices: Prices, log_prior: np.ndarray) -> Costs:
        """A system that fails far more often than is usual is cut short, without a warning."""
        enough = np.clip(10 * prices.planned / prices.failure, *LONG_RUN_FAILURES)
        last_age = self.data.last_age
        so_far = self.data.n_failures / len(self.data.systems)
        outlook = replace(self._outlook(ahead), most_failures=FAR_MORE * max(enough, so_far))

        def usual_count(age: float) -> float:
            pilot = outlook.means(np.array([age]), 1, self.draws.spread(PILOT_DRAWS))
            return pilot.count_so_far.clip(max=outlook.most_failures).mean()

        farthest = STRIDE * last_age
        while farthest < FARTHEST * last_age and usual_count(farthest) < enough:
            farthest *= STRIDE
        lowest = earliest_age(prices, last_age, usual_count(last_age)) / STRIDE
        repeats = max(int(COST_STEPS / (len(ahead.systems) * max(enough, so_far))), 1)
        kept = self.draws.spread(COST_DRAWS)
        counts = outlook.tabled_counts(lowest, farthest, repeats, kept)
        return PeriodicCosts(counts, prices, last_age, farthest, log_prior[kept])

    def _outlook(self, ahead: Ahead) -> Outlook:
        values = dict(ahead.values)
        if ahead.drift is not None:  # The intensity is a power of age over scale.
            values["scale"] = values["scale"] / ahead.drift[:, None] ** (1 / values["shape"])
        return Outlook(
            self.model, self.data, values, ahead.systems, ahead.opens, ahead.new, self.systems.seed
        )

    def _of_each_column(self, values: Values) -> Outlook:
        columns = np.arange(max(value.shape[1] for value in values.values()))
        return self._outlook(Ahead(values, columns, 0.0 * columns, new=True))
