"""The systems that a question is about, and their parameters at each draw."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...data import Recurrences
from ...data.container import positions
from ...models.core.design import Design
from ...models.core.problem import Values
from ...models.recurrence.frailty import FRAILTY, VARIANCE, draw_frailty
from ..core.draws import FlatDraws
from ..core.questions import duration
from ..core.settings_at import Asked, At


class Ahead(NamedTuple):
    """The `systems` at these positions, from the ages `opens`; or, if `new`, systems like them.

    `values` are draws by processes. Any `drift` multiplies the intensity, by a factor for each draw.
    """

    values: Values
    systems: np.ndarray
    opens: np.ndarray
    new: bool
    drift: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Systems:
    model: Any
    data: Recurrences
    draws: FlatDraws
    seed: int

    @cached_property
    def values(self) -> Values:
        """Draws by processes."""
        return self._under(self.model.design_for(self.data), self.draws)

    def values_at(self, at: At) -> tuple[Values, dict[str, Any]]:
        """Of each process or setting, and their coordinate."""
        by_system = {"system": list(self.data.systems)}
        if at is None:
            return self.values, by_system if self.model.systems_differ else {}
        asked = Asked.of(self.model, self.data, at)
        values = self._under(asked.design, self.model.without_frailties(self.draws))
        if not self.model.pooled:
            return values, by_system
        shape = (self.draws.count, asked.size)
        return {name: np.broadcast_to(value, shape) for name, value in values.items()}, asked.coords

    def chosen(self, system: Any) -> np.ndarray:
        """The positions of the systems named, or of all."""
        if system is None:
            return np.arange(len(self.data.systems))
        return np.unique(positions(self.data.systems, system, "system"))

    def ahead(self, system: Any, start: float | None, new: bool, at: At) -> Ahead:
        chosen = np.zeros(1, dtype=int) if new and system is None else self.chosen(system)
        opens = self.data.windows[1][chosen]
        if new or start is not None:
            opens = np.full(len(chosen), duration(start or 0.0, "start"))
        is_unseen = new and system is None and self.model.systems_differ
        return Ahead(self._values_for(is_unseen, at), chosen, opens, new)

    def from_new(self, system: Any, at: At) -> Ahead:
        """Each chosen system's like, from age 0."""
        chosen = self.chosen(system) if self.model.systems_differ else self.chosen(system)[:1]
        return Ahead(self._values_for(False, at), chosen, np.zeros(len(chosen)), True)

    def _values_for(self, is_unseen: bool, at: At) -> Values:
        if at is None and not is_unseen:
            return self.values
        design = Asked.one(self.model, self.data, at).design
        draws = dict(self.draws)
        rng = np.random.default_rng(self.seed)
        if is_unseen and not self.model.pooled:
            return self.model.draw_new_system(self.data, self.values, rng)
        if is_unseen and self.model.frailty:
            draws[FRAILTY] = draw_frailty(draws[VARIANCE], 0.0, 0.0, rng)
        return self._under(design, draws)

    def _under(self, design: Design, draws: Values) -> Values:
        return self.model.completed(self.model.under(design, draws))
