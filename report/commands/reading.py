"""How a file was read, in words, so that a misreading shows before any answer."""

from typing import Any

from ...data import Expression, Lifetimes, Recurrences
from ...data.covariates import ROLE
from ...data.errors import counted
from ..wording import joined


def how_read(data: Any) -> list[str]:
    """The role of each column, and then what the rows came to. Nothing for data that no reader made."""
    if (reading := data.reading) is None:
        return []
    roles = ", ".join(f"{_role_name(role)} = {header!r}" for role, header in reading.headers.items())
    layout = f" as {reading.layout}" if reading.layout else ""
    left_out = f"Left out: {'; '.join(reading.left_out)}." if reading.left_out else "Nothing was left out."
    baselines = [
        f"The baseline of {name} is {level.removesuffix('.0')}." for name, level in reading.baselines.items()
    ]
    found = " ".join([TALLIES[type(data)](data), left_out, *baselines])
    return [f"Read {reading.source}{layout}: {roles}.", found] if roles else [found]


def described(data: Any) -> str:
    """The data in one sentence."""
    if isinstance(data, Expression):
        return f"The data: {counted(len(data.genes), 'gene')} in {counted(len(data.samples), 'sample')}."
    if isinstance(data, Recurrences):
        whose = f"of {counted(len(data.systems), 'system')}"
        oldest = data.end.max()
    else:
        groups = f" in {len(data.groups):,} groups" if len(data.groups) > 1 else ""
        whose = f"among {counted(data.n_units, 'unit')}{groups}"
        oldest = data.time.max()
    age = " ".join(filter(None, [f"{oldest:,.6g}", data.unit]))
    return f"The data: {counted(data.n_failures, 'failure')} {whose}, at ages up to {age}."


def _role_name(role: str) -> str:
    return "covariate" if role.startswith(ROLE) else role.replace("_", " ")


def _of_lifetimes(lives: Lifetimes) -> str:
    running = lives.count[lives.running].sum()
    parts = [f"{lives.n_failures:,} failed", f"{running:,} {'is' if running == 1 else 'are'} running"]
    if lives.retired is not None:
        parts.append(f"{lives.n_retired:,} {'is' if lives.n_retired == 1 else 'are'} retired")
    return f"Of {counted(lives.n_units, 'unit')}, {joined(parts)}."


def _of_recurrences(histories: Recurrences) -> str:
    systems = len(histories.systems)
    found = f"{counted(systems, 'system')} had {counted(histories.n_failures, 'failure')}"
    if breaks := histories.resumes.sum():
        found += f" and {counted(breaks, 'spell')} off watch"
    if histories.grouped:
        return f"{found}, counted in {counted(len(histories.end), 'interval')}."
    stopped = len(histories.final_failures)
    if systems == 1:
        return f"{found}; its record ends {'at the last' if stopped else 'while it is running'}."
    return f"{found}; {systems - stopped:,} of the records end while running, and {stopped:,} at a failure."


def _of_expression(expression: Expression) -> str:
    genes, samples = counted(len(expression.genes), "gene"), counted(len(expression.samples), "sample")
    return f"There are {genes} in {samples}."


TALLIES: dict[type, Any] = {
    Lifetimes: _of_lifetimes,
    Recurrences: _of_recurrences,
    Expression: _of_expression,
}
