"""The differences between ArviZ 0.23 (Python 3.11) and ArviZ 1 (Python 3.12 and later)."""

from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any

import numpy as np
import xarray as xr

from ...models.core.libraries import import_quietly


def has_array_stats() -> bool:
    """Sampling works without it, for a machine that has little more than JAX."""
    return find_spec("arviz_stats") is not None


def is_old_arviz() -> bool:
    return import_quietly("arviz").__version__.startswith("0.")


def to_idata(groups: Mapping[str, xr.Dataset]) -> Any:
    """What the installed ArviZ accepts: an `InferenceData` before version 1, a `DataTree` since."""
    if is_old_arviz():
        return import_quietly("arviz").InferenceData(**groups)
    return xr.DataTree.from_dict(
        {name: group.rename(without_slashes(group)) for name, group in groups.items()}
    )


def break_ties(replicates: np.ndarray, observed: np.ndarray, rng: np.random.Generator) -> None:
    """Raise, in place and by the least amount, a random share of each observation's equal replicates.

    ArviZ 0.23 counts a tie as below the observation, so LOO-PIT would put every running unit at 1 and make a
    true model look wrong. ArviZ 1 breaks ties at random by itself.
    """
    share = rng.random(observed.shape)
    for draw in np.ndindex(replicates.shape[:2]):
        raised = (replicates[draw] == observed) & (rng.random(observed.shape) < share)
        replicates[draw][raised] = np.nextafter(observed[raised], np.inf)


def without_slashes(group: xr.Dataset) -> dict[str, str]:
    """New names for variables and dimensions such as "fan/scale", which a `DataTree` takes for paths."""
    names = sorted({str(name) for name in [*group.variables, *group.dims]})
    renamed: dict[str, str] = {}
    for name in (name for name in names if "/" in name):
        new = name.replace("/", ".")
        while new in names or new in renamed.values():
            new += "_"
        renamed[name] = new
    return renamed
