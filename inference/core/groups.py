"""The groups that ArviZ's checks need, computed from a fit's draws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import xarray as xr

from ...data.errors import listing, warn
from ...models.core import running
from ...models.core.problem import Observations, Problem, Values
from ..scoring.loo import FEWEST_DRAWS, chunks
from .draws import FlatDraws, as_dataset
from .stacks import break_ties, is_old_arviz

NAMES = ("log_likelihood", "posterior_predictive", "prior", "prior_predictive", "log_prior")
LARGE = ("log_likelihood", "posterior_predictive", "prior_predictive")
"""Those that have a value for each observation at each draw."""
MOST_VALUES = 2**27
"""In those groups together: 1 GiB."""
PRIOR_DRAWS = 1000


@dataclass(frozen=True, eq=False)
class Groups:
    """Each of `NAMES` is a method. `scored` limits the observations to these positions."""

    problem: Problem
    posterior: xr.Dataset
    sample_stats: xr.Dataset
    seed: int
    scored: np.ndarray | None = None

    def build(self, names: Sequence[str]) -> dict[str, xr.Dataset]:
        """The groups that every fit has, and the named ones."""
        if unknown := [repr(name) for name in names if name not in NAMES]:
            raise ValueError(
                f"There is no group {listing(unknown)} to add. Valid: {listing(map(repr, NAMES))}."
            )
        kept = self._within_memory([name for name in LARGE if name in names])
        groups = {"posterior": kept.posterior, "observed_data": kept.observed_data()}
        if kept.sample_stats:
            groups["sample_stats"] = kept.sample_stats
        groups |= {name: getattr(kept, name)() for name in NAMES if name in names}
        for_loo_pit = {"log_likelihood", "posterior_predictive"} <= groups.keys()
        if for_loo_pit and self.observed.values.dtype == float and is_old_arviz():
            replicates = groups["posterior_predictive"][self.observed.name].to_numpy()
            observed = groups["observed_data"][self.observed.name].to_numpy()
            break_ties(replicates, observed, np.random.default_rng([self.seed, 4]))
        return groups

    def observed_data(self) -> xr.Dataset:
        observed = xr.DataArray(self.observed.values, self._coords, list(self._coords), self.observed.name)
        return self.only_scored(observed)

    def log_likelihood(self) -> xr.Dataset:
        return self._at_each_draw(self.posterior, partial(self.observed.log_likelihood, self.formulas))

    def posterior_predictive(self) -> xr.Dataset:
        rng = np.random.default_rng([self.seed, 1])
        return self._at_each_draw(self.posterior, partial(self.observed.replicate, self.formulas, rng=rng))

    def prior(self) -> xr.Dataset:
        return self._prior

    def prior_predictive(self) -> xr.Dataset:
        rng = np.random.default_rng([self.seed, 2])
        return self._at_each_draw(self._prior, partial(self.observed.replicate, self.formulas, rng=rng))

    def log_prior(self) -> xr.Dataset:
        draws = FlatDraws(self.posterior)
        terms = top_log_priors(self.problem, draws)
        return xr.Dataset({name: draws.labelled(term, {}, name) for name, term in terms.items()})

    @property
    def formulas(self) -> Any:
        """The model that says how the data depend on the parameters."""
        return self.problem.model

    @property
    def observed(self) -> Observations:
        return self.problem.observed

    @cached_property
    def _coords(self) -> dict[str, np.ndarray]:
        return {dim: np.asarray(labels) for dim, labels in self.observed.coords(self.problem.data).items()}

    @cached_property
    def _prior(self) -> xr.Dataset:
        count = min(PRIOR_DRAWS, self.posterior.sizes["chain"] * self.posterior.sizes["draw"])
        drawn = self.problem.draw_prior((1, count), np.random.default_rng([self.seed, 3]))
        dims = {str(name): draws.dims[2:] for name, draws in self.posterior.items() if name in drawn}
        coords = {dim: labels.to_numpy() for dim, labels in self.posterior.coords.items()}
        return as_dataset(drawn, dims, coords)

    def _at_each_draw(self, source: xr.Dataset, function: Callable[[Values], np.ndarray]) -> xr.Dataset:
        draws, shape = FlatDraws(source), self.observed.values.shape
        blocks = chunks(np.arange(draws.count), self.observed.values.size)
        values = np.concatenate([np.broadcast_to(function(draws.take(b)), (len(b), *shape)) for b in blocks])
        return self.only_scored(draws.labelled(values, self._coords, self.observed.name))

    def only_scored(self, values: xr.DataArray) -> xr.Dataset:
        return (values if self.scored is None else values[..., self.scored]).to_dataset()

    def _within_memory(self, large: list[str]) -> Self:
        chains, length = self.posterior.sizes["chain"], self.posterior.sizes["draw"]
        per_draw = len(large) * self.observed.total
        if per_draw * chains * length <= MOST_VALUES:
            return self
        problem = (
            f"{listing(large)} for {self.observed.total:,} observations at {chains * length:,} draws would "
            f"take {8 * per_draw * chains * length / 2**30:,.1f} GiB"
        )
        kept = MOST_VALUES // (per_draw * chains)
        if kept * chains < FEWEST_DRAWS:
            raise MemoryError(
                f"{problem}, and too few draws would be left by thinning. Ask for fewer groups, or fit a "
                "part of the data. loo() works in chunks, at any size."
            )
        warn(f"{problem}, so every group was thinned to {kept * chains:,} draws.")
        chosen = {"draw": np.linspace(0, length - 1, kept).round().astype(int)}
        return replace(
            self, posterior=self.posterior.isel(chosen), sample_stats=self.sample_stats.isel(chosen)
        )


def top_log_priors(problem: Problem, draws: FlatDraws) -> dict[str, np.ndarray]:
    """The log density of each variable at the top level of the prior, at each draw."""
    return running.top_log_priors(problem.model, problem.proper_inputs(), draws.with_own_axes())
