"""The plot of a comparison table."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from . import style


def plot_comparison(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each model's distance from the best in LOO score, with one and two standard errors."""
    if not (isinstance(table, pd.DataFrame) and {"elpd_diff", "diff_se", "unreliable"} <= set(table)):
        raise TypeError("This plot takes the table that inference.compare returns.")
    title = f"Prediction of held-out data, by {table.attrs.get('by', 'observation')}"
    xlabel = "elpd relative to the best, with 1 and 2 standard errors"
    ax = style.axes(
        ax, title, xlabel, str(table.index.name or "model").capitalize(), height=1.5 + 0.45 * len(table)
    )
    rows, difference, error = np.arange(len(table)), table["elpd_diff"], table["diff_se"]
    colours = np.where(table["unreliable"] > 0, style.VERMILION, style.BLUE)
    ax.axvline(0, color=style.GREY, linewidth=1)
    for errors, width in [(2, 1.2), (1, 3.5)]:
        ax.hlines(rows, difference - errors * error, difference + errors * error, colours, linewidth=width)
    ax.scatter(difference, rows, color="white", edgecolor=colours, linewidth=2, s=50, zorder=3)
    doubts = [f"\n({count:,} unreliable)" if count else "" for count in table["unreliable"]]
    ax.set_yticks(
        rows, [style.literal(name) + doubt for name, doubt in zip(table.index, doubts, strict=True)]
    )
    ax.set_ylim(len(table) - 0.5, -0.5)
    style.plain_numbers(ax.xaxis)
    return ax
