"""Gene lists and effects on small studies cut from real ones, beside limma, DESeq2 and edgeR.

Arguments: the draws in each cell, and how many of them R's rivals get. The method was settled on the draws
with seeds from 1000.
"""

import multiprocessing
import os
import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd
from gene_studies import FOLDER, SIZES, SOURCES, TRUTHS, judged, study

from priorzoo import data, inference, models
from priorzoo.inference.rivals.results import expected_false_share

import gene_rivals
from gene_rivals import THRESHOLD

DRAWS = 40
RUN = {"chains": 1, "warmup": 150, "draws": 250}
"""A quarter of the default run, because there are over a thousand fits."""
CELL = ["truth", "source", "size"]


def in_python(counts):
    expression = data.voom(counts, keep_all=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", inference.ConvergenceWarning)
        fit = inference.fit(models.MixtureRegression(), expression, **RUN)
    fdr = expected_false_share(fit.probability(f"abs(effect) > {THRESHOLD}"))
    limma = inference.limma(expression, "effect", threshold=THRESHOLD)
    means = fit.posterior["coef"].mean(["chain", "draw"]).to_pandas()
    return {
        "mixture": fit.effects().assign(fdr=fdr),
        "its means": means.assign(fdr=fdr),
        "limma": limma.assign(fdr=limma["qvalue"]),
    }


def cell(source, size, truth, draws, draws_in_r):
    studies = [study(source, size, truth, seed) for seed in range(draws)]
    tables = [in_python(each.counts) for each in studies]
    for own, others in zip(
        tables, gene_rivals.results([each.counts for each in studies[:draws_in_r]]), strict=False
    ):
        own |= others
    return [
        {"source": source, "size": size, "truth": truth, "seed": seed, "method": method}
        | judged(table, studies[seed].truth)
        for seed, methods in enumerate(tables)
        for method, table in methods.items()
    ]


def report(rows):
    like, changed = rows[rows["truth"] == "like"], rows[rows["truth"] != "like"]
    by_cell = changed.groupby([*CELL, "method"], sort=False)
    shares = 100 * by_cell["false share"].agg(["mean", "sem"])
    print(shares.join(by_cell["true"].mean()).unstack().round(1).to_string())
    empty = like.pivot_table("empty", ["source", "size"], "method", sort=False, margins=True)
    print(f"Empty lists of like against like:\n{empty.round(2).to_string()}")
    overall = changed.groupby(["truth", "source", "method"], sort=False).apply(summary)
    print(
        overall.round(3).to_string(), changed.groupby("method").apply(summary).round(3).to_string(), sep="\n"
    )


def summary(rows):
    means = rows[["false share", "seem false", "true"]].mean()
    return pd.concat(
        [means, np.sqrt(rows[["squares", "large squares"]].mean()).set_axis(["error", "if large"])]
    )


def main(draws=DRAWS, draws_in_r=DRAWS):
    if not FOLDER.exists():
        print("These counts are not distributed; set PRIORZOO_REFERENCE to their folder.")
        return
    gene_rivals.require_r()
    tasks = product(SOURCES, SIZES, TRUTHS, [int(draws)], [int(draws_in_r)])
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        rows = pd.DataFrame([row for found in pool.starmap(cell, tasks, chunksize=1) for row in found])
    for count in dict.fromkeys([int(draws), int(draws_in_r)]):
        print(f"\n{count} draws in each cell")
        first = rows[rows["seed"] < count]
        report(first.groupby("method").filter(lambda own, last=count - 1: own["seed"].max() == last))


if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # The workers fill the cores.
    main(*sys.argv[1:])
