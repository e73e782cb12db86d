"""Small studies cut from three large real ones, each with a truth to judge it by."""

import os
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from priorzoo import data, inference

from gene_rivals import THRESHOLD

FOLDER = Path(os.environ.get("PRIORZOO_REFERENCE", Path(__file__).parents[2] / "shared"), "data")
SOURCES, SIZES, TRUTHS = ("yeast", "bottomly", "pickrell"), (2, 3, 5), ("left out", "thinned", "like")
CHANGED_SHARES = (0.03, 0.3)
FDR, LARGE, FEWEST_READS = 0.05, 1.5, 20


class Study(NamedTuple):
    """`truth` has each gene's `effect`, its standard `error`, and its mean `reads` in the whole source."""

    counts: data.Counts
    truth: pd.DataFrame


@cache
def source(name):
    """The reads, and each sample's `condition` and any `batch`."""
    if name == "yeast":
        reads = pd.read_csv(FOLDER / "yeast_counts.csv.gz", index_col=0)
        return reads, pd.DataFrame({"condition": reads.columns.str.contains("Snf2")}, reads.columns)
    reads = pd.read_csv(FOLDER / "genes" / f"{name}_counts.csv.gz", index_col=0)
    return reads, pd.read_csv(FOLDER / "genes" / f"{name}_samples.csv", index_col=0)


def study(name, size, truth, seed):
    rng = np.random.default_rng([SOURCES.index(name), size, TRUTHS.index(truth), seed])
    reads, samples = source(name)
    conditions = [group.index for _, group in samples.groupby("condition")]
    if truth == "left out":
        first, second = (reads[rng.choice(each, size, replace=False)] for each in conditions)
        counts = _two_groups(first, second)
        rest = samples.drop(list(counts.samples))
        known = _estimated(reads.loc[list(counts.genes), rest.index], rest)
    else:
        first, second = (reads[each] for each in rng.choice(conditions[seed % 2], (2, size), replace=False))
        share = np.exp(rng.uniform(*np.log(CHANGED_SHARES))) if truth == "thinned" else 0.0
        effect = rng.normal(size=len(reads)) * (rng.random(len(reads)) < share)
        counts = _two_groups(_thinned(first, -effect, rng), _thinned(second, effect, rng))
        known = pd.DataFrame({"effect": effect, "error": 0.0}, reads.index)
    return Study(counts, known.assign(reads=reads.mean(axis=1)).loc[list(counts.genes)])


def _two_groups(first, second):
    reads = pd.concat([first, second], axis=1)
    design = pd.DataFrame({"intercept": 1.0, "effect": reads.columns.isin(second) * 1.0}, reads.columns)
    return data.expressed(data.Counts(reads, design))


def _thinned(reads, effect, rng):
    """Genes with a negative effect lose that share of their reads (Gerard 2020)."""
    return pd.DataFrame(rng.binomial(reads, 2 ** effect.clip(max=0)[:, None]), reads.index, reads.columns)


def _estimated(reads, samples):
    design = pd.get_dummies(samples.astype(str), drop_first=True, dtype=float).assign(intercept=1.0)
    table = inference.limma(data.voom(data.Counts(reads, design), keep_all=True), design.columns[0])
    return table.assign(error=table["effect"] / table["statistic"])[["effect", "error"]]


def judged(table, truth):
    """A listed gene is false unless its true effect is beyond the threshold, on the side that was claimed.

    Noise in the truth makes true genes look false. So they are counted again with that noise doubled, and the
    count is extrapolated to none (Cook and Stefanski 1994). Its variance is taken off the squared errors.
    """
    table = table.loc[truth.index]
    listed = table["fdr"] <= FDR
    beyond = (truth["effect"] * np.sign(table["effect"]) - THRESHOLD)[listed]
    seem_false = (beyond <= 0).sum()
    false = 2 * seem_false - stats.norm.sf(beyond / truth["error"][listed]).sum()
    squares = ((table["effect"] - truth["effect"]) ** 2 - truth["error"] ** 2)[truth["reads"] > FEWEST_READS]
    return {
        "true": listed.sum() - false,
        "false share": false / max(listed.sum(), 1),
        "seem false": seem_false / max(listed.sum(), 1),
        "empty": not listed.any(),
        "squares": squares.mean(),
        "large squares": squares[truth["effect"].abs() > LARGE].mean(),
    }
