"""The questions that a fit of repairable systems answers, and so does an average of such fits."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ...data import Recurrences
from ...data.container import positions
from ...models.hazards.base import taken
from ...models.recurrence.change_point import has_step
from ...models.recurrence.structure import systems_differ
from ..core.draws import median_and_interval
from ..recurrence.exact import plugged_in
from .answering import Answering, Qualified
from .arguments import At, ages, duration, positive
from .contrasts import FAILS, LEVEL, Contrast, is_setting, named, ratio_of
from .drift import Drift
from .outlook import Outlook
from .periods import Calendar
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
        differ = self.weight_of(
            lambda model: systems_differ(model) or (is_fleet and model.traits.repairs_matter)
        )

        def question(fit: Any) -> xr.DataArray:
            if is_now and differ:
                return fit.mtbf_by_system()
            if is_now and fit.model.traits.repairs_matter:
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
        schedule: Any = None,
    ) -> xr.DataArray:
        """The probability of no failure within `horizon`.

        Args:
            horizon: How much older each system gets.
            system: One system or a list of them. By default, all.
            start: The age to look ahead from. By default, each system's present age.
            new: Whether to ask about one new system instead.
            drift: As in `forecast`.
            at: The covariates to ask at.
            schedule: Covariates that each hold from the time from now in the column `start`.

        Returns:
            Draws. Their mean is the chance to bet on.

        Examples:
            >>> fit = inference.fit(models.PowerLaw(), data.musa())
            >>> round(float(fit.reliability(1000).mean()), 1)
            0.8
        """

        def question(fit: Any) -> xr.DataArray:
            outlook = _drifting(fit, fit.outlook(system, start, new, at, schedule), drift)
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
        schedule: Any = None,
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
            schedule: Covariates that each hold from the time from now in the column `start`.

        Returns:
            A distribution, with `mean`, `median`, `interval`, `pmf` and SciPy's other methods.

        Examples:
            >>> inference.fit(models.PowerLaw(), data.musa()).forecast(12_656)
            Failures: median 2, 90% interval 0 to 7
        """
        horizon = duration(horizon)

        def question(fit: Any) -> CountPredictive:
            outlook = fit.outlook(system, start, new, at, schedule)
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
        schedule: Any = None,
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
            schedule: Covariates that each hold from the time from now in the column `start`.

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
            outlook = fit.outlook(system, start, new, at, schedule)
            if plug_in:
                return outlook.wait_under(plugged_in(fit.model, fit.data), int(r))
            wait = _drifting(fit, outlook, drift).wait(int(r))
            wait.prior_share = _prior_share(
                fit, outlook, outlook.cumulative(r * mean_gap / len(outlook.systems))
            )
            return wait

        return self._stated(self.distribution_of(question), "wait")

    def forecast_by_period(
        self,
        edges: ArrayLike,
        *,
        additions: ArrayLike | None = None,
        retire_at: float | None = None,
        cost: float | None = None,
        level: float = 0.9,
        system: Any = None,
        drift: float | None = None,
        at: At = None,
        schedule: Any = None,
    ) -> pd.DataFrame:
        """The failures in each coming period, and their running total.

        Args:
            edges: The times from now at which the periods start and end, as in `range(13)`.
            additions: The new systems that enter service at the start of each period: one number, or one for
                each. They are like those of the fleet.
            retire_at: The age at which a system leaves service, or its cover ends.
            cost: Of one failure.
            level: The probability in each interval.
            system: One system or a list of them. By default, all.
            drift: As in `forecast`.
            at: The covariates to ask at.
            schedule: Covariates that each hold from the time from now in the column `start`.

        Returns:
            By period: the `mean`, `lower` and `upper`, and the same of the running total, as in `total_mean`.
                With a cost, it has those of `cost_` and `total_cost_` too.

        Examples:
            >>> fit = inference.fit(models.PowerLaw(), data.valve_seats())
            >>> fit.forecast_by_period([0, 30, 60], cost=200)["total_cost_mean"].round(-3).tolist()
            [1000.0, 1000.0]
        """
        calendar = Calendar.of(edges, additions, schedule)
        limit = np.inf if retire_at is None else positive(retire_at, "retire_at")
        outlook = cache(lambda fit: _drifting(fit, fit.outlook(system, at=at, schedule=schedule), drift))
        whole = self._doubts(outlook, calendar.edges[-1])
        return self.by_period(
            lambda fit: outlook(fit).by_period(calendar, limit), calendar, cost, level, whole
        )

    def at_risk(
        self,
        horizon: float,
        *,
        level: float = 0.9,
        system: Any = None,
        drift: float | None = None,
        at: At = None,
        schedule: Any = None,
    ) -> pd.DataFrame:
        """The systems, likeliest to fail first.

        Args:
            horizon: How much older each system gets.
            level: The probability in each interval.
            system: One system or a list of them. By default, all.
            drift: As in `forecast`.
            at: The covariates to ask at.
            schedule: Covariates that each hold from the time from now in the column `start`.

        Returns:
            By system: its `age`, the `probability` of a failure within the horizon, and the median time
                `remaining` until the next, with its interval.

        Examples:
            >>> list(inference.fit(models.PowerLaw(), data.valve_seats()).at_risk(100))[:3]
            ['age', 'probability', 'remaining']
        """
        outlook = cache(lambda fit: _drifting(fit, fit.outlook(system, at=at, schedule=schedule), drift))
        whole = self._doubts(outlook, horizon := positive(horizon, "horizon"))
        return self.worst_first(lambda fit: outlook(fit).prospects(np.inf), horizon, level, whole)

    def _doubts(self, outlook: Callable[[Any], Outlook], horizon: float) -> Qualified:
        shares = self._asked(lambda fit: _prior_share(fit, outlook(fit), outlook(fit).cumulative(horizon)))
        return Qualified(None, float(self._shares @ shares), {})

    def contrast(
        self, first: Any = None, second: Any = None, *, by: str | None = None, t: float | None = None
    ) -> Contrast:
        """How many times as often a system fails as another, or as at another setting or age.

        With no argument, it is the step of a `ChangePoint`.

        Args:
            first: A system's label, a dict of covariates or, with `by="age"`, an age.
            second: The same, to compare it with.
            by: "age" compares the fleet with itself.
            t: The age at which to compare systems or settings. By default, the greatest in the data.

        Returns:
            The `ratio`, its `interval()`, and the `probability` that the first fails more often.

        Examples:
            >>> fit = inference.fit(models.PowerLaw(), data.musa())
            >>> round(fit.contrast(60_000, 30_000, by="age").ratio, 1)
            0.7
        """
        if first is None and second is None:
            return self._step()
        if first is None or second is None or by not in (None, "age"):
            raise ValueError("Give two systems, two dicts of covariates, or two ages with by='age'.")
        age = self.data.last_age if t is None else t
        if not (by or is_setting(first) or self.weight_of(systems_differ)):
            raise ValueError(
                "The systems are alike in every model that has weight. Fit one with frailty=True. "
                "For two ages, give by='age'."
            )

        def rate(fit: Any, side: Any) -> xr.DataArray:
            rates = _curve(fit, "intensity", side if by else age, side if is_setting(side) else None)
            if by or is_setting(side):
                return rates.mean("system") if "system" in rates.dims else rates
            [position] = positions(self.data.systems, side, "system")
            return rates.isel(system=position, drop=True) if "system" in rates.dims else rates

        found = self.draws_of(lambda fit: ratio_of(fit, rate(fit, first), rate(fit, second)))
        names = named(first, "A system"), named(second, "one")
        names = (f"At age {first:,.6g} a system", f"at age {second:,.6g}") if by else names
        return Contrast(self._stated(found, "contrast"), names, FAILS)

    def _step(self) -> Contrast:
        if not self.weight_of(has_step):
            raise ValueError(
                "No model with weight has a step. Fit a ChangePoint, or give two things to compare."
            )
        stepping = self.among(has_step)
        change = stepping.draws_of(lambda fit: fit.with_prior_share(fit.posterior["change"]))
        ratio = stepping.draws_of(lambda fit: fit.with_prior_share(fit.posterior["ratio"]))
        age, low, high = (
            f"{float(f'{each:.4g}'):,.12g}" for each in median_and_interval(change.answer, LEVEL)
        )
        names = f"Since age {age} ({LEVEL:.0%} interval {low} to {high}), a system", "before"
        return Contrast(self._stated(ratio, "step"), names, FAILS)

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
    allowance = Drift.of(fit, drift)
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
