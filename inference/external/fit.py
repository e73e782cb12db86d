"""Fits of models that are written directly in NumPyro or PyMC."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import xarray as xr

from ...models.core.model import Model
from ...models.core.problem import Problem
from ..core.draws import FlatDraws
from ..core.fit import Fit
from ..core.groups import Groups
from ..engines.settings import Draws, Engine, Settings
from ..families import FAMILIES
from .loo import ExternalScorer, base_of
from .model import SOURCES, External
from .source import KEPT_POINTWISE

POINTWISE_DIM = f"{KEPT_POINTWISE}_dim_0"


class ExternalGroups(Groups):
    def build(self, names: Any) -> dict[str, xr.Dataset]:
        groups = super().build(names)
        return groups | {"sample_stats": groups["sample_stats"].drop_dims(POINTWISE_DIM, errors="ignore")}

    @property
    def formulas(self) -> Model:
        if KEPT_POINTWISE in self.sample_stats:
            raise self.model.lack_of_code()
        return base_of(self.model, self.data)

    def log_likelihood(self) -> xr.Dataset:
        if KEPT_POINTWISE not in self.sample_stats:
            return super().log_likelihood()
        draws = FlatDraws(self.posterior)
        counts = FAMILIES[type(self.data)].counts(self.data)
        dim, labels = next(iter(self.observed.coords(self.data).items()))
        of_rows = self.sample_stats[KEPT_POINTWISE].to_numpy().reshape(draws.count, -1)
        of_each = np.repeat(of_rows / counts, counts, axis=1)
        return self.only_scored(draws.labelled(of_each, {dim: np.asarray(labels)}, self.observed.name))


def _sample(engine: str, problem: Problem, settings: Settings) -> Draws:
    return problem.model.source.sample(engine, problem, settings)


class ExternalFit(Fit):
    """It has a summary, diagnostics, LOO and saving. The zoo's questions need the zoo's formulas."""

    model: External

    @staticmethod
    def engines_for(model: External) -> dict[str, Engine]:
        return {name: partial(_sample, name) for name in SOURCES[model.library].engines}

    @classmethod
    def from_draws(cls, problem: Problem, engine: str, draws: Draws) -> Self:
        model = problem.model
        without_code = replace(problem, model=External(model.name, model.library, model.base))
        fit = super().from_draws(without_code, engine, draws)
        if KEPT_POINTWISE in fit.posterior:
            fit.sample_stats[KEPT_POINTWISE] = fit.posterior[KEPT_POINTWISE]
            fit.posterior = fit.posterior.drop_dims(POINTWISE_DIM)
            fit.notes["measure"] = model.source.measure.name
        return fit

    def finished(self, problem: Problem) -> Self:
        """The fit keeps no code, so what needs the code is worked out now."""
        self.notes["repaired"] = self.scorer.repairs(problem)
        return self

    @cached_property
    def scorer(self) -> ExternalScorer:
        kept = self.sample_stats.get(KEPT_POINTWISE)
        of_rows = None if kept is None else kept.to_numpy().reshape(self.draws.count, -1)
        return ExternalScorer(
            self.model,
            self.data,
            self.draws,
            self.diagnostics(),
            self.stream,
            self._refit,
            of_rows,
            self.notes,
        )

    def _groups(self, scored_only: bool = False) -> Groups:
        scored = self.scorer.observations() if scored_only and self.scorer.units == ("gap",) else None
        return ExternalGroups(self.model, self.data, self.posterior, self.sample_stats, self.stream, scored)
