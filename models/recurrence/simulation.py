"""Simulate a Poisson process from its expected counts."""

import numpy as np

from ...data import Recurrences
from ..core.numerics import EARLIEST_SHARE, bisect
from ..hazards.base import Hazard

MOST_FAILURES = 10_000_000


def simulate_histories(hazard: Hazard, like: Recurrences, rng: np.random.Generator) -> Recurrences:
    """Draw each period's count and then, unless the data are grouped, each failure's age by inversion."""
    system, start, end = (like.system, like.start, like.end) if like.grouped else like.spells
    with np.errstate(all="ignore"):
        log_expected = hazard.take(system).log_between(start, end)
        total = np.exp(log_expected).sum()
        if not total < MOST_FAILURES:
            raise ValueError(f"These parameters give about {total:.3g} failures, too many to simulate.")
        counts = rng.poisson(np.exp(log_expected))
        if like.grouped:
            return like.replaced(failures=counts)
        owner = np.repeat(np.arange(len(system)), counts)
        target = log_expected[owner] + np.log(rng.random(len(owner)))
        own = hazard.take(system[owner])
        lowest = np.log(np.maximum(start, end * EARLIEST_SHARE))[owner]
        highest = np.log(end[owner])
        log_age = bisect(lambda u: own.log_between(start[owner], np.exp(u)) >= target, lowest, highest)
    ages = np.clip(np.exp(log_age), np.nextafter(start[owner], np.inf), end[owner])
    rows = np.concatenate([owner, np.arange(len(system))])
    is_failure = np.arange(len(rows)) < len(owner)
    by_spell = Recurrences(np.concatenate([ages, end]), system=rows, failed=is_failure, entry=start[rows])
    gaps = {name: getattr(by_spell, name) for name in ("start", "end", "failures")}
    return like.replaced(system=system[by_spell.system], **gaps)
