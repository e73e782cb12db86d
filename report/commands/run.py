"""Run a command: read, fit, compare, answer and print."""

import json
import textwrap
from argparse import Namespace
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from ... import inference
from .answer import Answer, fit_candidates, rounded_scores, verdict

WIDTH = 96


def run(options: Namespace, cautions: Callable[[], list[str]]) -> tuple[str, dict[str, Any]]:
    """The result as text, and as plain values. `cautions` lists the warnings so far."""
    command = import_module(f".{options.command}", __package__)
    _require_folders(options)
    data = _read(command, options)
    fits = fit_candidates(
        command.candidates(data), data, options.engine, seed=options.seed, checkpoint=options.checkpoint
    )
    table = inference.compare(fits)
    ranked = {name: fits[name] for name in table.index}
    answer = command.answer(ranked, options.horizon)
    if hasattr(command, "write_results"):
        answer.sentences.append(command.write_results(ranked[table.index[0]], options.out))
    if options.save:
        ranked[table.index[0]].save(options.save)
    if options.report:
        from ..page import write

        write(options.report, ranked, table, answer, cautions(), options.horizon)
    rows = [
        {"model": name, "engine": fits[name].engine, **row} for name, row in table.to_dict("index").items()
    ]
    facts = {
        "data": repr(data),
        "unit": getattr(data, "unit", None),
        "best": table.index[0],
        "comparison": rows,
        **answer.facts,
    }
    return _text(data, table, answer), facts


def _require_folders(options: Namespace) -> None:
    """Before the fits, so that no work is lost to a mistyped path."""
    for path in filter(None, [options.save, options.out, options.report]):
        if Path(path).is_dir() or not Path(path).expanduser().resolve().parent.is_dir():
            raise ValueError(f"Cannot write {path}: it must name a file in a folder that exists.")
        if Path(path).resolve() in [
            Path(name).resolve() for name in (options.source, getattr(options, "samples", None)) if name
        ]:
            raise ValueError(f"Writing {path} would overwrite the data. Choose another name.")


def _read(command: Any, options: Namespace) -> Any:
    given = {name: value for name in options.reader_options if (value := getattr(options, name)) is not None}
    if options.source not in command.DATA_SETS:
        return command.read(options.source, **given)
    if given:
        raise ValueError(f"--{next(iter(given))} is for reading a file, and {options.source} is built in.")
    return command.DATA_SETS[options.source]()


def _text(data: Any, table: pd.DataFrame, answer: Answer) -> str:
    scores = rounded_scores(table).to_string()
    blocks = [
        repr(data),
        f"Models ranked by leave-one-{table.attrs['by']}-out prediction (higher elpd is better):\n{scores}",
        textwrap.fill(f"{verdict(table)} The answers come from {table.index[0]}.", WIDTH),
        "\n".join(
            textwrap.fill(sentence, WIDTH, initial_indent="- ", subsequent_indent="  ")
            for sentence in answer.sentences
        ),
        *(f"{caption}:\n{shown.to_string()}" for caption, shown in answer.tables.items()),
    ]
    return "\n\n".join(blocks)


def as_json(facts: Any) -> str:
    """Strict JSON, in which a number that is not finite is null."""
    text = json.dumps(facts, default=lambda value: value.item())
    return json.dumps(json.loads(text, parse_constant=lambda _: None), indent=2)
