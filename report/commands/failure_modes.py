"""Which failure mode matters most, in plain words."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...inference.lifetime.average import LifetimeAverage
from ..wording import LEVEL, listed_setting, percent, rounded, with_interval
from .answer import Answer, estimate, quotable
from .life import TENTH

FAR = 1e6
"""Times the greatest age observed: the failures by then stand for all that will ever happen."""


def about_modes(mixed: LifetimeAverage, at: dict[str, Any] | None) -> Answer:
    """For the units of an average group."""
    lives = mixed.data
    asked = {"population": "average", "at": at}
    names = next(iter(mixed.used.values())).model.mode_names
    failed = mixed.draws_of(lambda fit: fit.failed_by_mode(FAR * lives.time.max(), **asked)).answer
    life = mixed.draws_of(lambda fit: fit.quantile(TENTH, **asked)).answer

    def life_without(name: str) -> xr.DataArray:
        others = [other for other in names if other != name]
        return mixed.draws_of(lambda fit: fit.quantile(TENTH, mode=others, **asked)).answer

    rows = {}
    for name in names:
        without = life_without(name)
        share = failed.sel(mode=name) / failed.sum("mode")
        rows[name] = {"share": estimate(share), "b10_without": quotable(estimate(without), lives)}
        rows[name]["gain"] = estimate(np.fmax(without / life, 1.0))
    commonest = max(names, key=lambda name: rows[name]["share"]["median"])
    dearest = max(names, key=lambda name: rows[name]["gain"]["median"])
    whose = "all units" if at is None else f"units where {listed_setting(at)}"
    there = "" if at is None else " there"
    sentences = [
        f"If {whose} ran until they failed, the commonest mode would be {commonest}, with "
        f"{_spelt(rows[commonest]['share'], percent, f'{LEVEL:.0%} interval ')}.",
        f"Removing {dearest} would do most for the B10 life{there}, making it "
        f"{with_interval(rows[dearest]['b10_without'], lives.unit)}. That takes the modes to be independent, "
        "which no data can show.",
    ]
    facts = {"modes": [{"mode": name, **row} for name, row in rows.items()]}
    subject = "Failure modes" if at is None else f"Failure modes of {whose}"
    return Answer(sentences, facts, {f"{subject}, with {LEVEL:.0%} intervals": _printable(rows)})


def _spelt(found: dict[str, float], spell: Callable[[float], str], label: str = "") -> str:
    median, lower, upper = map(spell, found.values())
    return median if lower == upper else f"{median} ({label}{lower} to {upper})"


def _printable(rows: dict[str, Any]) -> pd.DataFrame:
    columns = {
        "share of failures": [_spelt(row["share"], percent) for row in rows.values()],
        "B10 without it": [_spelt(row["b10_without"], rounded) for row in rows.values()],
    }
    return pd.DataFrame(columns, list(rows))
