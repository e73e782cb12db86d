"""Plots of gene expression: of fits, and of the tables from `limma` and `two_groups`."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ...data.container import weight_vector
from ...data.errors import listing
from ...inference.expression.comparisons import comparisons_in, of_interest
from ...inference.expression.fit import ExpressionFit
from ...inference.questions.arguments import At
from ...inference.rivals.results import selected
from ...models.expression.statistics import GeneStatistics
from ...models.math import LEAST_DOUBLE
from . import style

CALIBRATION_BINS = 10
TITLE_WIDTH = 30
MANY_GENES = 2000
MOST_COMPARISONS, BAND_DRAWS = 4, 200


def overview(fit: ExpressionFit, horizon: float | None, at: At) -> style.Overview:
    names = [each.name for each in comparisons_in(fit.data)[:MOST_COMPARISONS]]
    figure = style.new_figure(max(3.3 * len(names), 5.5), 7.2)
    for name, (top, bottom) in zip(names, figure.subplots(2, len(names), squeeze=False).T, strict=True):
        plot_gene_shrinkage(fit, name, top)
        plot_distribution(fit, coefficient=name, ax=bottom)
    return figure


def lead(fit: ExpressionFit, horizon: float | None, at: At, ax: Axes) -> None:
    plot_gene_shrinkage(fit, of_interest(comparisons_in(fit.data), None)[-1].name, ax)


def _dots(ax: Axes, x: ArrayLike, y: ArrayLike, genes: int, **look: Any) -> None:
    ax.scatter(x, y, s=3 if genes > MANY_GENES else 9, linewidth=0, rasterized=True, **look)


def _effect(fit: ExpressionFit, name: str | None) -> tuple[str, np.ndarray]:
    """A coefficient, or a difference between group means; with its weight on each coefficient."""
    style.require(fit, ExpressionFit, "a fit of Expression")
    compared = {each.name: each.weights for each in comparisons_in(fit.data)}
    name = name or next(iter(compared))
    return name, weight_vector(fit.data.coefficients, compared.get(name, {name: 1.0}))


def _title(subject: str, name: str) -> str:
    return textwrap.fill(f"{subject} {name}", TITLE_WIDTH, break_long_words=False)


def plot_gene_shrinkage(fit: ExpressionFit, coefficient: str | None, ax: Axes | None) -> Axes:
    """Each gene's estimated effect against its least-squares estimate."""
    name, weights = _effect(fit, coefficient)
    ax = style.axes(ax, _title("Shrinkage of", name), "Least squares (log2)", "Shrunk estimate (log2)")
    own = GeneStatistics.of(fit.data).estimate @ weights
    alpha = 0.25 if len(own) > MANY_GENES else 0.6
    _dots(ax, own, fit.effects() @ weights, len(own), color=style.BLUE, alpha=alpha)
    ax.axline((0, 0), slope=1, color=style.INK, linewidth=0.8, label="No shrinkage")
    return style.with_legend(ax)


