"""Plots of wear."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ...data.container import positions
from ...inference.core.draws import median_and_interval
from ...inference.degradation.fit import DegradationFit
from ...inference.questions.arguments import At
from ..covariates import typical
from ..wording import LEVEL, default_horizon
from . import style

MOST_PATHS, POINTS = 20, 25


def overview(fit: DegradationFit, horizon: float | None, at: At) -> style.Overview:
    figure = style.new_figure(11, 4.9)
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    plot_paths(fit, horizon=horizon, ax=left)
    right = style.axes(right, "Life of a new unit", style.age_label(fit.data.unit), "Fraction failed")
    whose: dict[str, Any] = {"population": "average", "at": typical(fit.answering, at) or None}
    with style.quietly():
        ages = np.linspace(0, float(fit.quantile(0.99, **whose).median()), 80)
        style.band(right, ages, style.flat(fit.cdf(ages, **whose)), style.BLUE, "Median, 90% band")
    style.plain_numbers(right.xaxis)
    style.with_legend(right)
    return figure


def lead(fit: DegradationFit, horizon: float | None, at: At, ax: Axes) -> None:
    plot_paths(fit, horizon=horizon, ax=ax)


def plot_paths(
    fit: DegradationFit, *, horizon: float | None = None, serial: Any = None, ax: Axes | None = None
) -> Axes:
    """Each unit's readings, its fitted path and its future with a 90% band, and the threshold.

    Args:
        fit: A fit of `Degradation`.
        horizon: How far beyond the last reading to go. By default, a fifth of the ages observed.
        serial: One unit or a list of them. By default all, or 20 from the slowest to the fastest.
        ax: The axes to draw on. By default, new ones.

    Returns:
        The axes.

    Examples:
        >>> ax = report.plot_paths(inference.fit(models.DegradationPath(10), data.lasers()))
    """
    style.require(fit, DegradationFit, "a fit of Degradation")
    data, threshold = fit.data, fit.model.threshold
    by_rate = np.argsort(np.median(fit.draws["rate"], axis=0))
    shown = by_rate[np.linspace(0, data.n_units - 1, min(data.n_units, MOST_PATHS)).astype(int)]
    shown = shown if serial is None else positions(data.serials, serial, "unit")
    title = "Paths of wear" + (
        f", {len(shown)} of {data.n_units:,} units" if len(shown) < data.n_units else ""
    )
    ax = style.axes(ax, title, style.age_label(data.unit), "Reading")
    ahead = default_horizon(data.last_age) if horizon is None else horizon
    for number, (unit, colour) in enumerate(zip(shown, cycle(style.PALETTE), strict=False)):
        own = data.serial == unit
        has_failed = fit.answering.data.failed[unit]
        ages = np.linspace(0, data.time[own].max() + ahead * (not has_failed), POINTS)
        middle, low, high = median_and_interval(
            style.flat(fit.readings(ages, serial=data.serials[unit])), LEVEL, axis=0
        )
        style.shade(ax, ages, low, high, colour, alpha=0.15)
        ax.plot(ages, middle, color=colour, linewidth=1, label=None if number else "Path, 90% band")
        ax.plot(
            data.time[own],
            data.value[own],
            ".",
            color=colour,
            markersize=4,
            label=None if number else "Readings",
        )
    ax.axhline(threshold, color=style.INK, linestyle="--", linewidth=1.2, label=f"Threshold, {threshold:g}")
    low, high = min(data.value.min(), threshold), max(data.value.max(), threshold)
    ax.set_ylim(np.clip(ax.get_ylim(), low - (high - low) / 2, high + (high - low) / 2))
    style.plain_numbers(ax.xaxis)
    return style.with_legend(ax)
