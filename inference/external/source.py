"""The code of a plain model, and what a trial run of it shows, whichever library it is written in."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any, ClassVar

import numpy as np

from ...data import DataError
from ...data.errors import listing
from ...models import math
from ...models.core.problem import Dims, Observed, Problem
from ...models.events.exit_age import EXIT_AGE
from ...models.math import Array
from ...models.predictors.design import MODE
from ..core.draws import FlatDraws
from ..engines.settings import Draws, Settings
from ..families import FAMILIES
from ..posterior import Posterior
from ..scoring.measures import Measure, measure_of
from .program import Program

POINTWISE = "log_likelihood"
"""The name of the factor, Potential or deterministic that has one value for each row of the data."""
KEPT_POINTWISE = "_pointwise"
KEPT_VALUE = "_row "
"""It begins the name of each row's value of a parameter in the zoo's likelihood."""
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
    `likelihoods` are those of the zoo that it uses.
    """

    code: Any
    data: Any
    extended: Problem | None
    shapes: Mapping[str, tuple[int, ...]]
    observed: list[str]
    dims: Mapping[str, Dims]
    coords: Mapping[str, Any]
    likelihoods: list[Observed]

    engines: ClassVar[tuple[str, ...]]
    """Best first."""

    @abstractmethod
    def sample(self, engine: str, problem: Problem, settings: Settings) -> Draws: ...

    @abstractmethod
    def draw_prior(self, problem: Problem, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]: ...

    @abstractmethod
    def program(self, problem: Problem, draws: FlatDraws) -> Program:
        """Its log density, with the `removable` term apart."""

    @abstractmethod
    def improper(self) -> list[str]:
        """The latent variables whose priors are."""

    @abstractmethod
    def observation(self, name: str) -> tuple[Array, type] | None:
        """The values of an observed variable, and the class of its distribution. A bare term has neither."""

    @property
    def counts(self) -> np.ndarray:
        """The observations in each row of the data."""
        return FAMILIES[type(self.data)].counts(self.data)

    @property
    def reported(self) -> list[str]:
        return [
            name
            for name in self.shapes
            if name not in (*self.observed, POINTWISE) and not name.startswith(KEPT_VALUE)
        ]

    @property
    def kept(self) -> dict[str, tuple[int, ...]]:
        """The shapes of what LOO and the questions need at each draw."""
        values = [name for name in self.shapes if name.startswith(KEPT_VALUE)]
        by_unit = [name for name in values if self._is_by_unit(name)]
        shapes = {name: self.shapes[name] for name in values}
        return shapes | dict.fromkeys(by_unit + [KEPT_POINTWISE] * bool(self.pointwise), self.counts.shape)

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
        candidates = (
            self.observed if len(self.observed) == 1 else list(filter(self._is_exit_age, self.observed))
        )
        if self.extended is not None or len(candidates) != 1:
            return None
        [name] = candidates
        # Only the zoo's own variable is known to repeat each row for the units that it counts.
        in_known_order = self.counts.max() == 1 or name == EXIT_AGE or self._is_exit_age(name)
        return name if in_known_order and prod(self.shapes[name]) == self.counts.sum() else None

    def _is_exit_age(self, name: str) -> bool:
        return (observation := self.observation(name)) is not None and "ExitAge" in observation[1].__name__

    @property
    def family(self) -> Any:
        """The zoo model whose likelihood it uses, if there is just one."""
        return self.likelihoods[0].model if len(self.likelihoods) == 1 else None

    def kept_values(self, heard: Sequence[Any]) -> dict[str, Array]:
        """A row with several units has the values of its first."""
        firsts = self.counts.cumsum() - self.counts
        return {
            name: each[firsts] if self._is_by_unit(name) else each for name, each in row_values(heard).items()
        }

    def _is_by_unit(self, name: str) -> bool:
        return self.shapes[name] == (self.counts.sum(),)

    @property
    def why_unnormalised(self) -> str | None:
        """In words, why its priors are not known to be a distribution."""
        if improper := self.improper():
            return f"the prior of {listing(improper)} is improper"
        if self.observed != [self.removable]:
            return f"it cannot be told which of its terms, {listing(self.observed)}, belong to the prior"
        return None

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
        """From a term for each row of the data, or for each of the units that the rows count."""
        terms, rows = terms.ravel(), np.arange(len(self.counts))
        if len(terms) != len(rows):
            terms = math.segment_sum(terms, np.repeat(rows, self.counts), len(rows))
        return terms + self.measure.log_jacobian

    def posterior_of(self, problem: Problem) -> Posterior:
        """In the coordinates of the extended model."""
        if self.extended is None:
            return Posterior(problem)
        of_base = FAMILIES[type(self.data)].posterior_of(self.extended)
        return Posterior(problem, of_base.coordinates, of_base.aids)


def likelihoods_in(heard: Sequence[Any]) -> list[Observed]:
    return [each for each in heard if isinstance(each, Observed)]


def row_values(heard: Sequence[Any]) -> dict[str, Array]:
    """Of the one likelihood among those, under their kept names."""
    likelihoods = likelihoods_in(heard)
    values = likelihoods[0].values if len(likelihoods) == 1 else {}
    return {KEPT_VALUE + name: value for name, value in values.items() if name != MODE}


def extended_by(heard: Sequence[Any], data: Any, names: Collection[str]) -> Problem | None:
    """The one zoo model that was run, unless a scope has renamed its variables."""
    built = [each for each in heard if isinstance(each, Problem)]
    if len(built) != 1:
        return None
    if built[0].data != data:
        raise DataError(f"This model was built from {built[0].data!r}, which is not the data given.")
    return built[0] if built[0].inputs.observed.name in names else None
