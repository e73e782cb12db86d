"""One self-contained HTML page about some fits."""

import base64
import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from html import escape
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

from .. import inference
from ..data import Expression, Lifetimes, Recurrences
from ..inference.core.files import FileKind, opening_of
from .commands import genes, lifetimes, repairs
from .commands.answer import Answer, Question, rounded_scores, sources, verdict
from .commands.reading import described, how_read
from .plots.overview import plot

SUBJECTS: dict[type, tuple[str, Any]] = {
    Recurrences: ("Is the system improving, and what comes next?", repairs),
    Lifetimes: ("How long do the units last?", lifetimes),
    Expression: ("Which genes respond?", genes),
}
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
    fits: Any, path: str | os.PathLike[str], *, horizon: float | None = None, at: dict[str, Any] | None = None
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
    fits = {type(fits.model).__name__: fits} if isinstance(fits, inference.Fit) else fits
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        table = inference.compare(fits)
        ranked = {name: fits[name] for name in table.index}
        ours = {name: fit for name, fit in ranked.items() if _answers_questions(fit)}
        data = ranked[table.index[0]].data
        answer = SUBJECTS[type(data)][1].answer(ours, question) if ours else Answer([], {})
    cautions = {str(warning.message): warning.message for warning in caught}
    for caution in cautions.values():
        warnings.warn(caution, stacklevel=2)
    Page(data, answer, ranked, table, list(cautions), [], question).write(path)


@dataclass(frozen=True)
class Page:
    """`ranked` holds the fits, best first, and `table` compares them. Too few failures leave both empty."""

    data: Any
    answer: Answer
    ranked: Mapping[Any, Any]
    table: pd.DataFrame | None
    cautions: list[str]
    notes: list[str]
    question: Question

    def write(self, path: str | os.PathLike[str]) -> None:
        title = SUBJECTS[type(self.data)][0]
        head = f"{HEAD}<title>{title}</title><style>{STYLE}</style></head><body><h1>{title}</h1>"
        REPORT.write(path, "\n".join([head, *self._sections(), "</body></html>"]).encode())

    def _sections(self) -> Iterator[str]:
        yield _tag("p", " ".join([described(self.data), *how_read(self.data)]))
        yield from (f'<p class="warning">{escape(caution)}</p>' for caution in self.cautions)
        if self.answer.sentences:
            yield from self._about_answer()
        if self.table is not None:
            yield from self._about_models(self.table)
        yield _tag("h2", "The data")
        yield _table(self.data.to_frame(), max_rows=10, max_cols=9, float_format="{:,.6g}".format)

    def _about_answer(self) -> Iterator[str]:
        answer = self.answer
        yield _tag("h2", "The answer")
        if answer.weights:
            yield _tag("p", sources(answer.weights))
        yield f"<ul>{''.join(_tag('li', sentence) for sentence in answer.sentences)}</ul>"
        yield from (_tag("h3", caption) + _table(shown) for caption, shown in answer.tables.items())
        for caption, long in answer.appendix.items():
            yield f"<details>{_tag('summary', caption)}{_table(long)}</details>"
        if answer.weights:
            heaviest = max(answer.weights, key=answer.weights.__getitem__)
            caption = f"The fit of {heaviest}"
            figure = plot(self.ranked[heaviest], horizon=self.question.horizon, at=self.question.at)
            yield _tag("h3", caption) + _image(figure, caption)
        if answer.decision is not None:
            yield _tag("h3", "When to replace") + _image(plot(answer.decision), "Cost by age of replacement")

    def _about_models(self, table: pd.DataFrame) -> Iterator[str]:
        yield _tag("h2", "Which model") + _tag("p", verdict(table))
        if not table.empty:
            yield _table(rounded_scores(table, self.answer.weights)) + _tag("p", COLUMNS)
        if len(table) > 1:
            yield _image(plot(table), "Each model's score relative to the best")
        yield _tag("h2", "Can the fits be trusted?")
        for name, fit in self.ranked.items():
            summary = f"{_tag('b', name)}: {escape(str(fit.diagnostics()))}"
            yield f"<details><summary>{summary}</summary>{fit.to_html()}</details>"
        yield from (_tag("p", f"Note: {note}") for note in self.notes)


def _answers_questions(fit: inference.Fit) -> bool:
    """A plain NumPyro or PyMC model has none of the zoo's formulas."""
    return fit.model.data_type is not None


def _tag(name: str, text: object) -> str:
    return f"<{name}>{escape(str(text))}</{name}>"


def _table(table: pd.DataFrame, **options: Any) -> str:
    return f'<div class="wide">{table.to_html(border=0, **options)}</div>'


def _image(figure: Any, description: str) -> str:
    content = base64.b64encode(figure.png()).decode()
    plt.close(figure)
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{content}">'
