"""The questions that a fit of repairable systems answers (Chen 2004, chapter 3)."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ...data import Recurrences
from ...data.container import positions
from ...data.errors import warn
from ...models.core.design import Design
from ...models.core.problem import Values
from ...models.recurrence.frailty import FRAILTY, VARIANCE, draw_frailty
from ...models.recurrence.history import Gaps, History
from ...models.recurrence.structure import TrendForm
from ..core.diagnostics import ConvergenceWarning, heavy_tailed
from ..core.fit import Fit
from ..core.groups import Groups
from ..core.prior_share import mention_prior, prior_share
from ..core.questions import ages, duration
from ..core.settings_at import Asked, At
from . import exact
from .engines import engines_for
from .exact import Mixture
from .gap_scorer import is_empirical, is_hierarchical
from .loo import RecurrenceScorer
from .predictive import CountMixture, Wait
from .windows import Windows

SUBJECTS = {"mean_count": "mean count", "mtbf": "MTBF"}


class RecurrenceFit(Fit):
    """A fit of failure histories.

    A question about the future covers the whole fleet unless `system` names one system or a list of them.
    It looks ahead from each system's end of observation, or from the age `start`. With `new=True` it is
    about one new system like those fitted, from age 0.

    With predictors, each system has its own covariates unless `at={"treated": 1}` gives others. A curve `at`
    a setting is that of a frailty of 1, and a DataFrame of several settings adds a `setting` dimension.
    """

    model: Any
    data: Recurrences
    _scorer_type = RecurrenceScorer
    engines_for = staticmethod(engines_for)

    def intensity(self, t: ArrayLike, *, at: At = None) -> xr.DataArray:
        """Draws of one system's failure rate at age t."""
        return self._curve("intensity", t, self.model.log_intensity_at, at)

    def mean_count(self, t: ArrayLike, *, at: At = None) -> xr.DataArray:
        """Draws of one system's expected number of failures up to age t."""

        def log_count(t: np.ndarray, values: Values) -> np.ndarray:
            return np.where(t > 0, self.model.log_count_between(0 * t, t, values), -np.inf)

        return self._curve("mean_count", t, log_count, at)

    def mtbf(self, t: ArrayLike | None = None, *, at: At = None) -> xr.DataArray:
        """Draws of one system's mean time between failures, 1/intensity.

        Without t, at the end of observation: each system's own, or the latest when they are alike.
        """
        if t is None and at is None and self.model.systems_differ:
            return self._qualified(self.mtbf_by_system(), "MTBF", self._log_prior)
        age = self.data.end.max() if t is None else t
        return self._curve("mtbf", age, lambda t, values: -self.model.log_intensity_at(t, values), at)

    def mtbf_by_system(self) -> xr.DataArray:
        """Draws of each system's MTBF at its own end of observation, pooled or not."""
        with np.errstate(all="ignore"):
            mtbf = np.exp(-self.model.log_intensity_at(self.data.windows[1], self._values))
        return self.draws.labelled(mtbf, {"system": list(self.data.systems)}, "mtbf")

    def fleet_mtbf(self) -> xr.DataArray:
        """Draws of the time that the systems run per failure, each at its present age."""
        windows = self._windows(None, None, False)
        with np.errstate(all="ignore"):
            mtbf = len(self.data.systems) / windows.intensity(self._values, 0.0)
        return self._qualified(self.draws.labelled(mtbf, {}, "mtbf"), "MTBF", self._log_prior_of(windows))

    def reliability(
        self,
        horizon: float,
        *,
        system: Any = None,
        start: float | None = None,
        new: bool = False,
        at: At = None,
    ) -> xr.DataArray:
        """Draws of the probability of no failure within `horizon`."""
        windows, values = self._windows(system, start, new), self._draws_for(system, new, at)
        with np.errstate(over="ignore"):
            expected = np.exp(windows.log_count(values, duration(horizon)))
        answer = self.draws.labelled(np.exp(-expected), {}, "reliability")
        answer.attrs["prior_share"] = self._mention_prior("reliability", windows, values, horizon)
        return answer

    def forecast(
        self,
        horizon: float,
        *,
        system: Any = None,
        start: float | None = None,
        new: bool = False,
        plug_in: bool = False,
        at: At = None,
    ) -> CountMixture:
        """The distribution of the number of failures within `horizon`.

        `plug_in=True` gives Chen's shortcut (section 3.4.2), which ignores parameter uncertainty.
        """
        horizon, windows = duration(horizon), self._windows(system, start, new)
        draws = self._draws_for(system, new, at)
        values, weights, size = self._plug_in() if plug_in else self._mixture(windows, draws)
        log_counts = windows.log_count(values, horizon)
        fitted = not plug_in and not self._asks_population(system, new)
        mean = None if plug_in else lambda: self._mean_count(windows, horizon, log_counts, fitted)
        counts = CountMixture(log_counts, weights, size, mean)
        if not plug_in:
            counts.prior_share = self._mention_prior("forecast", windows, draws, horizon)
        return counts

    def next_failure(
        self,
        r: int = 1,
        *,
        system: Any = None,
        start: float | None = None,
        new: bool = False,
        plug_in: bool = False,
        at: At = None,
    ) -> Wait:
        """The distribution of the wait for the r-th further failure."""
        if not isinstance(r, Integral) or r < 1:
            raise ValueError(f"r must be a whole number, 1 or more, not {r!r}.")
        windows, draws = self._windows(system, start, new), self._draws_for(system, new, at)
        values, weights, size = self._plug_in() if plug_in else self._mixture(windows, draws)
        found = Wait(
            int(r),
            lambda wait: CountMixture(windows.log_count(values, wait), weights, size),
            lambda wait: windows.intensity(values, wait),
        )
        if not plug_in:
            exposure = (self.data.end - self.data.start).sum()
            usual_wait = r * exposure / max(self.data.n_failures, 1) / windows.count.sum()
            found.prior_share = self._mention_prior("wait", windows, draws, usual_wait)
        return found

    def hyperparameters(self) -> pd.Series:
        """What the prior has learnt from the fleet; for `Hierarchical`, posterior medians."""
        if is_hierarchical(self.model):
            return pd.Series(
                {name: float(self.posterior[name].median()) for name in self.model.prior.variables}
            )
        if not is_empirical(self.model):
            raise ValueError(
                f"{self.model.call()} learns no prior. EmpiricalBayes, KernelPrior and Hierarchical do."
            )
        return pd.Series(self.model.prior.learnt_values(self.model.prior_constants(self.data)))

    def shrinkage(self) -> pd.DataFrame:
        """By system: its own maximum-likelihood shape, and the posterior median with its 90% interval.

        `shrinkage` is the posterior variance of the log shape over the prior's: 1 where the fleet decides
        everything, and near 0 where the system's own failures do.
        """
        if self.model.trend_form is not TrendForm.POWER or self.model.pooled:
            raise ValueError("Shrinkage is for a power law with a process for each system.")
        history, rng = self.model.history_of(self.data), np.random.default_rng(0)
        prior = (
            self._draws_for(None, new=True)
            if self.model.prior_is_learnt
            else self.model.draw_prior(self.data, (max(4000 // history.size, 2),), rng)
        )
        quantiles = dict(
            zip(
                ["shape", "lower", "upper"],
                np.quantile(self._values["shape"], [0.5, 0.05, 0.95], axis=0),
                strict=True,
            )
        )
        own = {"failures": history.failures.astype(int), "own_shape": history.likeliest_shape()}
        share = np.log(self._values["shape"]).var(axis=0) / np.log(prior["shape"]).var()
        return pd.DataFrame(
            own | quantiles | {"shrinkage": np.minimum(share, 1.0)},
            pd.Index(self.data.systems, name="system"),
        )

    def _groups(self, scored_only: bool = False) -> Groups:
        if not scored_only:
            return super()._groups()
        if is_empirical(self.model):
            warn(
                "This prior was learnt from these data, so arviz.loo will be too kind to it. loo() "
                "learns it again."
            )
        return replace(super()._groups(), scored=self.scorer.observations())

    @cached_property
    def _values(self) -> Values:
        """Of each process."""
        return self._under(self.model.design_for(self.data), self.draws)

    def _under(self, design: Design, draws: Values) -> Values:
        return self.model.completed(self.model.under(design, draws))

    def _values_at(self, at: At) -> tuple[Values, dict[str, Any]]:
        """Of each process or setting, and their coordinate."""
        if at is None:
            return self._values, {"system": list(self.data.systems)} if self.model.systems_differ else {}
        asked = Asked.of(self.model, self.data, at)
        values = self._under(asked.design, self.model.without_frailties(self.draws))
        if not self.model.pooled:
            return values, {"system": list(self.data.systems)}
        shape = (self.draws.count, asked.size)
        return {name: np.broadcast_to(value, shape) for name, value in values.items()}, asked.coords

    def _curve(
        self, name: str, t: ArrayLike, log_curve: Callable[[np.ndarray, Values], np.ndarray], at: At
    ) -> xr.DataArray:
        (points, coords), (values, processes) = ages(t), self._values_at(at)
        with np.errstate(all="ignore"):
            curve = np.exp(log_curve(points, {name: value[..., None] for name, value in values.items()}))
        answer = self.draws.labelled(curve, processes | coords, name)
        return self._qualified(answer, SUBJECTS.get(name, name), self._log_prior)

    def _log_prior_of(self, windows: Windows) -> np.ndarray:
        """The part that bears on these windows, as a column."""
        if self._log_prior.shape[1] == 1:
            return self._log_prior
        return self._log_prior[:, np.unique(windows.process)].sum(axis=1, keepdims=True)

    def _mention_prior(self, subject: str, windows: Windows, values: Values, horizon: float) -> float:
        """The prior's share in the failures expected within the horizon."""
        if not self._log_prior.any():
            return 0.0
        with np.errstate(over="ignore"):
            expected = np.exp(windows.log_count(values, horizon))
        share = prior_share(expected[:, None], self._log_prior_of(windows))
        mention_prior(subject, share)
        return share

    def expected_until(self, points: np.ndarray, system: Any) -> np.ndarray:
        """Draws of the failures expected in the periods watched, up to each age, over the chosen systems."""
        chosen = (
            np.arange(len(self.data.systems))
            if system is None
            else positions(self.data.systems, system, "system")
        )
        owner, start, end = History(Gaps.of(self.data), len(self.data.systems)).stretches
        thinned = {name: value[:: max(self.draws.count // 1000, 1)] for name, value in self._values.items()}
        totals = []
        for age in points:
            rows = np.isin(owner, chosen) & (start < age)
            own = self.model.of_processes(thinned, owner[rows])
            totals.append(
                np.exp(self.model.log_count_between(start[rows], np.minimum(end[rows], age), own)).sum(axis=1)
            )
        return np.column_stack(totals)

    def _asks_population(self, system: Any, new: bool) -> bool:
        return new and system is None and self.model.systems_differ

    def _windows(self, system: Any, start: float | None, new: bool) -> Windows:
        everyone = np.arange(1 if new else len(self.data.systems))
        chosen = everyone if system is None else np.unique(positions(self.data.systems, system, "system"))
        opens = self.data.windows[1][chosen]
        if new or start is not None:
            opens = np.full(len(chosen), duration(start or 0.0, "start"))
        return Windows.of(self.model, chosen * self.model.systems_differ, opens)

    def _draws_for(self, system: Any, new: bool, at: At = None) -> Values:
        is_unseen, rng = self._asks_population(system, new), np.random.default_rng(self._seed)
        if at is None and not is_unseen:
            return self._values
        design, draws = Asked.one(self.model, self.data, at).design, dict(self.draws)
        if is_unseen and not self.model.pooled:
            return self.model.draw_new_system(self.data, self._values, rng)
        if is_unseen and self.model.frailty:
            draws[FRAILTY] = draw_frailty(draws[VARIANCE], 0.0, 0.0, rng)
        return self._under(design, draws)

    @property
    def _is_exact(self) -> bool:
        return self.engine == "exact" and exact.applies(self.model)

    @cached_property
    def _exact(self) -> exact.ExactPosterior:
        return exact.posterior(self.model.bind(self.data))

    def _mixture(self, windows: Windows, draws: Values) -> Mixture:
        if self._is_exact and np.ptp(windows.process) == 0 and draws is self._values:
            return self._exact.mixture(windows.process[0])
        return Mixture(draws, np.full(self.draws.count, 1 / self.draws.count), np.inf)

    def _plug_in(self) -> Mixture:
        """The maximum-likelihood intensity times (n - 1) / n."""
        history = self.model.history_of(self.data)
        n, spread, simple = (
            history.failures,
            history.log_age_sum,
            len(self.data.systems) == 1 and not self.data.grouped,
        )
        is_power_law = self.model.trend_form is TrendForm.POWER and not self.model.fixed_values
        if not (is_power_law and simple and self.data.is_whole and n > 1 and spread > 0):
            raise ValueError(
                "The plug-in shortcut is for the power law of one system, watched from age 0, with exact "
                "times of two or more failures and no fixed parameter. Leave plug_in out."
            )
        log_scale = np.log(history.last_age) - np.log(n - 1) * spread / n
        return Mixture({"shape": (n / spread)[None], "log_scale": log_scale[None]}, np.ones(1), np.inf)

    def _mean_count(self, windows: Windows, horizon: float, log_counts: np.ndarray, fitted: bool) -> float:
        if horizon == 0:
            return 0.0
        if fitted and exact.applies(self.model):
            size = 1 if self.model.pooled else len(self.data.systems)
            means = self._exact.expectation(
                lambda values: windows.log_count_by_process(values, horizon, size)
            )
            mean = float(means[np.unique(windows.process)].sum())
            if mean == np.inf:
                warn(
                    "The forecast's mean is infinite so far ahead. Its quantiles hold: use median() "
                    "or interval()."
                )
            if mean == np.inf or self._is_exact:
                return mean
        counts = np.exp(np.minimum(log_counts, 700))
        if heavy_tailed(counts[None, :, None])[0]:
            warn(
                "The forecast's mean rests on a few extreme draws and may be infinite. Its quantiles hold: "
                "use median() or interval().",
                ConvergenceWarning,
            )
        return float(counts.mean())

    def _without_sampling(self, name: str, levels: np.ndarray) -> dict[str, np.ndarray]:
        return self._exact.summary(name, levels) if self._is_exact else {}

    def checked(self) -> dict[str, xr.DataArray]:
        # The log scale stands in for the scale, whose draws can underflow into ties.
        return {
            name: draws for name, draws in super().checked().items() if f"log_{name}" not in self.posterior
        }
