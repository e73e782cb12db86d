"""The posterior of a path of wear, without the units' own starts and rates; its engines and its LOO."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...data import Degradation
from ...models import DegradationPath, math
from ...models.core.model import translates_to_pymc
from ...models.core.problem import Values
from ...models.degradation.marginal import INDICES, OwnWear
from ...models.degradation.problem import WearProblem
from ...models.degradation.readings import Readings
from ...models.math import Array
from ..engines import nuts, pymc, slices
from ..engines.coordinates import Whitened, whitened_in
from ..engines.settings import Draws, Engine, Settings
from ..engines.whitening import Whitening
from ..importance import engine as importance
from ..posterior import Posterior
from ..scoring import folds
from ..scoring.evidence import NO_EVIDENCE, Evidence
from ..scoring.groups import by_integration, by_sums
from ..scoring.loo import Loo, chunks, most_pareto_k, pointwise, psis
from ..scoring.repair import Densities
from ..scoring.scorer import Scorer


class Aids(NamedTuple):
    """`counts` is 1 for each unit that the fit sees, and 0 for one that is held out."""

    readings: Readings
    counts: Array
    whitening: Whitening


@dataclass(frozen=True)
class Marginal(Whitened):
    model: DegradationPath

    @property
    def integrated(self) -> tuple[str, ...]:
        return ("rate", "head_start")

    def log_likelihood(self, values: Values, aids: Aids) -> Array:
        readings = aids.readings
        by_unit = aids.counts * OwnWear.of(readings, self.model.space.completed(values)).log_likelihood()
        return math.segment_sum(by_unit, readings.group, readings.n_groups) if self.model.varying else by_unit


def posterior_of(problem: WearProblem) -> Posterior:
    counts = np.ones(problem.data.n_units) if problem.counts is None else problem.counts * 1.0
    aids = Aids(problem.inputs.observed, counts, Whitening.of(problem.model, problem.data))
    return Posterior(
        problem, Marginal(problem.model, whitened=whitened_in(problem, aids.whitening)), aids, True
    )


def engines_for(model: DegradationPath) -> dict[str, Engine]:
    """The engines that apply, best first."""
    samplers: dict[str, Any] = {"importance": importance.sample, "nuts": nuts.sample, "gibbs": slices.sample}
    samplers |= {"pymc": pymc.sample} if translates_to_pymc(model) else {}
    return {name: partial(_sampled, sample) for name, sample in samplers.items()}


def _sampled(sample: Callable[..., Draws], problem: WearProblem, settings: Settings) -> Draws:
    return sample(posterior_of(problem), settings)


def folds_of(data: Degradation, by: str) -> folds.Folds:
    each = np.ones(data.n_units, dtype=int)
    if by == "fold":
        return folds.Folds.by_group(each, np.arange(len(each)), pd.Index(data.serials, name="unit"))
    return folds.Folds.by_group(each, data.group, pd.Index(data.groups, name="group"))


class DegradationScorer(Scorer):
    """An observation is a unit with all its readings."""

    model: DegradationPath
    problem: WearProblem
    units = ("unit", "group", "fold", "group_fold")

    def observations(self) -> np.ndarray:
        return np.arange(self.data.n_units)

    def log_likelihood(self, positions: np.ndarray) -> np.ndarray:
        return self._by_unit[:, positions]

    @cached_property
    @np.errstate(all="ignore")
    def _by_unit(self) -> np.ndarray:
        readings = self.problem.observed
        blocks = chunks(np.arange(self.draws.count), max(readings.total, readings.n_units * len(INDICES)))
        values = (self.model.space.completed(self.draws.take(rows)) for rows in blocks)
        return np.vstack([OwnWear.of(readings, each).log_likelihood() for each in values])

    def leave_out(self, by: str) -> Loo:
        return self._by_group() if by == "group" else self._by_serial()

    def _by_group(self) -> Loo:
        if not self.model.varying:
            return by_sums(self, math.segment_sum(self._by_unit, self.data.group, len(self.data.groups)))
        whole = posterior_of(self.problem)
        return by_integration(self, replace(whole, coordinates=Marginal(self.model)))

    def _by_serial(self) -> Loo:
        scores = psis(self.log_likelihood, self.observations(), self.draws.count, self.efficiency)
        remedy = "These units sway the fit: check their readings for errors, or use firmer priors."
        index = pd.Index(self.data.serials, name="unit")
        return Loo(pointwise(scores, index), "unit", most_pareto_k(self.draws.count), remedy)

    def mended(self, scores: Loo) -> Loo:
        owners = self.data.group if scores.by == "group" else self.observations()

        def densities(_: np.ndarray) -> Densities:
            whole = posterior_of(self.problem)

            def without(owner: int) -> Posterior:
                return replace(whole, aids=whole.aids._replace(counts=1.0 * (owners != owner)))

            return Densities(whole, without, whole.points(self.draws, self.draws.count))

        return self._by_densities(scores, len(self.data.time), densities)

    def dealt(self, by: str) -> folds.Folds:
        return folds_of(self.data, by)

    def without(self, held_out: np.ndarray, settings: Settings) -> folds.Refit:
        refit = self.refit(replace(self.problem, counts=1 - held_out), settings)
        return folds.Refit(refit.log_likelihood, refit.draws.count, refit.diagnostics.ok)

    @cached_property
    def evidence(self) -> Evidence:
        self.problem.require_normalised(NO_EVIDENCE)
        return self._by_bridge(posterior_of(self.problem))
