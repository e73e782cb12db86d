"""What an engine is asked for, and what it returns."""

import os
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from numbers import Integral
from pathlib import Path
from typing import Any, Self

import numpy as np
from tqdm import tqdm

from ...models.core.problem import Problem
from ...models.events.model import EventModel

CHAINS = 4
GIB = 2**30
INTEGER_LIMIT = 2**63


@dataclass(frozen=True)
class Settings:
    """The length of a run. None leaves the choice to the engine."""

    draws: Any = None
    warmup: Any = None
    chains: Any = None
    seed: int = 0
    progress: bool | None = None
    compress: bool | None = None
    checkpoints: Any = None

    def __post_init__(self) -> None:
        for name, least in {"draws": 1, "warmup": 0, "chains": 1, "seed": 0}.items():
            value = getattr(self, name)
            if value is None and name != "seed":
                continue
            is_whole = isinstance(value, Integral) and not isinstance(value, bool)
            if not (is_whole and least <= int(value) < INTEGER_LIMIT):
                raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}.")

    def with_defaults(self, draws: int = 1000, warmup: int = 1000) -> Self:
        defaults = {"draws": draws, "warmup": warmup, "chains": CHAINS}
        chosen: Any = {
            name: default if getattr(self, name) is None else int(getattr(self, name))
            for name, default in defaults.items()
        }
        return replace(self, **chosen)

    def require_memory(self, bytes_per_draw: float) -> None:
        """Refuse, before it starts, a run whose draws would not fit. Summaries need about as much again."""
        needed = 2 * bytes_per_draw * self.draws * self.chains
        present = _physical_memory()
        if needed > present:
            raise MemoryError(
                f"{self.chains} chains of {self.draws:,} draws need about {needed / GIB:,.1f} GiB, and this "
                f"machine has {present / GIB:,.1f}. Ask for at most "
                f"draws={int(self.draws * present / needed / 2)}."
            )

    def progress_bar(self, total: int, label: str) -> tqdm:
        """A plain-text bar, which moves in Jupyter without widgets."""
        notebook = "ipykernel" in sys.modules
        shown = (notebook or sys.stderr.isatty()) if self.progress is None else self.progress
        return tqdm(
            total=total,
            desc=label,
            disable=not shown,
            file=sys.stdout if notebook else sys.stderr,
            leave=False,
            mininterval=0.5,
            bar_format="{desc} {percentage:3.0f}% |{bar:30}| {elapsed}<{remaining}",
        )


@dataclass(frozen=True)
class Draws:
    """Arrays whose first two axes are chain and draw, and facts about the run that can be stored as JSON."""

    variables: dict[str, np.ndarray]
    stats: dict[str, np.ndarray] = field(default_factory=dict)
    notes: dict[str, Any] = field(default_factory=dict)
    last_states: list[Any] = field(default_factory=list)

    def flattened(self) -> dict[str, np.ndarray]:
        """Each variable as draws by elements."""
        return {
            name: values.reshape(np.prod(values.shape[:2]), -1) for name, values in self.variables.items()
        }


class CannotSample(Exception):
    """An engine leaves a problem to the next. The message follows "cannot fit this model, because"."""


Engine = Callable[[Any, Settings], Draws]
"""Takes the `Problem` of its family, or its `Posterior`."""


def first_trusted(engines: Mapping[str, Engine], problem: Any, settings: Settings) -> tuple[str, Draws]:
    """The first engine that neither gives up nor doubts its own draws, or else the last; and its result."""
    *earlier, last = engines
    for name in earlier:
        with suppress(CannotSample):
            draws = engines[name](problem, settings)
            if "doubt" not in draws.notes:
                return name, draws
    return last, engines[last](problem, settings)


def as_fixed(problem: Problem[EventModel], settings: Settings) -> Draws:
    """The engine of a model whose parameters are all fixed."""
    settings = settings.with_defaults()
    shape = (settings.chains, settings.draws, *map(len, problem.coords.values()))
    values = problem.model.space.completed({})
    return Draws({name: np.full(shape, values[name]) for name in problem.dims})


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _physical_memory() -> float:
    """Or a container's limit, if that is lower. Infinite where the system does not say."""
    limits = [np.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)
