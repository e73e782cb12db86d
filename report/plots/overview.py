"""The natural overview of a fit or a table."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ...inference.recurrence.fit import RecurrenceFit
from . import style
from .comparison import plot_comparison
from .recurrence import plot_failures, plot_intensity


def plot(fit_or_table: Any, *, horizon: float | None = None) -> Figure:
    """The overview of a fit, or of the table from `compare`. `horizon` is the reach of a forecast."""
    if isinstance(fit_or_table, pd.DataFrame):
        return plot_comparison(fit_or_table).figure
    if isinstance(fit_or_table, RecurrenceFit):
        figure = style.new_figure(11, 4.2)
        left, right = figure.subplots(1, 2, width_ratios=[3, 2])
        plot_failures(fit_or_table, horizon=horizon, ax=left)
        plot_intensity(fit_or_table, ax=right)
        return figure
    raise TypeError(f"plot takes a fit or a comparison table, not {type(fit_or_table).__name__}.")
