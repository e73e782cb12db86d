"""A plain `pymc.Model`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...models.core import pm
from ...models.core.problem import Problem
from ...models.math import Array
from ..core.draws import FlatDraws
from ..engines import pymc
from ..engines.coordinates import free_name
from ..engines.settings import CannotSample, Draws, Settings
from ..importance import engine as importance
from ..posterior import Posterior
from . import by_terms
from .source import KEPT_POINTWISE, POINTWISE, Source, extended_by

JITTER = 1.5
"""The standard deviation of the scattered points around PyMC's own start, on its unconstrained scale."""


class PyMCSource(Source):
    engines = ("pymc", "importance")

    @classmethod
    def of(cls, graph: Any, data: Any) -> Self:
        built = [graph.priorzoo_problem] if hasattr(graph, "priorzoo_problem") else []
        base = extended_by(built, data, graph.named_vars)
        observed = [variable.name for variable in [*graph.observed_RVs, *graph.potentials]]
        variables = [variable.name for variable in [*graph.free_RVs, *graph.deterministics]]
        names = [*variables, *observed, *({POINTWISE} & graph.named_vars.keys())]
        outputs = graph.replace_rvs_by_values([graph[name].shape for name in names])
        shapes_at = graph.compile_fn(
            outputs, inputs=graph.value_vars, on_unused_input="ignore", mode="FAST_COMPILE"
        )
        found = shapes_at(graph.initial_point())
        shapes = {name: tuple(map(int, shape)) for name, shape in zip(names, found, strict=True)}
        dims = {name: tuple(dims) for name, dims in graph.named_vars_to_dims.items()}
        return cls(graph, data, base, shapes, observed, dims, graph.coords)

    @property
    def removable(self) -> str | None:
        return None if self.code.discrete_value_vars else super().removable

    def observation(self, name: str) -> tuple[Array, type] | None:
        variable = self.code[name]
        if variable not in self.code.observed_RVs:
            return None
        return self.code.rvs_to_values[variable].eval(mode="FAST_COMPILE"), type(variable.owner.op)

    def sample(self, engine: str, problem: Problem, settings: Settings) -> Draws:
        graph, settings = self.code, settings.with_defaults()
        if self.extended is not None and not graph.discrete_value_vars:
            posterior = self.posterior_of(problem)
            graph = pymc.in_coordinates(graph, posterior, self._initial_point(posterior), self.reported)
        with pymc.without_noise():
            if engine == "pymc":
                draws = pymc.run(graph, self.reported, settings)
            elif graph.discrete_value_vars:
                raise CannotSample("it has discrete variables")
            else:
                draws = importance.sample(GraphPosterior(problem, graph=graph), settings)
            if self.pointwise is None:
                return draws
            return replace(draws, variables=draws.variables | {KEPT_POINTWISE: self._scored(draws)})

    def program(self, removable: str, draws: FlatDraws) -> by_terms.Program:
        graph, term = self.code, self.code[removable]
        others = [each for each in [*graph.basic_RVs, *graph.potentials] if each is not term]
        evaluate = _at_points(graph, [graph.logp(others), graph.logp([term], sum=False)[0]])

        def parts(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            rest, terms = evaluate(points)
            return rest, np.array(list(map(self.by_row, terms)))

        def unconstrained(variable: Any) -> Array:
            transform = graph.rvs_to_transforms[variable]
            return variable if transform is None else transform.forward(variable, *variable.owner.inputs)

        point = pm.math.concatenate([unconstrained(variable).ravel() for variable in graph.free_RVs])
        return by_terms.Program(parts, self._at_draws(point, {name: draws.shaped(name) for name in draws}))

    def _initial_point(self, posterior: Posterior) -> dict[str, np.ndarray]:
        initial, point = self.code.initial_point(), {}
        for variable in self.code.free_RVs:
            usual = initial[self.code.rvs_to_values[variable].name]
            is_moved = posterior.coordinates.moves(variable.name)
            point[free_name(variable.name)] = np.zeros_like(usual) if is_moved else usual
        return point

    def _scored(self, draws: Draws) -> np.ndarray:
        """The terms of `pointwise`, as chains by draws by rows."""
        term = self.code[self.pointwise]
        if term in self.code.observed_RVs:
            term = pm.logprob.conditional_logp(self._values)[self._values[term]]
        flat = {name: np.concatenate(values) for name, values in draws.variables.items()}
        rows = [self.by_row(terms) for terms in self._at_draws(term, flat)]
        return np.reshape(rows, (*draws.variables[self.reported[0]].shape[:2], -1))

    @cached_property
    def _values(self) -> dict[Any, Array]:
        """A blank for each free variable, and the data of each observed one."""
        blanks = {variable: variable.type() for variable in self.code.free_RVs}
        return blanks | {variable: self.code.rvs_to_values[variable] for variable in self.code.observed_RVs}

    def _at_draws(self, expression: Array, draws: Mapping[str, np.ndarray]) -> np.ndarray:
        """The variables are replaced as PyMC's own densities do it. A copy of one would be drawn afresh."""
        from pymc.logprob.utils import replace_rvs_by_values

        free = self.code.free_RVs
        [filled] = replace_rvs_by_values([expression], rvs_to_values=self._values)
        evaluate = pm.compile([self._values[each] for each in free], filled, on_unused_input="ignore")
        return np.array(list(map(evaluate, *(draws[each.name] for each in free))))


@dataclass(frozen=True, eq=False, kw_only=True)
class GraphPosterior(Posterior):
    """A point holds the value variables of a `pymc.Model`, which must be continuous."""

    graph: Any

    @cached_property
    def origin(self) -> np.ndarray:
        point = self.graph.initial_point()
        return np.concatenate([np.ravel(point[value.name]) for value in self.graph.value_vars])

    @cached_property
    def size(self) -> int:
        return len(self.origin)

    @cached_property
    def _log_density(self) -> Callable[[np.ndarray], list[np.ndarray]]:
        return _at_points(self.graph, [self.graph.logp()])

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return self._log_density(points)[0].astype(float)

    def variables(self, points: np.ndarray) -> dict[str, np.ndarray]:
        names = [name for name in self.names if name != KEPT_POINTWISE]
        outputs = self.graph.replace_rvs_by_values([self.graph[name] for name in names])
        return dict(zip(names, _at_points(self.graph, outputs)(points), strict=True))

    def scattered(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.origin + rng.normal(0, JITTER, (count, self.size))

    def hints(self, rng: np.random.Generator) -> np.ndarray:
        return self.origin[None]


def _at_points(graph: Any, outputs: Sequence[Array]) -> Callable[[np.ndarray], list[np.ndarray]]:
    """The function that gives each output, with a first axis of points."""
    outputs, joined = pm.pytensorf.join_nonshared_inputs(graph.initial_point(), outputs, graph.value_vars)
    evaluate = pm.compile([joined], outputs, on_unused_input="ignore")
    return lambda points: [np.array(column) for column in zip(*map(evaluate, points), strict=True)]
