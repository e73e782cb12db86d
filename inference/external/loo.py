"""LOO of a plain model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...data import Expression
from ...models.core.model import Model
from ...models.core.problem import Problem
from ...models.expression.base import ExpressionModel
from ...models.recurrence.structure import PriorStructure
from ..core.diagnostics import diagnose
from ..core.draws import SAMPLE_DIMS
from ..engines.pymc import without_noise
from ..engines.settings import Settings
from ..families import FAMILIES, Family
from ..scoring.evidence import NO_EVIDENCE, Evidence, by_bridge, learnt_prior
from ..scoring.folds import Folds, Refit
from ..scoring.loo import COLUMNS, ELPD, PARETO_K, Loo, P, most_pareto_k, pointwise, psis
from ..scoring.repair import Densities, is_affordable, repaired
from ..scoring.scorer import Scorer
from .model import External
from .program import POINT, Program
from .source import POINTWISE


def base_of(model: External, data: Any) -> Model:
    """The zoo model whose likelihood the extension has left as it was."""
    if model.base is None:
        rows = len(FAMILIES[type(data)].counts(data))
        raise ValueError(
            f"LOO cannot tell which terms of {model.call()} belong to which of the {rows:,} rows of "
            f"data.to_frame(). Give it a factor, Potential or deterministic named {POINTWISE!r} with a value "
            "for each."
        )
    return model.base


@dataclass(eq=False)
class ExternalScorer(Scorer):
    """By the model's own terms, draws `of_rows`, or else by the formulas of the zoo model that it extends.

    The fit's `notes` hold what was found while the code was at hand. A loaded fit has no `program`.
    """

    problem: Problem[External]
    of_rows: np.ndarray | None = None
    notes: Mapping[str, Any] = field(default_factory=dict)
    program: Program | None = None

    @property
    def family(self) -> Family:
        return FAMILIES[type(self.data)]

    @property
    def units(self) -> tuple[str, ...]:
        return (self.family.unit, *self.family.folds)

    @property
    def scores_modes(self) -> bool | None:
        return None if self.model.base is None else self._as_base.scores_modes

    @property
    def measure(self) -> str | None:
        return super().measure if self.of_rows is None else self.notes.get("measure")

    @cached_property
    def _as_base(self) -> Scorer:
        base = base_of(self.model, self.data)
        return self.family.scorer(base.bind(self.data), self.draws, self.diagnostics, self.seed, self.refit)

    def observations(self) -> np.ndarray:
        if self.of_rows is None:
            return self._as_base.observations()
        rows = self.family.scored(self.data)
        return np.repeat(rows, self.family.counts(self.data)[rows])

    def log_likelihood(self, positions: np.ndarray) -> np.ndarray:
        if self.of_rows is None:
            return self._as_base.log_likelihood(positions)
        return self.of_rows[:, positions] / self.family.counts(self.data)[positions]

    def leave_out(self, by: str) -> Loo:
        """By PSIS alone: a refit of the zoo model would lack the extension."""
        if self.of_rows is None and by != "gap":
            return self._as_base.by_row(self._as_base.leave_out(by))
        positions, counts = np.unique(self.observations(), return_counts=True)
        found = psis(self.log_likelihood, positions, self.draws.count, self.efficiency)
        scores = pointwise(found, pd.Index(positions, name="row"), counts)
        if by == "gap":
            scores = scores.reindex(self.family.scored(self.data)).assign(count=1)
        return Loo(scores, by, most_pareto_k(self.draws.count))

    @cached_property
    def evidence(self) -> Evidence:
        program = self._program_for("The evidence")
        model = program.problem.model
        if (
            isinstance(model.base, ExpressionModel)
            or getattr(model.base, "prior_structure", PriorStructure()).is_empirical
        ):
            raise learnt_prior(model.call())
        program.problem.require_normalised(NO_EVIDENCE)
        whole = program.weighted(np.ones(len(self.family.counts(self.data))))
        return by_bridge(whole.log_density, program.points, self.chains, self.seed)

    def dealt(self, by: str) -> Folds:
        return self.family.folds[by](self.data, by)

    def of_data_rows(self, rows: np.ndarray) -> np.ndarray:
        return self._as_base.of_data_rows(rows) if self.of_rows is None else self.log_likelihood(rows)

    def without(self, held_out: np.ndarray, settings: Settings) -> Refit:
        program, counts = self._program_for("Leaving out a fold"), self.family.counts(self.data)
        points = program.refitted(1 - held_out / counts, settings)
        terms = program.parts(np.concatenate(points))[1] / counts
        chains = xr.DataArray(points, dims=[*SAMPLE_DIMS, "coordinate"], name=POINT)
        return Refit(lambda rows: terms[:, rows], len(terms), diagnose({POINT: chains}, np.empty(0), "").ok)

    def _program_for(self, purpose: str) -> Program:
        if self.program is None:
            raise ValueError(
                f"{purpose} needs the code of {self.model.call()}, which a saved fit does not keep, and in "
                f"it a factor, Potential or observed variable named {POINTWISE!r}, with a value for each row."
            )
        return self.program

    def repairs(self) -> list[list[float]]:
        """For each doubtful score that the code can mend: its position, its elpd and its p."""
        program, counts = self.program, self.family.counts(self.data)
        if program is None or isinstance(self.data, Expression) or not is_affordable(len(counts)):
            return []
        try:
            scores = self.leave_out(self.family.unit)
        except ValueError:  # Too few draws or observations. LOO says so if it is asked for.
            return []

        def densities_for(_: np.ndarray) -> Densities:
            return program.densities(counts, self.family.scored(self.data))

        found = scores.pointwise[COLUMNS].to_numpy()
        with without_noise():
            mended = repaired(found, scores.most_k, len(counts), densities_for, self.seed)
        changed = np.flatnonzero(mended[:, PARETO_K] < found[:, PARETO_K])
        return [[int(row), float(mended[row, ELPD]), float(mended[row, P])] for row in changed]

    def mended(self, scores: Loo) -> Loo:
        table = scores.pointwise.copy()
        for row, elpd, p in self.notes.get("repaired", ()):
            table.iloc[row, [ELPD, P, PARETO_K]] = elpd, p, 0.0
        return replace(scores, pointwise=table)
