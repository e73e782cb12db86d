"""The posterior of a lifetime model, and how the importance engine samples it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ...models.core.problem import Values
from ...models.lifetime.problem import LifetimeProblem
from ..engines.settings import CannotSample, Draws, Settings
from ..importance import engine
from ..importance.modes import find_modes
from ..posterior import Posterior
from . import compression, starts
from .coordinates import Aids, GroupCoordinates, NormalLikelihood
from .rows import Rows, of_group
from .terms import Group, Terms, groups_of

COMPRESS_ABOVE = 300
"""Terms beyond which compression is the default. This engine evaluates them more often than a chain does."""
SEARCH_PANELS, FEWEST_PANELS = 32, 8
"""Among all groups, and for each."""
PROBES_PER_MODE = 40
DIFFERENCE = 1e-3


@dataclass(frozen=True, eq=False)
class LifetimePosterior(Posterior):
    """The likelihood has the terms of the `groups`, which may be a compression of the `exact` ones, and of
    any rows that are kept `apart`. `known` holds the variables at the modes that an earlier search found.
    """

    problem: LifetimeProblem
    coordinates: GroupCoordinates
    exact: Sequence[Group] = ()
    groups: Sequence[Group] = ()
    apart: Sequence[Rows] = ()
    known: Values | None = None

    @classmethod
    def of(cls, problem: LifetimeProblem, exact: Sequence[Group] | None = None) -> Self:
        """By default, with all the data. Groups move as plain scores, until `approximated_at`."""
        exact = groups_of(problem.model, problem.data, counts=problem.counts) if exact is None else exact
        aids = Aids.of(problem, exact)
        return cls(problem, GroupCoordinates.of(problem, aids), aids, True, exact, exact)

    @classmethod
    def for_chains(cls, problem: LifetimeProblem) -> Self:
        plain = cls.of(problem)
        return replace(plain, aids=plain.aids.with_rough_likelihoods(problem))

    def in_plain_coordinates(self) -> Posterior:
        """In the library's own coordinates."""
        return Posterior(
            self.problem, replace(self.coordinates, parameters=(), whitened=()), self.aids, shortcut=True
        )

    def with_terms(self, groups: Sequence[Group], apart: Sequence[Rows] = ()) -> Self:
        terms = Terms.joined([Terms.of(part) for part in (groups, apart) if part])
        return replace(self, aids=self.aids._replace(terms=terms.rounded()), groups=groups, apart=apart)

    def for_search(self) -> Self:
        """With a rough compression, for when nothing is known of the hazard."""
        panels = max(SEARCH_PANELS // len(self.exact), FEWEST_PANELS)
        return self.with_terms(compression.in_equal_panels(self.exact, panels))

    def approximated_at(self, values: Values) -> Self:
        """By the slope and curvature of each group's log likelihood at the first of these points."""
        tripled, likelihoods = {name: np.repeat(value[:1], 3, axis=0) for name, value in values.items()}, {}
        for parameter in self.coordinates.parameters:
            with np.errstate(all="ignore"):
                linked = parameter.to_link(values[parameter.name][0])
                moved = parameter.to_natural(linked + DIFFERENCE * np.array([[-1], [0], [1]]))
                below, here, above = self._log_likelihoods(tripled | {parameter.name: moved})
                precision = np.maximum(np.nan_to_num((2 * here - below - above) / DIFFERENCE**2), 0.0)
                slope = np.nan_to_num((above - below) / (2 * DIFFERENCE))
                likelihoods[parameter.name] = NormalLikelihood(
                    precision, np.where(precision > 0, precision * linked + slope, 0.0)
                )
        return replace(self, aids=self.aids._replace(likelihoods=likelihoods))

    def _log_likelihoods(self, values: Values) -> np.ndarray:
        """Points by groups."""
        model = self.problem.model
        total = np.zeros((len(values[model.parameters[0]]), len(self.groups)))
        for group, terms in [*enumerate(self.groups), *enumerate(self.apart)]:
            total[:, group] += terms.log_likelihood(model, of_group(model, values, group))
        return total

    def columns(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Each variable as points by elements."""
        return {name: values.reshape(len(points), -1) for name, values in self.variables(points).items()}

    def errors(self, points: np.ndarray) -> np.ndarray:
        if self.groups is self.exact:
            return super().errors(points)
        return compression.errors(self.problem.model, self.exact, self.groups, self.columns(points))

    def hints(self, rng: np.random.Generator) -> np.ndarray:
        model, data = self.problem.model, self.problem.data
        found = [super().hints(rng)]
        if hints := starts.likely_modes(model, data) + starts.sharp_bursts(model, data):
            table = pd.DataFrame(hints).rename(columns={name: f"{name}_typical" for name in model.varying})
            values = self.coordinates.modest(len(table), rng, self.aids)
            values |= {str(name): column.to_numpy() for name, column in table.items()}
            found.append(np.nan_to_num(self.points(values, len(table), rng)))
        if self.known is not None:
            found.append(self.points(self.known, len(self.known[model.parameters[0]])))
        return np.vstack(found)


def by_importance(problem: LifetimeProblem, settings: Settings) -> Draws:
    posterior = LifetimePosterior.of(problem)
    engine.require_few_parameters(posterior.size)
    is_large = Terms.of(posterior.exact).size > COMPRESS_ABOVE
    compressed = is_large if settings.compress is None else settings.compress
    posterior = posterior.for_search() if compressed else posterior
    if problem.model.varying or compressed:
        posterior, probes = _after_first_look(posterior, np.random.default_rng([settings.seed, 1]))
    if not compressed:
        return posterior.verified(engine.sample(posterior, settings))
    short = compression.Compression(problem.model, posterior.exact, probes)
    return posterior.verified(
        short.certified(lambda: engine.sample(posterior.with_terms(short.groups), settings))
    )


def modes_of(
    problem: LifetimeProblem, exact: Sequence[Group], rng: np.random.Generator
) -> list[dict[str, float]]:
    """The parameters at each mode that the search finds, for a model in which none varies."""
    posterior = LifetimePosterior.of(problem, exact).for_search()
    try:
        peaks = find_modes(posterior, rng).peaks
    except CannotSample:
        return []
    found = posterior.variables(peaks.centre)
    return pd.DataFrame({name: found[name] for name in problem.model.parameters}).to_dict("records")


def _after_first_look(
    posterior: LifetimePosterior, rng: np.random.Generator
) -> tuple[LifetimePosterior, Values]:
    """Approximated at the highest mode; and the variables at some points around each mode."""
    peaks = find_modes(posterior, rng).peaks
    around = peaks.evenly().widened(1.0, degrees=50).draw(PROBES_PER_MODE * len(peaks.share), rng)
    with np.errstate(all="ignore"):
        heights = posterior.log_density(around) - posterior.errors(around)
    # Far out, the hazards are too large to match, and do not matter.
    plausible = around[heights >= np.nanmax(heights) - compression.RELEVANT_DROP]
    known = posterior.columns(peaks.centre)
    return replace(posterior.approximated_at(known), known=known), posterior.columns(plausible)
