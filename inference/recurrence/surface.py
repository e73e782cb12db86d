"""The posterior of a recurrence model with a prior for each parameter, in NumPy."""

import numpy as np

from ...models.core.priors import POSITIVE, bounds, draw, log_density
from ...models.core.problem import Values
from ...models.recurrence.base import RecurrenceProblem
from ..engines.settings import Draws, Settings
from ..engines.whitening import Whitening
from ..importance import engine
from ..importance.modes import find_modes
from ..importance.surface import Axis, Layout, Surface
from .likelihood import GapLikelihood

NOTABLE_MODE = 0.01
"""A share of the posterior."""


class RecurrenceSurface(Surface):
    def __init__(self, problem: RecurrenceProblem) -> None:
        self.problem, self.model = problem, problem.model
        self.priors = self.model.priors_for(problem.data)
        self.history = self.model.history_of(problem.data, problem.seen)
        self.gaps = self.model.gaps_of(problem.data, problem.seen).informative()
        self.whitening = Whitening.of(self.model, problem.data)
        axes = {}
        for name in (*self.model.latent_names(problem.data), *self.priors):
            low, high = map(float, bounds(self.priors[name]) if name in self.priors else POSITIVE)
            axes[name] = Axis(low, high, self.whitening.sizes.get(name, self.history.size))
        self.layout = Layout(axes)

    @property
    def size(self) -> int:
        return self.layout.size

    def log_density(self, points: np.ndarray) -> np.ndarray:
        latent, total = self.whitening.placed(*self.layout.values(points))
        total += sum(log_density(prior, latent[name]).sum(axis=1) for name, prior in self.priors.items())
        improper = latent.keys() - self.priors.keys()
        total += sum(self.model.log_improper_prior(name, latent).sum(axis=1) for name in improper)
        values = latent | self.model.values_from(latent, self.problem.constants)
        return total + GapLikelihood(self.model, self.problem.data, values, len(points)).together(self.gaps)

    def variables(self, points: np.ndarray) -> dict[str, np.ndarray]:
        latent = self.whitening.placed(*self.layout.values(points))[0]
        parameters = self.model.values_from(latent, self.problem.constants)
        shape = (len(points), self.history.size)
        values = latent | {name: np.broadcast_to(value, shape) for name, value in parameters.items()}
        return {
            name: values[name] if dims else values[name][:, 0] for name, dims in self.problem.dims.items()
        }

    def scattered(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """A parameter with an improper prior lies around its rough estimate."""
        size = (count, self.history.size)
        effects = self.whitening.scattered(count, rng)
        drawn = {name: draw(prior, size, rng) for name, prior in self.priors.items() if name not in effects}
        for name in self.layout.axes:
            if name not in self.priors:
                drawn[name] = self._rough()[name] * rng.lognormal(size=size)
        return self.layout.points(drawn | self.whitening.freed(effects))

    def hints(self, rng: np.random.Generator) -> np.ndarray:
        if not (rough := self._rough()):
            return super().hints(rng)
        at_origin = {name: axis.value(np.zeros((1, axis.width))) for name, axis in self.layout.axes.items()}
        return self.layout.points({**at_origin, **rough})

    def _rough(self) -> Values:
        if (estimates := self.model.rough_estimates(self.history)) is None:
            return {}
        values = self.model.completed({name: value[None] for name, value in estimates.items()})
        return values | self.model.other_forms(self.problem, values)


def starts_in_every_mode(problem: RecurrenceProblem, settings: Settings) -> list[Values] | None:
    """For each chain, where repairs matter. Chains that cannot pass between the modes then disagree."""
    model = problem.model
    if not (model.repairs_matter and model.pooled) or model.has_own_declaration:
        return None
    surface = RecurrenceSurface(problem)
    peaks = find_modes(surface, np.random.default_rng(settings.seed)).peaks
    at_modes = surface.variables(peaks.centre[peaks.share > NOTABLE_MODE])
    modes = [{name: values[i] for name, values in at_modes.items()} for i in range(len(at_modes["shape"]))]
    return [modes[chain % len(modes)] for chain in range(settings.with_defaults().chains)]


def sample(problem: RecurrenceProblem, settings: Settings) -> Draws:
    problem.model.require_portable_formula()
    return engine.sample(RecurrenceSurface(problem), settings)
