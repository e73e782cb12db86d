"""Fits of models that are written directly in NumPyro or PyMC."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import xarray as xr

from ...data import Lifetimes, Recurrences
from ...models.core.model import Model
from ...models.core.problem import Problem
from ..core.draws import FlatDraws
from ..core.fit import Fit
from ..core.groups import Groups
from ..engines.settings import Draws, Engine, Settings
from ..families import FAMILIES
from ..questions.lives import LifeQuestions
from ..questions.repairs import RepairQuestions
from .loo import ExternalScorer, base_of
from .model import SOURCES, External
from .program import Program
from .source import KEPT_POINTWISE, KEPT_VALUE
from .tabulated import tabulated_fit

QUESTIONS: dict[type, list[str]] = {
    Lifetimes: [name for name in vars(LifeQuestions) if name[0] != "_"] + ["mode_summary"],
    Recurrences: [name for name in vars(RepairQuestions) if name[0] != "_"],
}


class ExternalGroups(Groups):
    problem: Problem[External]

    def build(self, names: Any) -> dict[str, xr.Dataset]:
        groups = super().build(names)
        if "sample_stats" in groups:
            groups["sample_stats"] = _split(groups["sample_stats"])[0]
        return groups

    @property
    def formulas(self) -> Model:
        if KEPT_POINTWISE in self.sample_stats:
            raise self.problem.model.lack_of_code()
        return base_of(self.problem.model, self.problem.data)

    def log_likelihood(self) -> xr.Dataset:
        if KEPT_POINTWISE not in self.sample_stats:
            return super().log_likelihood()
        draws, data = FlatDraws(self.posterior), self.problem.data
        counts = FAMILIES[type(data)].counts(data)
        dim, labels = next(iter(self.observed.coords(data).items()))
        of_rows = self.sample_stats[KEPT_POINTWISE].to_numpy().reshape(draws.count, -1)
        of_each = np.repeat(of_rows / counts, counts, axis=1)
        return self.only_scored(draws.labelled(of_each, {dim: np.asarray(labels)}, self.observed.name))


def _split(draws: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """The user's variables, and those that are kept for LOO and the questions."""
    kept = [name for name in draws if str(name).startswith((KEPT_POINTWISE, KEPT_VALUE))]
    return draws[[name for name in draws if name not in kept]], draws[kept]


def _sample(engine: str, problem: Problem, settings: Settings) -> Draws:
    return problem.model.source.sample(engine, problem, settings)


class ExternalFit(Fit):
    """If the model uses one of the zoo's likelihoods, it answers that kind's questions too."""

    model: External
    _program: Program | None = None

    @staticmethod
    def engines_for(model: External) -> dict[str, Engine]:
        return {name: partial(_sample, name) for name in SOURCES[model.library].engines}

    @classmethod
    def from_draws(cls, problem: Problem, engine: str, draws: Draws) -> Self:
        model = problem.model
        without_code = replace(problem, model=External(model.name, model.library, model.base, model.family))
        fit = super().from_draws(without_code, engine, draws)
        fit.posterior, kept = _split(fit.posterior)
        fit.sample_stats = fit.sample_stats.merge(kept)
        if KEPT_POINTWISE in kept:
            fit.notes["measure"] = model.source.measure.name
        return fit

    def finished(self, problem: Problem) -> Self:
        """A saved fit keeps no code, so the scores that need it are mended now."""
        if (source := problem.model.source).removable:
            self._program = source.program(problem, self.draws)
        self.notes["repaired"] = self.scorer.repairs()
        return self

    @property
    def _may_hold_constants(self) -> bool:
        return True

    @cached_property
    def answering(self) -> Any:
        if self.model.family is None:
            raise TypeError(
                f"A fit of {self.model.call()} answers no questions, because its hazard is not known. "
                "Observe the data once, through ExitAge or a model's log_likelihood."
            )
        stats = self.sample_stats
        values = {str(name).removeprefix(KEPT_VALUE): each for name, each in _split(stats)[1].items()}
        return tabulated_fit(self, FlatDraws(xr.Dataset(values)))

    def __getattr__(self, name: str) -> Any:
        if name not in QUESTIONS.get(type(vars(self).get("data")), ()):
            raise AttributeError(f"This fit has no {name!r}.")
        try:
            return getattr(self.answering, name)
        except TypeError as error:
            raise AttributeError(str(error)) from None

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *QUESTIONS.get(type(self.data), ())]

    def __getstate__(self) -> dict[str, Any]:
        """As in a saved fit, without the code."""
        return {name: each for name, each in vars(self).items() if name not in ("_program", "scorer")}

    def as_prior(self, weight: float = 1.0) -> Any:
        raise ValueError(f"Only a fit of a zoo model can become a prior, and this is of {self.model.call()}.")

    @cached_property
    def scorer(self) -> ExternalScorer:
        kept = self.sample_stats.get(KEPT_POINTWISE)
        of_rows = None if kept is None else kept.to_numpy().reshape(self.draws.count, -1)
        return ExternalScorer(
            self.problem,
            self.draws,
            self.diagnostics(),
            self.stream,
            self._refit,
            self.is_prior,
            of_rows,
            self.notes,
            self._program,
        )

    def _groups(self, scored_only: bool = False) -> Groups:
        scored = self.scorer.observations() if scored_only and self.scorer.units[0] == "gap" else None
        return ExternalGroups(self.problem, self.posterior, self.sample_stats, self.stream, scored)
