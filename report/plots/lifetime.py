"""Plots of lifetimes. Those that compare groups stay legible by naming few, or by using small panels."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...data import Lifetimes
from ...data.container import positions
from ...inference.classical.kaplan_meier import observed_cdf
from ...inference.core.prior_share import unqualified
from ...inference.lifetime.fit import LifetimeFit
from ...models.core.priors import REAL
from . import style

NAMED_GROUPS = 5
REPLICATES = 19
MOST_PANELS = 60
PAPER_TICKS = np.array([1e-6, 1e-5, 1e-4, 0.001, 0.01, 0.1, 0.5, 0.9, 0.999])


def _chosen(data: Lifetimes, group: Any) -> list[Any]:
    """The labels asked for, or all of them, most failures first."""
    chosen = np.arange(len(data.groups)) if group is None else positions(data.groups, group, "group")
    failures = np.bincount(data.group, data.count * data.failed, len(data.groups))
    return [data.groups[i] for i in sorted(chosen, key=lambda i: -failures[i])]


def _curves(fit: LifetimeFit, group: Any) -> list[tuple[str, Any, Lifetimes]]:
    """A name, a `group=` argument and the units, for each curve that the fit can draw."""
    style.require(fit, LifetimeFit, "a fit of Lifetimes")
    if group is None and not fit.model.varying:
        return [("All units", None, fit.data)]
    return [(style.literal(label), label, fit.data.select(group=label)) for label in _chosen(fit.data, group)]


def _ages(units: Lifetimes, count: int = 60) -> np.ndarray:
    last = units.time.max() or 1.0
    return np.geomspace(
        np.clip(units.time[units.failed].min(initial=last), last * 1e-7, last / 10), last, count
    )


def _estimator(units: Lifetimes) -> str:
    return "Turnbull" if (units.lower < units.time).any() else "Kaplan-Meier"


def _flat(draws: Any) -> np.ndarray:
    return draws.to_numpy().reshape(-1, draws.shape[-1])


def _adjusted(fit: LifetimeFit, group: Any, units: Lifetimes) -> pd.DataFrame:
    return observed_cdf(units, float(fit.cdf(units.entry.min(), group=group).median()), level=0.9)


def _draw_groups(ax: Axes, fit: LifetimeFit, group: Any, question: Any) -> list[tuple[str, Any, Lifetimes]]:
    """Bands for the groups with most failures, which are returned, over grey medians of the others."""
    curves = _curves(fit, group)
    for number, (_, label, units) in enumerate(curves[NAMED_GROUPS:MOST_PANELS]):
        ages = _ages(units, 30)
        name = f"{min(len(curves), MOST_PANELS) - NAMED_GROUPS} other groups" if number == 0 else None
        ax.plot(
            ages,
            np.median(_flat(question(ages, group=label)), axis=0),
            color="#CCCCCC",
            linewidth=0.7,
            label=name,
            zorder=1,
        )
    for (name, label, units), colour in zip(curves[:NAMED_GROUPS], style.PALETTE, strict=False):
        style.band(ax, _ages(units), _flat(question(_ages(units), group=label)), colour, name)
    ax.set_xscale("log")
    return curves[:NAMED_GROUPS]


@unqualified()
def plot_probability(fit: LifetimeFit, *, group: Any = None, ax: Axes | None = None) -> Axes:
    """Weibull probability paper: the fit with 90% bands, and the estimate of `kaplan_meier` as points."""
    style.require(fit, LifetimeFit, "a fit of Lifetimes")
    ax = style.axes(
        ax,
        f"Fit (lines) and {_estimator(fit.data)} (points) on Weibull paper",
        style.age_label(fit.data.unit),
        "Fraction failed",
    )
    seen = []
    for (_, label, units), colour in zip(_draw_groups(ax, fit, group, fit.cdf), style.PALETTE, strict=False):
        table = _adjusted(fit, label, units)
        ax.plot(
            table["time"],
            table["cdf"],
            "o",
            color=colour,
            markersize=2.5 if len(table) > 40 else 4,
            markeredgewidth=0,
        )
        seen += [*table["cdf"], float(fit.cdf(units.time.max() or 1.0, group=label).median())]
    ax.set_yscale(
        "function",
        functions=(
            lambda p: np.log(-np.log1p(-np.clip(p, 1e-300, 1 - 1e-12))),
            lambda y: -np.expm1(-np.exp(np.minimum(y, 50))),
        ),
    )
    ax.set_yticks(PAPER_TICKS, [f"{100 * tick:g}%" for tick in PAPER_TICKS])
    ax.set_ylim(np.clip(min(seen) / 3, 1e-7, 0.05), np.clip(1 - (1 - max(seen)) ** 3, 1e-5, 0.9995))
    style.legend(ax, loc="upper left")
    return ax


@unqualified()
def plot_hazard(fit: LifetimeFit, *, group: Any = None, ax: Axes | None = None) -> Axes:
    """The failure rate by age, with 90% bands."""
    style.require(fit, LifetimeFit, "a fit of Lifetimes")
    ax = style.axes(
        ax, "Hazard", style.age_label(fit.data.unit), f"Failures per unit per {style.one(fit.data.unit)}"
    )
    _draw_groups(ax, fit, group, fit.hazard)
    ax.set_yscale("log")
    medians = np.concatenate([line.get_ydata() for line in ax.lines])
    ax.set_ylim(max(medians.min(), medians.max() * 1e-6) / 3, medians.max() * 3)
    style.legend(ax, loc="upper left")
    return ax


@unqualified()
def plot_replicates(fit: LifetimeFit, *, group: Any = None, ax: Axes | None = None) -> Axes | Figure:
    """The Kaplan-Meier estimate among 19 from data simulated by the fit. If the model is right, it blends in.

    Several groups get a panel each, and then the figure is returned. With `ax`, only the first is drawn.
    """
    curves = _curves(fit, group)[: MOST_PANELS if ax is None else 1]
    xlabel = style.age_label(fit.data.unit)
    if len(curves) == 1:
        ax = style.axes(
            ax, f"Observed and simulated: {curves[0][1] or 'all units'}", xlabel, "Fraction failed"
        )
        _replicates(ax, fit, *curves[0][1:])
        style.legend(ax, loc="upper left")
        return ax
    columns = min(len(curves), 4 if len(curves) <= 12 else 6)
    rows = -(-len(curves) // columns)
    figure = style.new_figure(max(2.3 * columns, 7), 1.7 * rows + 0.9)
    for number, (name, label, units) in enumerate(curves):
        panel = style.axes(figure.add_subplot(rows, columns, number + 1), "", "", "")
        panel.set_title(name, loc="left", fontsize=8)
        panel.tick_params(labelsize=7)
        _replicates(panel, fit, label, units, ticks=2)
    figure.suptitle(
        f"{_estimator(fit.data)} estimates: observed (black) and {REPLICATES} simulated (blue)",
        fontsize=11,
        fontweight="bold",
    )
    figure.supxlabel(xlabel, fontsize=10)
    figure.supylabel("Fraction failed", fontsize=10)
    return figure


def _replicates(ax: Axes, fit: LifetimeFit, group: Any, units: Lifetimes, ticks: int = 5) -> None:
    values, _ = fit.parameter_draws(group)
    before = float(fit.cdf(units.entry.min(), group=group).median())

    def steps(lives: Lifetimes, **look: Any) -> None:
        table = observed_cdf(lives, before)
        cdf = np.append(before, table["cdf"])
        ax.step([units.entry.min(), *table["time"], units.time.max()], [*cdf, cdf[-1]], where="post", **look)

    for number, draw in enumerate(np.linspace(0, fit.draws.count - 1, REPLICATES).astype(int)):
        parameters = {
            name: np.clip(value[draw, 0], *np.nextafter(fit.model.parameter_ranges.get(name, REAL), 0.5))
            for name, value in values.items()
        }
        simulated = fit.model.simulate(units, parameters, seed=number)
        steps(
            simulated,
            color=style.SKY,
            alpha=0.6,
            linewidth=0.7,
            label=None if number else f"{REPLICATES} simulated",
        )
    steps(units, color=style.INK, linewidth=1.4, label=f"Observed ({_estimator(units)})")
    ax.set_ylim(bottom=0)
    style.plain_numbers(ax.xaxis, most=ticks)


def plot_ranking(ranking: LifetimeFit | pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The groups in order, from the table of `rank` or from a fit (by B10 life)."""
    table = ranking.rank() if isinstance(ranking, LifetimeFit) else ranking
    style.require(table, pd.DataFrame, "a fit of Lifetimes, or the table from its rank()")
    measure, shown = table.attrs.get("measure", "Measure"), table.head(MOST_PANELS)
    xlabel = (
        f"{style.age_label(table.attrs.get('unit'), measure)}, median and "
        f"{table.attrs.get('level', 0.9):.0%} interval"
    )
    title = (
        "Groups, best first"
        if len(shown) == len(table)
        else f"The best {len(shown)} of {len(table):,} groups"
    )
    ax = style.axes(ax, title, xlabel, "Group", height=1.6 + 0.19 * len(shown))
    rows = np.arange(len(shown))
    ax.hlines(rows, shown["lower"], shown["upper"], style.BLUE)
    ax.plot(shown["median"], rows, "o", color=style.BLUE, markersize=4)
    chances = [f" ({p:.0%} best)" if p >= 0.05 else "" for p in shown["p_best"]]
    ax.set_yticks(
        rows,
        [style.literal(label) + chance for label, chance in zip(shown.index, chances, strict=True)],
        fontsize=8,
    )
    ax.set_ylim(len(shown) - 0.5, -0.5)
    if shown["upper"].max() > 30 * shown["lower"].min() > 0:
        ax.set_xscale("log")
    else:
        style.plain_numbers(ax.xaxis)
    return ax


