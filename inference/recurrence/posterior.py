"""The posterior of a recurrence model, in coordinates that suit an engine."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...models import Hierarchical
from ...models.core.problem import Values
from ...models.priors.stated import REAL
from ...models.recurrence.power_law import prior_of
from ...models.recurrence.problem import RecurrenceProblem
from ..engines.coordinates import Coordinates, whitened_in
from ..engines.settings import Draws, Settings
from ..importance import engine
from ..importance.modes import find_modes
from ..posterior import Posterior
from .coordinates import Aids, LevelCoordinates, PopulationCoordinates

NOTABLE_MODE = 0.01
"""A share of the posterior."""
DRAWS_FOR_STARTS = 2000


@dataclass(frozen=True, eq=False)
class RecurrencePosterior(Posterior):
    problem: RecurrenceProblem

    @classmethod
    def of(cls, problem: RecurrenceProblem) -> Self:
        """In coordinates that do not depend on which gaps are seen, unless the prior is a population."""
        aids = Aids.of(problem)
        coordinates: Coordinates = LevelCoordinates(
            problem.model, (), whitened=whitened_in(problem, aids.whitening)
        )
        if problem.model.prior_structure.is_hierarchical:
            coordinates = PopulationCoordinates(problem.model, prior_of(problem.model, Hierarchical))
        return cls(problem, coordinates, aids, shortcut=True)

    @classmethod
    def for_chains(cls, problem: RecurrenceProblem) -> Self:
        """A prior with bounds keeps the library's coordinate, which stays inside them."""
        model, plain = problem.model, cls.of(problem)
        if problem.is_variant or not isinstance(plain.coordinates, LevelCoordinates):
            return plain
        ranges = {**model.traits.level_ranges, **dict.fromkeys(model.traits.per_unit_age, REAL)}
        names = tuple(
            name for name, variable in plain.latent.items() if variable.bounds == ranges.get(name, ())
        )
        return replace(plain, coordinates=replace(plain.coordinates, names=names))

    @cached_property
    def origin(self) -> np.ndarray:
        """At the model's rough estimates, if it has any."""
        if not (estimates := self.problem.rough_estimates()):
            return np.zeros(self.size)
        values = self.problem.model.space.completed({name: value[None] for name, value in estimates.items()})
        [point] = self.points(values | self.problem.other_forms(values), 1)
        return np.where(np.isfinite(point), point, 0.0)

    def hints(self, rng: np.random.Generator) -> np.ndarray:
        return self.origin[None]

    def jumps(self) -> tuple[int, np.ndarray] | None:
        if (name := self.problem.model.prior_structure.jumps_in) is None:
            return None
        if name not in self.latent:
            raise ValueError(
                f"{self.problem.model.call()} must sample {name!r} itself. The density jumps along it, and "
                "the engines need to know where."
            )
        axis, ages = int(self.position(np.arange(self.size))[name]), np.unique(self.problem.data.end)
        places = self.points({name: ages}, len(ages))[:, axis]
        return axis, places[np.isfinite(places)]


def starts_in_every_mode(problem: RecurrenceProblem, settings: Settings) -> list[Values] | None:
    """For each chain, where there may be several. Chains that cannot pass between them then disagree."""
    chains, rng = settings.with_defaults().chains, np.random.default_rng(settings.seed)
    if name := problem.model.prior_structure.jumps_in:
        posterior = RecurrencePosterior.for_chains(problem)
        proposed = engine.proposal_for(posterior, rng).sample(DRAWS_FOR_STARTS)
        drawn = posterior.variables(rng.choice(proposed.points, DRAWS_FOR_STARTS, p=proposed.weights))
        ranks = np.linspace(NOTABLE_MODE, 1 - NOTABLE_MODE, chains) * DRAWS_FOR_STARTS
        return [
            {key: each[row] for key, each in drawn.items()}
            for row in drawn[name].argsort()[ranks.astype(int)]
        ]
    if not (problem.model.traits.repairs_matter and problem.model.pooled):
        return None
    posterior = RecurrencePosterior.of(problem)
    peaks = find_modes(posterior, rng).peaks
    notable = peaks.centre[peaks.share > NOTABLE_MODE]
    at_modes = posterior.variables(notable)
    modes = np.arange(chains) % len(notable)
    return [{name: values[mode] for name, values in at_modes.items()} for mode in modes]


def by_importance(problem: RecurrenceProblem, settings: Settings) -> Draws:
    """A ridge is followed by one scatter, which cannot bend as a level does in its own coordinate."""
    has_ridge = problem.model.prior_structure.jumps_in is not None
    posterior = RecurrencePosterior.for_chains(problem) if has_ridge else RecurrencePosterior.of(problem)
    return posterior.verified(engine.sample(posterior, settings))
