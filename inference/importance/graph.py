"""The surface of any `pymc.Model` whose free variables are continuous."""

from typing import Any

import numpy as np

from ...models.core import pm
from ..engines.pymc import without_noise
from ..engines.settings import CannotSample, Draws, Settings
from . import engine
from .surface import Surface

JITTER = 1.5
"""The standard deviation of the scattered points around PyMC's own start, on its unconstrained scale."""


class GraphSurface(Surface):
    def __init__(self, graph: Any, names: list[str]) -> None:
        if graph.discrete_value_vars:
            raise CannotSample("it has discrete variables")
        point = graph.initial_point()
        self.names = names
        self.start = np.concatenate([np.ravel(point[value.name]) for value in graph.value_vars])
        engine.require_few_parameters(self.size)
        outputs = [graph.logp(), *graph.replace_rvs_by_values([graph[name] for name in names])]
        (log_density, *variables), joined = pm.pytensorf.join_nonshared_inputs(
            point, outputs, graph.value_vars
        )
        self._log_density = pm.compile([joined], log_density, on_unused_input="ignore")
        self._variables = pm.compile([joined], variables, on_unused_input="ignore")

    @property
    def size(self) -> int:
        return len(self.start)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return np.array([self._log_density(point) for point in points], dtype=float)

    def variables(self, points: np.ndarray) -> dict[str, np.ndarray]:
        columns = zip(*map(self._variables, points), strict=True)
        return dict(zip(self.names, map(np.array, columns), strict=True))

    def scattered(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.start + rng.normal(0, JITTER, (count, self.size))

    def hints(self, rng: np.random.Generator) -> np.ndarray:
        return self.start[None]


def sample(graph: Any, names: list[str], settings: Settings) -> Draws:
    with without_noise():
        return engine.sample(GraphSurface(graph, names), settings)
