"""What a command finds, and the steps that all commands share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ... import inference
from ...data.errors import listing, warn
from ...inference.core.fit import tail_levels
from ...models.core.model import ImproperPosteriorError
from ..wording import LEVEL


@dataclass(frozen=True)
class Answer:
    """The finding in plain words, in tables by caption, and as plain values for JSON."""

    sentences: list[str]
    facts: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)


def fit_candidates(candidates: Mapping[str, Any], data: Any, engine: str, **options: Any) -> dict[str, Any]:
    """Fit each model that can be fitted and scored, with `engine` where it applies."""
    usable = [name for name, model in candidates.items() if engine in ["auto", *inference.engines(model)]]
    if not usable:
        raise ValueError(f"The engine {engine!r} fits none of the models for these data. Leave --engine out.")
    if others := [name for name in candidates if name not in usable]:
        warn(f"The engine {engine!r} does not apply to {listing(others)}, so the best that does was used.")
    fits = {}
    for name, model in candidates.items():
        try:
            fit = inference.fit(model, data, engine=engine if name in usable else "auto", **options)
            fit.scorer.scores()
            fits[name] = fit
        except ImproperPosteriorError as error:
            warn(f"Left out {name}. {error}")
    return fits


def estimate(draws: Any) -> dict[str, float]:
    """The median and the interval of some draws."""
    values = np.quantile(draws, [0.5, *tail_levels(LEVEL)], method="inverted_cdf")
    return dict(zip(["median", "lower", "upper"], values.tolist(), strict=True))


def predicted(distribution: Any) -> dict[str, float]:
    low, high = distribution.interval(LEVEL)
    return {"median": distribution.median(), "lower": low, "upper": high}


def rounded_scores(table: pd.DataFrame) -> pd.DataFrame:
    columns = {
        name: table[name].map("{:,.1f}".format) for name in ["elpd", "se", "elpd_diff", "diff_se", "p"]
    }
    return table.assign(**columns, weight=table["weight"].map("{:.2f}".format)).rename_axis(None)


def verdict(table: pd.DataFrame) -> str:
    """Which model predicts best, and whether the data can tell."""
    best, rest = table.index[0], table.iloc[1:]
    if rest.empty:
        return f"Only one model was fitted, {best}."
    # Differences under 4 are too small for their standard error to mean much (Sivula et al. 2020).
    close = rest.index[-rest["elpd_diff"] < np.maximum(2 * rest["diff_se"], 4)]
    lead = (
        f"but not clearly better than {' or '.join(map(str, close))}" if len(close) else "by a clear margin"
    )
    return f"Of the {len(table)} models, {best} predicts held-out data best, {lead}."
