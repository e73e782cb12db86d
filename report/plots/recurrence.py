"""Plots of repairable systems."""

from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ...inference.questions.arguments import At
from ...inference.recurrence.fit import RecurrenceFit
from ...models.recurrence.structure import systems_differ
from ..wording import default_horizon
from . import style

MOST_CURVES = 60
SAW_POINTS = 600


def overview(fit: RecurrenceFit, horizon: float | None, at: At) -> style.Overview:
    figure = style.new_figure(11, 4.7)
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    plot_failures(fit, horizon=horizon, ax=left)
    plot_intensity(fit, ax=right)
    return figure


def lead(fit: RecurrenceFit, horizon: float | None, at: At, ax: Axes) -> None:
    plot_failures(fit, horizon=horizon, ax=ax)


@style.by_formulas
def plot_failures(
    fit: RecurrenceFit, *, horizon: float | None = None, system: Any = None, ax: Axes | None = None
) -> Axes:
    """Cumulative failures by age, with the fitted band and, past the end of observation, the forecast fan.

    A fleet's failures are added up: each system counts over the ages at which it was watched.

    Args:
        fit: A fit of `Recurrences`.
        horizon: How far to forecast. By default, a fifth of the ages observed.
        system: One system or a list of them. By default, all.
        ax: The axes to draw on. By default, new ones.

    Returns:
        The axes.

    Examples:
        >>> ax = report.plot_failures(inference.fit(models.PowerLaw(), data.musa()), horizon=12_656)
    """
    style.require(fit, RecurrenceFit, "a fit of Recurrences")
    data = fit.data if system is None else fit.data.select(system=system)
    title = "Failures so far, and to come"
    if len(data.systems) > 1:
        title += f", all {len(data.systems):,} systems"
    elif system is not None:
        title += f", {data.systems[0]}"
    ax = style.axes(ax, title, style.age_label(data.unit), "Cumulative failures")
    order, last = np.argsort(data.end, kind="stable"), data.last_age
    ages = np.linspace(data.start.min(), last, 81)
    counts = fit.systems.recorded_counts(fit.systems.chosen(system), ages)
    style.band(ax, ages, counts, style.BLUE, f"{'Prior' if fit.is_prior else 'Fitted'} mean, 90% band")
    steps = np.append(ages[0], data.end[order]), np.append(0, data.failures[order].cumsum())
    ax.step(*steps, where="post", color=style.INK, linewidth=1.2, label="Observed")

    ahead = np.linspace(0, default_horizon(last - ages[0]) if horizon is None else horizon, 16)
    levels = [0.05, 0.25, 0.5, 0.75, 0.95]
    fan = data.n_failures + np.array([fit.forecast(step, system=system).ppf(levels) for step in ahead]).T
    for low, high in [(0, 4), (1, 3)]:
        style.shade(ax, last + ahead, fan[low], fan[high], style.ORANGE, alpha=0.3)
    each = "" if np.ptp(data.windows[1]) == 0 else ", each from its own end"
    ax.plot(last + ahead, fan[2], color=style.VERMILION, label=f"Forecast, 50% and 90%{each}")
    ax.set_ylim(bottom=0)
    style.plain_numbers(ax.yaxis, integer=True)
    style.plain_numbers(ax.xaxis)
    return style.with_legend(ax)


@style.by_formulas
def plot_intensity(fit: RecurrenceFit, *, system: Any = None, ax: Axes | None = None) -> Axes:
    """The failure rate by age: a band for one process, or the median of each system's own.

    Under `ImperfectRepair` it follows the recorded repairs: by default, of the system that had most.

    Args:
        fit: A fit of `Recurrences`.
        system: One system or a list of them. By default, all.
        ax: The axes to draw on. By default, new ones.

    Returns:
        The axes.

    Examples:
        >>> ax = report.plot_intensity(inference.fit(models.PowerLaw(), data.musa()))
    """
    style.require(fit, RecurrenceFit, "a fit of Recurrences")
    data, chosen, title = fit.data, fit.systems.chosen(system), "Failure rate"
    ages = np.linspace(data.start.min(), data.last_age, 101)[1:]
    if fit.model.traits.repairs_matter:
        chosen = chosen[[np.bincount(data.system, data.failures)[chosen].argmax()]]
        ages = np.linspace(0, data.windows[1][chosen[0]], SAW_POINTS)[1:]
        title += f" of system {data.systems[chosen[0]]}" if len(data.systems) > 1 else ""
    elif not systems_differ(fit.model):
        chosen = chosen[:1]
    ax = style.axes(ax, title, style.age_label(data.unit), f"Failures per {style.one(data.unit)}, one system")
    shown = chosen[:: ceil(len(chosen) / MOST_CURVES)]
    curves = [fit.systems.recorded_intensity(position, ages) for position in shown]
    if len(curves) == 1:
        style.band(ax, ages, curves[0], style.BLUE, "Median, 90% band")
    else:
        lines = ax.plot(ages, np.median(curves, axis=1).T, color=style.BLUE, alpha=0.4, linewidth=1)
        lines[0].set_label(f"Median of each of {len(shown)} systems")
    style.log_scale(ax.yaxis)
    style.plain_numbers(ax.xaxis)
    return style.with_legend(ax)
