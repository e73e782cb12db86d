"""Plots of the tables from `limma` and `two_groups`."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ...inference.rivals.results import selected
from ...models.math import LEAST_DOUBLE
from . import style


def _require(table: Any, *columns: str) -> None:
    if not (
        isinstance(table, pd.DataFrame)
        and all(name in table and table[name].notna().any() for name in columns)
    ):
        raise TypeError(
            f"This plot takes a table from limma or two_groups with values in {', '.join(columns)}."
        )


def _genes(ax: Axes, table: pd.DataFrame, x: Any, y: Any, fdr: float) -> Axes:
    listed = selected(table, fdr).to_numpy()
    size = 3 if len(table) > style.MANY_POINTS else 9
    for chosen, colour, name in [(~listed, style.GREY, "Not listed"), (listed, style.VERMILION, "Listed")]:
        ax.scatter(
            np.asarray(x)[chosen],
            np.asarray(y)[chosen],
            s=size,
            color=colour,
            alpha=0.5,
            linewidth=0,
            rasterized=True,
            label=f"{name} ({chosen.sum():,})",
        )
    style.legend(ax, markerscale=2.5)
    return ax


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
    ax = style.axes(ax, "MA plot", "Mean expression (log2)", "Effect (log2)")
    return _genes(ax, table, table["level"], table["effect"], fdr)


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
    ax = style.axes(ax, "Volcano plot", "Effect (log2)", "log10 Bayes factor" if bayesian else "-log10 p")
    return _genes(ax, table, table["effect"], evidence, fdr)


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
    return _genes(ax, table, table["expected"], table["statistic"], fdr)