def plot_events(
    data: Lifetimes | LifetimeFit, *, group: Any = None, units: int = 60, ax: Axes | None = None
) -> Axes:
    """When each of a random sample of units was watched, and whether it failed."""
    lives = data.data if isinstance(data, LifetimeFit) else data
    style.require(lives, Lifetimes, "Lifetimes, or a fit of them")
    lives = lives if group is None else lives.select(group=group)
    total = int(lives.count.sum())
    drawn = np.random.default_rng(0).choice(total, min(units, total), replace=False)
    rows = np.searchsorted(lives.count.cumsum(), drawn, side="right")
    rows = rows[np.lexsort((lives.time[rows], lives.entry[rows]))]
    title = f"Histories of {len(rows):,} of {total:,} {'units' if total == lives.n_units else 'spells'}"
    ax = style.axes(ax, title, style.age_label(lives.unit), "Unit, in order of entry")
    height, failed = np.arange(1, len(rows) + 1), lives.failed[rows]
    ax.hlines(height, lives.entry[rows], lives.lower[rows], style.GREY, linewidth=1, label="Watched")
    ax.hlines(height, lives.lower[rows], lives.time[rows], style.VERMILION, linewidth=1, linestyle=":")
    ax.plot(lives.time[rows][~failed], height[~failed], ">", color=style.BLUE, markersize=3, label="Running")
    ax.plot(lives.time[rows][failed], height[failed], "x", color=style.VERMILION, label="Failed")
    ax.set_xlim(left=0)
    style.plain_numbers(ax.xaxis)
    style.legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    return ax
