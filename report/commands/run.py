"""Run a command: read, fit, compare, answer and print."""

import json
import textwrap
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from dataclasses import fields
from importlib import import_module
from pathlib import Path
from typing import Any

from ...data.errors import warn
from ...inference.core.files import FileKind
from ...inference.core.settings_at import ExtrapolationWarning
from ...inference.core.storage import FIT
from .answer import Answer, Question, rounded_scores, sources, verdict
from .contest import EVERY_MODEL, Contest, findings
from .effects import covariates_to_read
from .reading import described, how_read

WIDTH = 96


def run(
    options: Namespace, cautions: Callable[[], list[str]], announce: Callable[[str], None] | None = None
) -> tuple[str, dict[str, Any]]:
    """The result as text, and as plain values. `cautions` lists the warnings so far.

    The text opens with how the file was read, unless `announce` takes that as soon as it is known.
    """
    command = import_module(f".{options.command}", __package__)
    _require_places(options)
    asked = {field.name: getattr(options, field.name, None) for field in fields(Question)}
    question = Question(**{name: value for name, value in asked.items() if value is not None})
    data = _read(command, options, covariates_to_read(question.predictors))
    reading = how_read(data)
    opening = [_items(reading, "")] if reading else []
    if announce is not None and opening:
        announce(opening.pop())
    if candidates := command.candidates(data, question):
        contest, answer, notes = _from_models(command, candidates, data, question, options)
    elif options.save:
        raise ValueError(f"{data!r} has too few failures for a model, so there is no fit. Leave --save out.")
    else:
        contest = None
        answer = command.bounds(data, question)
        notes = []
        if question.predictors is not None:
            warn(
                "So few failures cannot show what the covariates do, so --predictors and --at were not used. "
                "The bounds are for the mix of conditions in the data, and not for any one setting."
            )
        if question.planned is not None:
            answer.sentences.append("So few failures cannot show whether it pays to replace by age.")
    if options.report:
        from ..page import Page

        ranked, table = (contest.ranked, contest.table) if contest else ({}, None)
        Page(data, answer, ranked, table, cautions(), notes, question).write(options.report)
    facts = {"data": repr(data), "unit": getattr(data, "unit", None), **_comparison(contest, answer)}
    text = "\n".join([*opening, _text(data, contest, answer, notes)])
    return text, facts | answer.facts | {"notes": notes, "reading": reading}


def _from_models(
    command: Any, candidates: dict[str, Any], data: Any, question: Question, options: Namespace
) -> tuple[Contest, Answer, list[str]]:
    """With the footnotes. The doubts that bear on the answer are issued as warnings."""
    lengths = {name: getattr(options, name) for name in ["seed", "checkpoint", "draws", "chains"]}
    contest = Contest.of(candidates, data, options.engine, getattr(command, "SCREEN", EVERY_MODEL), **lengths)
    with findings() as about_answer:
        warnings.simplefilter("ignore", ExtrapolationWarning)  # The answer says so itself.
        answer = command.answer(contest.ranked, question)
    pressing, notes = contest.doubts(answer.weights)
    for doubt in pressing + [each for each in about_answer if each not in notes]:
        warn(doubt)
    best = next(iter(contest.ranked.values()))
    if hasattr(command, "write_results"):
        answer.sentences.append(command.write_results(best, question, options.out))
    if options.save:
        best.save(options.save)
    return contest, answer, notes


def _comparison(contest: Contest | None, answer: Answer) -> dict[str, Any]:
    if contest is None:
        return {"best": None, "comparison": []}
    rows = [
        {"model": name, "engine": contest.ranked[name].engine, **row, "weight": answer.weights.get(name, 0.0)}
        for name, row in contest.table.to_dict("index").items()
    ]
    return {"best": contest.table.index[0], "comparison": rows}


def _require_places(options: Namespace) -> None:
    """Before the fits, so that no work is lost to a mistyped path."""
    sources = filter(None, [options.source, getattr(options, "samples", None)])
    inputs = [Path(name).expanduser().resolve() for name in sources]
    outputs = []
    for path, kind in _outputs(options):
        target = Path(path).expanduser().resolve()
        if target.is_dir() or not target.parent.is_dir():
            raise ValueError(f"Cannot write {path}: it must name a file in a folder that exists.")
        if target in inputs:
            raise ValueError(f"Writing {path} would overwrite the data. Choose another name.")
        if target in outputs:
            raise ValueError(f"Two results would be written to {path}. Give each a name of its own.")
        kind.require_place(path)
        outputs.append(target)


def _outputs(options: Namespace) -> Iterator[tuple[str, FileKind]]:
    if options.save:
        yield options.save, FIT
    if options.out:
        from .gene_table import RESULTS

        yield options.out, RESULTS
    if options.report:
        from ..page import REPORT

        yield options.report, REPORT


def _read(command: Any, options: Namespace, covariates: dict[str, Any]) -> Any:
    given = {name: value for name in options.reader_options if (value := getattr(options, name)) is not None}
    if options.source not in command.DATA_SETS:
        data = command.read(options.source, **given, **covariates)
    elif given:
        flag = next(iter(given)).replace("_", "-")
        raise ValueError(f"--{flag} is for reading a file, and {options.source} is built in.")
    else:
        data = command.DATA_SETS[options.source]().as_read(None)
    return command.prepared(data, options.keep_all) if hasattr(command, "prepared") else data


def _text(data: Any, contest: Contest | None, answer: Answer, notes: list[str]) -> str:
    blocks = [textwrap.fill(described(data), WIDTH)]
    if contest is not None and len(table := contest.table) > 1:
        scores = rounded_scores(table, answer.weights).to_string()
        method = f"leave-one-{table.attrs['by']}-out prediction"
        blocks += [
            f"Models ranked by {method} (higher elpd is better):\n{scores}",
            textwrap.fill(f"{verdict(table)} {sources(answer.weights)}", WIDTH, break_on_hyphens=False),
        ]
    elif contest is not None:
        blocks.append(verdict(contest.table))
    blocks.append(_items(answer.sentences, "- "))
    blocks += [f"{caption}:\n{shown.to_string()}" for caption, shown in answer.tables.items()]
    if notes:
        blocks.append(_items(notes, "Note: "))
    return "\n\n".join(blocks)


def _items(texts: list[str], bullet: str) -> str:
    wrapper = textwrap.TextWrapper(WIDTH, bullet, "  ", break_long_words=False, break_on_hyphens=False)
    return "\n".join(wrapper.fill(text) for text in texts)


def as_json(facts: Any) -> str:
    """Strict JSON, in which a number that is not finite is null."""
    text = json.dumps(facts, default=lambda value: value.item())
    return json.dumps(json.loads(text, parse_constant=lambda _: None), indent=2)
