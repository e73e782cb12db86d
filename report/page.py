"""One self-contained HTML page about some fits."""

import base64
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from html import escape
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

from ..inference import Fit, compare
from ..inference.saving.files import FileKind, opening_of
from .commands.answer import Answer, Question
from .commands.comparison import ModelComparison
from .commands.reading import how_read
from .kinds import kind_of
from .plots.overview import plot
from .plots.style import Overview

HEAD = (
    '<!doctype html><html lang="en"><head><meta charset="utf-8">'
    '<meta name="viewport" content="width=device-width">'
)
REPORT = FileKind("a report of priorzoo", lambda file: opening_of(file).startswith(HEAD.encode()))
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222 }
body { max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h2 { border-bottom: 1px solid #ddd; margin-top: 2rem } img { max-width: 100% } .wide { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: .5rem 0 }
th, td { padding: .15rem .7rem; text-align: right; border-bottom: 1px solid #eee }
tbody th { text-align: left }
pre { background: #f6f6f6; padding: .7rem; overflow-x: auto; font-size: .85rem }
.warning { border-left: 4px solid #D55E00; padding-left: .7rem } summary { cursor: pointer }
"""
COLUMNS = (
    "elpd is the log probability given to held-out data, so higher is better. elpd_diff is the distance from "
    "the best, and diff_se its standard error. p is the effective number of parameters, weight a model's "
    "share in the answers, and unreliable the number of observations whose score is doubtful."
)


def html(
    fits: Fit | Mapping[Any, Fit],
    path: str | os.PathLike[str],
    *,
    horizon: float | None = None,
    at: dict[str, Any] | None = None,
) -> None:
    """Write one self-contained page, with the answer in words, the comparison, plots, diagnostics and data.

    Args:
        fits: A fit, or fits of the same data by name.
        path: The file to write.
        horizon: How far to forecast.
        at: The covariates of use.

    Examples:
        >>> report.html(inference.fit(models.PowerLaw(), data.musa()), "musa.html")
    """
    question = Question(horizon, at=at)
    if isinstance(fits, Fit):
        fits = {getattr(fits.model, "name", type(fits.model).__name__): fits}
    if any(getattr(fit, "is_prior", False) for fit in fits.values()):
        raise ValueError("The report says what the data show, and a prior has seen none. Use report.plot.")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        comparison = ModelComparison(fits, compare(fits))
        data = comparison.best.data
        kind = kind_of(data)
        ours = _answering(comparison.ranked)
        answer = kind.answer(ours, question) if ours else Answer(data, question)
    cautions = {str(warning.message): warning.message for warning in caught}
    for caution in cautions.values():
        warnings.warn(caution, stacklevel=2)
    write_page(path, answer, comparison, list(cautions))


def _answering(ranked: Mapping[Any, Fit]) -> dict[Any, Fit]:
    """Without the plain models that answer nothing, or for other groups than the best one does."""
    groups = {}
    for name, fit in ranked.items():
        with suppress(TypeError):
            groups[name] = getattr(fit.answering.data, "groups", None)
    return {name: ranked[name] for name, own in groups.items() if own == next(iter(groups.values()))}


def write_page(
    path: str | os.PathLike[str], answer: Answer, comparison: ModelComparison, cautions: list[str]
) -> None:
    data = answer.data
    kind = kind_of(data)
    parts = [
        f"{HEAD}<title>{kind.title}</title><style>{STYLE}</style></head><body><h1>{kind.title}</h1>",
        _tag("p", " ".join([f"The data: {kind.describe(data)}.", *how_read(data, kind.tally)])),
        *(f'<p class="warning">{escape(caution)}</p>' for caution in cautions),
        *(_about_answer(answer, comparison) if answer.sentences else []),
        *(_about_models(answer, comparison) if comparison.ranked else []),
        _tag("h2", "The data"),
        _table(data.to_frame(), max_rows=10, max_cols=9, float_format="{:,.6g}".format),
        "</body></html>",
    ]
    REPORT.write(path, "\n".join(parts).encode())


def _about_answer(answer: Answer, comparison: ModelComparison) -> Iterator[str]:
    yield _tag("h2", "The answer")
    if answer.weights:
        yield _tag("p", answer.sources())
    yield f"<ul>{''.join(_tag('li', sentence) for sentence in answer.sentences)}</ul>"
    yield from (_tag("h3", caption) + _table(shown) for caption, shown in answer.tables.items())
    for caption, long in answer.appendix.items():
        yield f"<details>{_tag('summary', caption)}{_table(long)}</details>"
    if answer.weights:
        heaviest = max(answer.weights, key=answer.weights.__getitem__)
        caption = f"The fit of {heaviest}"
        figure = plot(comparison.ranked[heaviest], horizon=answer.question.horizon, at=answer.question.at)
        yield _tag("h3", caption) + _image(figure, caption)
    if answer.decision is not None:
        yield _tag("h3", "When to replace") + _image(plot(answer.decision), "Cost by age of replacement")


def _about_models(answer: Answer, comparison: ModelComparison) -> Iterator[str]:
    yield _tag("h2", "Which model") + _tag("p", comparison.verdict())
    if not comparison.table.empty:
        yield _table(comparison.printable(answer.weights)) + _tag("p", COLUMNS)
    if len(comparison.table) > 1:
        yield _image(plot(comparison.table), "Each model's score relative to the best")
    yield _tag("h2", "Can the fits be trusted?")
    for name, fit in comparison.ranked.items():
        summary = f"{_tag('b', name)}: {escape(str(fit.diagnostics()))}"
        yield f"<details><summary>{summary}</summary>{fit.to_html()}</details>"
    yield from (_tag("p", f"Note: {note}") for note in answer.notes)


def _tag(name: str, text: object) -> str:
    return f"<{name}>{escape(str(text))}</{name}>"


def _table(table: pd.DataFrame, **options: Any) -> str:
    return f'<div class="wide">{table.to_html(border=0, **options)}</div>'


def _image(figure: Overview, description: str) -> str:
    content = base64.b64encode(figure.png()).decode()
    plt.close(figure)
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{content}">'
