"""The handbook's plots."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

from ... import inference, models
from ...data import Recurrences
from ...inference.classical.imprecise import ImpreciseGrowth, Regression
from ...inference.classical.mle import MaximumLikelihood
from ...inference.recurrence.fit import RecurrenceFit
from . import style

Fitted = RecurrenceFit | MaximumLikelihood


def _mean_count(fit: Fitted, ages: np.ndarray, start: float) -> np.ndarray:
    """Per system, from the age `start`: at the MLE, or the posterior median."""
    if not isinstance(fit, MaximumLikelihood):
        counts = fit.mean_count(np.append(start, ages))
        per_system = style.flat(counts.mean("system") if "system" in counts.dims else counts)
        return np.median(per_system[:, 1:] - per_system[:, :1], axis=0)
    if isinstance(fit.model, models.ImperfectRepair):
        raise ValueError("Under imperfect repair the mean count is simulated, so use inference.fit, not mle.")
    by_system = fit.model.hazard_at(fit.values, fit.model.design_for(fit.data))
    with np.errstate(all="ignore"):
        return by_system.over(start, ages[:, None]).mean(axis=1)


def plot_duane(data: Recurrences, *, ax: Axes | None = None) -> Axes:
    """Cumulative MTBF by age on log axes, where a power law is a straight line of slope 1 - shape.

    Args:
        data: The histories.
        ax: The axes to draw on. By default, new ones.

    Returns:
        The axes.

    Examples:
        >>> ax = report.plot_duane(data.musa())
    """
    style.require(data, Recurrences, "Recurrences")
    if data.start.min() > 0:
        raise ValueError("A Duane plot needs a system watched from age 0. Use plot_mcf.")
    curve = inference.mcf(data, variance="poisson")
    fit = inference.mle(models.PowerLaw(), data)
    ylabel = style.age_label(data.unit, "Cumulative MTBF")
    ax = style.axes(ax, "Duane plot", style.age_label(data.unit), ylabel)
    ages = np.array([curve["time"].min(), data.last_age])
    ax.plot(curve["time"], curve["time"] / curve["mcf"], "o", color=style.INK, markersize=4, label="Observed")
    label = f"Power law, shape {fit.estimates['shape']:.3g}"
    ax.plot(ages, ages / _mean_count(fit, ages, 0.0), color=style.BLUE, label=label)
    style.log_scale(ax.xaxis)
    style.log_scale(ax.yaxis)
    return style.with_legend(ax)


def plot_mcf(data: Recurrences, fits: Mapping[str, Fitted] | None = None, *, ax: Axes | None = None) -> Axes:
    """The mean cumulative function with its 95% band, and the curves of named fits from `fit` or `mle`.

    Args:
        data: The histories.
        fits: Fits of them, by name.
        ax: The axes to draw on. By default, new ones.

    Returns:
        The axes.

    Examples:
        >>> ax = report.plot_mcf(data.musa(), {"power law": inference.mle(models.PowerLaw(), data.musa())})
    """
    style.require(data, Recurrences, "Recurrences")
    start, end = data.start.min(), data.last_age
    curve = inference.mcf(data, np.unique([start, *data.end[data.failures > 0], end]))
    ax = style.axes(ax, "Mean cumulative function", style.age_label(data.unit), "Failures per system")
    style.shade(ax, curve["time"], curve["lower"], curve["upper"], style.GREY, alpha=0.25, step="post")
    ax.step(curve["time"], curve["mcf"], where="post", color=style.INK, label="Nelson-Aalen, 95% band")
    ages = start + (end - start) * np.linspace(0.01, 1, 60) ** 2
    for (name, fit), colour in zip((fits or {}).items(), cycle(style.PALETTE)):
        ax.plot(ages, _mean_count(fit, ages, start), color=colour, label=style.literal(name))
    style.plain_numbers(ax.xaxis)
    return style.with_legend(ax)


def plot_profile(
    fit: MaximumLikelihood, parameter: str | None = None, *, level: float = 0.95, ax: Axes | None = None
) -> Axes:
    """A parameter's profile likelihood, and the height at which it gives the interval at `level`.

    Args:
        fit: From `mle`.
        parameter: By default, the first.
        level: The confidence of the interval.
        ax: The axes to draw on. By default, new ones.

    Returns:
        The axes.

    Examples:
        >>> ax = report.plot_profile(inference.mle(models.PowerLaw(), data.musa()), "shape")
    """
    style.require(fit, MaximumLikelihood, "the result of inference.mle")
    name = parameter or fit.model.space.free[0]
    profile, (low, high) = fit.profile(name), fit.interval(name, level)
    ax = style.axes(ax, f"Profile likelihood of {name}", name, "Relative likelihood")
    ax.plot(profile.index, profile, color=style.BLUE)
    height = np.exp(-stats.chi2.ppf(level, 1) / 2)
    ax.axhline(height, color=style.VERMILION, linewidth=1, label=f"{level:.0%}: {low:,.4g} to {high:,.4g}")
    if style.is_wide(profile.index[0], profile.index[-1]):
        style.log_scale(ax.xaxis)
    ax.set_ylim(bottom=0)
    return style.with_legend(ax)


def plot_imprecise(fit: ImpreciseGrowth, *, ax: Axes | None = None) -> Axes:
    """The band between the lower and upper distribution functions of the next observation.

    Args:
        fit: From `imprecise_growth`.
        ax: The axes to draw on. By default, new ones.

    Returns:
        The axes.

    Examples:
        >>> ax = report.plot_imprecise(inference.imprecise_growth([3, 8, 5, 21, 14, 40, 33]))
    """
    style.require(fit, ImpreciseGrowth, "the result of inference.imprecise_growth")
    reach = np.geomspace(1e-3, 1e3, 300) * (np.abs(fit.observations).max() + 1)
    wide = fit.cdf(np.concatenate([-reach[::-1], reach]))
    shown = wide.index[(wide["upper"] > 0.01) & (wide["lower"].shift(fill_value=0) < 0.97)]
    points = np.linspace(shown.min(), shown.max(), 300)
    band = fit.cdf(points if isinstance(fit, Regression) else np.unique(np.floor(points)))
    ax = style.axes(ax, "The next observation", "Value", "Probability of at most that")
    style.shade(ax, band.index, band["lower"], band["upper"], style.BLUE, step="post")
    for name, colour in [("upper", style.BLUE), ("lower", style.VERMILION)]:
        ax.step(band.index, band[name], where="post", color=colour, label=name.capitalize())
    ax.set_ylim(0, 1)
    return style.with_legend(ax)
