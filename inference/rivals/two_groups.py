"""Methods that compare two groups of samples (Chen 2004, chapter 6)."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage, special, stats

from ...data import DataError, Expression
from ...data.container import positions
from ...data.errors import listing, warn
from ...data.expression.voom import smooth
from . import ebarrays
from .results import gene_table, require_expression
from .sam import sam

CYBER_T_WINDOW, CYBER_T_TOTAL = 101, 10
Columns = dict[str, Any]


def two_groups(
    expression: Expression, coefficient: str, method: str = "welch", *, seed: int = 0
) -> pd.DataFrame:
    """Compare the samples at a coefficient's highest value in the design with those at its lowest.

    These methods ignore the weights and the other coefficients.

    Args:
        expression: The log expression.
        coefficient: Its name.
        method: "fold-change", "welch", "wilcoxon", "sam", "local-z", "cyber-t", or EBarrays' "gamma-gamma" or
            "lognormal-normal".
        seed: For SAM's permutations.

    Returns:
        By gene, a `statistic` with its `pvalue` and `qvalue`, or a `probability`. `effect` is the difference
            of the means, per unit of the coefficient.

    Examples:
        >>> genes = data.voom(data.expressed(data.simulated_hybrids(200)))
        >>> len(inference.two_groups(genes, "parental_hd")) == len(genes.genes)
        True
    """
    require_expression(expression)
    if method not in [*METHODS, "sam"]:
        raise ValueError(f"method must be one of {listing([*METHODS, 'sam'])}, not {method!r}.")
    position = positions(expression.coefficients, coefficient, "coefficient")[0]
    column = expression.design[:, position]
    low, high = column == column.min(), column == column.max()
    fewest_samples = 1 if method in ("fold-change", "local-z") else 2
    if np.ptp(column) == 0 or min(low.sum(), high.sum()) < fewest_samples:
        raise DataError(
            f"{coefficient} does not give two groups with replicates. Use limma, which takes any design."
        )
    imbalance = np.abs(expression.design[high].mean(axis=0) - expression.design[low].mean(axis=0)) > 1e-9
    imbalance[position] = False
    if others := [name for name, differs in zip(expression.coefficients, imbalance, strict=True) if differs]:
        warn(
            f"The two groups also differ in {listing(others)}, whose effects are mixed into this "
            f"one. limma separates them."
        )
    first, second = expression.values[:, low], expression.values[:, high]
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Precision loss")  # A constant gene; its p-value is NaN.
        columns = sam(first, second, seed) if method == "sam" else METHODS[method](first, second)
    return gene_table(expression, _difference(first, second) / np.ptp(column), **columns)


def _difference(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return second.mean(axis=1) - first.mean(axis=1)


def _fold_change(first: np.ndarray, second: np.ndarray) -> Columns:
    return {"statistic": _difference(first, second), "pvalue": np.nan}


def _welch(first: np.ndarray, second: np.ndarray) -> Columns:
    test = stats.ttest_ind(second, first, axis=1, equal_var=False)
    return {"statistic": test.statistic, "pvalue": np.where(np.isfinite(test.statistic), test.pvalue, np.nan)}


def _wilcoxon(first: np.ndarray, second: np.ndarray) -> Columns:
    """The statistic is centred. One tied gene must not cost all the others their exact p-values."""
    tied = (np.diff(np.sort(np.hstack([first, second]), axis=1), axis=1) == 0).any(axis=1)
    statistic, pvalue = np.empty((2, len(first)))
    for rows in filter(np.any, (tied, ~tied)):
        statistic[rows], pvalue[rows] = stats.mannwhitneyu(second[rows], first[rows], axis=1)
    return {"statistic": statistic - first.shape[1] * second.shape[1] / 2, "pvalue": pvalue}


def _local_z(first: np.ndarray, second: np.ndarray) -> Columns:
    """The log ratio, less its LOWESS trend, over its standard deviation in that quartile of intensity."""
    ratio, level = _difference(first, second), first.mean(axis=1) + second.mean(axis=1)
    ratio = ratio - np.interp(level, *smooth(level, ratio, 2 / 3))
    quartile = np.searchsorted(np.quantile(level, [0.25, 0.5, 0.75]), level)
    score = ratio / pd.Series(ratio).groupby(quartile).transform("std").to_numpy()
    return {"statistic": score, "pvalue": 2 * special.ndtr(-np.abs(score))}


def _cyber_t(first: np.ndarray, second: np.ndarray) -> Columns:
    """Baldi and Long (2001): each variance is pooled with that of the genes of similar expression.

    The neighbours count for as many pseudo-replicates as bring a group up to ten, and at least two.
    """
    squares, degrees = np.zeros(len(first)), 0
    for group in (first, second):
        size = group.shape[1]
        variance = group.var(axis=1, ddof=1)
        order = np.argsort(group.mean(axis=1))
        background = np.empty(len(group))
        background[order] = ndimage.uniform_filter1d(variance[order], CYBER_T_WINDOW)
        confidence = max(CYBER_T_TOTAL - size, 2)
        squares = squares + confidence * background + (size - 1) * variance
        degrees += confidence + size - 2
    error = np.sqrt(squares / degrees * (1 / first.shape[1] + 1 / second.shape[1]))
    statistic = _difference(first, second) / error
    return {"statistic": statistic, "pvalue": 2 * special.stdtr(degrees, -np.abs(statistic))}


METHODS: dict[str, Callable[[np.ndarray, np.ndarray], Columns]] = {
    "fold-change": _fold_change,
    "welch": _welch,
    "wilcoxon": _wilcoxon,
    "local-z": _local_z,
    "cyber-t": _cyber_t,
    "gamma-gamma": ebarrays.gamma_gamma,
    "lognormal-normal": ebarrays.lognormal_normal,
}
