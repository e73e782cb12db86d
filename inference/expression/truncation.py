"""Whether a mixture had room. Its last stick holds all that an endless process would have spread further."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ...data.errors import warn
from ...models.expression.base import MOST_TRUNCATION
from ..core.diagnostics import ConvergenceWarning

MOST_LAST_WEIGHT, WANTED_LAST_WEIGHT = 0.01, 0.001
MOST_DOUBLINGS = 3


def with_room(model: Any, posterior: xr.Dataset, largest: float) -> Any:
    """The model itself, or a larger one if its default truncation binds.

    A stated one gets a warning, as does one that would pass the `largest` that the engine takes.
    """
    log_weight = posterior["log_weight"].to_numpy()
    size, last = log_weight.shape[-1], float(np.exp(log_weight[..., -1]).mean())
    if size == 1 or last <= MOST_LAST_WEIGHT:
        return model
    # A Dirichlet process leaves a weight that falls geometrically.
    doublings = next(
        (count for count in range(MOST_DOUBLINGS) if last**2**count <= WANTED_LAST_WEIGHT), MOST_DOUBLINGS
    )
    enough = min(size * 2**doublings, MOST_TRUNCATION)
    if model.truncation is None and enough <= largest:
        return replace(model, truncation=enough)
    warn(
        f"The truncation binds: {last:.1%} of the weight lies beyond the first {size - 1:,} "
        "sticks, and is lumped into the last.",
        ConvergenceWarning,
        in_python=f"Fit again with truncation={enough}"
        + ("." if enough <= largest else " and engine='gibbs'."),
    )
    return model
