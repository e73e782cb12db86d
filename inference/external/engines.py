"""A plain model is sampled by its own library's NUTS, or importance sampling.

If it extends a zoo model, it borrows that model's coordinates.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...models.core import pm
from ...models.core.problem import Problem
from ..engines import nuts, pymc
from ..engines.coordinates import free_name
from ..engines.settings import Draws, Engine, Settings
from ..importance import engine as importance
from ..importance.graph import sample as sample_graph
from ..posterior import Posterior
from .families import FAMILIES
from .model import KEPT_POINTWISE, External


def engines_for(model: External) -> dict[str, Engine]:
    """The engines that apply, best first."""
    if model.library == "PyMC":
        return {"pymc": partial(_sample_pymc, pymc.run), "importance": partial(_sample_pymc, sample_graph)}
    return {
        "nuts": partial(_sample_numpyro, nuts.sample),
        "importance": partial(_sample_numpyro, importance.sample),
    }


def _posterior_of(problem: Problem) -> Posterior:
    extended = problem.model.source.extended
    if extended is None:
        return Posterior(problem)
    of_base = FAMILIES[type(problem.data)].posterior_of(extended)
    return Posterior(problem, of_base.coordinates, of_base.aids)


def _sample_numpyro(sample: Callable[..., Draws], problem: Problem, settings: Settings) -> Draws:
    fixed = problem.model.source.fixed
    sampled = replace(problem, dims={name: dims for name, dims in problem.dims.items() if name not in fixed})
    draws = sample(_posterior_of(sampled), settings)
    leading = draws.stats["lp"].shape
    constants = {name: np.broadcast_to(value, (*leading, *value.shape)) for name, value in fixed.items()}
    return replace(draws, variables=draws.variables | constants)


def _sample_pymc(sample: Callable[..., Draws], problem: Problem, settings: Settings) -> Draws:
    source = problem.model.source
    names = [name for name in problem.dims if name != KEPT_POINTWISE]
    graph = source.code
    if source.extended is not None and not graph.discrete_value_vars:
        posterior = _posterior_of(problem)
        graph = pymc.in_coordinates(graph, posterior, _initial_point(posterior), names)
    draws = sample(graph, names, settings.with_defaults())
    if source.pointwise is None:
        return draws
    return replace(draws, variables=draws.variables | {KEPT_POINTWISE: _pointwise(problem, draws)})


def _initial_point(posterior: Posterior) -> dict[str, np.ndarray]:
    graph = posterior.problem.model.source.code
    initial = graph.initial_point()
    point = {}
    for variable in graph.free_RVs:
        usual = initial[graph.rvs_to_values[variable].name]
        is_moved = posterior.coordinates.moves(variable.name)
        point[free_name(variable.name)] = np.zeros_like(usual) if is_moved else usual
    return point


def _pointwise(problem: Problem, draws: Draws) -> np.ndarray:
    """The variables are replaced as PyMC's own densities do it. A copy of one would be drawn afresh."""
    import pytensor
    from pymc.logprob.utils import replace_rvs_by_values

    source = problem.model.source
    graph = source.code
    blanks = {variable: variable.type() for variable in graph.free_RVs}
    values = blanks | {variable: graph.rvs_to_values[variable] for variable in graph.observed_RVs}
    term = graph[source.pointwise]
    if term in graph.observed_RVs:
        term = pm.logprob.conditional_logp(values)[values[term]]
    else:
        [term] = replace_rvs_by_values([term], rvs_to_values=values)
    with pymc.without_noise():
        evaluate = pytensor.function(list(blanks.values()), term.ravel(), on_unused_input="ignore")
    free = [draws.variables[variable.name] for variable in graph.free_RVs]
    leading = free[0].shape[:2]
    terms = [source.by_row(evaluate(*(each[draw] for each in free))) for draw in np.ndindex(leading)]
    return np.reshape(terms, (*leading, -1))
