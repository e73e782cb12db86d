"""A fitted model: its draws, their summary and diagnostics, LOO and saving."""

import html
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from ...data.errors import counted, warn
from ...models.core.model import Model
from ...models.core.placement import small_steps_on_cpu
from ...models.core.problem import Problem
from ..engines.settings import Draws, Engine, Settings, first_trusted
from ..saving import storage
from ..scoring.evidence import Evidence
from ..scoring.loo import Loo, chunks
from ..scoring.scorer import Scorer
from .diagnostics import Diagnostics, by_element, chain_statistics, diagnose, element_name, heavy_tailed
from .draws import SAMPLE_DIMS, FlatDraws, as_dataset, tail_levels
from .groups import Groups
from .stacks import to_idata

MOST_ATTACHED_VALUES = 2**28
MOST_PRINTED = 3
PRIOR, ESTIMATE = "prior", "mle"
"""In place of an engine, for draws that are not from a posterior."""


class Fit:
    """Draws from the posterior, whichever engine made them. Get one from `fit` or `load`.

    Args:
        model: The model that was fitted.
        data: The data that it was fitted to.
        engine: The name of the engine that ran.
        posterior: The draws, as an xarray data set by chain and draw.
        sample_stats: What the engine recorded at each draw.
        notes: Facts about the run, such as its seed.

    Examples:
        >>> dict(inference.fit(models.Weibull(), data.generator_fans()).posterior.sizes)
        {'chain': 4, 'draw': 1000}
    """

    _scorer_type: ClassVar[type[Scorer]]
    engines_for: ClassVar[Callable[..., dict[str, Engine]]]
    """The engines that apply to a model of its kind, best first."""

    def __init__(
        self,
        model: Model,
        data: Any,
        engine: str,
        posterior: xr.Dataset,
        sample_stats: xr.Dataset,
        notes: Mapping[str, Any],
    ) -> None:
        self.model, self.data, self.engine = model, data, engine
        self.problem = model.bind(data)
        self.posterior, self.sample_stats, self.notes = posterior, sample_stats, dict(notes)

    @staticmethod
    def require_memory(problem: Problem, settings: Settings) -> None:
        """Refuse, before it starts, a run whose draws would not fit."""
        settings.with_defaults().require_memory(8 * problem.values_per_draw)

    @classmethod
    def from_draws(cls, problem: Problem[Model], engine: str, draws: Draws) -> Self:
        """The fit that an engine's result makes."""
        dims = problem.dims
        if engine == ESTIMATE:  # It has no value for what only a prior speaks of.
            dims = {name: dims[name] for name in dims if name in draws.variables}
        if engine == PRIOR:
            posterior = as_dataset(draws.variables, dims | problem.auxiliary_dims, problem.coords)
        else:
            posterior = with_auxiliary(problem, as_dataset(draws.variables, dims, problem.coords))
        numbers = {dim: posterior.indexes[dim] for dim in SAMPLE_DIMS}
        stats = xr.Dataset({name: (SAMPLE_DIMS, values) for name, values in draws.stats.items()}, numbers)
        return cls(problem.model, problem.data, engine, posterior, stats, draws.notes)

    @property
    def is_prior(self) -> bool:
        return self.engine == PRIOR

    @property
    def is_posterior(self) -> bool:
        return self.engine not in (PRIOR, ESTIMATE)

    @property
    def answering(self) -> Any:
        """The fit whose formulas answer the questions."""
        return self

    def model_with_room(self) -> Any:
        """The model, or a larger one to fit in its place if the draws outgrew a default size."""
        return self.model

    def finished(self, problem: Problem) -> Self:
        """The fit that a user gets. A refit within LOO needs only `from_draws`."""
        return self

    @cached_property
    def draws(self) -> FlatDraws:
        """The posterior as plain arrays, of draws by elements."""
        return FlatDraws(self.posterior)

    @cached_property
    def idata(self) -> Any:
        """The draws and the observed data, in the form that the installed ArviZ accepts.

        Examples:
            >>> "shape" in inference.fit(models.PowerLaw(), data.musa()).idata.posterior
            True
        """
        return self.to_arviz()

    def to_arviz(self, *groups: str) -> Any:
        """`idata` with more groups, for ArviZ's predictive plots, LOO-PIT and prior sensitivity.

        Args:
            groups: Any of "log_likelihood", "posterior_predictive", "prior", "prior_predictive" and
                "log_prior". The last three need proper priors. "log_prior" has the top level of a
                hierarchical prior alone, which is what power-scaling should change.

        Returns:
            An `InferenceData` under ArviZ 0.23, and a `DataTree` under ArviZ 1. With "log_likelihood", all
            groups hold only the observations that LOO can score. If the groups would take more than 1 GiB,
            all draws are thinned, with a warning.

        Raises:
            MemoryError: If thinning would leave too few draws.

        Examples:
            >>> from priorzoo import data, inference, models
            >>> fit = inference.fit(models.PowerLaw(), data.musa())
            >>> fit.to_arviz("posterior_predictive").posterior_predictive["exit_age"].shape
            (4, 1000, 38)
        """
        return to_idata(self._groups(scored_only="log_likelihood" in groups).build(groups))

    def _groups(self, scored_only: bool = False) -> Groups:
        return Groups(self.problem, self.posterior, self.sample_stats, self.stream)

    def idata_with_log_likelihood(self) -> Any:
        """`idata` with the log likelihood of what `loo` leaves out, for `arviz.loo` and its relatives.

        Returns:
            The draws in the form that the installed ArviZ accepts.

        Examples:
            >>> fit = inference.fit(models.PowerLaw(), data.musa())
            >>> fit.idata_with_log_likelihood().log_likelihood["observed"].shape
            (4, 1000, 37)
        """
        positions, count = self.scorer.observations(), self.draws.count
        if len(positions) * count > MOST_ATTACHED_VALUES:
            raise MemoryError(
                f"The log likelihood of {len(positions):,} observations at {count:,} draws would take "
                f"{len(positions) * count * 8 / 2**30:.1f} GiB. Use loo(), which works in chunks."
            )
        values = np.hstack([self.scorer.log_likelihood(chunk) for chunk in chunks(positions, count)])
        observed = self.draws.labelled(values, {self.scorer.units[0]: np.arange(len(positions))}, "observed")
        return to_idata(self._groups(scored_only=True).build([]) | {"log_likelihood": observed.to_dataset()})

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A table of the parameters.

        Args:
            level: The probability in each interval.

        Returns:
            A row for each parameter: its mean, sd and median, the central interval, and the chains'
                diagnostics. The mean and sd are blank where the tail is too long for them.

        Examples:
            >>> list(inference.fit(models.Weibull(), data.generator_fans()).summary())[:5]
            ['mean', 'sd', 'median', 'lower', 'upper']
        """
        levels = np.array([0.5, *tail_levels(level)])
        return pd.concat([self._summarise(variable, levels) for variable in self.reported().values()])

    def reported(self) -> Mapping[str, xr.DataArray]:
        """The variables that the summary shows: all but the declaration's auxiliary ones."""
        unreported = self.problem.unreported
        return {str(name): draws for name, draws in self.posterior.items() if name not in unreported}

    def _summarise(self, variable: xr.DataArray, levels: np.ndarray, most: int | None = None) -> pd.DataFrame:
        draws = by_element(variable)[..., :most].astype(float)
        with np.errstate(all="ignore"):
            # Where a few draws decide them, the mean and sd are noise, and may not exist at all.
            unstable = np.where(heavy_tailed(draws), np.nan, 1.0)
            known = {
                "mean": draws.mean(axis=(0, 1)) * unstable,
                "sd": draws.std(axis=(0, 1)) * unstable,
                "quantiles": np.quantile(draws, levels, axis=(0, 1), method="inverted_cdf").T,
            }
            for key, exact in self._without_sampling(str(variable.name), levels).items():
                known[key] = exact[:most]
        quantiles = dict(zip(["median", "lower", "upper"], known.pop("quantiles").T, strict=True))
        names = [element_name(variable, element) for element in range(draws.shape[2])]
        columns = known | quantiles | chain_statistics(draws)
        return pd.DataFrame(columns, index=pd.Index(names, name="parameter"))

    def _without_sampling(self, name: str, levels: np.ndarray) -> dict[str, np.ndarray]:
        """Whichever of a variable's mean, sd and quantiles are known exactly."""
        return {}

    def diagnostics(self) -> Diagnostics:
        """Whether the draws can be trusted.

        Returns:
            The checks. Print them for a verdict in plain words.

        Examples:
            >>> inference.fit(models.Weibull(), data.generator_fans()).diagnostics().ok
            True
        """
        return self._diagnostics

    @cached_property
    def _diagnostics(self) -> Diagnostics:
        if self.engine in ("exact", PRIOR):
            verdict = f"{self.draws.count:,} independent draws, so there is no chain to converge."
            return Diagnostics(1.0, self.draws.count, self.draws.count, 0, (), verdict)
        diverging = np.asarray(self.sample_stats.get("diverging", ()), dtype=bool)
        others = [name for name in self.engines_for(self.model) if name not in (self.engine, "importance")]
        other_engine = f"engine={others[0]!r}, " if others else ""
        remedy = f"try {other_engine}firmer priors or a simpler model"
        if self.engine != "importance":
            return diagnose(self.checked(), diverging, remedy)
        found = diagnose(self.checked(), diverging, remedy, lengths="draws=")
        if "doubt" in self.notes:  # Longer chains would not help.
            doubt = self.notes["doubt"]
            return replace(found, problems=(doubt, "Fit again with engine='auto'."), findings=(doubt,))
        return found

    def checked(self) -> Mapping[str, xr.DataArray]:
        """The variables that the diagnostics check."""
        if not self._may_hold_constants:
            return self.reported()
        # A deterministic may well be constant. A stuck sampler shows in the others.
        moving = {
            name: draws
            for name, draws in self.reported().items()
            if (draws != draws[0, 0]).any(SAMPLE_DIMS).all()
        }
        return moving or self.reported()

    @property
    def _may_hold_constants(self) -> bool:
        return self.problem.is_variant or bool(self.model.space.fixed)

    def loo(self, by: str | None = None) -> Loo:
        """How well the model predicts data that it has not seen.

        Args:
            by: What to leave out. For lifetimes and wear, "unit" or "group"; for repairs, "gap", "system" or
                "future"; for genes, "gene". The first of each is the default. "fold" refits without each
                fifth of those, and "group_fold" or "system_fold" without each fifth of the groups or systems.

        Returns:
            The score, `elpd`, with its parts. `compare` ranks several fits by it.

        Examples:
            >>> round(inference.fit(models.PowerLaw(), data.musa()).loo().elpd)
            -293
        """
        scores = self.scorer.scores(by)
        if unscored := int(scores.pointwise["elpd"].isna().sum()):
            warn(
                f"{counted(unscored, 'observation')} of {len(scores.pointwise)} not scored, because "
                "the posterior would be improper. compare() scores all models on the same observations."
            )
        scores.warn_if_unreliable()
        return scores

    def log_evidence(self) -> Evidence:
        """The log of the marginal likelihood: the probability that the model and its priors gave these data.

        Unlike LOO, it falls without limit as a prior widens, so it suits priors that you believe.

        Returns:
            Its `value`, and the standard `error` of the estimate. `compare(fits, by="evidence")` gives Bayes
                factors.

        Raises:
            ValueError: If a prior is improper, or was learnt from these data.

        Examples:
            >>> fit = inference.fit(models.PowerLaw(models.Conjugate(2, 4, y=100)), data.musa())
            >>> round(fit.log_evidence().value)
            -303
        """
        if not self.is_posterior:
            raise ValueError("The evidence needs the posterior. Use inference.fit.")
        return self.scorer.evidence

    @cached_property
    def scorer(self) -> Scorer:
        """What `loo` and `compare` work from."""
        return self._scorer_type(
            self.problem, self.draws, self.diagnostics(), self.stream, self._refit, self.is_prior
        )

    @small_steps_on_cpu()
    def _refit(self, problem: Problem[Model], settings: Settings) -> Any:
        engine, draws = first_trusted(self.engines_for(problem.model), problem, settings)
        return self.from_draws(problem, engine, draws).scorer

    @property
    def stream(self) -> int:
        """Seeds all that is drawn after the fit."""
        return self.notes.get("stream", self.notes.get("seed", 0))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, data and draws to one netCDF file, replacing any earlier one atomically.

        Args:
            path: The file, usually ending in ".nc". `load` opens it.

        Examples:
            >>> inference.fit(models.PowerLaw(), data.musa()).save("musa.nc")
        """
        contents = storage.Contents(
            self.model, self.data, self.engine, self.posterior, self.sample_stats, self.notes
        )
        storage.write(path, contents)

    def _heading(self) -> str:
        if self.is_prior:
            return f"{self.model.describe(self.data)}\ndrawn from its prior alone, for {self.data!r}"
        return (
            f"{self.model.describe(self.data)}\nfitted to {self.data!r}\n"
            f"by the {self.engine} engine. {self.diagnostics()}"
        )

    def _overview(self) -> pd.DataFrame:
        """The start of each variable's summary."""
        levels = np.array([0.5, *tail_levels(0.95)])
        parts = [self._summarise(variable, levels, MOST_PRINTED) for variable in self.reported().values()]
        table = pd.concat(parts)[["median", "lower", "upper"]]
        return table.rename(columns={"lower": "2.5%", "upper": "97.5%"}).rename_axis(None)

    def _footer(self) -> str:
        more = sum(max(variable[0, 0].size - MOST_PRINTED, 0) for variable in self.reported().values())
        return f"\n{more:,} more rows are in summary()." if more else ""

    def __repr__(self) -> str:
        table = self._overview().to_string(float_format="{:.4g}".format)
        return f"{self._heading()}\n{table}{self._footer()}"

    def to_html(self) -> str:
        """What a notebook shows."""
        table = self._overview().to_html(float_format="{:.4g}".format)
        return f"<pre>{html.escape(self._heading())}</pre>{table}{self._footer()}"

    def _repr_html_(self) -> str:
        return self.to_html()


def with_auxiliary(problem: Problem[Model], posterior: xr.Dataset) -> xr.Dataset:
    """With every latent variable of the declaration, so that the draws can run through it."""
    dims = problem.auxiliary_dims
    if not dims:
        return posterior
    reported = {str(name): np.asarray(draws) for name, draws in posterior.items()}
    auxiliary = problem.auxiliary_draws(reported)
    return posterior.assign(as_dataset(auxiliary, dims, problem.coords))
