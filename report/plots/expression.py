"""Plots of gene expression."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ...data.container import weight_vector
from ...inference.expression.comparisons import comparisons_in
from ...inference.expression.fit import ExpressionFit
from ...models.expression.statistics import GeneStatistics
from . import style

CALIBRATION_BINS = 10
TITLE_WIDTH = 30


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
    many = len(fit.data.genes) > style.MANY_POINTS
    ax.scatter(
        GeneStatistics.of(fit.data).estimate @ weights,
        fit.effects() @ weights,
        s=3 if many else 9,
        color=style.BLUE,
        alpha=0.25 if many else 0.6,
        linewidth=0,
        rasterized=True,
    )
    ax.axline((0, 0), slope=1, color=style.INK, linewidth=0.8, label="No shrinkage")
    style.legend(ax)
    return ax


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
    ax = style.axes(ax, _title("Distribution of", name), "Effect (log2)", "Density")
    estimates = GeneStatistics.of(fit.data).estimate @ weights
    low, high = np.quantile(estimates, [0.002, 0.998])
    edges = np.linspace(low, high, int(np.clip(len(estimates) ** 0.5, 8, 60)))
    scale = len(estimates) * (edges[1] - edges[0])
    ax.stairs(
        np.histogram(estimates, edges)[0] / scale,
        edges,
        fill=True,
        color=style.ORANGE,
        alpha=0.35,
        label="Least squares",
    )
    draws = fit.draws.shaped("coef")[:: max(fit.draws.count // 200, 1)] @ weights
    densities = np.array([np.histogram(draw, edges)[0] for draw in draws]) / scale
    style.band(ax, (edges[1:] + edges[:-1]) / 2, densities, style.BLUE, "Learnt")
    style.log_scale(ax.yaxis)
    ax.set_ylim(bottom=0.5 / scale)
    style.legend(ax)
    return ax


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
