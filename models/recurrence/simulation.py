"""Simulate a Poisson process from its expected counts."""

from collections.abc import Callable

import numpy as np

from ...data import Recurrences
from ..core.numerics import EARLIEST_SHARE, bisect
from ..core.problem import Values

MOST_FAILURES = 10_000_000
LogCount = Callable[[np.ndarray, np.ndarray, Values], np.ndarray]


def for_each_system(values: Values, like: Recurrences) -> dict[str, np.ndarray]:
    count = len(like.systems)
    if any(np.shape(value) not in [(), (count,)] for value in values.values()):
        raise ValueError(f"Each parameter must be one number, or one for each of {count} systems.")
    return {name: np.broadcast_to(value, count) for name, value in values.items()}


def simulate_histories(
    log_count: LogCount, like: Recurrences, values: Values, rng: np.random.Generator
) -> Recurrences:
    """Draw each period's count and then, unless the data are grouped, each failure's age by inversion."""
    by_system = for_each_system(values, like)

    def of(system: np.ndarray) -> Values:
        return {name: value[system] for name, value in by_system.items()}

    system, start, end = (like.system, like.start, like.end) if like.grouped else like.spells
    with np.errstate(all="ignore"):
        log_expected = log_count(start, end, of(system))
        total = np.exp(log_expected).sum()
        if not total < MOST_FAILURES:
            raise ValueError(f"These parameters give about {total:.3g} failures, too many to simulate.")
        counts = rng.poisson(np.exp(log_expected))
        if like.grouped:
            return like.replaced(failures=counts)
        owner = np.repeat(np.arange(len(system)), counts)
        target = log_expected[owner] + np.log(rng.random(len(owner)))
        own = of(system[owner])
        lowest = np.log(np.maximum(start, end * EARLIEST_SHARE))[owner]
        highest = np.log(end[owner])
        log_age = bisect(lambda u: log_count(start[owner], np.exp(u), own) >= target, lowest, highest)
    ages = np.clip(np.exp(log_age), np.nextafter(start[owner], np.inf), end[owner])
    rows = np.concatenate([owner, np.arange(len(system))])
    is_failure = np.arange(len(rows)) < len(owner)
    by_spell = Recurrences(np.concatenate([ages, end]), system=rows, failed=is_failure, entry=start[rows])
    gaps = {name: getattr(by_spell, name) for name in ("start", "end", "failures")}
    return like.replaced(system=system[by_spell.system], **gaps)
