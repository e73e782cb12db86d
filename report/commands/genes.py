"""`priorzoo genes`: which genes respond, and by how much?"""

from typing import Any

import numpy as np
import pandas as pd

from ... import data, models
from ...data.container import Reading
from ...data.errors import counted, warn
from ...data.formulas import require_plain_formula
from ...inference.expression.comparisons import comparisons_in, of_interest
from ...inference.expression.fit import ExpressionFit
from ..wording import joined
from .answer import Answer, Question
from .contest import Screen
from .gene_table import has_heterosis, heterosis_lists, results
from .gene_table import write_results as write_results

DATA_SETS = {"maize": data.maize, "simulated": data.simulated_hybrids}
SHOWN_GENES, SHOWN_HETEROTIC = 10, 3
FEW_GENES = 2000
"""With more, a rival and LOO cost much time, and a single normal is only a case of the mixture."""
SCREEN = Screen(scores_alone=False)
KINDS_OF_HETEROSIS = {
    "high_first": "first hybrid above both parents",
    "low_first": "first hybrid below both parents",
    "high_second": "second hybrid above both parents",
    "low_second": "second hybrid below both parents",
}


def read(
    source: str,
    samples: str | None = None,
    formula: str | None = None,
    reference: str | None = None,
    **options: Any,
) -> data.Counts:
    if formula is None:
        raise data.DataError(
            "A file of counts needs --samples FILE and --formula F, such as '~ batch + genotype'."
        )
    require_plain_formula(
        formula, ["C", "I"], "--formula", "Add any computed column to the table of samples."
    )
    counts = data.read_counts(source, samples, formula, reference=_baselines(reference), **options)
    layout = "counts" if samples is None else f"counts, matched by name to the samples in {samples}"
    return counts.as_read(counts.reading and counts.reading._replace(layout=layout))


def _baselines(text: str | None) -> dict[str, str]:
    pairs = [part.partition("=") for part in text.split(",")] if text else []
    if not all(level for _, _, level in pairs):
        raise data.DataError(f"--reference takes COLUMN=LEVEL, such as condition=WT, not {text!r}.")
    return {name.strip(): level.strip() for name, _, level in pairs}


def prepared(counts: data.Counts, keep_all: bool) -> data.Expression:
    counts = counts.as_read(counts.reading or Reading("the data set", {}))
    return data.voom(counts if keep_all else data.expressed(counts), keep_all=keep_all)


def candidates(
    expression: data.Expression, question: Question
) -> dict[str, models.NormalRegression | models.MixtureRegression]:
    if not np.ptp(expression.design, axis=0).any():
        raise data.DataError(
            "This formula compares nothing. Name a column of the samples, as in '~ condition'."
        )
    of_interest(comparisons_in(expression), question.compare)  # A mistyped name is refused before the fits.
    rival = {"normal": models.NormalRegression()} if len(expression.genes) <= FEW_GENES else {}
    return {"mixture": models.MixtureRegression(), **rival}


