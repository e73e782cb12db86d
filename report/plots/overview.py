"""The natural overview of a fit or a table."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ...inference.core.replacement import Replacement
from ...inference.core.settings_at import At
from ...inference.expression.comparisons import comparisons_in
from ...inference.expression.fit import ExpressionFit
from ...inference.lifetime.fit import LifetimeFit
from ...inference.recurrence.fit import RecurrenceFit
from .. import stresses
from . import style
from .comparison import plot_comparison
from .expression import plot_distribution
from .gene_lists import plot_ma
from .lifetime import plot_hazard, plot_probability, plot_ranking, plot_replicates
from .priors import plot_estimates, plot_shrinkage
from .recurrence import plot_failures, plot_intensity
from .replacement import plot_replacement
from .stress import plot_stress


def plot(fit_or_table: Any, *, horizon: float | None = None, at: At = None) -> Figure:
    """Draw the overview of a fit, a table or a decision.

    Args:
        fit_or_table: A fit; a table from `compare`, `compare_priors`, `rank` or `limma`; or what
            `replacement` returns.
        horizon: How far to forecast repairs.
        at: For lifetimes with predictors, the covariates of use.

    Returns:
        The matplotlib figure.

    Examples:
        >>> report.plot(inference.fit(models.PowerLaw(), data.musa())).savefig("musa.png")
    """
    if isinstance(fit_or_table, pd.DataFrame) and {"estimate", "elpd"} <= set(fit_or_table):
        figure = style.new_figure(11, 1.7 + 0.45 * len(fit_or_table))
        left, right = figure.subplots(1, 2, sharey=True)
        plot_comparison(fit_or_table, ax=left)
        plot_estimates(fit_or_table, right)
        return figure
    if isinstance(fit_or_table, pd.DataFrame) and "effect" in fit_or_table:
        return plot_ma(fit_or_table).figure
    if isinstance(fit_or_table, pd.DataFrame):
        return (plot_ranking if "p_best" in fit_or_table else plot_comparison)(fit_or_table).figure
    if isinstance(fit_or_table, Replacement):
        return plot_replacement(fit_or_table).figure
    if isinstance(fit_or_table, ExpressionFit):
        return _genes(fit_or_table)
    if isinstance(fit_or_table, LifetimeFit):
        return _lifetimes(fit_or_table, at if fit_or_table.model.predictors else None)
    if isinstance(fit_or_table, RecurrenceFit):
        figure = style.new_figure(11, 4.7)
        left, right = figure.subplots(1, 2, width_ratios=[3, 2])
        plot_failures(fit_or_table, horizon=horizon, ax=left)
        plot_intensity(fit_or_table, ax=right)
        return figure
    raise TypeError(f"plot takes a fit or a comparison table, not {type(fit_or_table).__name__}.")


@style.quietly()
def _lifetimes(fit: LifetimeFit, at: At) -> Figure:
    figure = style.new_figure(12, 9.5 if len(fit.data.groups) > 20 and fit.model.varying else 8)
    panels = figure.subplot_mosaic([["paper", "side"], ["hazard", "side"]], width_ratios=[5, 4])
    plot_probability(fit, at=at, ax=panels["paper"])
    (plot_stress if fit.model.predictors else plot_hazard)(fit, at=at, ax=panels["hazard"])
    if fit.model.varying:
        setting = stresses.typical(fit.model, fit.data, at) if fit.model.predictors else None
        plot_ranking(fit.rank(at=setting), ax=panels["side"])
    else:
        plot_replicates(fit, ax=panels["side"])
    return figure


def _genes(fit: ExpressionFit) -> Figure:
    names = [each.name for each in comparisons_in(fit.data)[:4]]
    figure = style.new_figure(max(3.3 * len(names), 5.5), 7.2)
    for name, (top, bottom) in zip(names, figure.subplots(2, len(names), squeeze=False).T, strict=True):
        plot_shrinkage(fit, coefficient=name, ax=top)
        plot_distribution(fit, coefficient=name, ax=bottom)
    return figure
