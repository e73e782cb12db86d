"""A posterior's draws, with the chains laid end to end."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

SAMPLE_DIMS = ("chain", "draw")


class FlatDraws(Mapping[str, np.ndarray]):
    """Each variable of `posterior` as an array of draws by elements."""

    def __init__(self, posterior: xr.Dataset) -> None:
        self.posterior = posterior
        self.count: int = posterior.sizes["chain"] * posterior.sizes["draw"]
        self._arrays = {
            str(name): np.asarray(draws).reshape(self.count, -1) for name, draws in posterior.items()
        }

    def __getitem__(self, name: str) -> np.ndarray:
        return self._arrays[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def take(self, rows: slice | np.ndarray) -> dict[str, np.ndarray]:
        """Some of the draws."""
        return {name: values[rows] for name, values in self.items()}

    def spread(self, most: int) -> np.ndarray:
        """The positions of at most so many draws, evenly spaced."""
        return np.linspace(0, self.count - 1, min(most, self.count)).astype(int)

    def shaped(self, name: str) -> np.ndarray:
        """A variable with its own axes after that of the draws."""
        return self[name].reshape(self.count, *self.posterior[name].shape[2:])

    def with_own_axes(self) -> dict[str, np.ndarray]:
        return {name: self.shaped(name) for name in self}

    def labelled(self, values: np.ndarray, coords: Mapping[str, Any], name: str) -> xr.DataArray:
        """An array whose first axis runs over all draws, by chain, draw and `coords`."""
        coords = {dim: self.posterior.indexes[dim] for dim in SAMPLE_DIMS} | dict(coords)
        shape = [len(labels) for labels in coords.values()]
        return xr.DataArray(values.reshape(shape), coords, list(coords), name)


def sample_numbers(chains: int, length: int) -> dict[str, pd.Index]:
    """Given arrays instead, or asked for `to_numpy`, xarray first imports dask and pint if it can."""
    return {"chain": pd.Index(np.arange(chains)), "draw": pd.Index(np.arange(length))}


def as_dataset(
    variables: Mapping[str, np.ndarray], dims: Mapping[str, tuple[str, ...]], coords: Mapping[str, Any]
) -> xr.Dataset:
    """The variables that `dims` names, from arrays whose first axes are chain and draw."""
    chains, length = next(iter(variables.values())).shape[:2]
    labels: dict[str, Any] = sample_numbers(chains, length)
    labels |= {dim: list(coords[dim]) for own in dims.values() for dim in own}
    arrays = {
        name: ((*SAMPLE_DIMS, *own), np.ascontiguousarray(variables[name])) for name, own in dims.items()
    }
    return xr.Dataset(arrays, labels)


def tail_levels(level: float) -> tuple[float, float]:
    """The ends of a central interval."""
    if not 0 < level < 1:
        raise ValueError(f"An interval's level must lie between 0 and 1, such as 0.95, not {level!r}.")
    return (1 - level) / 2, (1 + level) / 2


def median_and_interval(draws: Any, level: float, axis: int | None = None) -> np.ndarray:
    """Each of the three is one of the draws, so an infinite draw spoils none."""
    return np.quantile(draws, [0.5, *tail_levels(level)], axis=axis, method="inverted_cdf")
