"""The plots of a comparison of models or of priors."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from . import style

CLOSE, WIDEST = 4.0, 4.0
"""A difference in elpd that means little; and the length of the axis, in the runner-up's intervals."""


def plot_comparison(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each model's distance from the best in LOO score, with one and two standard errors.

    Models that are far behind close rivals are marked at the edge, with their distance in figures.

    Args:
        table: From `compare`.
        ax: The axes to draw on. By default, new ones.

    Returns:
        The axes.

    Examples:
        >>> both = {"constant": models.ConstantRate(), "power law": models.PowerLaw()}
        >>> fits = {name: inference.fit(model, data.musa()) for name, model in both.items()}
        >>> ax = report.plot_comparison(inference.compare(fits))
    """
    if isinstance(table, pd.DataFrame) and "log_bayes_factor" in table:
        return _plot_evidence(table, ax)
    if not (isinstance(table, pd.DataFrame) and {"elpd_diff", "diff_se", "unreliable"} <= set(table)):
        raise TypeError("This plot takes the table that inference.compare returns.")
    title = f"Prediction of held-out data, by {table.attrs.get('by', 'observation')}"
    xlabel = "elpd relative to the best, with 1 and 2 standard errors"
    ylabel = str(table.index.name or "model").capitalize()
    ax = style.axes(ax, title, xlabel, ylabel, height=1.5 + 0.45 * len(table))
    rows = np.arange(len(table))
    difference, error = table["elpd_diff"].to_numpy(), table["diff_se"].to_numpy()
    colours = np.where(table["unreliable"] > 0, style.VERMILION, style.BLUE)
    near = _are_near(difference, error)
    ax.axvline(0, color=style.GREY, linewidth=1)
    for errors, width in [(2, 1.2), (1, 3.5)]:
        low, high = difference - errors * error, difference + errors * error
        ax.hlines(rows[near], low[near], high[near], colours[near], linewidth=width)
    centres = difference[near], rows[near]
    ax.scatter(*centres, color="white", edgecolor=colours[near], linewidth=2, s=50, zorder=3)
    for row in rows[~near]:
        distance = f"\N{LEFTWARDS ARROW} {-difference[row]:,.0f} behind (se {error[row]:,.0f})"
        ax.text(0.01, row, distance, transform=ax.get_yaxis_transform(), va="center", color=colours[row])
    doubts = [f"\n({count:,} unreliable)" if count else "" for count in table["unreliable"]]
    labels = [style.literal(name) + doubt for name, doubt in zip(table.index, doubts, strict=True)]
    ax.set_yticks(rows, labels)
    ax.set_ylim(len(table) - 0.5, -0.5)
    style.plain_numbers(ax.xaxis)
    return ax


def _plot_evidence(table: pd.DataFrame, ax: Axes | None) -> Axes:
    ylabel = str(table.index.name or "model").capitalize()
    xlabel = "Log Bayes factor against the best"
    ax = style.axes(
        ax, "Evidence, and each one's probability", xlabel, ylabel, height=1.5 + 0.45 * len(table)
    )
    rows = np.arange(len(table))
    ax.hlines(rows, table["log_bayes_factor"], 0, style.GREY, linewidth=1)
    ax.plot(table["log_bayes_factor"], rows, "o", color=style.BLUE)
    ax.set_yticks(
        rows, [f"{style.literal(name)} ({share:.0%})" for name, share in table["probability"].items()]
    )
    ax.set_ylim(len(table) - 0.5, -0.5)
    style.plain_numbers(ax.xaxis)
    return ax


def _are_near(difference: np.ndarray, error: np.ndarray) -> np.ndarray:
    """The models that fit on an axis on which the runner-up can still be told from the best."""
    reach = np.sort(2 * error - difference)
    runner_up = reach[min(1, len(reach) - 1)]
    return -difference <= WIDEST * max(runner_up, CLOSE)


def overview_of_priors(table: pd.DataFrame) -> style.Overview:
    """The scores of `compare_priors`, beside its quantity under each prior."""
    figure = style.new_figure(11, 1.7 + 0.45 * len(table))
    left, ax = figure.subplots(1, 2, sharey=True)
    plot_comparison(table, ax=left)
    low, high = table["estimate"].min(), table["estimate"].max()
    quantity = table.attrs.get("quantity", "quantity")
    xlabel = f"{quantity}, median and {table.attrs.get('level', 0.95):.0%} interval"
    style.axes(ax, f"Estimates range from {low:,.4g} to {high:,.4g}", xlabel, "")
    ax.axvspan(low, high, color=style.ORANGE, alpha=0.2, linewidth=0)
    ax.hlines(np.arange(len(table)), table["lower"], table["upper"], style.BLUE)
    ax.plot(table["estimate"], np.arange(len(table)), "o", color=style.BLUE)
    if style.is_wide(table["lower"].min(), table["upper"].max()):
        style.log_scale(ax.xaxis)
    else:
        style.plain_numbers(ax.xaxis)
    return figure
