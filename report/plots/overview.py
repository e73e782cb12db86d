"""The natural overview of a fit or a table."""

from importlib import import_module
from types import ModuleType

import pandas as pd
from matplotlib.axes import Axes

from ...inference import Fit
from ...inference.planning import Plan
from ...inference.questions.arguments import At
from ...inference.questions.replacement import Replacement
from ..kinds import kind_of
from . import style
from .comparison import overview_of_priors, plot_comparison
from .decisions import overview_of_periods, plot_plan
from .expression import plot_ma
from .lifetime import plot_ranking
from .replacement import plot_replacement


def plot(
    fit_or_table: Fit | pd.DataFrame | Replacement | Plan, *, horizon: float | None = None, at: At = None
) -> style.Overview:
    """Draw the overview of a fit, a table or a decision.

    Args:
        fit_or_table: A fit; a table from `compare`, `compare_priors`, `rank`, `forecast_by_period` or
            `limma`; or what `replacement` or `plan_test` returns.
        horizon: How far to forecast repairs or wear.
        at: For lifetimes with predictors, the covariates of use.

    Returns:
        The matplotlib figure.

    Examples:
        >>> report.plot(inference.fit(models.PowerLaw(), data.musa())).savefig("musa.png")
    """
    if isinstance(fit_or_table, pd.DataFrame):
        return _of_table(fit_or_table)
    if isinstance(fit_or_table, Replacement):
        return plot_replacement(fit_or_table).figure
    if isinstance(fit_or_table, Plan):
        return plot_plan(fit_or_table).figure
    if not isinstance(fit_or_table, Fit):
        raise TypeError(f"plot takes a fit or a comparison table, not {type(fit_or_table).__name__}.")
    plots, fit = _plots_for(fit_or_table)
    return plots.overview(fit, horizon, at)


def lead(fit: Fit, horizon: float | None, at: At, ax: Axes) -> None:
    """The one picture that supports a fit's answer."""
    plots, fit = _plots_for(fit)
    plots.lead(fit, horizon, at, ax)


def _plots_for(fit: Fit) -> tuple[ModuleType, Fit]:
    """The fit of a plain model gives way to the one that answers for it."""
    kind = kind_of(fit.data)
    return import_module(f".{kind.plots}", __package__), fit if isinstance(
        fit, kind.fit_type
    ) else fit.answering


def _of_table(table: pd.DataFrame) -> style.Overview:
    if "estimate" in table and {"elpd", "log_evidence"} & set(table):
        return overview_of_priors(table)
    if "total_mean" in table:
        return overview_of_periods(table)
    if "effect" in table:
        return plot_ma(table).figure
    return (plot_ranking if "p_best" in table else plot_comparison)(table).figure
