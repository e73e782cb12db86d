"""Groups in order of a measure of their life."""

import pandas as pd
import xarray as xr

from ...data import Lifetimes
from ..core.fit import median_and_interval


def ranked_groups(measure: xr.DataArray, data: Lifetimes, is_value: bool, level: float) -> pd.DataFrame:
    """`measure` has draws for each group: of a life, or of the value lost, of which less is better."""
    if measure.sizes.get("setting", 1) > 1:
        raise ValueError("A ranking is for one setting. Ask for each in turn.")
    draws = measure.to_numpy().reshape(-1, len(data.groups))
    merit = -draws if is_value else draws
    best = merit == merit.max(axis=1, keepdims=True)
    quantiles = median_and_interval(draws, level, axis=0)
    table = pd.DataFrame(quantiles.T, pd.Index(data.groups, name="group"), ["median", "lower", "upper"])
    table["p_best"] = (best / best.sum(axis=1, keepdims=True)).mean(axis=0)
    table = table.sort_values("median", ascending=is_value, kind="stable")
    table.attrs = {"measure": str(measure.name), "unit": None if is_value else data.unit, "level": level}
    return table
