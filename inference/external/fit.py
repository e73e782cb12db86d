"""Fits of models that are written directly in NumPyro or PyMC."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from ...data import Lifetimes, Recurrences
from ...models.core.model import Problem
from ..core.fit import Fit
from ..core.loo import Loo, most_pareto_k, pointwise, psis
from ..engines import nuts, pymc
from ..engines.settings import Draws, Engine, Settings
from ..lifetime.fit import LifetimeFit
from ..recurrence.fit import RecurrenceFit
from ..recurrence.loo import scored_gaps
from .model import KEPT_POINTWISE, POINTWISE, External, rows_of


def _sample_pymc(problem: Problem, settings: Settings) -> Draws:
    import pytensor

    from ...models.core.pymc_bridge import pm

    graph, chosen = problem.model.source
    draws = pymc.run(
        graph, [name for name in problem.dims if name != KEPT_POINTWISE], settings.with_defaults()
    )
    if chosen is None:
        return draws
    term = graph[chosen]
    term = pm.logp(term, graph.rvs_to_values[term]) if term in graph.observed_RVs else term
    with pymc.without_noise():
        evaluate = pytensor.function(graph.free_RVs, term.ravel(), on_unused_input="ignore")
    free = [draws.variables[variable.name] for variable in graph.free_RVs]
    values = [evaluate(*(each[draw] for each in free)) for draw in np.ndindex(free[0].shape[:2])]
    return replace(
        draws, variables=draws.variables | {KEPT_POINTWISE: np.reshape(values, (*free[0].shape[:2], -1))}
    )


class ExternalFit(Fit):
    """It has a summary, diagnostics, LOO and saving. The zoo's questions need the zoo's formulas."""

    model: External

    @property
    def _loo_units(self) -> tuple[str, ...]:  # type: ignore[override]
        return ({Lifetimes: "unit", Recurrences: "gap"}.get(type(self.data), "gene"),)

    @staticmethod
    def _engines(model: External) -> dict[str, Engine]:
        return {"pymc": _sample_pymc} if model.library == "PyMC" else {"nuts": nuts.sample}

    @classmethod
    def _from_draws(cls, problem: Problem, engine: str, draws: Draws) -> Self:
        model = problem.model
        fit = super()._from_draws(
            replace(problem, model=External(model.name, model.library, model.base)), engine, draws
        )
        if KEPT_POINTWISE in fit.posterior:
            fit.sample_stats[KEPT_POINTWISE] = fit.posterior[KEPT_POINTWISE]
            fit.posterior = fit.posterior.drop_dims(f"{KEPT_POINTWISE}_dim_0")
        return fit

    def _groups(self) -> dict[str, xr.Dataset]:
        return super()._groups() | {
            "sample_stats": self.sample_stats.drop_dims(f"{KEPT_POINTWISE}_dim_0", errors="ignore")
        }

    def _checked(self) -> Mapping[str, xr.DataArray]:
        """A deterministic may well be constant. A stuck sampler shows in the others."""
        return {
            name: draws
            for name, draws in self._reported().items()
            if (draws != draws[0, 0]).any(["chain", "draw"]).all()
        } or self._reported()

    @cached_property
    def _as_base(self) -> Any:
        """These draws as a fit of the zoo model, whose likelihood the extension has left as it was."""
        base = self.model.base
        kind = {Lifetimes: LifetimeFit, Recurrences: RecurrenceFit}.get(type(self.data))
        if base is None or kind is None or not set(base.parameters) <= set(self.posterior):
            raise ValueError(
                f"LOO cannot tell which terms of {self.model.call()} belong to which of the "
                f"{rows_of(self.data):,} rows "
                f"of data.to_frame(). Give it a factor, Potential or deterministic named "
                f"{POINTWISE!r} with a value for each."
            )
        return kind(base, self.data, self.engine, self.posterior, self.sample_stats, self.notes)

    def _observations(self) -> np.ndarray:
        if KEPT_POINTWISE not in self.sample_stats:
            return self._as_base._observations()
        if isinstance(self.data, Recurrences):
            return scored_gaps(self.data)
        return np.repeat(np.arange(rows_of(self.data)), getattr(self.data, "count", 1))

    def _log_likelihood(self, positions: np.ndarray) -> np.ndarray:
        if KEPT_POINTWISE not in self.sample_stats:
            return self._as_base._log_likelihood(positions)
        rows = self.sample_stats[KEPT_POINTWISE].to_numpy().reshape(self._n_draws, -1)[:, positions]
        return rows / self.data.count[positions] if isinstance(self.data, Lifetimes) else rows

    def _leave_out(self, by: str) -> Loo:
        if isinstance(self.data, Lifetimes) and KEPT_POINTWISE not in self.sample_stats:
            return self._as_base._by_row(self._as_base._scores(by))
        positions, counts = np.unique(self._observations(), return_counts=True)
        scores = pointwise(
            psis(self._log_likelihood, positions, self._n_draws, self._efficiency),
            pd.Index(positions, name="row"),
            counts,
        )
        if isinstance(self.data, Recurrences):
            scores = scores.reindex(scored_gaps(self.data)).assign(count=1)
        return Loo(scores, by, most_pareto_k(self._n_draws))
