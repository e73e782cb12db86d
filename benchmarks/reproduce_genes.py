"""The simulation studies of Mittman (2017, section 3.4), and one with true nulls, for every method."""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

from priorzoo import data, inference, models
from priorzoo.inference.rivals.results import selected
from priorzoo.inference.rivals.two_groups import METHODS
from priorzoo.models.expression.statistics import GeneStatistics

GENES, THRESHOLD, FDR = 10_000, 0.25, 0.05
MODELS = {
    "BNPRegression": models.BNPRegression(shared_noise=False),
    "MixtureRegression": models.MixtureRegression(shared_noise=False),
    "NormalRegression": models.NormalRegression(shared_noise=False),
}
RUN = {"draws": 200, "warmup": 80, "chains": 2}
TIE_BREAK = 1e-6
COMPARED = "parental_hd"
"""The one effect that is a balanced comparison of two groups, so that every method can estimate it."""


def study_1(maize, rng):
    """Truth from one posterior draw of the population; normal data without weights."""
    atoms = inference.fit(MODELS["BNPRegression"], maize, draws=1, warmup=8, chains=1).posterior.isel(
        chain=0, draw=0
    )
    weights = np.exp(atoms["log_weight"].values.astype(float))
    member = rng.choice(len(weights), GENES, p=weights / weights.sum())
    coef, sigma = atoms["atom_coef"].values[member].astype(float), atoms["atom_sigma"].values[member, None]
    return coef, data.Expression(
        coef @ maize.design.T + sigma * rng.normal(size=(GENES, 16)), maize.design_frame()
    )


def study_2(maize, rng, nulls=False, rounded=True):
    """Truth is the estimates of real genes; `rounded` data become counts and go through voom again."""
    some = maize.select(gene=rng.choice(maize.genes, GENES, replace=False))
    genes = GeneStatistics.of(some)
    coef = genes.estimate.copy()
    if nulls:
        coef[:, 1] *= np.abs(coef[:, 1]) > 2 * THRESHOLD
    normal = models.NormalRegression().simulate(some, {"coef": coef, "sigma": np.sqrt(genes.variance)})
    if not rounded:
        return coef, normal
    counts = data.maize()
    millions = stats.gmean(counts.values.sum(axis=0) * data.tmm(counts)) / 1e6
    reads = np.round(2**normal.values * millions)
    coef, reads = coef[reads.any(axis=1)], reads[reads.any(axis=1)]
    expression = data.voom(data.Counts(reads, maize.design_frame()), keep_all=True)
    # A subset of the genes makes smaller libraries, which shifts every log count per million alike.
    coef[:, 0] += np.median(GeneStatistics.of(expression).estimate[:, 0] - coef[:, 0])
    return coef, expression


def partial_auc(score, truth):
    """The mean true-positive rate over false-positive rates up to 0.1. Ties are broken at random."""
    ranked = truth[np.lexsort((np.random.default_rng(0).random(len(score)), -np.nan_to_num(score)))]
    true_positive_rate = ranked.cumsum() / ranked.sum()
    at_false_positives = true_positive_rate[~ranked]
    return at_false_positives[: len(at_false_positives) // 10].mean()


def calibration_error(probability, truth):
    """The largest gap between claimed and observed frequency, over tenths of probability with 100 genes."""
    tenth = np.minimum(probability * 10, 9).astype(int)
    by_tenth = pd.DataFrame({"claimed": probability, "true": truth}).groupby(tenth)
    gaps = (by_tenth["claimed"].mean() - by_tenth["true"].mean()).abs()
    return gaps[by_tenth.size() >= 100].max()


def ranking_score(method, table):
    """Larger for a gene that the method holds more likely to have a large effect."""
    if method in MODELS:
        return table["probability"] + TIE_BREAK * table["effect"].abs()
    if "TREAT" in method:
        return -table["pvalue"]
    is_signed = "probability" not in table
    return table["statistic"].abs() if is_signed else table["statistic"]


def evaluate(coef, expression, nulls):
    squared = ((GeneStatistics.of(expression).estimate - coef) ** 2).mean(axis=0)
    large, errors = np.abs(coef[:, 1]) > THRESHOLD, {}
    results = {
        "limma": inference.limma(expression, COMPARED),
        "limma, TREAT": inference.limma(expression, COMPARED, threshold=THRESHOLD),
    }
    results |= {method: inference.two_groups(expression, COMPARED, method) for method in [*METHODS, "sam"]}
    for name, model in MODELS.items():
        fit = inference.fit(model, expression, **RUN)
        probability = fit.probability(f"abs({COMPARED}) > {THRESHOLD}")
        means = fit.gene_summary().xs("mean", axis=1, level=1)[list(expression.coefficients)]
        results[name] = pd.DataFrame({"effect": means[COMPARED], "probability": probability})
        errors[name] = ((means - coef) ** 2).mean() / squared
        heterosis = (
            fit.heterosis(margin=0)["high_first"].to_numpy(),
            coef[:, 2] + coef[:, 3] > np.abs(coef[:, 1]),
        )
        errors[name]["calibration"] = calibration_error(*heterosis)
    rows = {}
    for name, table in results.items():
        listed = selected(table, FDR).to_numpy()
        score = ranking_score(name, table)
        error = ((table["effect"] - coef[:, 1]) ** 2).mean() / squared[1]
        rows[name] = {"error": error, "partial_auc": partial_auc(score.to_numpy(), large)}
        if nulls:
            rows[name] |= {"listed": listed.sum(), "fdr": (listed & ~large).sum() / max(listed.sum(), 1)}
    return pd.DataFrame(errors).T, pd.DataFrame(rows).T


def main():
    # The errors below are the test of these short runs.
    warnings.simplefilter("ignore", inference.ConvergenceWarning)
    maize, rng = data.voom(data.maize(), keep_all=True), np.random.default_rng(0)
    studies = {
        "A": study_1(maize, rng),
        "C": study_2(maize, rng),
        "D": study_2(maize, rng, nulls=True),
        "B": study_2(maize, rng, rounded=False),
    }
    tables = {}
    for name, study in sorted(studies.items()):
        errors, tables[name] = evaluate(*study, nulls=name == "D")
        print(
            f"\nStudy {name}: squared error relative to least squares\n{errors.round(2).to_string()}",
            flush=True,
        )
    print(f"\n{COMPARED}: effects beyond {THRESHOLD}; lists at a nominal rate of {FDR}")
    print(pd.concat(tables, axis=1).round(3).to_string())


if __name__ == "__main__":
    main()
