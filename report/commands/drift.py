"""The allowance for drift, in plain words."""

import numpy as np

from ...inference.core.average import Average
from ...inference.core.drift import Drift
from ...inference.core.fit import tail_levels
from ..wording import LEVEL, rounded
from .answer import Answer

FACTORS = 20_000


def about_drift(mixed: Average, stated: float | None, failures: float) -> Answer:
    """A learnt drift is told only if it adds more than chance does to the variance of so many `failures`."""
    if stated is None:
        drift = Drift.mixed(
            [fit.learnt_drift for fit in mixed.used.values()], mixed.weights[list(mixed.used)].to_numpy()
        )
    else:
        drift = Drift.stated(stated)
    if not drift.size or (stated is None and failures * drift.size**2 < 1):
        return Answer([], {"drift": drift.size})
    low, high = (rounded(factor, 2) for factor in np.quantile(drift.factors(FACTORS), tail_levels(LEVEL)))
    sentence = f"That allows for a failure rate of {low} to {high} times the fitted one."
    return Answer([sentence], {"drift": drift.size})
