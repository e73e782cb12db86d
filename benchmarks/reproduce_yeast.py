"""Gene lists from three real samples against three, judged by the other 80 (Schurch et al. 2016).

Name "draws" or "splits" to run only that part. The models were developed on the draws with seeds from 1000.
"""

import os
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from priorzoo import data, inference, models
from priorzoo.inference.rivals.results import expected_false_share

import gene_rivals
from gene_rivals import THRESHOLD

FILE = Path(
    os.environ.get("PRIORZOO_REFERENCE", Path(__file__).parents[2] / "shared"), "data", "yeast_counts.csv.gz"
)
DRAWS, SPLITS, FDR = range(40), range(20), 0.05
FEWEST_READS, LARGE = 20, 1.5
OURS = {name: models.MixtureRegression(components=name) for name in ("symmetric", "long-tailed")}


def study(first, second):
    reads = pd.concat([first, second], axis=1)
    design = pd.DataFrame({"intercept": 1.0, "effect": reads.columns.isin(second) * 1.0}, reads.columns)
    return data.expressed(data.Counts(reads, design))


def ours(model, counts):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", inference.ConvergenceWarning)
        fit = inference.fit(model, data.voom(counts, keep_all=True))
    fdr = expected_false_share(fit.probability(f"abs(effect) > {THRESHOLD}"))
    return pd.DataFrame({"effect": fit.effects()["effect"], "fdr": fdr, "converged": fit.diagnostics().ok})


def drawn(wild, mutant, seed):
    """A small study, and the effects in the other samples."""
    rng = np.random.default_rng(seed)
    first, second = (rng.choice(group.columns, 3, replace=False) for group in (wild, mutant))
    rest = data.voom(study(wild.drop(columns=first), mutant.drop(columns=second)), keep_all=True)
    return study(wild[first], mutant[second]), inference.limma(rest, "effect")["effect"]


def judged(table, truth):
    """A listed gene is false unless its true effect is beyond the threshold, on the side that was claimed."""
    table, truth = table.align(truth, join="inner", axis=0)
    squares, listed = (table["effect"] - truth) ** 2, table["fdr"] <= FDR
    is_true = truth * np.sign(table["effect"]) > THRESHOLD
    return {
        "error": squares.mean(),
        "large_error": squares[truth.abs() > LARGE].mean(),
        "true": (listed & is_true).sum(),
        "false": (listed & ~is_true).sum(),
        "converged": np.all(table.get("converged", True)),
    }


def summary(scores):
    listed = scores["true"] + scores["false"]
    share = scores["false"].sum() / listed.sum()
    return pd.Series(
        {
            "rms error": scores["error"].mean() ** 0.5,
            f"beyond {LARGE}": scores["large_error"].mean() ** 0.5,
            "true genes": scores["true"].mean(),
            "false share": share,
            "its se": (scores["false"] - share * listed).sem() / listed.mean(),
            "worst draw": (scores["false"] / listed).max(),
            "converged": scores["converged"].mean(),
        }
    )


def three_against_three(wild, mutant):
    studies, truths = zip(*(drawn(wild, mutant, seed) for seed in DRAWS), strict=True)
    with ThreadPoolExecutor(1) as pool:
        in_r = pool.submit(gene_rivals.results, studies)
        tables = [{name: ours(model, counts) for name, model in OURS.items()} for counts in studies]
        tables = [own | others for own, others in zip(tables, in_r.result(), strict=True)]
    is_deep = pd.concat([wild, mutant], axis=1).mean(axis=1) > FEWEST_READS
    for title, genes in {
        f"genes with over {FEWEST_READS} reads": is_deep,
        "all genes": pd.Series(True, is_deep.index),
    }.items():
        scores = pd.DataFrame(
            {"method": name} | judged(table, truth[genes[truth.index]])
            for methods, truth in zip(tables, truths, strict=True)
            for name, table in methods.items()
        )
        print(f"{len(studies)} draws, {title}")
        print(scores.groupby("method", sort=False).apply(summary).round(4).to_string(), flush=True)


def like_against_like(wild, mutant):
    for depth in (1, 3):
        studies, lengths, converged = [], [], 0
        for seed in SPLITS:
            rng, group = np.random.default_rng([seed, depth]), (wild, mutant)[seed % 2]
            first, second = (group[names] for names in rng.choice(group.columns, (2, 3), replace=False))
            shallow = pd.DataFrame(rng.binomial(second, 1 / depth), second.index, second.columns)
            studies.append(study(first, shallow))
            table = ours(OURS["symmetric"], studies[-1])
            lengths.append(int((table["fdr"] <= FDR).sum()))
            converged += table["converged"].all()
        print(f"Like samples, depths {depth} to 1: {lengths.count(0)} of {len(lengths)} lists are empty.")
        print(f"  The lengths are {lengths}, and {converged} fits converged.")
        rivals = gene_rivals.results(studies)
        empty = {name: sum(not (each[name]["fdr"] <= FDR).any() for each in rivals) for name in rivals[0]}
        print(f"  The rivals' empty lists: {empty}.", flush=True)


def main():
    if not FILE.exists():
        print("The yeast counts are not distributed; set PRIORZOO_REFERENCE to their folder.")
        return
    gene_rivals.require_r()
    reads = pd.read_csv(FILE, index_col=0)
    parts = {"draws": three_against_three, "splits": like_against_like}
    for name in sys.argv[1:] or parts:
        parts[name](reads.filter(like="WT"), reads.filter(like="Snf2"))


if __name__ == "__main__":
    main()
