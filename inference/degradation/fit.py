"""A fit of paths of wear. The lives that it implies answer the questions."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ...data.container import positions
from ...models import DegradationPath
from ...models.degradation.marginal import OwnWear
from ...models.degradation.problem import WearProblem
from ...models.degradation.readings import Readings
from ..events import EventFit
from ..questions.arguments import ages
from ..questions.drift import Drift, Miss
from ..questions.lives import LifeQuestions
from .lives import WornLives
from .posterior import DegradationScorer, engines_for

PROBES = 200
FEWEST_ON_EACH_SIDE = 2


class DegradationFit(LifeQuestions, EventFit):
    """A fit of `Degradation`. It answers the questions of a fit of lifetimes.

    `cdf`, `quantile` and their relatives are about a new unit. `forecast` and `at_risk` are about the units
    that have not reached the threshold, each from its own readings. The posterior has each unit's `rate`.

    Examples:
        >>> fit = inference.fit(models.DegradationPath(10), data.lasers())
        >>> fit.at_risk(1000).index[0]
        '102'
    """

    model: DegradationPath
    problem: WearProblem
    data: Any
    _scorer_type = DegradationScorer
    engines_for = staticmethod(engines_for)

    def readings(self, t: ArrayLike, *, serial: Any = None, drift: float | None = None) -> xr.DataArray:
        """What a unit would read at age t, with its noise.

        Args:
            t: An age, or a list of ages.
            serial: One unit or a list of them. By default, each.
            drift: How far a unit's pace of wear may stray after its last reading, as the standard deviation
                of a log factor. By default it is learnt from how the later readings strayed from the earlier.

        Returns:
            Draws, with the dimension `serial` unless one is named, and `time` for a list.

        Examples:
            >>> fit = inference.fit(models.DegradationPath(10), data.lasers().select(until=2000))
            >>> round(float(fit.readings(4000, serial=101).median()))
            11
        """
        points, coords = ages(t)
        chosen = (
            np.arange(self.data.n_units) if serial is None else positions(self.data.serials, serial, "unit")
        )
        values, rng = self.model.space.completed(self.draws), np.random.default_rng([self.stream, 8])
        size = Drift.of(self, drift).size
        last, pace = (
            self.data.time[self.data.lasts[chosen]],
            rng.lognormal(0, size, (self.draws.count, len(chosen))),
        )
        paths = [
            self.observed.path(values, chosen, np.where(age > last, last + pace * (age - last), age))
            for age in points
        ]
        drawn = np.moveaxis(self.observed.value_at(rng.normal(paths, values["noise"])), 0, -1)
        units = (
            {"serial": [self.data.serials[each] for each in chosen]}
            if serial is None or np.ndim(serial)
            else {}
        )
        return self.draws.labelled(drawn, units | coords, "reading")

    @property
    def observed(self) -> Readings:
        return self.problem.observed

    @cached_property
    def answering(self) -> WornLives:
        return WornLives.of(self)

    @property
    def used(self) -> dict[Any, Any]:
        return {None: self.answering}

    def _asked(self, question: Callable[[Any], Any]) -> list[Any]:
        return [question(self.answering)]

    @cached_property
    @np.errstate(all="ignore")
    def learnt_drift(self) -> Drift:
        """Each unit's last reading is forecast from those in the first half of its age."""
        readings, data = self.observed, self.data
        units, last_age = np.arange(data.n_units), data.time[data.lasts]
        is_early = readings.age <= last_age[readings.unit] / 2
        sides = [np.bincount(readings.unit, side, data.n_units) for side in (is_early, ~is_early)]
        is_judged = (np.min(sides, axis=0) >= FEWEST_ON_EACH_SIDE) & (not self.is_prior)
        values = self.model.space.completed(self.draws.take(self.draws.spread(PROBES)))
        _, wear, head_start = OwnWear.of(readings, values, is_early).draw(
            values["noise"], np.random.default_rng(0)
        )
        expected = head_start + wear * readings.clock(last_age, values)
        seen = readings.direction * (readings.level(data.value[data.lasts]) - readings.level(values["start"]))
        # A factor on the pace moves the last reading by about so much, for each unit of its log.
        leverage = np.mean(wear * readings.clock(last_age, values) * values.get("power", 1.0), axis=0) / 2
        misses = (seen - expected) / leverage
        variances = misses.var(axis=0) + np.mean(values["noise"] ** 2) / leverage**2
        return Drift.learnt(
            [Miss(misses[:, each].mean(), variances[each], 1.0) for each in units[is_judged]], 0.0
        )