def plot_distribution(fit: ExpressionFit, *, coefficient: str | None = None, ax: Axes | None = None) -> Axes:
    """An effect's learnt distribution across genes, with its 90% band, over that of least squares.

    Args:
        fit: A fit of `Expression`.
        coefficient: By default, the first that is no intercept, or the first difference of group means.
        ax: The axes to draw on. By default, new ones.

    Returns:
        The axes.

    Examples:
        >>> genes = data.voom(data.expressed(data.simulated_hybrids(200)))
        >>> fit = inference.fit(models.NormalRegression(), genes, chains=2)
        >>> ax = report.plot_distribution(fit, coefficient="hybrid")
    """
    name, weights = _effect(fit, coefficient)
    ax = style.axes(ax, _title("Distribution of", name), "Parameter (log2)", "Density")
    estimates = GeneStatistics.of(fit.data).estimate @ weights
    low, high = np.quantile(estimates, [0.002, 0.998])
    edges = np.linspace(low, high, int(np.clip(len(estimates) ** 0.5, 8, 60)))
    scale = len(estimates) * (edges[1] - edges[0])
    heights = np.histogram(estimates, edges)[0] / scale
    ax.stairs(heights, edges, fill=True, color=style.ORANGE, alpha=0.35, label="Least squares")
    coefficients = fit.posterior["coef"].to_numpy().reshape(-1, len(estimates), len(weights))
    draws = coefficients[:: max(len(coefficients) // BAND_DRAWS, 1)] @ weights
    densities = np.array([np.histogram(draw, edges)[0] for draw in draws]) / scale
    style.band(ax, (edges[1:] + edges[:-1]) / 2, densities, style.BLUE, "Learnt")
    style.log_scale(ax.yaxis)
    ax.set_ylim(bottom=0.5 / scale)
    return style.with_legend(ax)


def plot_calibration(probability: ArrayLike, truth: ArrayLike, *, ax: Axes | None = None) -> Axes:
    """How often a hypothesis was true, by its posterior probability. The truth comes from a simulation.

    Args:
        probability: By gene.
        truth: By gene, whether the hypothesis holds.
        ax: The axes to draw on. By default, new ones.

    Returns:
        The axes.

    Examples:
        >>> ax = report.plot_calibration([0.1, 0.2, 0.8, 0.9], [False, False, True, True])
    """
    claimed, true = np.asarray(probability, dtype=float), np.asarray(truth, dtype=bool)
    if claimed.shape != true.shape or claimed.ndim != 1 or not np.all((claimed >= 0) & (claimed <= 1)):
        raise ValueError("Give a probability and a true or false for each gene, in the same order.")
    ax = style.axes(ax, "Calibration, with 2 standard errors", "Posterior probability", "Share that is true")
    band = np.minimum(claimed * CALIBRATION_BINS, CALIBRATION_BINS - 1).astype(int)
    bins = np.unique(band, return_inverse=True)[1]
    genes = np.bincount(bins)
    expected, observed = np.bincount(bins, claimed) / genes, np.bincount(bins, true) / genes
    error = 2 * np.sqrt(expected * (1 - expected) / genes)
    ax.plot([0, 1], [0, 1], color=style.GREY, linewidth=1)
    ax.vlines(expected, observed - error, observed + error, style.BLUE)
    ax.plot(expected, observed, "o-", color=style.BLUE)
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    return ax


def _require(table: object, *columns: str) -> None:
    if not isinstance(table, pd.DataFrame) or table.reindex(columns=list(columns)).isna().all().any():
        wanted = listing(columns)
        raise TypeError(f"This plot takes a table from limma or two_groups with values in {wanted}.")


def _mark_listed(ax: Axes, table: pd.DataFrame, x: pd.Series, y: pd.Series, fdr: float) -> Axes:
    listed = selected(table, fdr).to_numpy()
    for chosen, colour, name in [(~listed, style.GREY, "Not listed"), (listed, style.VERMILION, "Listed")]:
        label = f"{name} ({chosen.sum():,})"
        _dots(ax, x[chosen], y[chosen], len(table), color=colour, alpha=0.5, label=label)
    return style.with_legend(ax, markerscale=2.5)


def plot_ma(table: pd.DataFrame, *, fdr: float = 0.05, ax: Axes | None = None) -> Axes:
    """Each gene's effect against its mean expression, with the genes listed at `fdr` marked.

    Args:
        table: From `limma` or `two_groups`.
        fdr: The false discovery rate of the list.
        ax: The axes to draw on. By default, new ones.

    Returns:
        The axes.

    Examples:
        >>> genes = data.voom(data.expressed(data.simulated_hybrids(200)))
        >>> ax = report.plot_ma(inference.limma(genes, "parental_hd"))
    """
    _require(table, "effect", "level")
    ax = style.axes(ax, "MA plot", "Mean expression (log2)", "Parameter (log2)")
    return _mark_listed(ax, table, table["level"], table["effect"], fdr)


def plot_volcano(table: pd.DataFrame, *, fdr: float = 0.05, ax: Axes | None = None) -> Axes:
    """Each gene's evidence against its effect.

    Args:
        table: From `limma` or `two_groups`.
        fdr: The false discovery rate of the genes that are marked.
        ax: The axes to draw on. By default, new ones.

    Returns:
        The axes.

    Examples:
        >>> genes = data.voom(data.expressed(data.simulated_hybrids(200)))
        >>> ax = report.plot_volcano(inference.limma(genes, "parental_hd"))
    """
    bayesian = isinstance(table, pd.DataFrame) and "probability" in table
    _require(table, "effect", "probability" if bayesian else "pvalue")
    evidence = table["statistic"] / np.log(10) if bayesian else -np.log10(table["pvalue"].clip(LEAST_DOUBLE))
    ax = style.axes(ax, "Volcano plot", "Parameter (log2)", "log10 Bayes factor" if bayesian else "-log10 p")
    return _mark_listed(ax, table, table["effect"], evidence, fdr)


def plot_sam(table: pd.DataFrame, *, fdr: float = 0.05, ax: Axes | None = None) -> Axes:
    """SAM's ordered scores against their means under permutation.

    Args:
        table: From `two_groups` with the method "sam".
        fdr: The false discovery rate of the genes that are marked.
        ax: The axes to draw on. By default, new ones.

    Returns:
        The axes.

    Examples:
        >>> genes = data.voom(data.expressed(data.simulated_hybrids(200)))
        >>> ax = report.plot_sam(inference.two_groups(genes, "parental_hd", "sam"))
    """
    _require(table, "statistic", "expected")
    ax = style.axes(ax, "SAM plot", "Expected score", "Observed score")
    ax.axline((0, 0), slope=1, color=style.INK, linewidth=1)
    return _mark_listed(ax, table, table["expected"], table["statistic"], fdr)
