"""Plots of lifetimes. Those that compare groups stay legible by naming few, or by using small panels."""

from collections.abc import Callable, Iterator
from itertools import cycle
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from ... import models
from ...data import Lifetimes
from ...data.container import positions
from ...data.errors import counted
from ...inference.classical.kaplan_meier import observed_cdf
from ...inference.core.fit import Fit
from ...inference.lifetime.fit import LifetimeFit
from ...inference.lifetime.rows import Rows
from ...inference.questions.arguments import At
from ...inference.questions.populations import parameter_draws
from ...inference.questions.prospects import added_up
from ...models.math import LEAST_DOUBLE
from ...models.priors.stated import REAL
from ..covariates import typical
from . import style
from .cohorts import Cohort, by_group, cohorts, has_estimate
from .stress import plot_stress

NAMED_GROUPS = 5
REPLICATES = 19
MOST_PANELS = 60
MARKERS = "o^svDx"
"""Drawn hollow, so that a point of one curve does not hide that of another."""
PAPER_TICKS = np.array([1e-6, 1e-5, 1e-4, 0.001, 0.01, 0.1, 0.5, 0.9, 0.999])
Scale = Callable[[np.ndarray], np.ndarray]
PAPERS = {models.LogNormal: "log-normal", models.LogLogistic: "log-logistic", models.Gamma: "gamma"}


@style.by_formulas
def overview(fit: LifetimeFit, horizon: float | None, at: At) -> style.Overview:
    if fit.is_level_untold:  # Its curves would be the prior's.
        return plot_replicates(fit).figure
    at = at if fit.model.predictors else None
    figure = style.new_figure(12, 9.5 if len(fit.data.groups) > 20 and fit.model.varying else 8)
    panels = figure.subplot_mosaic([["top", "side"], ["bottom", "side"]], width_ratios=[5, 4])
    plot_probability(fit, at=at, ax=panels["top"])
    (plot_stress if fit.model.predictors else plot_hazard)(fit, at=at, ax=panels["bottom"])
    if fit.model.varying:
        plot_ranking(fit.rank(at=typical(fit, at) or None), ax=panels["side"])
    else:
        plot_replicates(fit, ax=panels["side"])
    return figure


def lead(fit: LifetimeFit, horizon: float | None, at: At, ax: Axes) -> None:
    if fit.is_level_untold:
        plot_replicates(fit, ax=ax)
    else:
        plot_probability(fit, at=at if fit.model.predictors else None, ax=ax)


def _paper_for(model: models.LifetimeModel) -> str:
    """The kind of probability paper that suits it. Gamma paper serves only one shape."""
    model = getattr(model, "family", model)
    if isinstance(model, models.CompetingModes):
        papers = set(map(_paper_for, model.modes.values()))
        return papers.pop() if len(papers) == 1 and papers != {"gamma"} else "Weibull"
    return next((paper for family, paper in PAPERS.items() if isinstance(model, family)), "Weibull")


def _scales_of(paper: str, shape: float) -> tuple[Scale, Scale]:
    """The scale of fractions on which the family is a straight line, and its inverse."""
    forward, back = {
        "Weibull": (lambda p: np.log(-np.log1p(-p)), lambda y: -np.expm1(-np.exp(y))),
        "log-normal": (special.ndtri, special.ndtr),
        "log-logistic": (special.logit, special.expit),
        "gamma": (
            lambda p: np.log(special.gammaincinv(shape, p) + LEAST_DOUBLE),
            lambda y: special.gammainc(shape, np.exp(y)),
        ),
    }[paper]
    return lambda p: forward(np.clip(p, LEAST_DOUBLE, 1 - 1e-12)), lambda y: back(np.minimum(y, 50))


def _ages(units: Lifetimes, count: int = 60) -> np.ndarray:
    last = units.last_age or 1.0
    first_failure = units.time[units.failed].min(initial=last)
    return np.geomspace(np.clip(first_failure, last * 1e-7, last / 10), last, count)


def _estimator(units: Lifetimes) -> str:
    return "Turnbull" if (units.lower < units.time).any() else "Kaplan-Meier"


def _ages_of(fit: LifetimeFit, cohort: Cohort, count: int = 60) -> np.ndarray:
    """A curve without units runs over most of the lives that it predicts."""
    if cohort.units is not None:
        return _ages(cohort.units, count)
    ends = np.median(cohort.draws(fit.quantile, [0.01, 0.6]), axis=0)
    return np.geomspace(ends[0], ends[1], count) if np.isfinite(ends).all() else _ages(fit.data, count)


