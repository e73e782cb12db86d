"""The systems of a fit: their hazards at each draw, and their records."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...data import Recurrences
from ...data.container import positions
from ...models import RecurrenceModel
from ...models.core.problem import Values
from ...models.hazards.base import Hazard
from ...models.recurrence.frailty import FRAILTY, VARIANCE, draw_frailty, without_frailties
from ...models.recurrence.history import Gaps, History
from ...models.recurrence.problem import RecurrenceProblem
from ...models.recurrence.structure import systems_differ
from ..core.draws import FlatDraws
from ..recurrence import exact
from .arguments import Asked, At
from .schedules import asked_under, design_in_service

BAND_DRAWS = 1000


@dataclass(frozen=True, eq=False)
class Systems:
    """`are_exact` if the exact engine ran, so that quadrature can take the place of its draws.

    If each has parameters of its own, `of_new_system` draws those of one that has not been seen.
    """

    problem: RecurrenceProblem
    draws: FlatDraws
    seed: int
    are_exact: bool
    are_posterior: bool
    of_new_system: Callable[[], Values]

    @property
    def model(self) -> RecurrenceModel:
        return self.problem.model

    @property
    def data(self) -> Recurrences:
        return self.problem.data

    @cached_property
    def hazard(self) -> Hazard:
        """Draws by processes."""
        return self.model.hazard_at(self.draws, self.model.design_for(self.data))

    @cached_property
    def latest_hazard(self) -> Hazard:
        """Of new systems with the covariates that these have now."""
        return self.model.hazard_at(self.draws, self.model.design_for(self.data).latest())

    @cached_property
    def exact_posterior(self) -> exact.ExactPosterior:
        return exact.posterior(self.problem)

    def chosen(self, system: Any) -> np.ndarray:
        """The positions of the systems named, or of all."""
        if system is None:
            return np.arange(len(self.data.systems))
        return np.unique(positions(self.data.systems, system, "system"))

    def of_each(self, at: At) -> tuple[Hazard, dict[str, Any]]:
        """Of each process or setting, and their coordinate."""
        by_system = {"system": list(self.data.systems)}
        if at is None:
            return self.hazard, by_system if systems_differ(self.model) else {}
        asked = Asked.of(self.model, self.data, at)
        hazard = self.model.hazard_at(without_frailties(self.model, self.draws), asked.design)
        if not self.model.pooled:
            return hazard, by_system
        return hazard.map(lambda value: np.broadcast_to(value, (self.draws.count, asked.size))), asked.coords

    def under(self, schedule: Any, at: At) -> Hazard:
        """Of these systems, each of which follows the schedule from the end of its record."""
        design = design_in_service(self.model, self.data, at, schedule, self.data.windows[1])
        return self.model.hazard_at(self.draws, design)

    def at_setting(self, at: At, is_unseen: bool = False, schedule: Any = None) -> Hazard:
        """Of these systems, or of one that has not been seen. A schedule counts from age 0."""
        if at is None and schedule is None and not is_unseen:
            return self.hazard
        asking = self.model, self.data, at
        asked = Asked.one(*asking) if schedule is None else asked_under(*asking, schedule)
        design, draws = asked.design, dict(self.draws)
        if is_unseen and not self.model.pooled:
            return self.model.hazard_at(self.of_new_system())
        if is_unseen and self.model.frailty:
            draws[FRAILTY] = draw_frailty(draws[VARIANCE], 0.0, 0.0, np.random.default_rng(self.seed))
        return self.model.hazard_at(draws, design)

    def as_recorded(self, hazard: Hazard, system: np.ndarray, age: np.ndarray) -> Hazard:
        """Of each system at its age, after the repairs recorded by then."""
        if not self.model.traits.repairs_matter:
            return hazard.take(system)
        data = self.data
        first, after = (np.searchsorted(data.system, system, side) for side in ("left", "right"))
        begun = [
            np.searchsorted(data.start[i:j], t, "right") for i, j, t in zip(first, after, age, strict=True)
        ]
        rows = first + np.array(begun) - 1
        own: Any = Gaps.of_model(self.model, data).take(rows).own(hazard)
        has_failed = (data.failures[rows] > 0) & (data.end[rows] <= age)
        virtual_age = np.where(has_failed, own.left_by_repair(data.end[rows]), own.virtual_age)
        return replace(
            own, virtual_age=virtual_age, repaired_at=np.where(has_failed, data.end[rows], own.repaired_at)
        )

    def recorded_intensity(self, system: int, ages: np.ndarray) -> np.ndarray:
        return np.exp(self.as_recorded(self.hazard, np.full(len(ages), system), ages).log_at(ages))

    @np.errstate(all="ignore")
    def recorded_counts(self, chosen: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """The failures expected in the periods watched up to each age, at some of the draws."""
        by_system = Gaps.of_model(self.model, self.data)._replace(process=self.data.system)
        spells = History(by_system.take(np.isin(self.data.system, chosen)), len(self.data.systems)).spells
        own = spells.own(self.hazard.at_draws(self.draws.spread(BAND_DRAWS)))
        return np.column_stack(
            [own.over(spells.start, np.minimum(spells.end, age)).sum(axis=1) for age in ages]
        )
