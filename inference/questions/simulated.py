"""The future of systems whose repairs matter, simulated from the state that their records leave them in."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import interpolate

from ...data.errors import warn
from ...models.core.numerics import log_sum_exp
from ...models.math import LEAST_DOUBLE
from ...models.recurrence.paths import Paths
from ..scoring.loo import CHUNK_VALUES
from .costs import FARTHEST, PeriodicCosts, earliest_age
from .outlook import Outlook
from .periods import Calendar, Counts
from .predictive import CountSample
from .prior_share import AnswerWarning, unqualified
from .prospects import MOST_DRAWS
from .replacement import Costs, Prices
from .waits import CountMixture, Wait

FORECAST_STEPS, MOST_REPEATS = 600_000, 10
"""A forecast repeats each draw as often as so many simulated failures allow."""
MOST_KEPT_PATHS, FEWEST_KEPT_DRAWS = 2_000_000, 400
TOLERATED_CUT_SHORT = 0.01
TABLED_AGES = 48
CURVE_REPEATS, NEW_PATHS = 128, 200
COST_DRAWS, COST_STEPS = 500, 12_000
"""The draws behind a decision, and about how many failures are simulated for each."""
PILOT_DRAWS, DISPERSION_REPEATS = 200, 10
LONG_RUN_FAILURES = (60, 300)
"""A system is followed for ten failures for each that a replacement costs, within these limits."""
STRIDE, FAR_MORE = 1.5, 4


class Means(NamedTuple):
    """Over the histories that are simulated, as draws by systems by ages."""

    count_so_far: np.ndarray
    intensity: np.ndarray


@dataclass(frozen=True, eq=False)
class SimulatedOutlook(Outlook):
    most_failures: float = Paths.most_failures

    def intensity(self, ages: np.ndarray) -> np.ndarray:
        return self.means(ages, CURVE_REPEATS).intensity

    def mean_count(self, ages: np.ndarray) -> np.ndarray:
        return self.means(ages, CURVE_REPEATS).count_so_far

    @np.errstate(all="ignore")
    def mtbfs(self) -> np.ndarray:
        """From each system's last repair to its next failure."""
        return np.concatenate([each.hazard.mean_gap().reshape(each.shape[1:]) for each in self._paths()])

    def fleet_rate(self) -> np.ndarray:
        return (1 / self.mtbfs()).sum(axis=1)

    def dispersion(self) -> float:
        counts = []
        for paths in self._paths(DISPERSION_REPEATS, self.fleet.draws.spread(PILOT_DRAWS)):
            paths.run_until(self.fleet.data.windows[1].mean())
            counts.append(paths.failures.reshape(DISPERSION_REPEATS, -1))
        by_draw = np.hstack(counts)
        return float(by_draw.var(axis=0, ddof=1).mean() / by_draw.mean())

    def all_to_come(self) -> np.ndarray:
        return np.full(self.fleet.draws.count, np.inf)

    @unqualified()
    def costs(self, prices: Prices, log_prior: np.ndarray) -> Costs:
        """A system that fails far more often than is usual is cut short, without a warning."""
        data, draws = self.fleet.data, self.fleet.draws
        enough = np.clip(10 * prices.planned / prices.failure, *LONG_RUN_FAILURES)
        followed = max(enough, data.n_failures / len(data.systems))
        means = partial(SimulatedOutlook.means, replace(self, most_failures=FAR_MORE * followed))

        def usual_count(age: float) -> float:
            pilot = means(np.array([age]), 1, draws.spread(PILOT_DRAWS))
            return pilot.count_so_far.clip(max=FAR_MORE * followed).mean()

        farthest = STRIDE * data.last_age
        while farthest < FARTHEST * data.last_age and usual_count(farthest) < enough:
            farthest *= STRIDE
        lowest = earliest_age(prices, data.last_age, usual_count(data.last_age)) / STRIDE
        ages, kept = np.geomspace(lowest, farthest, TABLED_AGES), draws.spread(COST_DRAWS)
        repeats = max(int(COST_STEPS / (len(self.systems) * followed)), 1)
        log_counts = np.log(
            np.clip(means(ages, repeats, kept).count_so_far.mean(axis=1), LEAST_DOUBLE, 1e300)
        )
        table = interpolate.PchipInterpolator(np.log(ages), log_counts, axis=1)

        def counts(asked: np.ndarray) -> np.ndarray:
            return np.exp(table(np.log(np.clip(asked, lowest, farthest))))

        return PeriodicCosts(counts, prices, data.last_age, farthest, log_prior[kept])

    @property
    def _known_until(self) -> np.ndarray:
        return np.minimum(self.opens, 0.0 if self.new else self.fleet.data.windows[1][self.systems])

    def _repeats(self, horizon: float) -> int:
        pace = self.fleet.data.n_failures / (self.fleet.data.end - self.fleet.data.start).sum()
        steps = len(self.systems) + pace * np.sum(self.opens + horizon - self._known_until)
        return int(np.clip(FORECAST_STEPS // (self.fleet.draws.count * steps), 1, MOST_REPEATS))

    def _paths(self, repeats: int = 1, draws: np.ndarray | None = None) -> Iterator[Paths]:
        """A block of draws at a time, as repeats by draws by systems, at the ages `opens`."""
        draws = np.arange(self.fleet.draws.count) if draws is None else draws
        step = max(CHUNK_VALUES // max(8 * repeats * len(self.systems), len(self.fleet.data.end)), 1)
        rng = np.random.default_rng(self.fleet.seed)
        cut_short = []
        for first in range(0, len(draws), step):
            age = np.broadcast_to(self._known_until, (repeats, 1, len(self.systems)))
            hazard: Any = self.hazard.at_draws(draws[first : first + step])
            if self.new:
                hazard = hazard.take(self.systems)
            else:
                hazard = self.fleet.as_recorded(hazard, self.systems, self._known_until)
            paths = Paths(hazard, age, rng)
            paths.most_failures = self.most_failures
            paths.run_until(self.opens)
            paths.failures[:], paths.cumulative[:] = 0.0, 0.0
            yield paths
            cut_short.append(paths.cut_short.mean())
        if np.mean(cut_short) > TOLERATED_CUT_SHORT:
            warn(
                f"So far ahead, {np.mean(cut_short):.0%} of the simulated systems fail too often to follow, "
                "and were taken to keep their pace. Ask about a shorter time.",
                AnswerWarning,
            )

    def failures(self, horizon: float) -> tuple[CountSample, np.ndarray]:
        """The distribution of the failures, and about their mean at each draw."""
        counts, means = [], []
        for paths in self._paths(self._repeats(horizon)):
            paths.run_until(self.opens + horizon)
            counts.append(paths.failures.reshape(paths.shape).sum(axis=2).ravel())
            means.append(paths.cumulative.reshape(paths.shape).sum(axis=2).mean(axis=0))
        return CountSample(np.concatenate(counts)), np.concatenate(means)

    def by_period(self, calendar: Calendar, limit: float) -> Counts:
        """The fleet is simulated. New systems add Poisson counts around their simulated mean."""
        edges, draws, by_edge = calendar.edges, self.fleet.draws.spread(MOST_DRAWS), []
        for paths in self._paths(repeats := self._repeats(edges[-1]), draws):
            counts = []
            for edge in edges:
                paths.run_until(np.maximum(np.minimum(self.opens + edge, limit), self.opens))
                counts.append(paths.failures.reshape(paths.shape).sum(axis=2))
            by_edge.append(np.stack(counts, axis=-1))
        failures = np.diff(np.concatenate(by_edge, axis=1))
        if calendar.additions.any():
            ages = np.clip(edges - edges[:-1, None], 0.0, limit)
            distinct, position = np.unique(ages, return_inverse=True)
            new = replace(self, opens=0.0 * self.opens, new=True)
            means = new.means(distinct, NEW_PATHS // len(self.systems) + 1, draws).count_so_far.mean(axis=1)
            expected = calendar.additions @ np.diff(means[:, position.reshape(ages.shape)])
            failures += np.random.default_rng(self.fleet.seed).poisson(expected, (repeats, *expected.shape))
        drawn = np.concatenate([failures, failures.cumsum(axis=-1)], axis=-1)
        return Counts(drawn.mean(axis=(0, 1)), np.concatenate(drawn).astype(np.int64))

    def cumulative(self, horizon: float) -> np.ndarray:
        """By draw, minus the log of the chance of no failure. It is exact as far as the records go."""
        repeats = self._repeats(0.0) * MOST_REPEATS if (self.opens > self._known_until).any() else 1
        log_chances = [log_sum_exp(-_hazard_within(each, horizon), axis=0) for each in self._paths(repeats)]
        return np.log(repeats) - np.concatenate(log_chances)

    def wait(self, r: int) -> Wait:
        """All but the last of the r failures are simulated. Given those, the last has a known law."""
        kept = min(max(MOST_KEPT_PATHS // len(self.systems), FEWEST_KEPT_DRAWS), self.fleet.draws.count)
        draws = np.linspace(0, self.fleet.draws.count - 1, kept).astype(int)
        blocks = [(paths, _past_failures(paths, r - 1)) for paths in self._paths(draws=draws)]
        weights = np.full(kept, 1 / kept)

        def count_within(wait: float) -> CountMixture:
            hazards = [_hazard_within(paths, wait - spent)[0] for paths, spent in blocks]
            return CountMixture(np.log(np.concatenate(hazards)), weights, np.inf)

        def intensity_after(wait: float) -> np.ndarray:
            rates = [
                (wait > spent[0, :, 0]) * _intensity_after(paths, wait - spent) for paths, spent in blocks
            ]
            return np.concatenate(rates)

        return Wait(r, count_within, intensity_after, simulated=r - 1)

    def means(self, ages: np.ndarray, repeats: int, draws: np.ndarray | None = None) -> Means:
        blocks = []
        for paths in self._paths(repeats, draws):
            block = np.zeros((2, *paths.shape[1:], len(ages)))
            counts, rates = block
            for position in np.argsort(ages):
                paths.run_until(ages[position])
                with np.errstate(all="ignore"):
                    rate = np.exp(paths.hazard.log_at(paths.age))
                # The hazard that has added up has the mean of the count, and less noise.
                counts[..., position] = paths.cumulative.reshape(paths.shape).mean(axis=0)
                rates[..., position] = rate.reshape(paths.shape).mean(axis=0)
            blocks.append(block)
        return Means(*np.concatenate(blocks, axis=1))


def _hazard_within(paths: Paths, time: np.ndarray | float) -> np.ndarray:
    """Of the systems together, if none fails, as repeats by draws."""
    time = paths.flat(time)
    with np.errstate(all="ignore"):
        hazard = paths.hazard.between(paths.age, paths.age + time)
    return np.where(time > 0, np.nan_to_num(hazard), 0.0).reshape(paths.shape).sum(axis=2)


def _intensity_after(paths: Paths, time: np.ndarray) -> np.ndarray:
    rates = np.exp(paths.hazard.log_at(paths.age + paths.flat(time)))
    return np.nan_to_num(rates).reshape(paths.shape).sum(axis=2)[0]


def _past_failures(paths: Paths, count: int) -> np.ndarray:
    """Run each fleet until it has had so many failures. The result is the time taken, as a column."""
    systems = paths.shape[-1]
    everyone = np.arange(paths.age.size)
    spent = np.zeros(len(everyone) // systems)
    opens = paths.age.copy()
    waits = paths.next_failures(everyone)[0] - opens
    for _ in range(count):
        failing = everyone[::systems] + waits.reshape(-1, systems).argmin(axis=1)
        spent = waits[failing]
        paths.repair(failing, opens[failing] + spent)
        waits[failing] = paths.next_failures(failing)[0] - opens[failing]
    paths.age = opens + np.repeat(spent, systems)
    return spent.reshape(1, -1, 1)
