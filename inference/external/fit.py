"""Fits of models that are written directly in NumPyro or PyMC."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from ...data import Recurrences
from ...models.core.problem import Problem
from ..core.draws import FlatDraws
from ..core.fit import Fit
from ..core.groups import Groups
from ..core.loo import ELPD, PARETO_K, Loo, P, most_pareto_k, pointwise, psis
from ..core.scorer import Scorer
from ..engines.settings import Draws
from .engines import engines_for
from .families import FAMILIES
from .held_out import repairs_of
from .model import KEPT_POINTWISE, POINTWISE, External, rows_of

POINTWISE_DIM = f"{KEPT_POINTWISE}_dim_0"


def _base_of(model: External, data: Any) -> Any:
    """The zoo model whose likelihood the extension has left as it was."""
    if model.base is None:
        raise ValueError(
            f"LOO cannot tell which terms of {model.call()} belong to which of the {rows_of(data):,} rows of "
            f"data.to_frame(). Give it a factor, Potential or deterministic named {POINTWISE!r} with a value "
            "for each."
        )
    return model.base


@dataclass(eq=False)
class ExternalScorer(Scorer):
    """By the model's own terms, draws `of_rows`, or else by the formulas of the zoo model that it extends.

    The fit's `notes` hold what was found while the code was at hand.
    """

    of_rows: np.ndarray | None = None
    notes: Mapping[str, Any] = field(default_factory=dict)

    @property
    def units(self) -> tuple[str, ...]:
        return (FAMILIES[type(self.data)].unit,)

    @property
    def measure(self) -> str | None:
        return super().measure if self.of_rows is None else self.notes.get("measure")

    @cached_property
    def _as_base(self) -> Scorer:
        base = _base_of(self.model, self.data)
        scorer = FAMILIES[type(self.data)].scorer
        return scorer(base, self.data, self.draws, self.diagnostics, self.seed, self.refit)

    def observations(self) -> np.ndarray:
        if self.of_rows is None:
            return self._as_base.observations()
        family = FAMILIES[type(self.data)]
        rows = family.scored(self.data)
        return np.repeat(rows, family.counts(self.data)[rows])

    def log_likelihood(self, positions: np.ndarray) -> np.ndarray:
        if self.of_rows is None:
            return self._as_base.log_likelihood(positions)
        return self.of_rows[:, positions] / FAMILIES[type(self.data)].counts(self.data)[positions]

    def leave_out(self, by: str) -> Loo:
        """By PSIS alone: a refit of the zoo model would lack the extension."""
        if self.of_rows is None and by != "gap":
            return self._as_base.by_row(self._as_base.leave_out(by))
        positions, counts = np.unique(self.observations(), return_counts=True)
        found = psis(self.log_likelihood, positions, self.draws.count, self.efficiency)
        scores = pointwise(found, pd.Index(positions, name="row"), counts)
        if by == "gap":
            scores = scores.reindex(FAMILIES[Recurrences].scored(self.data)).assign(count=1)
        return Loo(scores, by, most_pareto_k(self.draws.count))

    def mended(self, scores: Loo) -> Loo:
        table = scores.pointwise.copy()
        for row, elpd, p in self.notes.get("repaired", ()):
            table.iloc[row, [ELPD, P, PARETO_K]] = elpd, p, 0.0
        return replace(scores, pointwise=table)


class ExternalGroups(Groups):
    def build(self, names: Any) -> dict[str, xr.Dataset]:
        groups = super().build(names)
        return groups | {"sample_stats": groups["sample_stats"].drop_dims(POINTWISE_DIM, errors="ignore")}

    @property
    def formulas(self) -> Any:
        if KEPT_POINTWISE in self.sample_stats:
            raise self.model.lack_of_code()
        return _base_of(self.model, self.data)

    def log_likelihood(self) -> xr.Dataset:
        if KEPT_POINTWISE not in self.sample_stats:
            return super().log_likelihood()
        draws = FlatDraws(self.posterior)
        counts = FAMILIES[type(self.data)].counts(self.data)
        dim, labels = next(iter(self.observed.coords(self.data).items()))
        of_rows = self.sample_stats[KEPT_POINTWISE].to_numpy().reshape(draws.count, -1)
        of_each = np.repeat(of_rows / counts, counts, axis=1)
        return self.only_scored(draws.labelled(of_each, {dim: np.asarray(labels)}, self.observed.name))


class ExternalFit(Fit):
    """It has a summary, diagnostics, LOO and saving. The zoo's questions need the zoo's formulas."""

    model: External
    engines_for = staticmethod(engines_for)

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
        self.notes["repaired"] = repairs_of(problem.model.source, self.scorer)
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
