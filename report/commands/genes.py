"""`priorzoo genes`: which genes respond, and by how much?"""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ...data.errors import counted, warn
from ...inference.expression.comparisons import comparisons_in, of_interest
from ...inference.expression.fit import ExpressionFit
from ..wording import joined
from .answer import Answer, Question
from .gene_table import has_heterosis, heterosis_lists, results

SHOWN_GENES, SHOWN_HETEROTIC = 10, 3
KINDS_OF_HETEROSIS = {
    "high_first": "first hybrid above both parents",
    "low_first": "first hybrid below both parents",
    "high_second": "second hybrid above both parents",
    "low_second": "second hybrid below both parents",
}


def answer(ranked: Mapping[Any, ExpressionFit], question: Question) -> Answer:
    source, best = next(iter(ranked.items()))
    answer = Answer(best.data, question, {source: 1.0})
    answer.best = best
    threshold = question.margin
    comparisons = comparisons_in(best.data)
    lists = results(best, question)
    wanted = of_interest(comparisons, question.compare)
    headline = max(wanted, key=lambda each: lists[each.name]["listed"].sum())
    genes = lists[headline.name]
    tallies = {name: _tally(found, question) for name, found in lists.items()}
    answer.say(_about_list(headline.in_words, tallies[headline.name], len(genes), question), leads=True)
    if headline.span is not None:
        answer.say(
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
        answer.say(
            f"That takes {headline.term} to be the question, and adjusts for {joined(others)}. "
            "Name another comparison with --compare."
        )
    answer.facts = {
        "threshold": threshold,
        "fdr": question.fdr,
        "effects": tallies,
        "compared": headline.name,
        "limma_test": f"TREAT, for an effect beyond {threshold:g}",
        "genes": genes.reset_index().to_dict("records"),
    }
    answer.tables[f"Genes with an effect beyond {threshold:g}"] = pd.DataFrame.from_dict(tallies, "index")
    if genes["listed"].any():
        top = genes[genes["listed"]].head(SHOWN_GENES).drop(columns="listed")
        answer.tables[f"The first {len(top)} of the list for {headline.in_words}"] = _printable(top)
    answer.appendix[f"Every gene, for {headline.in_words}"] = _printable(genes)
    if has_heterosis(best.data):
        _tell_heterosis(answer, best)
    answer.say(f"Every column named limma is from limma's {answer.facts['limma_test']}.")
    if best.diagnostics().ok:
        answer.say(str(best.diagnostics()))
    return answer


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
    by_much = f"by more than {question.margin:g} on the log2 scale"
    rate = f"{100 * question.fdr:g}%"
    if not (listed := tally["up"] + tally["down"]):
        return f"For {compared}, no gene can be said to move {by_much}, at a false discovery rate of {rate}."
    return (
        f"For {compared}, {listed:,} of {total:,} genes move {by_much}: {tally['up']:,} up and "
        f"{tally['down']:,} down. At most {rate} of that list is expected to be false."
    )


def _tell_heterosis(answer: Answer, best: ExpressionFit) -> None:
    lists = heterosis_lists(best, answer.question)
    listed = {kind: genes.loc[genes["listed"], ["probability", "fdr"]] for kind, genes in lists.items()}
    sizes = {kind: len(genes) for kind, genes in listed.items()}
    answer.say(
        f"By the same margin and at the same rate, the first hybrid is above both parents in "
        f"{counted(sizes['high_first'], 'gene')} and below both in {sizes['low_first']:,}; the second, in "
        f"{sizes['high_second']:,} and {sizes['low_second']:,}."
    )
    records = {kind: genes.reset_index().to_dict("records") for kind, genes in listed.items()}
    answer.facts |= {"heterosis": sizes, "heterosis_genes": records}
    found = {KINDS_OF_HETEROSIS[kind]: genes for kind, genes in listed.items() if len(genes)}
    if found:
        surest = {kind: ", ".join(map(str, genes.index[:SHOWN_HETEROTIC])) for kind, genes in found.items()}
        answer.tables["The surest genes with heterosis"] = pd.DataFrame({"genes": surest})
    answer.appendix |= {f"The list for the {kind}": _printable(genes) for kind, genes in found.items()}


def _printable(genes: pd.DataFrame) -> pd.DataFrame:
    formats = {"effect": "{:+.2f}", "probability": "{:.2f}", "fdr": "{:.3f}", "limma_qvalue": "{:.2g}"}
    columns = {name: genes[name].map(form.format) for name, form in formats.items() if name in genes}
    return genes.assign(**columns).rename_axis(None)
