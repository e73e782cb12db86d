"""Every gene's results, as `priorzoo genes` hands them over."""

import re
from itertools import count
from pathlib import Path

import pandas as pd

from ... import inference
from ...inference.core.storage import replace_atomically
from ...inference.expression.fit import ExpressionFit
from ...inference.rivals.results import expected_false_share
from .answer import Question
from .comparisons import HETEROSIS, Comparison, comparisons_in


def results(fit: ExpressionFit, comparison: Comparison, question: Question) -> pd.DataFrame:
    """Surest first, and then largest. `fdr` is that of the list that ends with a gene."""
    effect = fit.effects()[list(comparison.weights)] @ pd.Series(comparison.weights)
    by_size = effect.abs().sort_values(ascending=False, kind="stable").index
    probability = fit.probability(comparison.beyond(question.threshold))[by_size]
    fdr = expected_false_share(probability)
    by_limma = inference.limma(fit.data, comparison.weights, threshold=question.threshold)["qvalue"]
    columns = {
        "effect": effect,
        "probability": probability,
        "fdr": fdr,
        "listed": fdr <= question.fdr,
        "limma_qvalue": by_limma,
    }
    return pd.DataFrame(columns, fdr.index)


def has_heterosis(fit: ExpressionFit) -> bool:
    return set(fit.data.coefficients) >= set(HETEROSIS)


def write_results(best: ExpressionFit, question: Question, path: str | None) -> str:
    """Without a path, to a file that does not exist yet."""
    fresh = ("priorzoo-genes.csv" if number == 1 else f"priorzoo-genes-{number}.csv" for number in count(1))
    path = path or next(name for name in fresh if not Path(name).exists())
    table = best.gene_summary()
    table.columns = [f"{effect}_{statistic}" for effect, statistic in table.columns]
    for comparison in comparisons_in(best.data):
        names = {"effect": "mean", "probability": f"p_beyond_{question.threshold:g}"}
        own = results(best, comparison, question).rename(columns=names).add_prefix(f"{comparison.name}_")
        table = table.join(own[own.columns.difference(table.columns, sort=False)])
    if has_heterosis(best):
        table = table.join(best.heterosis(margin=question.threshold).add_prefix("p_"))
    text = table.rename(index=_as_cell, columns=_as_cell).to_csv(float_format="%.5g")
    replace_atomically(path, text.encode("utf-8-sig"))
    return (
        f"Every gene's results are in {path}, with its place on each list in the columns that end in _listed."
    )


def _as_cell(label: object) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{label}" if re.match(r"\s*[=+\-@]|[\t\r]", str(label)) else str(label)
