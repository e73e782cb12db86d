"""The questions that a fit of repairable systems answers, and so does an average of such fits."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ...data import Recurrences
from ...models.hazards.base import taken
from ..recurrence.exact import plugged_in
from .answering import Answering
from .arguments import At, ages, duration
from .drift import Drift
from .outlook import Outlook
from .predictive import CountPredictive, TimePredictive
from .prior_share import prior_share
from .replacement import Costs, Prices, Replacement
from .waits import CountMixture, Wait


class RepairQuestions(Answering):
    data: Recurrences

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
        return self._stated(self.draws_of(lambda fit: _curve(fit, "intensity", t, at)), "intensity")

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
        return self._stated(self.draws_of(lambda fit: _curve(fit, "mean_count", t, at)), "mean count")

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
        is_now, is_fleet = t is None and at is None, len(self.data.systems) > 1
        differ = self.weight_of(lambda model: model.systems_differ or (is_fleet and model.repairs_matter))

        def question(fit: Any) -> xr.DataArray:
            if is_now and differ:
                return fit.mtbf_by_system()
            if is_now and fit.model.repairs_matter:
                return fit.mtbf_by_system().isel(system=0, drop=True)
            intensity = _curve(fit, "intensity", self.data.last_age if t is None else t, at)
            with np.errstate(divide="ignore"):
                return (1 / intensity).rename("mtbf").assign_attrs(intensity.attrs)

        return self._stated(self.draws_of(question), "MTBF")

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

        def question(fit: Any) -> xr.DataArray:
            outlook = _drifting(fit, fit.outlook(system, start, new, at), drift)
            cumulative = outlook.cumulative(duration(horizon))
            answer = fit.draws.labelled(np.exp(-cumulative), {}, "reliability")
            return answer.assign_attrs(prior_share=_prior_share(fit, outlook, cumulative))

        return self._stated(self.draws_of(question), "reliability")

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

        def question(fit: Any) -> CountPredictive:
            outlook = fit.outlook(system, start, new, at)
            if plug_in:
                return outlook.count_under(plugged_in(fit.model, fit.data), horizon)
            outlook = _drifting(fit, outlook, drift)
            counts, means = outlook.failures(horizon)
            counts.prior_share = _prior_share(fit, outlook, means)
            return counts

        return self._stated(self.distribution_of(question), "forecast")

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
    ) -> TimePredictive:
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
        mean_gap = self.data.exposure / max(self.data.n_failures, 1)

        def question(fit: Any) -> Wait:
            outlook = fit.outlook(system, start, new, at)
            if plug_in:
                return outlook.wait_under(plugged_in(fit.model, fit.data), int(r))
            wait = _drifting(fit, outlook, drift).wait(int(r))
            wait.prior_share = _prior_share(
                fit, outlook, outlook.cumulative(r * mean_gap / len(outlook.systems))
            )
            return wait

        return self._stated(self.distribution_of(question), "wait")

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
        found = self.distribution_of(lambda fit: _remaining_faults(fit, fit.outlook(system, at=at)))
        return self._stated(found, "number of faults")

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
        prices = Prices.of(planned, failure)

        def costs_of(fit: Any) -> Costs:
            outlook = fit.from_new(system, at)
            return outlook.costs(prices, _log_prior(fit, outlook))

        return self.cheapest(costs_of)


def _curve(fit: Any, name: str, t: ArrayLike, at: At) -> xr.DataArray:
    (points, coords), (hazard, processes) = ages(t), fit.systems.of_each(at)
    columns = np.arange(hazard.shape_of_fields[1])
    curve = getattr(fit.outlook_type(fit.systems, hazard, columns, 0.0 * columns, new=True), name)
    return fit.with_prior_share(fit.draws.labelled(curve(points), processes | coords, name), by_system=True)


def _remaining_faults(fit: Any, outlook: Outlook) -> CountPredictive:
    means = outlook.all_to_come()
    if (endless := np.isinf(means).mean()) > 0:
        where = "" if endless == 1 else f" in {endless:.2%} of the draws"
        raise ValueError(
            f"Under {fit.model.call()} the failures never end{where}, so there is no number of faults. "
            "Use forecast(horizon), or a model with a total, such as GoelOkumoto."
        )
    with np.errstate(divide="ignore"):
        counts = CountMixture(np.log(means), np.full(len(means), 1 / len(means)), np.inf)
    counts.subject, counts.prior_share = "Remaining faults", _prior_share(fit, outlook, means)
    return counts


def _drifting(fit: Any, outlook: Outlook, drift: float | None) -> Outlook:
    allowance = fit.learnt_drift if drift is None else Drift.stated(drift)
    return (
        replace(outlook, drift=allowance.factors(fit.draws.count, fit.stream)) if allowance.size else outlook
    )


def _prior_share(fit: Any, outlook: Outlook, expected: np.ndarray) -> float:
    """In the failures expected, of which there is a number for each draw."""
    as_fitted = expected if outlook.drift is None else expected / outlook.drift
    return prior_share(as_fitted[:, None], _log_prior(fit, outlook))


def _log_prior(fit: Any, outlook: Outlook) -> np.ndarray:
    """Of the systems asked about, as a column."""
    return taken(fit.log_prior, outlook.systems).sum(axis=1, keepdims=True)
