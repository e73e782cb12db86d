"""Plots of a forecast by period, and of the plans of a test."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ...inference.planning import Plan
from . import style


def plot_periods(table: pd.DataFrame, *, total: bool = False, ax: Axes | None = None) -> Axes:
    """The failures expected in each period, or their cost if there is one, with their intervals.

    Args:
        table: From `forecast_by_period`.
        total: Whether to show the running total instead.
        ax: The axes to draw on. By default, new ones.

    Returns:
        The axes.

    Examples:
        >>> fit = inference.fit(models.PowerLaw(), data.valve_seats())
        >>> ax = report.plot_periods(fit.forecast_by_period(range(0, 361, 30)))
    """
    style.require(table, pd.DataFrame, "the table from forecast_by_period")
    has_cost = "cost_mean" in table
    what, prefix = "Cost" if has_cost else "Failures", "total_" * total + "cost_" * has_cost
    title = f"{what} so far" if total else f"{what} in each period"
    ax = style.axes(ax, title, style.age_label(table.attrs.get("unit"), "Time from now"), what)
    mean, lower, upper = (table[prefix + name].to_numpy() for name in ("mean", "lower", "upper"))
    periods, interval = table.index, f"{table.attrs.get('level', 0.9):.0%} interval"
    if total:
        times = np.append(periods.left[0], periods.right)
        style.shade(ax, times, np.append(0, lower), np.append(0, upper), style.BLUE, label=interval)
        ax.plot(times, np.append(0, mean), color=style.BLUE, label="Expected")
    else:
        ax.bar(periods.mid, mean, 0.8 * periods.length, color=style.SKY, label="Expected")
        ax.vlines(periods.mid, lower, upper, style.INK, linewidth=1, label=interval)
    ax.set_ylim(bottom=0)
    style.plain_numbers(ax.xaxis, most=7)
    style.plain_numbers(ax.yaxis)
    return style.with_legend(ax)


def overview_of_periods(table: pd.DataFrame) -> style.Overview:
    figure = style.new_figure(11, 4.4)
    for ax, total in zip(figure.subplots(1, 2), (False, True), strict=True):
        plot_periods(table, total=total, ax=ax)
    return figure


def plot_plan(plan: Plan, *, ax: Axes | None = None) -> Axes:
    """The trade of units against the duration of the test, with each plan's chance of passing.

    Args:
        plan: From `plan_test`.
        ax: The axes to draw on. By default, new ones.

    Returns:
        The axes.

    Examples:
        >>> known = models.Weibull(priors={"shape": 1.5})
        >>> ax = report.plot_plan(inference.plan_test(known, life=100, reliability=0.9))
    """
    style.require(plan, Plan, "what plan_test returns")
    if not plan.units:
        raise ValueError(f"There is no trade to plot. {plan}")
    aim, trade = plan.belief.aim, plan.trade
    ax = style.axes(
        ax, f"Tests that show {aim.in_words}", style.age_label(aim.unit, "Duration of each"), "Units"
    )
    ax.plot(
        trade["duration"],
        trade.index,
        "o-",
        color=style.BLUE,
        markersize=4,
        label=f"{100 * aim.confidence:g}% confidence",
    )
    ax.plot(plan.duration, plan.units, "o", color=style.VERMILION, markersize=8, label="This plan")
    for units, (duration, chance) in trade.dropna().iterrows():
        ax.annotate(f"{chance:.0%} pass", (duration, units), (6, 4), textcoords="offset points", fontsize=8)
    ax.margins(x=0.12)
    ax.set(xlim=(0, None), ylim=(0, None))
    style.plain_numbers(ax.xaxis)
    style.plain_numbers(ax.yaxis, integer=True)
    return style.with_legend(ax)
