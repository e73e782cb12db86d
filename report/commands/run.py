"""Run a command: read, fit, compare, answer and print."""

import json
import textwrap
import warnings
from argparse import Namespace
from collections.abc import Callable, Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import pandas as pd

from ...data.container import Container
from ...data.errors import warn
from ...inference.questions.arguments import ExtrapolationWarning
from ...inference.saving.files import FileKind
from ...inference.saving.storage import FIT
from ...models.core.model import Model
from ...models.predictors.formula_text import covariates_in, require_formula
from ..kinds import KINDS, Kind
from ..wording import Estimate
from . import plan
from .answer import Answer, Question
from .comparison import ModelComparison, collecting
from .decisions import periods_of
from .reading import how_read

WIDTH = 96


def run(
    options: Namespace, cautions: Callable[[], list[str]], announce: Callable[[str], None] | None = None
) -> tuple[str, dict[str, Any]]:
    """The result as text, and as plain values. `cautions` lists the warnings so far.

    The text opens with how the file was read, unless `announce` takes that as soon as it is known.
    """
    if options.command == "plan":
        return _planned(options)
    kind = KINDS[options.command]
    _require_places(
        [options.source, options.samples], options.report, (options.save, FIT), (options.out, kind.results)
    )
    question = Question(**_given(options, [field.name for field in fields(Question)]))
    data = _read(kind, options, question.predictors)
    periods_of(data, question)  # What is impossible is refused before the fits.
    reading = how_read(data, kind.tally)
    opening = [_items(reading, "")] if reading else []
    if announce is not None and opening:
        announce(opening.pop())
    if candidates := kind.candidates(data, question):
        answer, comparison = _from_models(kind, candidates, data, question, options)
    elif unmet := _given(options, ["save", "out"]):
        raise ValueError(
            f"{data!r} has too few failures for a model, so there is no fit. Leave --{min(unmet)} out."
        )
    else:
        answer, comparison = _from_bounds(kind, data, question), ModelComparison({}, pd.DataFrame())
    if options.report:
        from ..page import write_page

        write_page(options.report, data, answer, comparison, cautions())
    facts = {"data": repr(data), "unit": getattr(data, "unit", None), **comparison.facts(answer.weights)}
    facts |= answer.facts | {"notes": answer.notes, "reading": reading}
    text = "\n".join([*opening, _text(kind, data, answer, comparison)])
    return text, json.loads(json.dumps(facts, default=_plain))


def _planned(options: Namespace) -> tuple[str, dict[str, Any]]:
    _require_places([options.belief], options.report)
    found, assumption = plan.plan_of(options)
    blocks, table = [_items([str(found), assumption], "- ")], plan.printable(found)
    if len(table) > 1:
        blocks.append(f"Other tests that show the same:\n{table.to_string(index=False)}")
    if options.report:
        from ..page import write_plan

        write_plan(options.report, found, assumption, table)
    facts = {name: getattr(found, name) for name in ("units", "duration", "failures", "chance_of_passing")}
    facts |= {"assumption": assumption, "trade": found.trade.reset_index().to_dict("records")}
    return "\n\n".join(blocks), json.loads(json.dumps(facts, default=_plain))


def _given(options: Namespace, names: list[str]) -> dict[str, Any]:
    return {name: value for name, value in vars(options).items() if name in names and value is not None}


def _require_places(
    sources: list[str | None], page: str | None, *outputs: tuple[str | None, FileKind]
) -> None:
    """Before the fits, so that no work is lost to a mistyped path."""
    if page:
        from ..page import REPORT

        outputs = (*outputs, (page, REPORT))
    inputs = [Path(name).expanduser().resolve() for name in sources if name]
    targets = []
    for path, file_kind in outputs:
        if not path:
            continue
        target = Path(path).expanduser().resolve()
        if target.is_dir() or not target.parent.is_dir():
            raise ValueError(f"Cannot write {path}: it must name a file in a folder that exists.")
        if target in inputs:
            raise ValueError(f"Writing {path} would overwrite the data. Choose another name.")
        if target in targets:
            raise ValueError(f"Two results would be written to {path}. Give each a name of its own.")
        file_kind.require_place(path)
        targets.append(target)