def _failed_before_entry(fit: LifetimeFit, cohort: Cohort) -> float:
    assert cohort.units is not None
    return float(np.median(cohort.draws(fit.cdf, cohort.units.entry.min())))


def _draw_curves(
    ax: Axes, fit: LifetimeFit, curves: list[Cohort], question: Callable[..., xr.DataArray]
) -> list[Cohort]:
    """Bands for the first few, which are returned, over grey medians of the others."""
    has_use_condition = curves[0].units is None
    named = NAMED_GROUPS + 1 if has_use_condition else NAMED_GROUPS
    for number, cohort in enumerate(curves[named:MOST_PANELS]):
        ages = _ages_of(fit, cohort, 30)
        name = counted(min(len(curves), MOST_PANELS) - named, "other") if number == 0 else None
        median = np.median(cohort.draws(question, ages), axis=0)
        ax.plot(ages, median, color="#CCCCCC", linewidth=0.7, label=name, zorder=1)
    for cohort, colour in zip(curves[:named], style.PALETTE, strict=False):
        ages = _ages_of(fit, cohort)
        style.band(ax, ages, cohort.draws(question, ages), colour, cohort.name)
    style.log_scale(ax.xaxis)
    return curves[:named]


@style.by_formulas
def plot_probability(
    fit: LifetimeFit, *, group: Any = None, at: At = None, mode: Any = None, ax: Axes | None = None
) -> Axes:
    """The family's probability paper: the fit with 90% bands, and the estimate of `kaplan_meier` as points.

    There is a curve for each group, or else for each setting of the covariates, or else for each failure
    mode.

    Args:
        fit: A fit of `Lifetimes`.
        group: One group or a list of them. By default, all.
        at: Covariates of use, which get a curve of their own.
        mode: One failure mode that acts alone.
        ax: The axes to draw on. By default, new ones.

    Returns:
        The axes.

    Examples:
        >>> ax = report.plot_probability(inference.fit(models.Weibull(), data.generator_fans()))
    """
    curves = cohorts(fit, group, at, mode)
    paper = _paper_for(fit.model)
    lines = "Prior" if fit.is_prior else "Fit"
    title = f"{lines} (lines) and {_estimator(fit.data)} (points) on {paper} paper"
    title = title if has_estimate(fit) else f"{lines} on {paper} paper"
    ax = style.axes(ax, title, style.age_label(fit.data.unit), "Fraction failed")
    seen = []
    drawn = _draw_curves(ax, fit, curves, fit.cdf)
    for cohort, colour, marker in zip(drawn, style.PALETTE, cycle(MARKERS), strict=False):
        seen.append(float(np.median(cohort.draws(fit.cdf, _ages_of(fit, cohort)[-1]))))
        if cohort.units is not None and has_estimate(fit):
            table = observed_cdf(cohort.units, _failed_before_entry(fit, cohort), level=0.9)
            size = 2.5 if len(table) > 40 else 5
            ax.plot(table["time"], table["cdf"], marker, color=colour, markersize=size, fillstyle="none")
            seen += list(table["cdf"])
    ax.set_yscale("function", functions=_scales_of(paper, np.median(fit.posterior.get("shape", 1.0))))
    ax.set_yticks(PAPER_TICKS, [f"{100 * tick:g}%" for tick in PAPER_TICKS])
    ax.set_ylim(np.clip(min(seen) / 3, 1e-7, 0.05), np.clip(1 - (1 - max(seen)) ** 3, 1e-5, 0.9995))
    return style.with_legend(ax)


@style.by_formulas
def plot_hazard(
    fit: LifetimeFit, *, group: Any = None, at: At = None, mode: Any = None, ax: Axes | None = None
) -> Axes:
    """The failure rate by age, with 90% bands, for the curves of `plot_probability`.

    Args:
        fit: A fit of `Lifetimes`.
        group: One group or a list of them. By default, all.
        at: Covariates of use, which get a curve of their own.
        mode: One failure mode that acts alone.
        ax: The axes to draw on. By default, new ones.

    Returns:
        The axes.

    Examples:
        >>> ax = report.plot_hazard(inference.fit(models.Weibull(), data.generator_fans()))
    """
    curves, unit = cohorts(fit, group, at, mode), fit.data.unit
    ax = style.axes(ax, "Hazard", style.age_label(unit), f"Failures per unit per {style.one(unit)}")
    _draw_curves(ax, fit, curves, fit.hazard)
    style.log_scale(ax.yaxis)
    medians = np.concatenate([line.get_ydata() for line in ax.lines])
    ax.set_ylim(max(medians.min(), medians.max() * 1e-6) / 3, medians.max() * 3)
    return style.with_legend(ax)


