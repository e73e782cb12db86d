"""The likelihood in a model's declaration, as a function of unconstrained coordinates."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import Distribution

from ...data import DataError
from ...models import LifetimeModel, Noninformative, RecurrenceModel
from ...models.core.placement import small_steps_on_cpu
from ...models.core.problem import Values
from ...models.core.tracing import Traced
from ...models.events.model import EventModel
from ...models.math import Array
from ...models.predictors.regression import learnt_regressions
from ...models.priors.axis import Axis
from ...models.priors.multilevel import range_of
from ...models.priors.stated import POSITIVE, REAL, Closed, draw
from ...models.recurrence.frailty import VARIANCE
from ...models.recurrence.problem import RecurrenceProblem
from ..core.maxima import Peak, Quadratic, maximise
from ..families import FAMILIES
from ..importance.modes import middle_and_width
from ..importance.ridge import CLIMBS_PER_ROUND, FIRST_CLIMBS, ROUNDS, Ridge
from ..lifetime.starts import likely_modes

STARTS = 64
FIRST_VARIANCE = 0.25
LEAST_GAIN, MOST_STEPS = 1e-9, 200
FEWEST_BESIDE_JUMP, NUDGE = 2, 1e-12
"""With one failure after a change, the likelihood could have no bound."""
FINER = 0.01
"""Differences of an exact gradient can take this share of the step that those of a value would need."""


class Link(NamedTuple):
    """A number's `value` at a coordinate, the inverse, and the derivative.

    Beyond the coordinate's `limits` the values repeat, as in a mirror, so a maximum there is a regular one.
    """

    value: Callable[[Array], Array]
    coordinate: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    limits: tuple[float, float] = REAL


VARIANCE_LINK = Link(np.square, np.sqrt, lambda x: 2 * x, POSITIVE)
SHARE_LINK = Link(
    lambda x: np.sin(x) ** 2, lambda y: np.arcsin(y**0.5), lambda x: np.sin(2 * x), (0, np.pi / 2)
)


def along(axis: Axis) -> Link:
    return Link(axis.value, axis.coordinate, lambda x: np.exp(axis.log_slope(x)))


def linear(width: float) -> Link:
    return Link(lambda x: x * width, lambda y: y / width, partial(np.full_like, fill_value=width))


class Likelihood:
    """`links` has an entry for each number that is estimated. The priors only supply the `starts`."""

    def __init__(self, model: EventModel, data: Any) -> None:
        self.model, self.data = model, data
        stated: Any = model.bind(data)
        priors = stated.priors
        rough = stated.rough_estimates() if isinstance(stated, RecurrenceProblem) else {}
        lacking = rough.keys() - priors.keys() - model.space.fixed.keys()
        needs_priors = lacking and not stated.is_variant
        self.problem = _with_proper_priors(model, lacking).bind(data) if needs_priors else stated
        self.problem.require_posterior()
        posterior = FAMILIES[type(data)].posterior_of(self.problem)

        values: dict[str, Any] = rough or _drawn(model, data, priors)
        self.links = {name: _link(model, name, priors, values[name]) for name in model.space.free}
        for variable, regression in learnt_regressions(model, data).items():
            for label, width in zip(regression.labels, regression.widths, strict=True):
                self.links[f"{variable}[{label}]"], values[f"{variable}[{label}]"] = linear(width), 0.0
        if isinstance(model, RecurrenceModel) and model.frailty:
            self.links[VARIANCE], values[VARIANCE] = VARIANCE_LINK, FIRST_VARIANCE

        starts = self.coordinates(
            np.column_stack(np.broadcast_arrays(*(values[name] for name in self.links)))
        )
        self.starts = np.where(np.isnan(starts), 0.0, starts)  # A draw may lie below a floor.
        self._traced = posterior.log_likelihood_of(self._by_variable, len(self.links))

    def natural(self, points: np.ndarray) -> np.ndarray:
        return _by_column([link.value for link in self.links.values()], points)

    def coordinates(self, numbers: np.ndarray) -> np.ndarray:
        return _by_column([link.coordinate for link in self.links.values()], numbers)

    def slopes(self, points: np.ndarray) -> np.ndarray:
        return _by_column([link.slope for link in self.links.values()], points)

    def values(self, point: np.ndarray) -> Values:
        """Each variable as one row of elements, in the form that the model's formulas take."""
        values = self._by_variable(self.natural(point))
        return {name: np.reshape(value, (1, -1)) for name, value in values.items()}

    @np.errstate(all="ignore")
    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log likelihood at each point, and its gradient."""
        with small_steps_on_cpu(), jax.enable_x64(True):
            found = [_with_gradient(self._traced, numbers) for numbers in self.natural(points)]
        heights, gradients = map(np.array, zip(*found, strict=True))
        return np.where(np.isfinite(heights), heights, -np.inf), gradients * self.slopes(points)

    def maximum(self, start: np.ndarray, held: int | None = None) -> Peak:
        """Over all the coordinates but the one that is `held`, which the information leaves out."""
        is_free = np.arange(len(start)) != held
        axes = np.eye(len(start))[is_free]
        origin = np.where(is_free, 0.0, start)

        def expand(free: np.ndarray, steps: np.ndarray) -> Quadratic:
            point, shifts = origin + free @ axes, FINER * steps[:, None] * axes
            heights, gradients = self(np.vstack([point, point + shifts, point - shifts]))
            ahead, behind = np.split(gradients[1:, is_free], 2)
            information = (behind - ahead) / (2 * FINER * steps[:, None])
            return Quadratic(float(heights[0]), gradients[0, is_free], (information + information.T) / 2)

        peak = maximise(expand, start[is_free], LEAST_GAIN, MOST_STEPS)
        return peak._replace(point=origin + peak.point @ axes)

    def maximum_over_jumps(self, name: str) -> Peak:
        """The best age for a jump is at a failure, or just before one. It has no curvature."""
        ages = np.repeat(self.data.end, self.data.failures)
        ages = np.unique(np.sort(ages)[FEWEST_BESIDE_JUMP - 1 : -FEWEST_BESIDE_JUMP])
        if not len(ages):
            raise DataError(f"An estimate of {name} needs {FEWEST_BESIDE_JUMP} failures on each side of it.")
        axis, places = list(self.links).index(name), np.log(np.outer(ages, [1 - NUDGE, 1 + NUDGE])).ravel()

        def height_at(points: np.ndarray) -> np.ndarray:
            return np.nan_to_num(self._traced.each(self.natural(points)), nan=-np.inf)

        ridge = Ridge(height_at, axis, *middle_and_width(self.starts))
        ridge.climb(places[:: len(places) // FIRST_CLIMBS + 1])
        for _ in range(ROUNDS):
            highest = places[np.argsort(-height_at(ridge.points(places)))[:CLIMBS_PER_ROUND]]
            ridge.climb(highest)
        peak = max(
            (self.maximum(start, axis) for start in ridge.points(highest)), key=lambda peak: peak.value
        )
        information = np.eye(len(self.links))
        information[np.ix_(*[np.arange(len(self.links)) != axis] * 2)] = peak.information
        return peak._replace(information=information)

    def _by_variable(self, numbers: Array) -> Values:
        """A parameter is one number, and an effect a vector."""
        variables = np.array([name.partition("[")[0] for name in self.links])
        values = {}
        for variable in dict.fromkeys(variables.tolist()):
            positions = np.flatnonzero(variables == variable)
            values[variable] = numbers[positions[0] if variable in self.links else positions]
        return self.model.space.completed(values)


# A climb takes so few gradients that optimising their code would cost more than it saves.
@partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})
def _with_gradient(function: Traced, numbers: Array) -> tuple[Array, Array]:
    return jax.value_and_grad(function)(numbers)


@np.errstate(all="ignore")
def _by_column(functions: list[Callable[[Array], Array]], table: np.ndarray) -> np.ndarray:
    return np.array([function(column) for function, column in zip(functions, table.T, strict=True)]).T


def _with_proper_priors(model: EventModel, lacking: set[str]) -> EventModel:
    """Any will do. Without them the posterior may not exist, though the likelihood has a maximum."""
    if isinstance(model, RecurrenceModel) and model.prior_structure.is_joint:
        model = model.with_prior(Noninformative())
    return model.with_prior(dict.fromkeys(lacking, dist.LogNormal()))


def _drawn(model: EventModel, data: Any, priors: Mapping[str, Distribution]) -> dict[str, Array]:
    """From the priors, but for the first few, which lie where a mode may hide."""
    rng = np.random.default_rng(0)
    values = {name: np.array(draw(priors[name], (STARTS,), rng)) for name in model.space.free}
    if isinstance(model, LifetimeModel):
        for row, hint in enumerate(likely_modes(model, data)):
            for name in hint.keys() & values.keys():
                values[name][row] = hint[name]
    return values


def _link(model: EventModel, name: str, priors: Mapping[str, Distribution], starts: np.ndarray) -> Link:
    limits = model.space.ranges.get(name) or range_of(priors[name])
    if isinstance(limits, Closed):
        return SHARE_LINK
    if name.endswith("_spread"):  # It may be 0.
        width = float(np.median(starts))
        return Link(lambda x: abs(x) * width, lambda y: y / width, lambda x: np.sign(x) * width, POSITIVE)
    if limits == REAL:
        return linear(float(np.std(starts)))
    low, high = limits
    return along(Axis(model.space.floors.get(name, low), high))
