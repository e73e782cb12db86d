"""Plots about priors."""

from math import ceil

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

from ...inference import Fit
from ...inference.expression.fit import ExpressionFit
from ...inference.recurrence.fit import RecurrenceFit
from ...models import Conjugate
from . import style
from .expression import plot_gene_shrinkage

PRIOR_DRAWS = 4000
MOST_SYSTEMS = 60


def plot_prior(prior: Conjugate, *, surface: bool = False, ax: Axes | None = None) -> Axes:
    """The conjugate prior's density of shape and eta = scale^-shape, as contours or a surface.

    Args:
        prior: The prior. Without y, ages are in units of the end of observation.
        surface: Whether to draw a surface, which needs axes with `projection="3d"`.
        ax: The axes to draw on. By default, new ones.

    Returns:
        The axes.

    Examples:
        >>> ax = report.plot_prior(models.Conjugate(4, 8))
    """
    style.require(prior, Conjugate, "a Conjugate prior")
    y, of_shape = prior.y or 1.0, stats.gamma(prior.m, scale=1 / prior.a)
    shape = np.linspace(of_shape.ppf(0.002), of_shape.ppf(0.99), 150)[:, None]
    likely_shapes = of_shape.ppf(np.linspace(0.02, 0.98, 49))
    high_etas = stats.gamma.ppf(0.95, prior.m) * y**-likely_shapes
    eta = np.linspace(0, np.quantile(high_etas, 0.8), 151)[1:]
    density = of_shape.pdf(shape) * stats.gamma.pdf(eta, prior.m, scale=y**-shape)
    if surface and ax is None:
        ax = style.new_figure(6.8, 5).add_subplot(projection="3d")
    ax = style.axes(ax, f"Density of {prior}", "eta = scale^-shape", "shape")
    grid = np.broadcast_arrays(eta, shape, density)
    if surface:
        ax.plot_surface(*grid, cmap="viridis", linewidth=0)
        ax.set_zlabel("Density")
    else:
        ax.figure.colorbar(ax.contourf(*grid, levels=10, cmap="Blues"), ax=ax, label="Density")
    return ax


def plot_prior_posterior(fit: Fit, *, parameter: str | None = None, ax: Axes | None = None) -> Axes:
    """A parameter before and after the data. One that varies by system or group is shown for all together.

    Args:
        fit: A fit whose priors are proper.
        parameter: By default, the first that is not fixed.
        ax: The axes to draw on. By default, new ones.

    Returns:
        The axes.

    Examples:
        >>> ax = report.plot_prior_posterior(inference.fit(models.Weibull(), data.generator_fans()))
    """
    style.require(fit, Fit, "a fit")
    name = parameter or (fit.model.space.free or fit.model.parameters)[0]
    if name not in fit.model.parameters and name not in fit.reported():
        raise ValueError(f"parameter must be one of {', '.join(fit.reported())}, not {name!r}.")
    count = max(PRIOR_DRAWS // fit.posterior[name][0, 0].size, 20)
    samples = {
        "Prior": fit.problem.draw_prior((count,), np.random.default_rng(0))[name],
        "Posterior": fit.posterior[name].to_numpy(),
    }
    positive = all(np.min(values) >= 0 for values in samples.values())
    ylabel = "Density per decade" if positive else "Density"
    ax = style.axes(ax, f"Prior and posterior of {name}", name, ylabel)
    for (label, values), colour in zip(samples.items(), (style.GREY, style.BLUE), strict=True):
        with np.errstate(divide="ignore"):
            values = np.ravel(np.log10(values) if positive else values)
        edges = np.histogram_bin_edges(np.quantile(values[np.isfinite(values)], [0.005, 0.995]), 40)
        heights = np.histogram(values, edges)[0] / len(values) / (edges[1] - edges[0])
        ax.stairs(heights, 10**edges if positive else edges, fill=True, color=colour, alpha=0.55, label=label)
    if positive:
        style.log_scale(ax.xaxis)
    return style.with_legend(ax)


def plot_shrinkage(fit: Fit, *, coefficient: str | None = None, ax: Axes | None = None) -> Axes:
    """Each gene's or system's own estimate, and where the others have pulled it.

    Args:
        fit: A fit of `Expression`, or of a power law for each system.
        coefficient: For genes. By default, the first that is no intercept.
        ax: The axes to draw on. By default, new ones.

    Returns:
        The axes.

    Examples:
        >>> fit = inference.fit(models.PowerLaw(models.EmpiricalBayes()), data.valve_seats())
        >>> ax = report.plot_shrinkage(fit)
    """
    if isinstance(fit, ExpressionFit):
        return plot_gene_shrinkage(fit, coefficient, ax)
    if not isinstance(fit, RecurrenceFit):
        raise TypeError(f"This plot takes a fit of Expression or of Recurrences, not {type(fit).__name__}.")
    table = fit.shrinkage().sort_values("failures", kind="stable")
    table = table.iloc[:: ceil(len(table) / MOST_SYSTEMS)]
    height = 1.8 + 0.16 * len(table)
    ax = style.axes(ax, "Shrinkage of each system's shape", "shape", "System (failures)", height)
    rows = np.arange(len(table))
    ax.hlines(rows, table["own_shape"], table["shape"], style.GREY, linewidth=0.8, linestyle=":")
    ax.hlines(rows, table["lower"], table["upper"], style.BLUE, alpha=0.5)
    ax.plot(table["own_shape"], rows, "x", color=style.VERMILION, label="Own estimate")
    ax.plot(table["shape"], rows, "o", color=style.BLUE, markersize=4, label="Posterior, 90%")
    labels = [f"{style.literal(label)} ({count})" for label, count in table["failures"].items()]
    ax.set_yticks(rows, labels, fontsize=7)
    style.log_scale(ax.xaxis)
    return style.with_legend(ax)