@style.by_formulas
def plot_replicates(fit: LifetimeFit, *, group: Any = None, ax: Axes | None = None) -> Axes | Figure:
    """The Kaplan-Meier estimate among 19 from data simulated by the fit. If the model is right, it blends in.

    Under right truncation or changing covariates, it shows the failures so far beside those expected.

    Args:
        fit: A fit of `Lifetimes`.
        group: One group or a list of them. By default, all.
        ax: The axes to draw on, which take only the first group. By default, new ones.

    Returns:
        The axes; or the figure, where several groups have a panel each.

    Examples:
        >>> ax = report.plot_replicates(inference.fit(models.Weibull(), data.generator_fans()))
    """
    if not has_estimate(fit):
        return _observed_and_expected(fit, group, ax)
    curves = by_group(fit, group)[: MOST_PANELS if ax is None else 1]
    xlabel = style.age_label(fit.data.unit)
    if len(curves) == 1:
        title = f"Observed and simulated: {curves[0].options.get('group', 'all units')}"
        ax = style.axes(ax, title, xlabel, "Fraction failed")
        _replicates(ax, fit, curves[0])
        return style.with_legend(ax)
    columns = min(len(curves), 4 if len(curves) <= 12 else 6)
    rows = ceil(len(curves) / columns)
    figure = style.new_figure(max(2.3 * columns, 7), 1.7 * rows + 0.9)
    for number, cohort in enumerate(curves):
        panel = style.axes(figure.add_subplot(rows, columns, number + 1), "", "", "")
        panel.set_title(cohort.name, loc="left", fontsize=8)
        panel.tick_params(labelsize=7)
        _replicates(panel, fit, cohort, ticks=2)
    title = f"{_estimator(fit.data)} estimates: observed (black) and {REPLICATES} simulated (blue)"
    figure.suptitle(title, fontsize=11, fontweight="bold")
    figure.supxlabel(xlabel, fontsize=10)
    figure.supylabel("Fraction failed", fontsize=10)
    return figure


def _observed_and_expected(fit: LifetimeFit, group: Any, ax: Axes | None) -> Axes:
    """A unit expects its own hazard for as long as it ran; a truncated one, its chance of having failed."""
    rows = Rows.of(fit.model, fit.data)[0]
    rows = (
        rows if group is None else rows.take(np.isin(rows.group, positions(fit.data.groups, group, "group")))
    )
    ax = style.axes(ax, "Observed and expected", style.age_label(fit.data.unit), "Failures so far")
    values = fit.model.space.among(fit.draws.take(fit.draws.spread(REPLICATES)))
    hazard = fit.model.hazard_at(values, rows.design.for_any_mode(), rows.group)
    ages, failed = np.linspace(0, fit.data.last_age, 50), np.isfinite(rows.upper)
    exits = np.where(failed, (rows.lower + rows.upper) / 2, rows.lower)
    limits = np.full(len(exits), np.inf) if rows.design.seen_by is None else rows.design.seen_by

    def expected_by(age: float) -> np.ndarray:
        total = added_up(hazard, rows.entry, np.minimum(np.where(limits < np.inf, limits, exits), age))
        return np.where(limits < np.inf, -np.expm1(-total), total) @ rows.weight

    expected = np.array(list(map(expected_by, ages)))
    [first, *_] = ax.plot(ages, expected, color=style.SKY, alpha=0.6, linewidth=0.7)
    first.set_label(f"Expected, at {REPLICATES} draws")
    order = np.argsort(exits)
    observed = np.append(0, exits[order]), np.append(0, (rows.weight * failed)[order].cumsum())
    ax.step(*observed, where="post", color=style.INK, linewidth=1.4, label="Observed")
    style.plain_numbers(ax.xaxis)
    return style.with_legend(ax)


