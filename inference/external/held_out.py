"""Repair a plain model's doubtful scores as it is fitted, since its fit will not keep the code."""

from typing import Any

import numpy as np

from ...data import Expression
from ...models.core import pm
from ..core.by_terms import Program, in_numpyro
from ..core.draws import FlatDraws
from ..core.loo import COLUMNS, ELPD, PARETO_K, P
from ..core.repair import Densities, is_affordable, repaired
from ..core.scorer import Scorer
from ..engines.pymc import without_noise
from .families import FAMILIES
from .model import Source


def repairs_of(source: Source, scorer: Scorer) -> list[list[float]]:
    """For each score that was mended, its position among the scores, its elpd and its p."""
    if (
        source.removable is None
        or isinstance(scorer.data, Expression)
        or not is_affordable(len(source.counts))
    ):
        return []
    try:
        scores = scorer.leave_out(scorer.units[0])
    except ValueError:  # Too few draws or observations. LOO says so if it is asked for.
        return []

    def densities_for(_: np.ndarray) -> Densities:
        if scorer.model.library == "PyMC":
            program = _in_pymc(source, scorer.draws)
        else:
            program = in_numpyro(source.code, str(source.removable), source.by_row, scorer.draws)
        return program.densities(source.counts, FAMILIES[type(scorer.data)].scored(scorer.data))

    found = scores.pointwise[COLUMNS].to_numpy()
    with without_noise():
        mended = repaired(found, scores.most_k, len(source.counts), densities_for, scorer.seed)
    changed = np.flatnonzero(mended[:, PARETO_K] < found[:, PARETO_K])
    return [[int(row), float(mended[row, ELPD]), float(mended[row, P])] for row in changed]


def _in_pymc(source: Source, draws: FlatDraws) -> Program:
    from pymc.logprob.utils import replace_rvs_by_values

    graph, term = source.code, source.code[source.removable]
    others = [each for each in [*graph.basic_RVs, *graph.potentials] if each is not term]
    outputs = [graph.logp(others), graph.logp([term], sum=False)[0].ravel()]
    values = [graph.rvs_to_values[variable] for variable in graph.free_RVs]
    outputs, joined = pm.pytensorf.join_nonshared_inputs(graph.initial_point(), outputs, values)
    evaluate = pm.compile([joined], outputs, on_unused_input="ignore")

    def parts(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rest, rows = zip(*map(evaluate, points), strict=True)
        return np.array(rest), np.array([source.by_row(each) for each in rows])

    def unconstrained(variable: Any) -> Any:
        transform = graph.rvs_to_transforms[variable]
        return (
            variable if transform is None else transform.forward(variable, *variable.owner.inputs)
        ).ravel()

    blanks = {variable: variable.type() for variable in graph.free_RVs}
    free = replace_rvs_by_values(list(map(unconstrained, graph.free_RVs)), rvs_to_values=blanks)
    point_at = pm.compile(list(blanks.values()), pm.math.concatenate(free), on_unused_input="ignore")
    columns = [draws.shaped(variable.name) for variable in graph.free_RVs]
    return Program(parts, np.array([point_at(*draw) for draw in zip(*columns, strict=True)]))