def _read(kind: Kind, options: Namespace, predictors: str | None) -> Container:
    given = _given(options, options.reader_options)
    covariates = {}
    if predictors is not None:
        require_formula(predictors)
        covariates["covariates"] = covariates_in(predictors)
    if options.source not in kind.data_sets:
        data = kind.read(options.source, **given, **covariates)
    elif given:
        flag = next(iter(given)).replace("_", "-")
        raise ValueError(f"--{flag} is for reading a file, and {options.source} is built in.")
    else:
        data = kind.data_sets[options.source]().as_read(None)
    return kind.prepare(data, options.keep_all) if kind.prepare else data


def _from_models(
    kind: Kind, candidates: Mapping[str, Model], data: Container, question: Question, options: Namespace
) -> tuple[Answer, ModelComparison]:
    """The doubts that bear on the answer are issued as warnings, and the others become its notes."""
    settings = _given(options, ["seed", "checkpoint", "draws", "chains"])
    comparison = ModelComparison.of(candidates, data, options.engine, kind.screen, **settings)
    about_answer: list[str] = []
    with collecting(about_answer):
        warnings.simplefilter("ignore", ExtrapolationWarning)  # The answer says so itself.
        answer = kind.answer(comparison.ranked, question)
    pressing, answer.notes = comparison.doubts(answer.weights)
    for doubt in pressing + [each for each in about_answer if each not in answer.notes]:
        warn(doubt)
    if written := kind.write_results(answer, options.out):
        answer.say(written)
    if options.save:
        comparison.best.save(options.save)
    return answer, comparison


def _from_bounds(kind: Kind, data: Container, question: Question) -> Answer:
    assert kind.bounds is not None
    answer = Answer(data, question)
    kind.bounds(data, answer)
    if question.predictors is not None:
        warn(
            "So few failures cannot show what the covariates do, so --predictors and --at were not used. "
            "The bounds are for the mix of conditions in the data, and not for any one setting."
        )
    if question.planned is not None:
        answer.say("So few failures cannot show whether it pays to replace by age.")
    if periods_of(data, question):
        answer.say("So few failures give no forecast by period.")
    return answer


def _text(kind: Kind, data: Container, answer: Answer, comparison: ModelComparison) -> str:
    blocks = [textwrap.fill(f"The data: {kind.describe(data)}.", WIDTH), _items(answer.sentences, "- ")]
    blocks += [f"{caption}:\n{shown.to_string()}" for caption, shown in answer.tables.items()]
    if len(comparison.ranked) > 1:
        scores = comparison.printable(answer.weights).to_string()
        method = f"leave-one-{comparison.table.attrs['by']}-out prediction"
        blocks.append(f"Models ranked by {method} (higher elpd is better):\n{scores}")
        verdict = f"{comparison.verdict()} {answer.sources()}"
        blocks.append(textwrap.fill(verdict, WIDTH, break_on_hyphens=False))
    elif comparison.ranked:
        blocks.append(comparison.verdict())
    if answer.notes:
        blocks.append(_items(answer.notes, "Note: "))
    return "\n\n".join(blocks)


def _items(texts: list[str], bullet: str) -> str:
    wrapper = textwrap.TextWrapper(WIDTH, bullet, "  ", break_long_words=False, break_on_hyphens=False)
    return "\n".join(wrapper.fill(text) for text in texts)


def _plain(value: Any) -> Any:
    """Of an estimate, or of one of NumPy's numbers."""
    return asdict(value) if isinstance(value, Estimate) else value.item()


def as_json(facts: dict[str, Any]) -> str:
    """Strict JSON, in which a number that is not finite is null."""
    return json.dumps(json.loads(json.dumps(facts), parse_constant=lambda _: None), indent=2)
