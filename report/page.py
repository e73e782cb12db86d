"""One self-contained HTML page about some fits."""

import base64
import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from html import escape
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes

from ..data.container import Container
from ..inference import Fit, compare
from ..inference.planning import Plan
from ..inference.saving.files import FileKind, opening_of
from .commands.answer import Answer, Question
from .commands.comparison import ModelComparison
from .commands.reading import how_read, is_warranty_chart
from .kinds import kind_of
from .plots.decisions import plot_periods, plot_plan
from .plots.overview import lead, plot
from .plots.style import Overview, new_figure

HEAD = (
    '<!doctype html><html lang="en"><head><meta charset="utf-8">'
    '<meta name="viewport" content="width=device-width">'
)
REPORT = FileKind("a report of priorzoo", lambda file: opening_of(file).startswith(HEAD.encode()))
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; overflow-wrap: break-word }
body { max-width: 66rem; margin: 1.2rem auto; padding: 0 1rem }
h1 { font-size: 1.6rem; line-height: 1.2; margin: 0 0 .8rem } h3 { font-size: 1rem; margin-bottom: .3rem }
h2 { border-bottom: 1px solid #ddd; margin-top: 2rem } img { max-width: 100% } .wide { overflow-x: auto }
header { display: grid; grid-template: "answer picture" auto "assumed picture" 1fr / 1fr 1fr; gap: 0 2rem }
.answer { grid-area: answer } .answer p { font-size: 1.1rem; margin: 0 0 .7rem }
header img { grid-area: picture }
.assumed { grid-area: assumed; font-size: .9rem; color: #444 } .assumed h3, .assumed ul { margin-top: 0 }
ul { padding-left: 1.2rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: .5rem 0 }
th, td { padding: .15rem .7rem; text-align: right; border-bottom: 1px solid #eee; white-space: nowrap }
tbody th { text-align: left }
pre { background: #f6f6f6; padding: .7rem; overflow-x: auto; font-size: .85rem }
.warning { border-left: 4px solid #D55E00; padding-left: .7rem } summary { cursor: pointer }
@media screen and (max-width: 44rem) {
  header { grid-template: "answer" "picture" "assumed" } h1 { font-size: 1.25rem }
  .answer p { font-size: .95rem } table { font-size: .8rem } th, td { padding: .15rem .4rem }
}
@media print {
  body { font-size: 10pt; margin: 0 } .answer p { font-size: 11pt } h2, h3 { break-after: avoid }
  img, tr, header { break-inside: avoid } .wide { overflow: visible } table { font-size: 8.5pt }
}
"""
LEAD_INCHES, LEAD_DPI = (5.2, 3.9), 150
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
    write_page(path, data, answer, comparison, list(cautions))


def _answering(ranked: Mapping[Any, Fit]) -> dict[Any, Fit]:
    """Without the plain models that answer nothing, or for other groups than the best one does."""
    groups = {}
    for name, fit in ranked.items():
        with suppress(TypeError):
            groups[name] = getattr(fit.answering.data, "groups", None)
    return {name: ranked[name] for name, own in groups.items() if own == next(iter(groups.values()))}


def write_page(
    path: str | os.PathLike[str],
    data: Container,
    answer: Answer,
    comparison: ModelComparison,
    cautions: list[str],
) -> None:
    """The answer, its picture and its assumptions come first, and the statistics last."""
    kind = kind_of(data)
    assumptions = [f"The data: {kind.describe(data)}.", *answer.assumptions]
    assumptions += [
        "What comes is like what was seen. Even so, about one 90% interval in ten misses."
    ] * bool(answer.weights)
    draw = partial(_lead_picture, answer, comparison) if answer.weights else None
    first = answer.lead or answer.sentences[:1]
    parts = [
        *_header(
            "What will the warranty bring?" if is_warranty_chart(data) else kind.title,
            first,
            cautions,
            draw,
            assumptions,
        ),
        *_about_answer(
            answer, comparison, [each for each in answer.sentences if each not in first + assumptions]
        ),
        *(_about_models(answer, comparison) if comparison.ranked else []),
        _tag("h2", "The data") + _tag("p", " ".join(how_read(data, kind.tally))),
        _table(data.to_frame(), max_rows=10, max_cols=9, float_format="{:,.6g}".format),
    ]
    REPORT.write(path, "\n".join([*parts, "</body></html>"]).encode())


def write_plan(path: str | os.PathLike[str], plan: Plan, assumption: str, table: pd.DataFrame) -> None:
    draw = (lambda ax: plot_plan(plan, ax=ax)) if plan.units else None
    parts = [*_header("How much must be tested?", [str(plan)], [], draw, [assumption])]
    parts += [_tag("h2", "Tests that show the same"), _table(table, index=False)] * bool(plan.units)
    REPORT.write(path, "\n".join([*parts, "</body></html>"]).encode())


def _header(
    title: str,
    answer: list[str],
    cautions: list[str],
    draw: Callable[[Axes], Any] | None,
    assumptions: list[str],
) -> Iterator[str]:
    yield f"{HEAD}<title>{title}</title><style>{STYLE}</style></head><body><h1>{title}</h1>"
    yield '<header><div class="answer">' + "".join(_tag("p", sentence) for sentence in answer)
    yield "".join(f'<p class="warning">{escape(caution)}</p>' for caution in cautions) + "</div>"
    if draw is not None:
        figure = new_figure(*LEAD_INCHES)
        draw(ax := figure.add_subplot())
        yield _image(figure, ax.get_title("left"), LEAD_DPI)
    yield f'<div class="assumed"><h3>What this rests on</h3>{_list(assumptions)}</div></header>'


def _heaviest(answer: Answer) -> Any:
    return max(answer.weights, key=answer.weights.__getitem__)


def _lead_picture(answer: Answer, comparison: ModelComparison, ax: Axes) -> None:
    if answer.by_period is not None:
        plot_periods(answer.by_period, ax=ax)
    else:
        lead(comparison.ranked[_heaviest(answer)], answer.question.horizon, answer.question.at, ax)


def _about_answer(answer: Answer, comparison: ModelComparison, further: list[str]) -> Iterator[str]:
    if further or answer.tables:
        yield _tag("h2", "In more detail") + _list(further)
    yield from (_tag("h3", caption) + _table(shown) for caption, shown in answer.tables.items())
    for caption, long in answer.appendix.items():
        yield f"<details>{_tag('summary', caption)}{_table(long)}</details>"
    if answer.weights:
        heaviest = _heaviest(answer)
        caption = f"The fit of {heaviest}"
        figure = plot(comparison.ranked[heaviest], horizon=answer.question.horizon, at=answer.question.at)
        yield _tag("h3", caption) + _image(figure, caption)
    if answer.decision is not None:
        yield _tag("h3", "When to replace") + _image(plot(answer.decision), "Cost by age of replacement")


def _about_models(answer: Answer, comparison: ModelComparison) -> Iterator[str]:
    yield _tag("h2", "Which model") + _tag(
        "p", f"{comparison.verdict()} {answer.sources() * bool(answer.weights)}"
    )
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


def _list(items: list[str]) -> str:
    return f"<ul>{''.join(_tag('li', item) for item in items)}</ul>"


def _table(table: pd.DataFrame, **options: Any) -> str:
    return f'<div class="wide">{table.to_html(border=0, **options)}</div>'


def _image(figure: Overview, description: str, dpi: int = 100) -> str:
    content = base64.b64encode(figure.png(dpi)).decode()
    plt.close(figure)
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{content}">'
