"""Covariates that change with age. Each row or system has spells, whose values hold until the next starts.

`spell_starts` is rows by spells, and `spell_values` has a further axis of covariates. A row with fewer spells
than the most begins with empty ones. The first spell holds from age 0, and the last for ever.
"""

from typing import Any

import numpy as np
import pandas as pd

from . import covariates as held

FIELDS = ("spell_starts", "spell_values")


def fields_of(owner: np.ndarray, start: np.ndarray, values: np.ndarray) -> dict[str, np.ndarray]:
    """From stretches in order of owner and age. It is empty if no covariate changes."""
    is_first = np.diff(owner, prepend=-1) != 0
    opens = is_first | np.diff(values, axis=0, prepend=0).any(axis=1)
    if not (opens & ~is_first).any():
        return {}
    sizes = np.bincount(owner[opens])
    last = sizes.cumsum()[:, None] - 1
    spells = last - np.minimum(np.arange(sizes.max())[::-1], sizes[:, None] - 1)
    return {
        "spell_starts": np.where(is_first, 0.0, start)[opens][spells],
        "spell_values": values[opens][spells],
    }


def ends_of(starts: np.ndarray) -> np.ndarray:
    return np.concatenate([starts[..., 1:], np.full_like(starts[..., :1], np.inf)], axis=-1)


def all_covariates(data: Any) -> pd.DataFrame | None:
    """With a row for each spell of each row in turn."""
    if data.spell_values is None:
        return data.covariates
    return held.frame_of(np.concatenate(data.spell_values), data.covariate_levels)


def changing(data: Any) -> list[str]:
    """The names of the covariates that change."""
    if data.spell_values is None:
        return []
    if changing not in data.memo:
        data.memo[changing] = np.ptp(data.spell_values, axis=1).any(axis=0)
    return [name for (name, _), does in zip(data.covariate_levels, data.memo[changing], strict=True) if does]


def split(starts: np.ndarray, entry: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each stretch from `entry` to `stop`, cut at its `starts`: each part's row, spell and two ends."""
    low, high = np.maximum(starts, entry[:, None]), np.minimum(ends_of(starts), stop[:, None])
    is_used = low < high
    rows = np.arange(len(starts))
    is_used[rows, np.maximum((starts < stop[:, None]).sum(axis=1) - 1, 0)] = True  # A tie has no length.
    row, spell = np.nonzero(is_used)
    return row, spell, np.minimum(low, high)[row, spell], high[row, spell]
