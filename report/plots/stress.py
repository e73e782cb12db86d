"""Life against a covariate."""

from math import ceil

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullLocator
from numpy.typing import ArrayLike

from ...data import Lifetimes
from ...data.container import positions
from ...inference.core.draws import median_and_interval
from ...inference.lifetime.fit import LifetimeFit
from ...inference.questions.arguments import At, spelt
from ...models.predictors.formula import KELVINS_PER_ELECTRON_VOLT, ZERO_CELSIUS, arrhenius
from ..covariates import Covariate, answered, covariates_change, typical, used
from ..wording import LEVEL, listed_setting, rounded
from . import style

POINTS, MOST_UNITS = 21, 2000
PALE = 0.25
MOST_RATIO_FOR_EVEN_TICKS, MOST_RATIO_FOR_ONE_TWO_FIVE = 6, 300
MOST_DECADES = 7
"""The most that get a label on a log axis."""
LIVES = {"B10": (0.1, style.BLUE), "Median": (0.5, style.GREEN)}


@style.by_formulas
def plot_stress(
    fit: LifetimeFit, covariate: str | None = None, *, at: At = None, ax: Axes | None = None
) -> Axes:
    """The B10 and median lives against a covariate, with 90% bands and the data.

    Where groups differ, the lives are those of an average group. Units at other values of the other
    covariates are pale.

    Args:
        fit: A fit of `Lifetimes` with predictors.
        covariate: By default, the first.
        at: The covariates of use. The bands run out to it, and it holds the other covariates, which otherwise
            stay at their medians or baselines.
        ax: The axes to draw on. By default, new ones.

    Returns:
        The axes.

    Examples:
        >>> model = models.LogNormal(predictors={"scale": "arrhenius(celsius)"})
        >>> ax = report.plot_stress(inference.fit(model, data.motor_insulation()), at={"celsius": 130})
    """
    style.require(fit, LifetimeFit, "a fit of Lifetimes")
    if not fit.model.predictors:
        raise ValueError("This plot is for a model with predictors.")
    base = typical(fit, at)
    names = tuple(base)
    name = names[positions(names, covariate or names[0], "covariate")[0]]
    others = {other: value for other, value in base.items() if other != name}
    title = f"Life against {name}" + (f", where {listed_setting(others)}" if others else "")
    ax = style.axes(ax, title, name, style.age_label(fit.data.unit))
    stress = Covariate(fit, name)
    levels = stress.levels

    def place(values: ArrayLike) -> np.ndarray:
        return pd.Index(levels).get_indexer(values) if levels else np.asarray(values, dtype=float)

    values = levels or _grid(ax, stress.function, [*stress.extremes, base[name]])
    values = np.asarray(values)[answered(fit, pd.DataFrame({**others, name: values}))]
    for label, (fraction, colour) in LIVES.items():
        draws = fit.quantile(fraction, at={**others, name: values}, population="average")
        draw = _intervals if levels else style.band
        draw(ax, place(values), style.flat(draws), colour, f"{label}, 90% band")
    is_here = (used(fit)[list(others)] == pd.Series(others)).all(axis=1).to_numpy()
    if not covariates_change(fit):  # A life under several settings belongs at none of them.
        _units(ax, place(used(fit)[name]), fit.data, is_here)
    if at is not None:
        use = style.flat(fit.quantile(0.1, at=base, population="average"))
        label = f"B10 at {spelt(base[name])}: {rounded(np.median(use))}"
        _intervals(ax, place([base[name]]), use, style.VERMILION, label)
    if levels:
        ax.set_xticks(place(levels), [style.literal(spelt(level)) for level in levels])
        ax.set_xlim(-0.5, len(levels) - 0.5)
    style.log_scale(ax.yaxis)
    return style.with_legend(ax)


def _grid(ax: Axes, function: str | None, values: list[float]) -> np.ndarray:
    """Over these values. The axis takes the scale on which the life is a straight line."""
    if function in ("log", "log10"):
        _log_axis(ax, max(values) / min(values))
        return np.geomspace(min(values), max(values), POINTS)
    if function == "arrhenius":
        forms = (lambda celsius: -arrhenius(celsius), lambda x: -KELVINS_PER_ELECTRON_VOLT / x - ZERO_CELSIUS)
        ax.set_xscale("function", functions=forms)
    style.plain_numbers(ax.xaxis, most=7)
    return np.linspace(min(values), max(values), POINTS)


def _log_axis(ax: Axes, ratio: float) -> None:
    """For values whose greatest is `ratio` times their least."""
    ax.set_xscale("log")
    style.plain_numbers(ax.xaxis)
    ax.xaxis.set_minor_locator(NullLocator())
    if ratio > MOST_RATIO_FOR_ONE_TWO_FIVE:
        ax.xaxis.set_major_locator(LogLocator(numticks=MOST_DECADES))
    elif ratio > MOST_RATIO_FOR_EVEN_TICKS:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=MOST_DECADES))


def _intervals(ax: Axes, x: np.ndarray, draws: np.ndarray, colour: str, label: str) -> None:
    middle, low, high = median_and_interval(draws, LEVEL, axis=0)
    ax.vlines(x, low, high, colour, linewidth=2.5, zorder=3)
    ax.plot(x, middle, "o", color=colour, label=label, zorder=3)


def _units(ax: Axes, x: np.ndarray, lives: Lifetimes, is_here: np.ndarray) -> None:
    """Units at other settings of the other covariates are pale, since the bands are not theirs."""
    shown = np.zeros(len(x), dtype=bool)
    shown[:: ceil(len(x) / MOST_UNITS)] = True
    for rows, marker, colour, label in [
        (shown & ~lives.failed, "^", style.GREY, "Not failed"),
        (shown & lives.failed, "x", style.INK, "Failed"),
    ]:
        parts = [(rows & is_here, 1.0, label), (rows & ~is_here, PALE, f"{label}, other settings")]
        for own, alpha, name in parts:
            if own.any():
                ax.plot(x[own], lives.time[own], marker, color=colour, alpha=alpha, markersize=4, label=name)
