"""Every gene's results, as `priorzoo genes` hands them over."""

from itertools import count
from pathlib import Path

import pandas as pd

from ... import inference
from ...data import Expression
from ...inference.expression import hypotheses
from ...inference.expression.comparisons import HETEROSIS, Comparison, comparisons_in, is_positive
from ...inference.expression.fit import ExpressionFit
from ...inference.rivals.results import expected_false_share
from ...inference.saving.files import FileKind, opening_of
from .answer import Answer, Question
from .decisions import as_cell

RESULTS = FileKind("a table of genes' results", lambda file: b"_p_beyond_" in opening_of(file))


def results(fit: ExpressionFit, question: Question) -> dict[str, pd.DataFrame]:
    """For each comparison. The genes are surest first, and then largest."""
    comparisons = comparisons_in(fit.data)
    texts = {each.name: each.beyond(question.margin) for each in comparisons}
    # The table's signs and heterosis are asked for now, so that one pass over the genes serves all.
    texts |= {f"{each.name} > 0": is_positive(each.weights) for each in comparisons if len(each.weights) > 1}
    if has_heterosis(fit.data):
        texts = hypotheses.heterosis(*HETEROSIS, question.margin) | texts
    probabilities = fit.probabilities(texts)
    return {each.name: _list_of(fit, each, probabilities[each.name], question) for each in comparisons}


def _list_of(
    fit: ExpressionFit, comparison: Comparison, probability: pd.Series, question: Question
) -> pd.DataFrame:
    effect = fit.effects()[list(comparison.weights)] @ pd.Series(comparison.weights)
    by_size = effect.abs().sort_values(ascending=False, kind="stable").index
    genes = _surest_first(probability[by_size], question)
    genes.insert(0, "effect", effect)
    by_limma = inference.limma(fit.data, comparison.weights, threshold=question.margin)
    return genes.assign(limma_qvalue=by_limma["qvalue"])


def _surest_first(probability: pd.Series, question: Question) -> pd.DataFrame:
    """`fdr` is that of the list that ends with a gene."""
    fdr = expected_false_share(probability)
    return pd.DataFrame({"probability": probability, "fdr": fdr, "listed": fdr <= question.fdr}, fdr.index)


def has_heterosis(expression: Expression) -> bool:
    return set(expression.coefficients) >= set(HETEROSIS)


def heterosis_lists(fit: ExpressionFit, question: Question) -> dict[str, pd.DataFrame]:
    """For each kind of heterosis, with the threshold as its margin. The genes are surest first."""
    probabilities = fit.heterosis(margin=question.margin)
    return {str(kind): _surest_first(probability, question) for kind, probability in probabilities.items()}


def write_results(answer: Answer, path: str | None) -> str:
    """Without a path, to a file that does not exist yet."""
    best, question = answer.best, answer.question
    fresh = ("priorzoo-genes.csv" if number == 1 else f"priorzoo-genes-{number}.csv" for number in count(1))
    path = path or next(name for name in fresh if not Path(name).exists())
    table = best.gene_summary()
    table.columns = [f"{effect}_{statistic}" for effect, statistic in table.columns]
    for difference in (each for each in comparisons_in(best.data) if len(each.weights) > 1):
        table = table.join(best.summary_of_sum(difference.weights).add_prefix(f"{difference.name}_"))
    for name, genes in results(best, question).items():
        names = {"probability": f"p_beyond_{question.margin:g}"}
        own = genes.rename(columns=names).add_prefix(f"{name}_")
        table = table.join(own[own.columns.difference(table.columns, sort=False)])
    if has_heterosis(best.data):
        for kind, genes in heterosis_lists(best, question).items():
            names = {"probability": f"p_{kind}", "fdr": f"{kind}_fdr", "listed": f"{kind}_listed"}
            table = table.join(genes.rename(columns=names))
    text = table.rename(index=as_cell, columns=as_cell).to_csv(float_format="%.5g")
    RESULTS.write(path, text.encode("utf-8-sig"))
    marks = "where the columns that end in _listed mark the lists"
    return f"The results of all {len(table):,} genes that were fitted are in {path}, {marks}."