def _replicates(ax: Axes, fit: LifetimeFit, cohort: Cohort, ticks: int = 5) -> None:
    units, group, before = cohort.units, cohort.options.get("group"), _failed_before_entry(fit, cohort)
    assert units is not None

    def steps(lives: Lifetimes, **look: Any) -> None:
        table = observed_cdf(lives, before)
        cdf = np.append(before, table["cdf"])
        ax.step([units.entry.min(), *table["time"], units.last_age], [*cdf, cdf[-1]], where="post", **look)

    for number, simulated in enumerate(_simulated(fit, units, group)):
        label = None if number else f"{REPLICATES} simulated"
        steps(simulated, color=style.SKY, alpha=0.6, linewidth=0.7, label=label)
    steps(units, color=style.INK, linewidth=1.4, label=f"Observed ({_estimator(units)})")
    ax.set_ylim(bottom=0)
    style.plain_numbers(ax.xaxis, most=ticks)


def _just_inside(value: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    """A draw can round to the end of its range, which `simulate` refuses."""
    low, high = limits
    return np.clip(value, np.nextafter(low, high), np.nextafter(high, low))


def _simulated(fit: LifetimeFit, units: Lifetimes, group: Any) -> Iterator[Lifetimes]:
    """Effects are measured from the reference setting of the whole data, so with them all are simulated."""
    model = fit.model
    values, _ = parameter_draws(fit, None if model.predictors else group)
    last = fit.posterior.sizes["chain"] * fit.posterior.sizes["draw"] - 1
    for seed, draw in enumerate(np.linspace(0, last, REPLICATES).astype(int)):
        parameters = {
            name: _just_inside(value[draw].squeeze(), model.space.ranges.get(name, REAL))
            for name, value in values.items()
        }
        simulated = model.simulate(fit.data if model.predictors else units, parameters, seed=seed)
        yield simulated if group is None else simulated.select(group=group)


def plot_ranking(ranking: LifetimeFit | pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The groups in order, each with its interval.

    Args:
        ranking: The table of `rank`, or a fit, which is ranked by B10 life.
        ax: The axes to draw on. By default, new ones.

    Returns:
        The axes.

    Examples:
        >>> fit = inference.fit(models.Weibull(varying="scale"), data.simulated_fleet(600, groups=3))
        >>> ax = report.plot_ranking(fit)
    """
    table = ranking.answering.rank() if isinstance(ranking, Fit) else ranking
    style.require(table, pd.DataFrame, "a fit of Lifetimes, or the table from its rank()")
    measure, shown = table.attrs.get("measure", "Measure"), table.head(MOST_PANELS)
    level = table.attrs.get("level", 0.9)
    xlabel = f"{style.age_label(table.attrs.get('unit'), measure)}, median and {level:.0%} interval"
    title = "Groups, best first"
    if len(shown) < len(table):
        title = f"The best {len(shown)} of {len(table):,} groups"
    ax = style.axes(ax, title, xlabel, "Group", height=1.6 + 0.19 * len(shown))
    rows = np.arange(len(shown))
    ax.hlines(rows, shown["lower"], shown["upper"], style.BLUE)
    ax.plot(shown["median"], rows, "o", color=style.BLUE, markersize=4)
    chances = [f" ({p:.0%} best)" if p >= 0.05 else "" for p in shown["p_best"]]
    labels = [style.literal(label) + chance for label, chance in zip(shown.index, chances, strict=True)]
    ax.set_yticks(rows, labels, fontsize=8)
    ax.set_ylim(len(shown) - 0.5, -0.5)
    if style.is_wide(shown["lower"].min(), shown["upper"].max()):
        style.log_scale(ax.xaxis)
    else:
        style.plain_numbers(ax.xaxis)
    return ax


def plot_events(
    data: Lifetimes | LifetimeFit, *, group: Any = None, units: int = 60, ax: Axes | None = None
) -> Axes:
    """When each of a random sample of units was watched, and whether it failed.

    Args:
        data: The lives, or a fit of them.
        group: One group or a list of them. By default, all.
        units: How many to show.
        ax: The axes to draw on. By default, new ones.

    Returns:
        The axes.

    Examples:
        >>> ax = report.plot_events(data.generator_fans())
    """
    lives = data.data if isinstance(data, Fit) else data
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
    return style.with_legend(ax)
