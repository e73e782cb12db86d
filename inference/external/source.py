"""The code of a plain model, and what a trial run of it shows, whichever library it is written in."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any, ClassVar

import numpy as np

from ...data import DataError
from ...models.core.problem import Dims, Problem
from ...models.events.exit_age import EXIT_AGE
from ...models.math import Array
from ..core.draws import FlatDraws
from ..engines.settings import Draws, Settings
from ..families import FAMILIES
from ..posterior import Posterior
from ..scoring.measures import Measure, measure_of
from . import by_terms

POINTWISE = "log_likelihood"
"""The name of the factor, Potential or deterministic that has one value for each row of the data."""
KEPT_POINTWISE = "_pointwise"
DENSITIES_ALONE = (
    "numpyro.distributions.continuous",
    "numpyro.distributions.truncated",
    "pymc.distributions.continuous",
    "pytensor.tensor.random.basic",
)
"""The modules whose distributions know nothing of censoring."""


@dataclass(frozen=True, eq=False)
class Source(ABC):
    """`extended` is the zoo's problem that the `code` builds on, if any.

    `shapes` are those of its variables, and of its `observed` terms. `dims` and `coords` label what they can.
    """

    code: Any
    data: Any
    extended: Problem | None
    shapes: Mapping[str, tuple[int, ...]]
    observed: list[str]
    dims: Mapping[str, Dims]
    coords: Mapping[str, Any]

    engines: ClassVar[tuple[str, ...]]
    """Best first."""

    @abstractmethod
    def sample(self, engine: str, problem: Problem, settings: Settings) -> Draws: ...

    @abstractmethod
    def program(self, removable: str, draws: FlatDraws) -> by_terms.Program:
        """Its log density, with that term apart."""

    @abstractmethod
    def observation(self, name: str) -> tuple[Array, type] | None:
        """The values of an observed variable, and the class of its distribution. A bare term has neither."""

    @property
    def counts(self) -> np.ndarray:
        """The observations in each row of the data."""
        return FAMILIES[type(self.data)].counts(self.data)

    @property
    def reported(self) -> list[str]:
        return [name for name in self.shapes if name not in (*self.observed, POINTWISE)]

    @cached_property
    def pointwise(self) -> str | None:
        """The variable that LOO scores. None leaves that to the extended model, if there is one."""
        if POINTWISE in self.shapes:
            if (size := prod(self.shapes[POINTWISE])) != len(self.counts):
                raise DataError(
                    f"{POINTWISE} has {size:,} values, but the data have {len(self.counts):,} rows."
                )
            return POINTWISE
        # With a second observed site or factor, such as one for censoring, the likelihood could be anywhere.
        if self.extended is not None or len(self.observed) != 1:
            return None
        [name] = self.observed
        # Only the zoo's own variable is known to repeat each row for the units that it counts.
        in_known_order = self.counts.max() == 1 or name == EXIT_AGE
        return name if in_known_order and prod(self.shapes[name]) == self.counts.sum() else None

    @property
    def removable(self) -> str | None:
        """The term from which a row can be taken out. A deterministic only repeats other terms."""
        name = self.pointwise or (self.extended.inputs.observed.name if self.extended else None)
        return name if name in self.observed else None

    @cached_property
    def measure(self) -> Measure:
        """What `pointwise` scores."""
        if self.pointwise is None or (observation := self.observation(self.pointwise)) is None:
            return Measure()
        values, law = observation
        return measure_of(values, self.data, law.__module__ in DENSITIES_ALONE)

    def by_row(self, terms: Array) -> Array:
        return by_terms.by_row(terms.ravel(), self.counts) + self.measure.log_jacobian

    def posterior_of(self, problem: Problem) -> Posterior:
        """In the coordinates of the extended model."""
        if self.extended is None:
            return Posterior(problem)
        of_base = FAMILIES[type(self.data)].posterior_of(self.extended)
        return Posterior(problem, of_base.coordinates, of_base.aids)


def extended_by(built: list[Problem], data: Any, names: Collection[str]) -> Problem | None:
    """The one zoo model among those `built`, unless a scope has renamed its variables."""
    if len(built) != 1:
        return None
    if built[0].data != data:
        raise DataError(f"This model was built from {built[0].data!r}, which is not the data given.")
    return built[0] if built[0].inputs.observed.name in names else None
