"""The posterior of a lifetime model in NumPy, and the importance engine that samples it."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...models import LifetimeModel
from ...models.core.multilevel import Effect
from ...models.core.priors import Prior, bounds, draw, log_density
from ...models.core.problem import Problem, Values
from ..engines.settings import CannotSample, Draws, Settings
from ..engines.whitening import Whitening
from ..importance import engine
from ..importance.modes import find_modes
from ..importance.surface import Axis, Layout, Surface
from . import compression, starts
from .guides import Guide, at_score, score_of
from .terms import Group, Terms, groups_of

COMPRESS_ABOVE = 300
"""Terms beyond which compression is the default. Each costs more in NumPy than in JAX."""
SEARCH_PANELS, FEWEST_PANELS = 32, 8
"""Among all groups, and for each."""
PROBES_PER_MODE = 40
LEAST_SPREAD = 1e-7
"""Below this the groups are alike for every purpose, and rounding would spoil their density."""
DIFFERENCE = 1e-3
NON_CENTRED = Guide(0.0, 0.0)


@dataclass(frozen=True, eq=False)
class LifetimeSurface(Surface):
    """A parameter that varies has a score for each of the `groups`, under its guide.

    Their terms may be a compression of the `exact` ones. `known` holds the variables at the modes that an
    earlier search found.
    """

    problem: Problem
    exact: Sequence[Group]
    groups: Sequence[Group]
    guides: Mapping[str, Guide] = field(default_factory=dict)
    known: Values | None = None

    @property
    def model(self) -> LifetimeModel:
        return self.problem.model

    @cached_property
    def effects(self) -> tuple[Effect, ...]:
        return self.model.effects_under(self.model.priors_for(self.problem.data))

    @cached_property
    def varying(self) -> list[Effect]:
        return [effect for effect in self.effects if effect.varying]

    @cached_property
    def priors(self) -> dict[str, Prior]:
        return self.model.independent_priors(self.problem.data) or {}

    @cached_property
    def whitening(self) -> Whitening:
        return Whitening.of(self.model, self.problem.data)

    @cached_property
    def layout(self) -> Layout:
        walls = {effect.name: effect.walls for effect in self.effects}
        axes = {}
        for name, prior in self.priors.items():
            low, high = map(float, bounds(prior))
            floor, ceiling = walls.get(name, (-np.inf, np.inf))
            axes[name] = Axis(max(low, floor), min(high, ceiling), self.whitening.sizes.get(name, 1))
        return Layout(axes | {effect.name: Axis(width=len(self.groups)) for effect in self.varying})

    @property
    def size(self) -> int:
        return self.layout.size

    def _guided(self, effect: Effect, values: Values) -> tuple[np.ndarray, np.ndarray]:
        guide = self.guides.get(effect.name, NON_CENTRED)
        return guide.given(*_population(effect, values))

    def values(self, points: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Each variable as points by elements, and the log prior of the points."""
        values, total = self.whitening.placed(*self.layout.values(points))
        total += sum(log_density(prior, values[name]).sum(axis=1) for name, prior in self.priors.items())
        for effect in self.varying:
            linked, log_jacobian = at_score(effect, values[effect.name], *self._guided(effect, values))
            by_group = effect.population_density(linked, *_population(effect, values)) + log_jacobian
            total += by_group.sum(axis=1)
            values[effect.name] = effect.to_natural(linked)
        fixed = {name: np.full((len(points), 1), value) for name, value in self.model.fixed_values.items()}
        return values | fixed, total

    def points(self, values: Values) -> np.ndarray:
        scores = {
            effect.name: score_of(effect, effect.to_link(values[effect.name]), *self._guided(effect, values))
            for effect in self.varying
        }
        return self._with_scores(values, scores)

    def _with_scores(self, top: Values, scores: Values) -> np.ndarray:
        return self.layout.points({**top, **self.whitening.freed(top), **scores})

    def log_likelihoods(self, values: Values) -> np.ndarray:
        """Points by groups."""
        columns = []
        for group, terms in enumerate(self.groups):
            own = compression.of_group(self.model, values, group)
            columns.append(compression.group_log_likelihood(self.model, terms, own))
        return np.column_stack(columns)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        values, log_prior = self.values(points)
        return log_prior + self.log_likelihoods(values).sum(axis=1)

    def errors(self, points: np.ndarray) -> np.ndarray:
        if self.groups is self.exact:
            return super().errors(points)
        return compression.errors(self.model, self.exact, self.groups, self.values(points)[0])

    def variables(self, points: np.ndarray) -> dict[str, np.ndarray]:
        values = self.values(points)[0]
        return {
            name: values[name] if dims else values[name][:, 0] for name, dims in self.problem.dims.items()
        }

    def _from_prior(self, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """The top level alone."""
        shared = {effect.name: effect for effect in self.effects if not effect.varying}
        values = {}
        for name, prior in self.priors.items():
            if name in self.whitening.sizes:
                continue
            if name in shared:
                values[name] = starts.draw_shared(shared[name], self.priors, (count, 1), rng)
            else:
                values[name] = draw(prior, (count, 1), rng)
        return values | self.whitening.scattered(count, rng)

    def scattered(self, count: int, rng: np.random.Generator) -> np.ndarray:
        scores = {effect.name: rng.normal(size=(count, len(self.groups))) for effect in self.varying}
        return self._with_scores(self._from_prior(count, rng), scores)

    def hints(self, rng: np.random.Generator) -> np.ndarray:
        data = self.problem.data
        hints = starts.likely_modes(self.model, data) + starts.sharp_bursts(self.model, data)
        values = self._from_prior(len(hints), rng)
        for row, hint in enumerate(hints):
            for effect in self.effects:
                if effect.allows(hint.get(effect.name, np.nan)):
                    name = effect.typical if effect.varying else effect.name
                    values[name][row] = hint[effect.name]
        scores = {effect.name: np.zeros((len(hints), len(self.groups))) for effect in self.varying}
        points = self._with_scores(values, scores)
        return points if self.known is None else np.vstack([points, self.points(self.known)])

    def guides_at(self, values: Values) -> dict[str, Guide]:
        """From the slope and curvature of each group's log likelihood at one point."""
        guides = {}
        for effect in self.varying:
            linked = effect.to_link(values[effect.name])
            moved = effect.to_natural(linked + DIFFERENCE * np.array([[-1], [0], [1]]))
            tripled = {name: np.repeat(value, 3, axis=0) for name, value in values.items()}
            below, here, above = self.log_likelihoods(tripled | {effect.name: moved})
            precision = np.maximum(np.nan_to_num((2 * here - below - above) / DIFFERENCE**2), 0.0)
            slope = np.nan_to_num((above - below) / (2 * DIFFERENCE))
            weighted_mean = np.where(precision > 0, precision * linked[0] + slope, 0.0)
            guides[effect.name] = Guide(precision, weighted_mean)
        return guides


def _population(effect: Effect, values: Values) -> tuple[np.ndarray, np.ndarray]:
    """The centre and the spread of the groups."""
    return effect.to_link(values[effect.typical]), np.maximum(values[effect.spread], LEAST_SPREAD)


def sample(problem: Problem, settings: Settings) -> Draws:
    began, model = time.perf_counter(), problem.model
    model.require_portable_formula()
    groups = len(problem.data.groups) if model.varying else 1
    terms = sum(len(link.free) for link in model.formulas_for(problem.data))
    engine.require_few_parameters(len(model.free_parameters) + len(model.varying) * (groups + 1) + terms)
    exact = groups_of(model, problem.data)
    compressed = Terms.of(exact).size > COMPRESS_ABOVE if settings.compress is None else settings.compress
    surface = LifetimeSurface(problem, exact, _for_search(exact) if compressed else exact)

    note = None
    if model.varying or compressed:
        surface, probes = _after_first_look(surface, np.random.default_rng([settings.seed, 1]))
    if compressed:
        draws, note = _certified(surface, probes, settings)
    else:
        draws = engine.sample(surface, settings)
    notes = {"sampling_seconds": time.perf_counter() - began, "compression": note}
    return replace(draws, notes=draws.notes | notes)


def _for_search(exact: Sequence[Group]) -> list[Group]:
    return compression.in_equal_panels(exact, max(SEARCH_PANELS // len(exact), FEWEST_PANELS))


def modes_of(problem: Problem, exact: Sequence[Group], rng: np.random.Generator) -> list[dict[str, float]]:
    """The parameters at each mode that the search finds, for a model in which none varies."""
    surface = LifetimeSurface(problem, exact, _for_search(exact))
    try:
        peaks = find_modes(surface, rng).peaks
    except CannotSample:
        return []
    found = surface.variables(peaks.centre)
    return pd.DataFrame({name: found[name] for name in problem.model.parameters}).to_dict("records")


def _after_first_look(surface: LifetimeSurface, rng: np.random.Generator) -> tuple[LifetimeSurface, Values]:
    """With guides learnt at the highest mode; and the variables at some points around each mode."""
    peaks = find_modes(surface, rng).peaks
    around = peaks.evenly().widened(1.0, degrees=50).draw(PROBES_PER_MODE * len(peaks.share), rng)
    with np.errstate(all="ignore"):
        known, probes = surface.values(peaks.centre)[0], surface.values(around)[0]
        heights = surface.log_density(around) - surface.errors(around)
        guides = surface.guides_at({name: value[:1] for name, value in known.items()})
    # Far out, the hazards are too large to match, and do not matter.
    plausible = heights >= np.nanmax(heights) - compression.RELEVANT_DROP
    probes = {name: value[plausible] for name, value in probes.items()}
    return replace(surface, guides=guides, known=known), probes


def _certified(
    surface: LifetimeSurface, probes: Values, settings: Settings
) -> tuple[Draws, dict[str, Any] | None]:
    """Sample; check every draw against the exact likelihood; refine and sample again if it matters."""
    model, exact, tolerance = surface.model, surface.exact, compression.PANEL_ERROR
    for refinements in range(compression.REFINEMENTS + 1):
        groups = compression.compress(model, exact, probes, tolerance)
        draws = engine.sample(replace(surface, groups=groups), settings)
        if "doubt" in draws.notes:
            return draws, None
        values = draws.flattened()
        errors = np.abs(compression.errors(model, exact, groups, values))
        if compression.is_accurate(errors):
            return draws, compression.certificate(errors, refinements, exact, groups)
        worst = compression.worst_cases(values, errors)
        probes = {name: np.vstack([probes[name], worst[name]]) for name in worst}
        tolerance /= 10
    raise CannotSample("its compressed likelihood stayed inaccurate")
