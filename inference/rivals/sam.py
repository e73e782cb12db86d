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
    centred = values - values.mean(axis=1, keepdims=True)
    size, second = labels.shape[1], labels[0].sum()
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
        choices = combinations(range(size), second)
        return np.array([np.isin(np.arange(size), chosen) for chosen in choices], float)
    in_order = np.tile(np.arange(size) < second, (PERMUTATIONS, 1))
    return np.random.default_rng(seed).permuted(in_order, axis=1).astype(float)


def _count_outside(ordered: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """How many of the sorted values are at most `lower`, and how many at least `upper`, together."""
    return len(ordered) - np.searchsorted(ordered, upper) + np.searchsorted(ordered, lower, side="right")


def sam(first: np.ndarray, second: np.ndarray, seed: int) -> dict[str, Any]:
    """A gene's q-value is the least estimated rate of any threshold Delta at which it is called."""
    values = np.hstack([first, second])
    genes, samples = values.shape
    observed = (np.arange(samples) >= first.shape[1])[None].astype(float)
    (difference,), (error,) = _difference_and_error(values, observed)
    constant = fudge(difference, error)
    null_difference, null_error = _difference_and_error(values, _labellings(samples, second.shape[1], seed))
    score = difference / (error + constant)
    null = np.sort(null_difference / (null_error + constant), axis=1)
    expected = null.mean(axis=0)
    pooled = np.sort(null.ravel())
    order = np.argsort(score)
    ranked = score[order]
    middle = np.searchsorted(expected, 0)

    # Going out from the middle, a gene is called at any Delta that it, or a less extreme gene, has reached.
    up = np.maximum.accumulate((ranked - expected)[middle:])
    down = np.maximum.accumulate((expected - ranked)[:middle][::-1])
    deltas = np.concatenate([down[::-1], up])
    above = len(up) - np.searchsorted(up, deltas)
    below = len(down) - np.searchsorted(down, deltas)
    upper = np.append(ranked, np.inf)[genes - above]
    lower = np.append(-np.inf, ranked)[below]
    false = _count_outside(pooled, lower, upper) / len(null)
    quartiles = np.quantile(pooled, [0.25, 0.75])
    null_share = min(2 * np.mean((score > quartiles[0]) & (score < quartiles[1])), 1.0)
    rates = np.minimum(null_share * false / (above + below), 1)
    by_delta = np.argsort(deltas)
    qvalue = np.empty(genes)
    qvalue[order[by_delta]] = np.minimum.accumulate(rates[by_delta])
    tails = _count_outside(pooled, -np.abs(score), np.abs(score))
    pvalue = np.minimum((tails + 1) / (len(pooled) + 1), 1)
    return {"statistic": score, "pvalue": pvalue, "qvalue": qvalue, "expected": expected[np.argsort(order)]}
