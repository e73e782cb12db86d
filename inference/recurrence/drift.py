"""The earlier cuts of a fit of repairable systems."""

import numpy as np

from ..core.drift import PROBES, Drift, misses_of
from .systems import Systems

LEAST_DRIFT = 0.3
"""No cut shows a change that is still to come. Real logs that had been steady strayed by about this."""


def learnt_drift(systems: Systems) -> Drift:
    """Of the whole fleet, whose systems drift together."""
    model, data = systems.model, systems.data
    gaps = model.gaps_of(data)
    probes = {name: value[systems.draws.spread(PROBES)] for name, value in systems.values.items()}
    values = model.of_gaps(probes, gaps)

    def expected_by(age: float) -> float:
        watched = gaps.between(0.0, age)
        with np.errstate(all="ignore"):
            counts = model.hazard_between(watched.start, watched.end, values)
        return float(counts.sum(axis=1, where=watched.has_length > 0).mean())

    return Drift.learnt(misses_of(data.end, data.failures, expected_by), LEAST_DRIFT)
