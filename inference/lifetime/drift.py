"""The earlier cuts of a fit of lifetimes."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ...data import Lifetimes
from ...models import LifetimeModel
from ...models.core.problem import Values
from ..core.draws import FlatDraws
from ..core.drift import PROBES, Drift, Miss, misses_of
from .compression import of_group
from .rows import Rows

LEAST_DRIFT = 0.5
"""Lives carry ages and no dates, so no cut of them shows what changes with the calendar. This is about what
half a year to a year has brought to Backblaze's drives."""


def learnt_drift(model: LifetimeModel, data: Lifetimes, draws: FlatDraws) -> Drift:
    return Drift.learnt(_misses(model, data, draws), LEAST_DRIFT)


def _misses(model: LifetimeModel, data: Lifetimes, draws: FlatDraws) -> Iterator[Miss]:
    """Of each group that has its own parameters. Inspections do not say in which band a failure lay."""
    rows = Rows.of(model, data)[0]
    owners = rows.group if model.varying else np.zeros_like(rows.group)
    probes = draws.take(draws.spread(PROBES))
    for group in np.unique(owners):
        own = rows.take(owners == group)
        failed = np.isfinite(own.upper)
        if np.all(own.lower[failed] == own.upper[failed]):
            values = model.under(own.design._replace(mode=None), of_group(model, probes, group))
            yield from misses_of(
                own.upper[failed], own.weight[failed], partial(_expected_by, model, values, own)
            )


def _expected_by(model: LifetimeModel, values: Values, rows: Rows, age: float) -> float:
    end = np.minimum(rows.lower, age)
    with np.errstate(all="ignore"):
        hazard = model.hazard_between(rows.entry, end, values)
    return float(np.mean(np.where(rows.entry < end, hazard, 0.0) @ rows.weight))
