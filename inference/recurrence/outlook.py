"""The future of systems whose repairs matter, simulated from the state that their records leave them in."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import interpolate

from ...data import Recurrences
from ...data.errors import warn
from ...models.core.numerics import log_sum_exp
from ...models.core.problem import Values
from ...models.math import LEAST_DOUBLE
from ...models.recurrence.paths import AS_NEW, Paths
from ..core.loo import CHUNK_VALUES
from ..core.predictive import CountSample
from ..core.prior_share import AnswerWarning
from .costs import MeanCounts
from .predictive import CountMixture, Wait

FORECAST_STEPS, MOST_REPEATS = 600_000, 10
"""A forecast repeats each draw as often as so many simulated failures allow."""
MOST_KEPT_PATHS, FEWEST_KEPT_DRAWS = 2_000_000, 400
TOLERATED_CUT_SHORT = 0.01
TABLED_AGES = 48


class Means(NamedTuple):
    """Over the histories that are simulated, as draws by systems by ages."""

    count_so_far: np.ndarray
    intensity: np.ndarray


def state_at(model: Any, data: Recurrences, values: Values, system: np.ndarray, age: np.ndarray) -> Values:
    """Of each system at its age, after the repairs recorded by then. Values are draws by those systems."""
    first, after = (np.searchsorted(data.system, system, side) for side in ("left", "right"))
    begun = [np.searchsorted(data.start[i:j], t, "right") for i, j, t in zip(first, after, age, strict=True)]
    rows = first + np.array(begun) - 1
    state = dict(model.of_gaps(values, model.gaps_of(data).take(rows)))
    has_failed = (data.failures[rows] > 0) & (data.end[rows] <= age)
    for name, repaired in model.after_repair(data.end[rows], state).items():
        state[name] = np.where(has_failed, repaired, state[name])
    return state


@dataclass(frozen=True, eq=False)
class Outlook:
    """The `systems` of the data from their ages `opens`; if `new`, systems like them, with no record.

    `values` are draws by processes.
    """

    model: Any
    data: Recurrences
    values: Values
    systems: np.ndarray
    opens: np.ndarray
    new: bool
    seed: int
    most_failures: float = Paths.most_failures

    @property
    def draw_count(self) -> int:
        return len(self.values["shape"])

    @property
    def _known_until(self) -> np.ndarray:
        return np.minimum(self.opens, 0.0 if self.new else self.data.windows[1][self.systems])

    def _repeats(self, horizon: float) -> int:
        pace = self.data.n_failures / (self.data.end - self.data.start).sum()
        steps = len(self.systems) + pace * np.sum(self.opens + horizon - self._known_until)
        return int(np.clip(FORECAST_STEPS // (self.draw_count * steps), 1, MOST_REPEATS))

    def states(self, draws: np.ndarray) -> Values:
        """At these draws, as far as the records go."""
        values = {name: value[draws] for name, value in self.values.items()}
        if self.new:
            return {**self.model.of_processes(values, self.systems), **AS_NEW}
        return state_at(self.model, self.data, values, self.systems, self._known_until)

    def paths(self, repeats: int = 1, draws: np.ndarray | None = None) -> Iterator[Paths]:
        """A block of draws at a time, as repeats by draws by systems, at the ages `opens`."""
        draws = np.arange(self.draw_count) if draws is None else draws
        step = max(CHUNK_VALUES // max(8 * repeats * len(self.systems), len(self.data.end)), 1)
        rng = np.random.default_rng(self.seed)
        cut_short = []
        for first in range(0, len(draws), step):
            age = np.broadcast_to(self._known_until, (repeats, 1, len(self.systems)))
            paths = Paths(self.model, self.states(draws[first : first + step]), age, rng)
            paths.most_failures = self.most_failures
            paths.run_until(self.opens)
            paths.failures[:], paths.hazard[:] = 0.0, 0.0
            yield paths
            cut_short.append(paths.cut_short.mean())
        if np.mean(cut_short) > TOLERATED_CUT_SHORT:
            warn(
                f"So far ahead, {np.mean(cut_short):.0%} of the simulated systems fail too often to follow, "
                "and were taken to keep their pace. Ask about a shorter time.",
                AnswerWarning,
            )

    def forecast(self, horizon: float) -> tuple[CountSample, np.ndarray]:
        """The distribution of the failures, and about their mean at each draw."""
        counts, means = [], []
        for paths in self.paths(self._repeats(horizon)):
            paths.run_until(self.opens + horizon)
            counts.append(paths.failures.reshape(paths.shape).sum(axis=2).ravel())
            means.append(paths.hazard.reshape(paths.shape).sum(axis=2).mean(axis=0))
        return CountSample(np.concatenate(counts)), np.concatenate(means)

    def hazard(self, horizon: float) -> np.ndarray:
        """By draw, minus the log of the chance of no failure. It is exact as far as the records go."""
        repeats = self._repeats(0.0) * MOST_REPEATS if (self.opens > self._known_until).any() else 1
        log_chances = [log_sum_exp(-_hazard_within(each, horizon), axis=0) for each in self.paths(repeats)]
        return np.log(repeats) - np.concatenate(log_chances)

    def wait(self, r: int) -> Wait:
        """All but the last of the r failures are simulated. Given those, the last has a known law."""
        kept = min(max(MOST_KEPT_PATHS // len(self.systems), FEWEST_KEPT_DRAWS), self.draw_count)
        draws = np.linspace(0, self.draw_count - 1, kept).astype(int)
        blocks = [(paths, _past_failures(paths, r - 1)) for paths in self.paths(draws=draws)]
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
        for paths in self.paths(repeats, draws):
            block = np.zeros((2, *paths.shape[1:], len(ages)))
            counts, rates = block
            for position in np.argsort(ages):
                paths.run_until(ages[position])
                with np.errstate(all="ignore"):
                    rate = np.exp(self.model.log_intensity_at(paths.age, paths.values))
                # The hazard that has added up has the mean of the count, and less noise.
                counts[..., position] = paths.hazard.reshape(paths.shape).mean(axis=0)
                rates[..., position] = rate.reshape(paths.shape).mean(axis=0)
            blocks.append(block)
        return Means(*np.concatenate(blocks, axis=1))

    def tabled_counts(self, lowest: float, highest: float, repeats: int, draws: np.ndarray) -> MeanCounts:
        """The mean count of the systems, simulated once and interpolated."""
        ages = np.geomspace(lowest, highest, TABLED_AGES)
        counts = self.means(ages, repeats, draws).count_so_far.mean(axis=1)
        log_counts = np.log(np.clip(counts, LEAST_DOUBLE, 1e300))
        table = interpolate.PchipInterpolator(np.log(ages), log_counts, axis=1)
        return lambda asked: np.exp(table(np.log(np.clip(asked, lowest, highest))))


def _hazard_within(paths: Paths, time: np.ndarray | float) -> np.ndarray:
    """Of the systems together, if none fails, as repeats by draws."""
    time = paths.flat(time)
    with np.errstate(all="ignore"):
        hazard = paths.model.hazard_between(paths.age, paths.age + time, paths.values)
    return np.where(time > 0, np.nan_to_num(hazard), 0.0).reshape(paths.shape).sum(axis=2)


def _intensity_after(paths: Paths, time: np.ndarray) -> np.ndarray:
    rates = np.exp(paths.model.log_intensity_at(paths.age + paths.flat(time), paths.values))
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
