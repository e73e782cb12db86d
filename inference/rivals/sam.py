"""Significance analysis of microarrays (Tusher, Tibshirani and Chu 2001; Storey 2002)."""

from itertools import combinations
from math import comb
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

PERMUTATIONS = 200


def _difference_and_error(values: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Labellings by genes. `labels` has a row for each labelling, with 1 for the second group."""
    centred, size, second = values - values.mean(axis=1, keepdims=True), labels.shape[1], labels[0].sum()
    factor = size / (second * (size - second))
    difference = factor * (labels @ centred.T)
    within = np.maximum((centred**2).sum(axis=1) - difference**2 / factor, 0.0)
    return difference, np.sqrt(within / (size - 2) * factor)


def fudge(difference: np.ndarray, error: np.ndarray) -> float:
    """s0: the percentile of the errors that makes the scores' spread depend least on the error."""
    edges = np.unique(np.quantile(error, np.linspace(0, 1, 101)))
    bins = pd.Series(error).groupby(np.maximum(np.searchsorted(edges, error), 1)).indices.values()
    levels = np.linspace(0, 1, 21)
    scores = difference / (error + np.append(0, np.quantile(error, levels[1:]))[:, None])
    spreads = np.array([stats.median_abs_deviation(scores[:, genes], axis=1) for genes in bins])
    variation = np.nanstd(spreads, axis=0) / np.nanmean(spreads, axis=0)
    return float(np.quantile(error[error > 0], levels[np.nanargmin(variation)]))


def _labellings(size: int, second: int, seed: int) -> np.ndarray:
    if comb(size, second) <= PERMUTATIONS:
        return np.array(
            [np.isin(np.arange(size), chosen) for chosen in combinations(range(size), second)], float
        )
    return (
        np.random.default_rng(seed)
        .permuted(np.tile(np.arange(size) < second, (PERMUTATIONS, 1)), axis=1)
        .astype(float)
    )


def sam(first: np.ndarray, second: np.ndarray, seed: int) -> dict[str, Any]:
    """A gene's q-value is the least estimated rate of any threshold Delta at which it is called."""
    values, genes = np.hstack([first, second]), len(first)
    observed = (np.arange(values.shape[1]) >= first.shape[1])[None] * 1.0
    (difference,), (error,) = _difference_and_error(values, observed)
    constant = fudge(difference, error)
    null_difference, null_error = _difference_and_error(
        values, _labellings(values.shape[1], second.shape[1], seed)
    )
    score, null = difference / (error + constant), np.sort(null_difference / (null_error + constant), axis=1)
    order, expected, pooled = np.argsort(score), null.mean(axis=0), np.sort(null.ravel())
    ranked, middle = score[order], np.searchsorted(expected, 0)

    # Going out from the middle, a gene is called at any Delta that it, or a less extreme gene, has reached.
    up, down = (
        np.maximum.accumulate((ranked - expected)[middle:]),
        np.maximum.accumulate((expected - ranked)[:middle][::-1]),
    )
    deltas = np.concatenate([down[::-1], up])
    above, below = len(up) - np.searchsorted(up, deltas), len(down) - np.searchsorted(down, deltas)
    upper, lower = np.append(ranked, np.inf)[genes - above], np.append(-np.inf, ranked)[below]
    false = (
        len(pooled) - np.searchsorted(pooled, upper) + np.searchsorted(pooled, lower, side="right")
    ) / len(null)
    quartiles = np.quantile(pooled, [0.25, 0.75])
    null_share = min(2 * np.mean((score > quartiles[0]) & (score < quartiles[1])), 1.0)
    by_delta, qvalue = np.argsort(deltas), np.empty(genes)
    qvalue[order[by_delta]] = np.minimum.accumulate(
        np.minimum(null_share * false / (above + below), 1)[by_delta]
    )
    tails = (
        len(pooled)
        - np.searchsorted(pooled, np.abs(score))
        + np.searchsorted(pooled, -np.abs(score), side="right")
    )
    pvalue = np.minimum((tails + 1) / (len(pooled) + 1), 1)
    return {"statistic": score, "pvalue": pvalue, "qvalue": qvalue, "expected": expected[np.argsort(order)]}
