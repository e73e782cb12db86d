"""The posterior of a recurrence model with a prior for each parameter, in NumPy."""

import numpy as np

from ...models.core.priors import POSITIVE, bounds, draw, log_density
from ...models.core.problem import Values
from ...models.recurrence.base import RecurrenceProblem
from ..core.loo import chunks
from ..engines.settings import Draws, Settings
from ..importance import engine
from ..importance.surface import Axis, Layout, Surface


class RecurrenceSurface(Surface):
    def __init__(self, problem: RecurrenceProblem) -> None:
        self.problem, self.model = problem, problem.model
        self.priors = self.model.priors_for(problem.data)
        self.history = self.model.history_of(problem.data, problem.seen)
        ranges = {
            name: bounds(self.priors[name]) if name in self.priors else POSITIVE
            for name in self.model.latent_names(problem.data)
        }
        self.layout = Layout(
            {name: Axis(float(low), float(high), self.history.size) for name, (low, high) in ranges.items()}
        )

    @property
    def size(self) -> int:
        return self.layout.size

    def log_density(self, points: np.ndarray) -> np.ndarray:
        latent, total = self.layout.values(points)
        total += sum(log_density(prior, latent[name]).sum(axis=1) for name, prior in self.priors.items())
        improper = latent.keys() - self.priors.keys()
        total += sum(self.model.log_improper_prior(name, latent).sum(axis=1) for name in improper)
        values = self.model.values_from(latent, self.problem.constants)
        for rows in chunks(np.arange(len(self.history.gaps.end)), len(points)):
            gaps = self.history.gaps.take(rows)
            total += self.model.gap_log_likelihood(gaps, self.model.of_processes(values, gaps.process)).sum(
                axis=1
            )
        return total

    def variables(self, points: np.ndarray) -> dict[str, np.ndarray]:
        values = self.model.values_from(self.layout.values(points)[0], self.problem.constants)
        shape = (len(points), self.history.size)
        values = {name: np.broadcast_to(value, shape) for name, value in values.items()}
        return {
            name: values[name] if dims else values[name][:, 0] for name, dims in self.problem.dims.items()
        }

    def scattered(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """A parameter with an improper prior lies around its rough estimate."""
        size = (count, self.history.size)
        drawn = {name: draw(prior, size, rng) for name, prior in self.priors.items()}
        for name in (name for name in self.layout.axes if name not in drawn):
            drawn[name] = self._rough()[name] * rng.lognormal(size=size)
        return self.layout.points(drawn)

    def hints(self, rng: np.random.Generator) -> np.ndarray:
        rough = self._rough()
        return self.layout.points(rough) if rough else super().hints(rng)

    def _rough(self) -> Values:
        if (estimates := self.model.rough_estimates(self.history)) is None:
            return {}
        values = self.model.completed({name: value[None] for name, value in estimates.items()})
        if self.model.auxiliary_dims(self.problem.data):
            values |= self.model.auxiliary_draws(self.problem, values)
        return values


def sample(problem: RecurrenceProblem, settings: Settings) -> Draws:
    problem.model.require_portable_formula()
    return engine.sample(RecurrenceSurface(problem), settings)
