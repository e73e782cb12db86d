"""A plain `pymc.Model`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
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
from .program import POINT, Program, Weighted
from .source import KEPT_POINTWISE, POINTWISE, Source, extended_by, likelihoods_in, row_values

JITTER = 1.5
"""The standard deviation of the scattered points around PyMC's own start, on its unconstrained scale."""


class PyMCSource(Source):
    engines = ("pymc", "importance")

    @classmethod
    def of(cls, graph: Any, data: Any) -> Self:
        heard = getattr(graph, "priorzoo_heard", ())
        base = extended_by(heard, data, graph.named_vars)
        observed = [variable.name for variable in [*graph.observed_RVs, *graph.potentials]]
        variables = [variable.name for variable in [*graph.free_RVs, *graph.deterministics]]
        names = [*variables, *observed, *({POINTWISE} & graph.named_vars.keys())]
        tensors = {name: graph[name] for name in names} | _as_tensors(row_values(heard))
        outputs = graph.replace_rvs_by_values([each.shape for each in tensors.values()])
        shapes_at = graph.compile_fn(
            outputs, inputs=graph.value_vars, on_unused_input="ignore", mode="FAST_COMPILE"
        )
        found = shapes_at(graph.initial_point())
        shapes = {name: tuple(map(int, shape)) for name, shape in zip(tensors, found, strict=True)}
        dims = {name: tuple(dims) for name, dims in graph.named_vars_to_dims.items()}
        return cls(graph, data, base, shapes, observed, dims, graph.coords, likelihoods_in(heard))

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
            flat = {name: np.concatenate(values) for name, values in draws.variables.items()}
            kept = {
                name: each.reshape(settings.chains, -1, *each.shape[1:])
                for name, each in self._kept_at(flat).items()
            }
            return replace(draws, variables=draws.variables | kept)

    def draw_prior(self, problem: Problem, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        with pymc.without_noise():
            drawn = pm.draw([self.code[name] for name in self.reported], count, random_seed=rng)
            variables = dict(zip(self.reported, drawn, strict=True))
            return variables | self._kept_at(variables)

    def improper(self) -> list[str]:
        return [each.name for each in self.code.free_RVs if "Flat" in type(each.owner.op).__name__]

    def program(self, problem: Problem, draws: FlatDraws) -> Program:
        return PyMCProgram(problem, draws, self, [each.get_value() for each in self._shared])

    @property
    def _shared(self) -> list[Any]:
        return [each for each in self.code.named_vars.values() if hasattr(each, "get_value")]

    def require_data(self, fitted: list[np.ndarray]) -> None:
        if not all(
            np.array_equal(each.get_value(), old) for each, old in zip(self._shared, fitted, strict=True)
        ):
            raise ValueError("The data of this pymc.Model have changed since it was fitted. Fit it again.")

    def _initial_point(self, posterior: Posterior) -> dict[str, np.ndarray]:
        initial, point = self.code.initial_point(), {}
        for variable in self.code.free_RVs:
            usual = initial[self.code.rvs_to_values[variable].name]
            is_moved = posterior.coordinates.moves(variable.name)
            point[free_name(variable.name)] = np.zeros_like(usual) if is_moved else usual
        return point

    def _kept_at(self, draws: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        values = _as_tensors(self.kept_values(self.likelihoods))
        kept = {name: self.at_draws(each, draws) for name, each in values.items()}
        if self.pointwise is None:
            return kept
        term = self.code[self.pointwise]
        if term in self.code.observed_RVs:
            term = pm.logprob.conditional_logp(self._values)[self._values[term]]
        return kept | {KEPT_POINTWISE: np.array([self.by_row(terms) for terms in self.at_draws(term, draws)])}

    @cached_property
    def _values(self) -> dict[Any, Array]:
        """A blank for each free variable, and the data of each observed one."""
        blanks = {variable: variable.type() for variable in self.code.free_RVs}
        return blanks | {variable: self.code.rvs_to_values[variable] for variable in self.code.observed_RVs}

    def at_draws(self, expression: Array, draws: Mapping[str, np.ndarray]) -> np.ndarray:
        """The variables are replaced as PyMC's own densities do it. A copy of one would be drawn afresh."""
        from pymc.logprob.utils import replace_rvs_by_values

        free = self.code.free_RVs
        [filled] = replace_rvs_by_values([expression], rvs_to_values=self._values)
        evaluate = pm.compile([self._values[each] for each in free], filled, on_unused_input="ignore")
        return np.array(list(map(evaluate, *(draws[each.name] for each in free))))


@dataclass(frozen=True, eq=False)
class PyMCProgram(Program):
    """`fitted` holds the values that the graph's mutable data had."""

    source: PyMCSource
    fitted: list[np.ndarray]

    @cached_property
    def _terms(self) -> list[Array]:
        graph = self.source.code
        term = graph[self.source.removable]
        others = [each for each in [*graph.basic_RVs, *graph.potentials] if each is not term]
        return [graph.logp(others), graph.logp([term], sum=False)[0]]

    @cached_property
    def _evaluate(self) -> Callable[[np.ndarray], list[np.ndarray]]:
        return _at_points(self.source.code, self._terms)

    def parts(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self.source.require_data(self.fitted)
        with pymc.without_noise():
            rest, terms = self._evaluate(points)
        return rest, np.array(list(map(self.source.by_row, terms)))

    @cached_property
    def points(self) -> np.ndarray:
        graph = self.source.code

        def unconstrained(variable: Any) -> Array:
            transform = graph.rvs_to_transforms[variable]
            return variable if transform is None else transform.forward(variable, *variable.owner.inputs)

        point = pm.math.concatenate([unconstrained(variable).ravel() for variable in graph.free_RVs])
        with pymc.without_noise():
            return self.source.at_draws(point, self.draws.with_own_axes())

    def by_nuts(self, weighted: Weighted, settings: Settings) -> Draws:
        from pytensor.graph.replace import graph_replace

        self.source.require_data(self.fitted)
        graph, counts = self.source.code, self.source.counts
        outputs, joined = pm.pytensorf.join_nonshared_inputs(
            graph.initial_point(), self._terms, graph.value_vars
        )
        is_by_row = prod(self.source.shapes[str(self.source.removable)]) == len(counts)
        weights = weighted.weights if is_by_row else np.repeat(weighted.weights, counts)
        with pm.Model(model=None) as reweighted:
            point = pm.Flat(POINT, shape=weighted.size)
            rest, terms = graph_replace(outputs, {joined: point})
            pm.Potential("density", rest + pm.math.where(weights > 0, weights * terms.ravel(), 0.0).sum())
        starts = [{POINT: start} for start in weighted.starts(settings)]
        return pymc.run(reweighted, [POINT], settings, initvals=starts, init="adapt_diag")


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
        names = [name for name in self.problem.dims if name in self.graph.named_vars]
        outputs = self.graph.replace_rvs_by_values([self.graph[name] for name in names])
        return dict(zip(names, _at_points(self.graph, outputs)(points), strict=True))

    def scattered(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.origin + rng.normal(0, JITTER, (count, self.size))

    def hints(self, rng: np.random.Generator) -> np.ndarray:
        return self.origin[None]


def _as_tensors(values: Mapping[str, Array]) -> dict[str, Array]:
    return {name: pm.pytensorf.pt.as_tensor(value).astype("float64") for name, value in values.items()}


def _at_points(graph: Any, outputs: Sequence[Array]) -> Callable[[np.ndarray], list[np.ndarray]]:
    """The function that gives each output, with a first axis of points."""
    outputs, joined = pm.pytensorf.join_nonshared_inputs(graph.initial_point(), outputs, graph.value_vars)
    evaluate = pm.compile([joined], outputs, on_unused_input="ignore")
    return lambda points: [np.array(column) for column in zip(*map(evaluate, points), strict=True)]
