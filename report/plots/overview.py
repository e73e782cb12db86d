"""The natural overview of a fit or a table."""

from importlib import import_module

import pandas as pd

from ...inference import Fit
from ...inference.questions.arguments import At
from ...inference.questions.replacement import Replacement
from ..kinds import KINDS
from . import style
from .comparison import overview_of_priors, plot_comparison
from .expression import plot_ma
from .lifetime import plot_ranking
from .replacement import plot_replacement


def plot(
    fit_or_table: Fit | pd.DataFrame | Replacement, *, horizon: float | None = None, at: At = None
) -> style.Overview:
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
    if isinstance(fit_or_table, pd.DataFrame):
        return _of_table(fit_or_table)
    if isinstance(fit_or_table, Replacement):
        return plot_replacement(fit_or_table).figure
    for kind in KINDS.values():
        if isinstance(fit_or_table, Fit) and isinstance(fit := fit_or_table.answering, kind.fit_type):
            return import_module(f".{kind.plots}", __package__).overview(fit, horizon, at)
    raise TypeError(f"plot takes a fit or a comparison table, not {type(fit_or_table).__name__}.")


def _of_table(table: pd.DataFrame) -> style.Overview:
    if "estimate" in table and {"elpd", "log_evidence"} & set(table):
        return overview_of_priors(table)
    if "effect" in table:
        return plot_ma(table).figure
    return (plot_ranking if "p_best" in table else plot_comparison)(table).figure
