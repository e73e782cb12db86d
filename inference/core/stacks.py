"""The differences between ArviZ 0.23 (Python 3.11) and ArviZ 1 (Python 3.12 and later)."""

import warnings
from collections.abc import Mapping
from typing import Any

import xarray as xr


def to_idata(groups: Mapping[str, xr.Dataset]) -> Any:
    """What the installed ArviZ accepts: an `InferenceData` before version 1, a `DataTree` since."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces its successor on import.
        import arviz
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)