def answer(ranked: dict[str, ExpressionFit], question: Question) -> Answer:
    """`ranked` holds the fits, best first."""
    source, best = next(iter(ranked.items()))
    threshold = question.threshold
    comparisons = comparisons_in(best.data)
    lists = results(best, question)
    wanted = of_interest(comparisons, question.compare)
    headline = max(wanted, key=lambda each: lists[each.name]["listed"].sum())
    genes = lists[headline.name]
    tallies = {name: _tally(found, question) for name, found in lists.items()}
    sentences = [_about_list(headline.in_words, tallies[headline.name], len(genes), question)]
    if headline.span is not None:
        sentences.append(
            f"The samples span {headline.span:,.3g} units of {headline.term}. For a change of "
            f"{threshold:g} over all of that, give --threshold {threshold / headline.span:.2g}."
        )
    if abs(middle := genes["effect"].median()) > threshold and headline.term != "Intercept":
        warn(
            f"Most genes move one way, by {middle:+.2g} at the median. A failed or unlike sample does that "
            "more often than biology does, so check the samples before you use this list."
        )
    others = list(dict.fromkeys(each.term for each in comparisons if each.term != headline.term))
    if question.compare is None and others:
        sentences.append(
            f"That takes {headline.term} to be the question, and adjusts for {joined(others)}. "
            "Name another comparison with --compare."
        )
    facts: dict[str, object] = {
        "threshold": threshold,
        "fdr": question.fdr,
        "effects": tallies,
        "compared": headline.name,
        "limma_test": f"TREAT, for an effect beyond {threshold:g}",
        "genes": genes.reset_index().to_dict("records"),
    }
    tables = {f"Genes with an effect beyond {threshold:g}": pd.DataFrame.from_dict(tallies, "index")}
    if genes["listed"].any():
        top = genes[genes["listed"]].head(SHOWN_GENES).drop(columns="listed")
        tables[f"The first {len(top)} of the list for {headline.in_words}"] = _printable(top)
    appendix = {f"Every gene, for {headline.in_words}": _printable(genes)}
    parts = [Answer(sentences, facts, tables, appendix=appendix)]
    if has_heterosis(best.data):
        parts.append(_heterosis(best, question))
    notes = [f"Every column named limma is from limma's {facts['limma_test']}."]
    if best.diagnostics().ok:
        notes.append(str(best.diagnostics()))
    return Answer.joined([*parts, Answer(notes, {})], {source: 1.0})


def _tally(genes: pd.DataFrame, question: Question) -> dict[str, Any]:
    effects = genes["effect"][genes["listed"]]
    by_limma = genes["limma_qvalue"] <= question.fdr
    return {
        "up": int((effects > 0).sum()),
        "down": int((effects < 0).sum()),
        "limma": int(by_limma.sum()),
        "both": int((by_limma & genes["listed"]).sum()),
        "largest": effects.abs().idxmax() if len(effects) else "",
    }


def _about_list(compared: str, tally: dict[str, Any], total: int, question: Question) -> str:
    by_much = f"by more than {question.threshold:g} on the log2 scale"
    rate = f"{100 * question.fdr:g}%"
    if not (listed := tally["up"] + tally["down"]):
        return f"For {compared}, no gene can be said to move {by_much}, at a false discovery rate of {rate}."
    return (
        f"For {compared}, {listed:,} of {total:,} genes move {by_much}: {tally['up']:,} up and "
        f"{tally['down']:,} down. At most {rate} of that list is expected to be false."
    )


def _heterosis(best: ExpressionFit, question: Question) -> Answer:
    lists = heterosis_lists(best, question)
    listed = {kind: genes.loc[genes["listed"], ["probability", "fdr"]] for kind, genes in lists.items()}
    sizes = {kind: len(genes) for kind, genes in listed.items()}
    sentence = (
        f"By the same margin and at the same rate, the first hybrid is above both parents in "
        f"{counted(sizes['high_first'], 'gene')} and below both in {sizes['low_first']:,}; the second, in "
        f"{sizes['high_second']:,} and {sizes['low_second']:,}."
    )
    records = {kind: genes.reset_index().to_dict("records") for kind, genes in listed.items()}
    found = {KINDS_OF_HETEROSIS[kind]: genes for kind, genes in listed.items() if len(genes)}
    surest = {kind: ", ".join(map(str, genes.index[:SHOWN_HETEROTIC])) for kind, genes in found.items()}
    tables = {"The surest genes with heterosis": pd.DataFrame({"genes": surest})} if found else {}
    appendix = {f"The list for the {kind}": _printable(genes) for kind, genes in found.items()}
    return Answer([sentence], {"heterosis": sizes, "heterosis_genes": records}, tables, appendix=appendix)


def _printable(genes: pd.DataFrame) -> pd.DataFrame:
    formats = {"effect": "{:+.2f}", "probability": "{:.2f}", "fdr": "{:.3f}", "limma_qvalue": "{:.2g}"}
    columns = {name: genes[name].map(form.format) for name, form in formats.items() if name in genes}
    return genes.assign(**columns).rename_axis(None)
