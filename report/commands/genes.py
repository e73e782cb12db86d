"""`priorzoo genes`: which genes respond, and by how much?"""

import re
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd

from ... import data, inference, models
from ...data.errors import counted
from ...inference.core.storage import replace_atomically
from ...inference.expression.fit import ExpressionFit
from .answer import Answer, Question

DATA_SETS = {
    "maize": lambda: data.voom(data.maize()),
    "simulated": lambda: data.voom(data.simulated_hybrids()),
}
THRESHOLD, FDR = 0.5, 0.05
HETEROSIS = {"parental_hd", "hybrid", "hybrid_hd"}
NAME = r"(?:[^\W\d]\w*|`[\w .\-]+`)"


def read(
    source: str, samples: str | None = None, formula: str | None = None, **options: Any
) -> data.Expression:
    if samples is None or formula is None:
        raise data.DataError(
            "A file of counts needs --samples FILE and --formula F, such as '~ genotype + batch'."
        )
    require_plain_formula(formula)
    counts = data.read_counts(source, samples, formula, **options)
    expression, reading = data.voom(counts), counts.reading
    assert reading is not None
    unread = len(counts.genes) - len(expression.genes)
    left_out = (
        [*reading.left_out, f"{counted(unread, 'gene')} without a read"] if unread else reading.left_out
    )
    layout = f"counts, matched by name to the samples in {samples}"
    return expression.as_read(reading._replace(layout=layout, left_out=left_out))


def require_plain_formula(formula: str) -> None:
    """A formula is code. This lets through only names, C(name), numbers and operators."""
    rest = re.sub(rf"(?<!\w)C\(\s*{NAME}\s*\)|{NAME}", "x", formula)
    if not re.fullmatch(r"[x\d\s~+\-*:/()]*", rest) or re.search(r"[x\d)]\s*\(", rest):
        raise data.DataError(
            "--formula may hold only column names, C(name), numbers, brackets and ~ + - * : /. Add any "
            "computed column to the table of samples."
        )


def candidates(
    expression: data.Expression, question: Question
) -> dict[str, models.NormalRegression | models.MixtureRegression]:
    return {"mixture": models.MixtureRegression(), "normal": models.NormalRegression()}


def answer(ranked: dict[str, ExpressionFit], question: Question) -> Answer:
    """`ranked` holds the fits, best first."""
    source, best = next(iter(ranked.items()))
    rows = {}
    for name in best.contrasts:
        found = best.discoveries(_large(best, name), FDR).index
        effects = best.effects()[name][found]
        qvalues = inference.limma(best.data, name, threshold=THRESHOLD)["qvalue"]
        by_limma = qvalues.index[qvalues <= FDR]
        rows[name] = {
            "up": int((effects > 0).sum()),
            "down": int((effects < 0).sum()),
            "limma": len(by_limma),
            "both": len(found.intersection(by_limma)),
            "largest": effects.abs().idxmax() if len(found) else "",
        }
    table = pd.DataFrame.from_dict(rows, "index")
    counts = table["up"] + table["down"]
    sentences = [
        f"{counts.idxmax()} moves the most genes by more than {THRESHOLD:g} on the log2 scale: "
        f"{counts.max():,} of "
        f"{len(best.data.genes):,}, in a list of which {FDR:.0%} are expected to be false."
    ]
    facts: dict[str, object] = {"threshold": THRESHOLD, "fdr": FDR, "effects": rows}
    if set(best.data.coefficients) >= HETEROSIS:
        sizes = {name: len(best.discoveries(column, FDR)) for name, column in best.heterosis().items()}
        facts["heterosis"] = sizes
        sentences.append(
            f"At the same rate, {sizes['high_first']:,} genes lie above both parents in the first "
            f"hybrid and {sizes['low_first']:,} "
            f"below both; in the second hybrid, {sizes['high_second']:,} and {sizes['low_second']:,}."
        )
    if best.diagnostics().ok:
        sentences.append(str(best.diagnostics()))
    return Answer(
        sentences,
        facts,
        {f"Genes with an effect beyond {THRESHOLD:g}, beside limma's threshold test": table},
        {source: 1.0},
    )


def _large(fit: ExpressionFit, name: str) -> pd.Series:
    return fit.probability(f"abs(`{name}`) > {THRESHOLD}")


def write_results(best: ExpressionFit, path: str | None) -> str:
    """Without a path, to a file that does not exist yet."""
    fresh = (f"priorzoo-genes{f'-{number}' * (number > 1)}.csv" for number in count(1))
    path = path or next(name for name in fresh if not Path(name).exists())
    table = best.gene_summary()
    table.columns = [f"{effect}_{statistic}" for effect, statistic in table.columns]
    table = table.assign(**{f"{name}_p_beyond_{THRESHOLD:g}": _large(best, name) for name in best.contrasts})
    for name in best.contrasts:
        table[f"{name}_limma_qvalue"] = inference.limma(best.data, name, threshold=THRESHOLD)["qvalue"]
    if set(best.data.coefficients) >= HETEROSIS:
        table = table.join(best.heterosis().add_prefix("p_"))
    text = table.rename(index=_as_cell, columns=_as_cell).to_csv(float_format="%.5g")
    replace_atomically(path, text.encode("utf-8-sig"))
    return f"Every gene's results are in {path}."


def _as_cell(label: object) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{label}" if re.match(r"\s*[=+\-@]|[\t\r]", str(label)) else str(label)
