"""A fitted model: its draws, their summary and diagnostics, LOO and saving."""

import html
import os
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from ...data.errors import counted, listing, warn
from ...models.core.model import Problem
from ..engines.settings import Draws, Engine
from . import storage
from .diagnostics import Diagnostics, by_element, chain_statistics, diagnose, element_name, heavy_tailed
from .loo import Loo, chunks
from .stacks import to_idata

SAMPLE_DIMS = ("chain", "draw")
MOST_ATTACHED_VALUES = 2**28
MOST_PRINTED = 3


class Fit:
    """Draws from the posterior of `model` given `data`, whichever `engine` made them.

    `posterior` and `sample_stats` are xarray data sets. `notes` records facts about the run.
    """

    _bytes_per_value: ClassVar[int] = 8
    _loo_units: ClassVar[tuple[str, ...]]
    """What LOO can leave out; the first is the default."""

    def __init__(
        self,
        model: Any,
        data: Any,
        engine: str,
        posterior: xr.Dataset,
        sample_stats: xr.Dataset,
        notes: Mapping[str, Any],
    ) -> None:
        self.model, self.data, self.engine = model, data, engine
        self.posterior, self.sample_stats, self.notes = posterior, sample_stats, dict(notes)
        self._loo_cache: dict[str, Loo] = {}

    @staticmethod
    def _engines(model: Any) -> dict[str, Engine]:
        """The engines that apply, best first."""
        raise NotImplementedError

    @classmethod
    def _from_draws(cls, problem: Problem, engine: str, draws: Draws) -> Self:
        chains, length = next(iter(draws.variables.values())).shape[:2]
        numbers = {"chain": np.arange(chains), "draw": np.arange(length)}
        posterior = xr.Dataset(
            {
                name: ((*SAMPLE_DIMS, *dims), np.ascontiguousarray(draws.variables[name]))
                for name, dims in problem.dims.items()
            },
            numbers | {dim: list(problem.coords[dim]) for dims in problem.dims.values() for dim in dims},
        )
        stats = xr.Dataset({name: (SAMPLE_DIMS, values) for name, values in draws.stats.items()}, numbers)
        return cls(problem.model, problem.data, engine, posterior, stats, draws.notes)

    @cached_property
    def idata(self) -> Any:
        """The fit in the form that the installed ArviZ accepts."""
        return to_idata(self._groups())

    def _groups(self) -> dict[str, xr.Dataset]:
        return {"posterior": self.posterior} | (
            {"sample_stats": self.sample_stats} if self.sample_stats else {}
        )

    def idata_with_log_likelihood(self) -> Any:
        """`idata` with the pointwise log likelihood attached, for `arviz.loo` and its relatives."""
        positions = self._observations()
        if len(positions) * self._n_draws > MOST_ATTACHED_VALUES:
            raise MemoryError(
                f"The log likelihood of {len(positions):,} observations at {self._n_draws:,} "
                f"draws would take "
                f"{len(positions) * self._n_draws * 8 / 2**30:.1f} GiB. Use loo(), which works in chunks."
            )
        values = np.hstack([self._log_likelihood(chunk) for chunk in chunks(positions, self._n_draws)])
        observed = self._as_draws(values, {self._loo_units[0]: np.arange(len(positions))}, "observed")
        return to_idata(self._groups() | {"log_likelihood": observed.to_dataset()})

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row per parameter: mean, sd, median, the central interval at `level`, and chain diagnostics."""
        levels = np.array([0.5, *tail_levels(level)])
        return pd.concat([self._summarise(variable, levels) for variable in self._reported().values()])

    def _reported(self) -> Mapping[str, xr.DataArray]:
        """The variables that the summary shows and the diagnostics check."""
        return dict(self.posterior.data_vars)

    def _summarise(self, variable: xr.DataArray, levels: np.ndarray, most: int | None = None) -> pd.DataFrame:
        draws = by_element(variable)[..., :most].astype(float)
        with np.errstate(all="ignore"):
            # Where a few draws decide them, the mean and sd are noise, and may not exist at all.
            unstable = np.where(heavy_tailed(draws), np.nan, 1.0)
            known = {
                "mean": draws.mean(axis=(0, 1)) * unstable,
                "sd": draws.std(axis=(0, 1)) * unstable,
                "quantiles": np.quantile(draws, levels, axis=(0, 1), method="inverted_cdf").T,
            } | {
                key: exact[:most] for key, exact in self._without_sampling(str(variable.name), levels).items()
            }
        quantiles = dict(zip(["median", "lower", "upper"], known.pop("quantiles").T, strict=True))
        names = pd.Index(
            [element_name(variable, element) for element in range(draws.shape[2])], name="parameter"
        )
        return pd.DataFrame(known | quantiles | chain_statistics(draws), index=names)

    def _without_sampling(self, name: str, levels: np.ndarray) -> dict[str, np.ndarray]:
        """Whichever of a variable's mean, sd and quantiles are known exactly."""
        return {}

    def diagnostics(self) -> Diagnostics:
        """Whether the draws can be trusted. Print it for a verdict in plain words."""
        return self._diagnostics

    @cached_property
    def _diagnostics(self) -> Diagnostics:
        if self.engine == "exact":
            verdict = f"{self._n_draws:,} independent draws, so there is no chain to converge."
            return Diagnostics(1.0, self._n_draws, self._n_draws, 0, (), verdict)
        diverging = np.asarray(self.sample_stats.get("diverging", ()), dtype=bool)
        others = [name for name in self._engines(self.model) if name != self.engine]
        remedy = f"try {f'engine={others[0]!r}, ' if others else ''}firmer priors or a simpler model"
        return diagnose(self._checked(), diverging, remedy)

    def _checked(self) -> Mapping[str, xr.DataArray]:
        return self._reported()

    def loo(self, by: str | None = None) -> Loo:
        """How well the model predicts data that it has not seen. `by` chooses what is left out."""
        scores = self._scores(by)
        if unscored := int(scores.pointwise["elpd"].isna().sum()):
            warn(
                f"{counted(unscored, 'observation')} of {len(scores.pointwise)} not scored, because "
                f"the posterior "
                "would be improper. compare() scores all models on the same observations."
            )
        scores.warn_if_unreliable()
        return scores

    def _scores(self, by: str | None) -> Loo:
        by = by or self._loo_units[0]
        if by not in self._loo_units:
            raise ValueError(f"by must be one of {listing(map(repr, self._loo_units))}, not {by!r}.")
        if by not in self._loo_cache:
            self._loo_cache[by] = self._leave_out(by)
        return self._loo_cache[by]

    def _by_row(self, scores: Loo) -> Loo:
        """The scores with a row for each row of the data, if identical rows were merged."""
        return scores

    def _leave_out(self, by: str) -> Loo:
        raise NotImplementedError

    def _observations(self) -> np.ndarray:
        """The positions of the observations that the default LOO scores, repeated where there are counts."""
        raise NotImplementedError

    def _log_likelihood(self, positions: np.ndarray) -> np.ndarray:
        """Draws by observations."""
        raise NotImplementedError

    def _total_log_likelihood(self) -> np.ndarray:
        positions, counts = np.unique(self._observations(), return_counts=True)
        parts = chunks(np.arange(len(positions)), self._n_draws)
        return np.sum([self._log_likelihood(positions[rows]) @ counts[rows] for rows in parts], axis=0)

    @property
    def _n_draws(self) -> int:
        return self.posterior.sizes["chain"] * self.posterior.sizes["draw"]

    @property
    def _efficiency(self) -> float:
        """Effective draws per draw, which sets how long a tail PSIS fits."""
        return float(np.clip(np.nan_to_num(self._diagnostics.ess_bulk) / self._n_draws, 0.25, 1.0))

    @cached_property
    def _values(self) -> dict[str, np.ndarray]:
        """Each variable as draws by elements."""
        return {
            str(name): draws.to_numpy().reshape(self._n_draws, -1) for name, draws in self.posterior.items()
        }

    def _as_draws(self, values: np.ndarray, coords: Mapping[str, Any], name: str) -> xr.DataArray:
        """Label an array whose first axis runs over all draws."""
        coords = {dim: self.posterior[dim].to_numpy() for dim in SAMPLE_DIMS} | dict(coords)
        return xr.DataArray(
            values.reshape([len(labels) for labels in coords.values()]), coords, list(coords), name
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, data and draws to one netCDF file, replacing any earlier one atomically."""
        storage.write(
            path,
            storage.Contents(
                self.model, self.data, self.engine, self.posterior, self.sample_stats, self.notes
            ),
        )

    def _heading(self) -> str:
        return (
            f"{self.model.describe(self.data)}\nfitted to {self.data!r}\n"
            f"by the {self.engine} engine. {self.diagnostics()}"
        )

    def _overview(self) -> pd.DataFrame:
        """The start of each variable's summary."""
        levels = np.array([0.5, *tail_levels(0.95)])
        table = pd.concat(
            [self._summarise(variable, levels, MOST_PRINTED) for variable in self._reported().values()]
        )
        return (
            table[["median", "lower", "upper"]]
            .rename(columns={"lower": "2.5%", "upper": "97.5%"})
            .rename_axis(None)
        )

    def _footer(self) -> str:
        more = sum(max(variable[0, 0].size - MOST_PRINTED, 0) for variable in self._reported().values())
        return f"\n{more:,} more rows are in summary()." if more else ""

    def __repr__(self) -> str:
        table = self._overview().to_string(float_format="{:.4g}".format)
        return f"{self._heading()}\n{table}{self._footer()}"

    def _repr_html_(self) -> str:
        table = self._overview().to_html(float_format="{:.4g}".format)
        return f"<pre>{html.escape(self._heading())}</pre>{table}{self._footer()}"


def tail_levels(level: float) -> tuple[float, float]:
    """The ends of a central interval."""
    if not 0 < level < 1:
        raise ValueError(f"An interval's level must lie between 0 and 1, such as 0.95, not {level!r}.")
    return (1 - level) / 2, (1 + level) / 2
