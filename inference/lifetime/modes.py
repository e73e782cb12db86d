"""A table of what each failure mode costs."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..core.fit import median_and_interval
from .populations import Population


def mode_table(units: Population, fraction: float, level: float) -> pd.DataFrame:
    """Each mode's share of all eventual failures, and the age by which `fraction` would fail without it."""
    names, point = units.model.mode_names, np.array([fraction])
    failed = units.each(units.failed_by_mode, np.array([np.inf]))[..., 0]
    life = units.each(units.quantile, point)
    without = np.full(failed.shape, np.inf)
    for position, name in enumerate(names):
        if others := [other for other in names if other != name]:
            rest = replace(units, model=units.model.alone(others))
            without[..., position] = rest.each(rest.quantile, point)[..., 0]
    with np.errstate(invalid="ignore"):
        measures = {
            "share": failed / failed.sum(axis=-1, keepdims=True),
            f"B{100 * fraction:g} without it": without,
            "times as long": without / life,
        }
    coords = units.coords | {"mode": list(names)}
    rows = pd.MultiIndex.from_product(list(coords.values()), names=list(coords))
    index = rows if len(coords) > 1 else rows.get_level_values(0)
    parts = {}
    for name, draws in measures.items():
        flat = draws.reshape(len(draws), -1)
        quantiles = median_and_interval(flat, level, axis=0)
        parts[name] = pd.DataFrame(quantiles.T, index, ["median", "lower", "upper"])
    return pd.concat(parts, axis=1)
