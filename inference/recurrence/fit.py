"""The questions that a fit of repairable systems answers."""

from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ...data import Recurrences
from ...data.errors import warn
from ...models.recurrence.structure import TrendForm
from ..core.drift import Drift
from ..core.fit import Fit
from ..core.groups import Groups
from ..core.predictive import CountPredictive
from ..core.prior_share import mention_prior, prior_share
from ..core.questions import ages, duration
from ..core.replacement import Costs, Prices, Replacement, decide
from ..core.settings_at import At
from . import fleet_priors
from .drift import learnt_drift
from .engines import engines_for
from .gap_scorer import is_empirical
from .loo import RecurrenceScorer
from .poisson import PoissonAnswers
from .predictive import CountMixture, Wait
from .repaired import RepairedAnswers
from .systems import Ahead, Systems


class RecurrenceFit(Fit):
    """A fit of failure histories, which `inference.fit` returns for `Recurrences`.

    A question about the future covers the whole fleet, each system from the end of its own record. These
    keywords change that:

    - `system` names one system, or a list of them.
    - `start` is another age to look ahead from.
    - `new=True` asks about one new system like those fitted, from age 0.
    - `at={"treated": 1}` gives covariates in place of each system's own. A curve at a setting is that of a
      frailty of 1, and a DataFrame of several settings adds a `setting` dimension to it.

    Examples:
        >>> fit = inference.fit(models.PowerLaw(), data.valve_seats())
        >>> fit.forecast(100, system=251).median()
        0.0
    """

    model: Any
    data: Recurrences
    _scorer_type = RecurrenceScorer
    engines_for = staticmethod(engines_for)

    def intensity(self, t: ArrayLike, *, at: At = None) -> xr.DataArray:
        """One system's failure rate at age t.

        Under `ImperfectRepair` it is the mean over the histories that a new system may have.

        Args:
            t: An age, or a list of ages.
            at: The covariates to ask at.

        Returns:
            Draws, with the dimension `time` for a list, and `system` if the systems differ.

        Examples:
            >>> fit = inference.fit(models.PowerLaw(), data.valve_seats())
            >>> fit.intensity([100, 500]).dims
            ('chain', 'draw', 'time')
        """
        return self._qualified(self._curve("intensity", t, at), "intensity", self._log_prior)

    def mean_count(self, t: ArrayLike, *, at: At = None) -> xr.DataArray:
        """One system's expected number of failures from new to age t.

        Args:
            t: An age, or a list of ages.
            at: The covariates to ask at.

        Returns:
            Draws, with the dimensions of `intensity`.

        Examples:
            >>> fit = inference.fit(models.PowerLaw(), data.valve_seats())
            >>> round(float(fit.mean_count(500).median()), 1)
            0.9
        """
        return self._qualified(self._curve("mean_count", t, at), "mean count", self._log_prior)

    def mtbf(self, t: ArrayLike | None = None, *, at: At = None) -> xr.DataArray:
        """One system's mean time between failures, which is 1 / `intensity`.

        Args:
            t: An age, or a list of ages. By default the end of observation: each system's own if they differ,
                and otherwise the latest. Under `ImperfectRepair`, with neither t nor `at`, it is each
                system's mean time from its last repair to its next failure.
            at: The covariates to ask at.

        Returns:
            Draws, with the dimensions of `intensity`.

        Examples:
            >>> fit = inference.fit(models.PowerLaw(), data.musa())
            >>> round(float(fit.mtbf().median()), -3)
            5000.0
        """
        has_own_state = self.model.repairs_matter and len(self.data.systems) > 1
        if t is None and at is None and (self.model.systems_differ or has_own_state):
            return self.mtbf_by_system()
        if t is None and at is None and self.model.repairs_matter:
            return self.mtbf_by_system().isel(system=0, drop=True)
        with np.errstate(divide="ignore"):
            answer = 1 / self._curve("intensity", self.data.last_age if t is None else t, at)
        return self._qualified(answer.rename("mtbf"), "MTBF", self._log_prior)

    def reliability(
        self,
        horizon: float,
        *,
        system: Any = None,
        start: float | None = None,
        new: bool = False,
        drift: float | None = None,
        at: At = None,
    ) -> xr.DataArray:
        """The probability of no failure within `horizon`.

        Args:
            horizon: How much older each system gets.
            system: One system or a list of them. By default, all.
            start: The age to look ahead from. By default, each system's present age.
            new: Whether to ask about one new system instead.
            drift: As in `forecast`.
            at: The covariates to ask at.

        Returns:
            Draws. Their mean is the chance to bet on.

        Examples:
            >>> fit = inference.fit(models.PowerLaw(), data.musa())
            >>> round(float(fit.reliability(1000).mean()), 1)
            0.8
        """
        ahead = self._drifting(self.systems.ahead(system, start, new, at), drift)
        hazard = self.answers.hazard(ahead, duration(horizon))
        answer = self.draws.labelled(np.exp(-hazard), {}, "reliability")
        answer.attrs["prior_share"] = self._mention_prior("reliability", ahead, hazard)
        return answer

    def forecast(
        self,
        horizon: float,
        *,
        system: Any = None,
        start: float | None = None,
        new: bool = False,
        plug_in: bool = False,
        drift: float | None = None,
        at: At = None,
    ) -> CountPredictive:
        """The number of failures within `horizon`.

        Args:
            horizon: How much older each system gets.
            system: One system or a list of them. By default, all.
            start: The age to look ahead from. By default, each system's present age.
            new: Whether to ask about one new system instead.
            plug_in: Whether to take Chen's shortcut for the power law, which treats the estimates as known.
                It allows for no drift.
            drift: How far the intensity may stray from the model in the time ahead, as the standard deviation
                of a log factor. By default it is learnt from the data. With 0, the model holds exactly.
            at: The covariates to ask at.

        Returns:
            A distribution, with `mean`, `median`, `interval`, `pmf` and SciPy's other methods.

        Examples:
            >>> inference.fit(models.PowerLaw(), data.musa()).forecast(12_656)
            Failures: median 2, 90% interval 0 to 7
        """
        horizon = duration(horizon)
        ahead = self.systems.ahead(system, start, new, at)
        if plug_in:
            return self.answers.plugged_in_failures(ahead, horizon)
        ahead = self._drifting(ahead, drift)
        counts, means = self.answers.failures(ahead, horizon)
        counts.prior_share = self._mention_prior("forecast", ahead, means)
        return counts

    def next_failure(
        self,
        r: int = 1,
        *,
        system: Any = None,
        start: float | None = None,
        new: bool = False,
        plug_in: bool = False,
        drift: float | None = None,
        at: At = None,
    ) -> Wait:
        """The wait for the r-th further failure.

        Args:
            r: Which failure: 1 for the next.
            system: One system or a list of them. By default, all.
            start: The age to look ahead from. By default, each system's present age.
            new: Whether to ask about one new system instead.
            plug_in: As in `forecast`.
            drift: As in `forecast`.
            at: The covariates to ask at.

        Returns:
            A distribution, with `median`, `interval`, `pdf` and SciPy's other methods.

        Examples:
            >>> fit = inference.fit(models.PowerLaw(), data.musa())
            >>> round(fit.next_failure().median(), -3)
            4000.0
        """
        if not isinstance(r, Integral) or r < 1:
            raise ValueError(f"r must be a whole number, 1 or more, not {r!r}.")
        ahead = self.systems.ahead(system, start, new, at)
        if plug_in:
            return self.answers.plugged_in_wait(ahead, int(r))
        mean_gap = (self.data.end - self.data.start).sum() / max(self.data.n_failures, 1)
        hazard = self.answers.hazard(ahead, r * mean_gap / len(ahead.systems))
        found = self.answers.wait(self._drifting(ahead, drift), int(r))
        found.prior_share = self._mention_prior("wait", ahead, hazard)
        return found

    def remaining_faults(self, *, system: Any = None, at: At = None) -> CountPredictive:
        """The number of failures still to come, however long the systems run.

        Args:
            system: One system or a list of them. By default, all.
            at: The covariates to ask at.

        Returns:
            A distribution, as from `forecast`.

        Raises:
            ValueError: If the model lets failures go on for ever, as `PowerLaw` and `MusaOkumoto` do.

        Examples:
            >>> fit = inference.fit(models.GoelOkumoto(), data.musa())
            >>> bool(fit.remaining_faults().cdf(5) > 0.9)
            True
        """
        ahead = self.systems.ahead(system, None, False, at)
        means = self.answers.all_to_come(ahead)
        if (endless := np.isinf(means).mean()) > 0:
            where = "" if endless == 1 else f" in {endless:.2%} of the draws"
            raise ValueError(
                f"Under {self.model.call()} the failures never end{where}, so there is no number of faults. "
                "Use forecast(horizon), or a model with a total, such as GoelOkumoto."
            )
        with np.errstate(divide="ignore"):
            counts = CountMixture(np.log(means), np.full(len(means), 1 / len(means)), np.inf)
        counts.subject = "Remaining faults"
        counts.prior_share = self._mention_prior("number of faults", ahead, means)
        return counts

    def replacement(
        self, *, planned: float, failure: float, system: Any = None, at: At = None
    ) -> Replacement:
        """The age at which to replace a system by a new one, if each failure until then is repaired.

        Args:
            planned: The cost of a replacement.
            failure: The cost of a failure and its repair.
            system: One system or a list of them. By default, one age serves the whole fleet.
            at: The covariates to ask at.

        Returns:
            The `age` with the least expected `cost_rate`, infinite if never, and the `saving`.

        Examples:
            >>> known = models.PowerLaw({"shape": 2.5, "scale": 1000})
            >>> round(inference.fit(known, data.valve_seats()).replacement(planned=1, failure=5).age)
            447
        """
        costs = self.costs(planned, failure, system=system, at=at)
        return decide([costs], [1.0], self.data.last_age, self.data.unit)

    def hyperparameters(self) -> pd.Series:
        """What the prior has learnt from the fleet.

        Returns:
            The prior's constants by name. If the fit averages over them, at the posterior medians.

        Examples:
            >>> fit = inference.fit(models.PowerLaw(models.EmpiricalBayes()), data.valve_seats())
            >>> bool(fit.hyperparameters().gt(0).all())
            True
        """
        return fleet_priors.hyperparameters(self.model, self.data, self.posterior)

    def shrinkage(self) -> pd.DataFrame:
        """How far the fleet decides each system's shape, under a power law for each.

        Returns:
            By system: its `failures`, its `own_shape` by maximum likelihood, and the posterior median `shape`
                with a 90% interval. `shrinkage` is the posterior variance of the log shape over the prior's:
                1 where the fleet decides everything, and near 0 where the system's own failures do.

        Examples:
            >>> fit = inference.fit(models.PowerLaw(models.EmpiricalBayes()), data.valve_seats())
            >>> list(fit.shrinkage())
            ['failures', 'own_shape', 'shape', 'lower', 'upper', 'shrinkage']
        """
        if self.model.trend_form is not TrendForm.POWER or self.model.pooled:
            raise ValueError("Shrinkage is for a power law with a process for each system.")
        if self.model.prior_is_learnt:
            prior = self.systems.ahead(None, None, True, None).values["shape"]
        else:
            prior = fleet_priors.fixed_prior_shapes(self.model, self.data)
        return fleet_priors.shrinkage(self.model, self.data, self.systems.values["shape"], prior)

    # What an average of fits, the commands and the plots ask

    @cached_property
    def systems(self) -> Systems:
        return Systems(self.model, self.data, self.draws, self.stream)

    @cached_property
    def answers(self) -> PoissonAnswers:
        kind = RepairedAnswers if self.model.repairs_matter else PoissonAnswers
        return kind(self.systems, self.engine == "exact")

    @cached_property
    def learnt_drift(self) -> Drift:
        return learnt_drift(self.systems)

    def costs(self, planned: float, failure: float, *, system: Any = None, at: At = None) -> Costs:
        ahead = self.systems.from_new(system, at)
        return self.answers.costs(ahead, Prices.of(planned, failure), self._log_prior_of(ahead))

    def mtbf_by_system(self) -> xr.DataArray:
        """Draws of each system's MTBF at its own end of observation, pooled or not."""
        mtbfs = self.draws.labelled(self.answers.present_mtbfs(), {"system": list(self.data.systems)}, "mtbf")
        return self._qualified(mtbfs, "MTBF", self._log_prior)

    def fleet_mtbf(self) -> xr.DataArray:
        """Draws of the time that the systems run per failure, each at its present age."""
        with np.errstate(all="ignore"):
            mtbf = self.draws.labelled(len(self.data.systems) / self.answers.fleet_rate(), {}, "mtbf")
        return self.with_prior_share(mtbf, "MTBF")

    def _drifting(self, ahead: Ahead, drift: float | None) -> Ahead:
        allowance = self.learnt_drift if drift is None else Drift.stated(drift)
        return (
            ahead._replace(drift=allowance.factors(self.draws.count, self.stream))
            if allowance.size
            else ahead
        )

    def _curve(self, name: str, t: ArrayLike, at: At) -> xr.DataArray:
        points, coords = ages(t)
        values, processes = self.systems.values_at(at)
        curve = self.answers.intensity if name == "intensity" else self.answers.mean_count
        return self.draws.labelled(curve(points, values), processes | coords, name)

    def _mention_prior(self, subject: str, ahead: Ahead, expected: np.ndarray) -> float:
        """The prior's share in the failures expected, of which there is a number for each draw."""
        as_fitted = expected if ahead.drift is None else expected / ahead.drift
        share = prior_share(as_fitted[:, None], self._log_prior_of(ahead))
        mention_prior(subject, share)
        return share

    def _log_prior_of(self, ahead: Ahead) -> np.ndarray:
        """Of the systems asked about, as a column."""
        if self._log_prior.shape[1] == 1:
            return self._log_prior
        return self._log_prior[:, ahead.systems].sum(axis=1, keepdims=True)

    def _groups(self, scored_only: bool = False) -> Groups:
        if not scored_only:
            return super()._groups()
        if is_empirical(self.model):
            warn(
                "This prior was learnt from these data, so arviz.loo will be too kind to it. loo() "
                "learns it again."
            )
        return replace(super()._groups(), scored=self.scorer.observations())

    def _without_sampling(self, name: str, levels: np.ndarray) -> dict[str, np.ndarray]:
        return self.answers.exact_posterior.summary(name, levels) if self.answers.is_exact else {}

    def checked(self) -> dict[str, xr.DataArray]:
        # The log scale stands in for the scale, whose draws can underflow into ties.
        return {
            name: draws for name, draws in super().checked().items() if f"log_{name}" not in self.posterior
        }
