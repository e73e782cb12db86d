"""The questions that a fit of lifetimes answers, and so does an average of such fits."""

from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ...data import Lifetimes
from ...data.errors import listing, warn
from ...data.tables.dates import SECONDS
from ...models import LifetimeModel
from ...models.predictors.design import Design
from .answering import RIVAL_WEIGHT, Answering, Qualified
from .arguments import Asked, At, ages, duration, fractions, in_words, settings_of
from .costs import AgeCosts, has_plateau
from .counts import CountTable
from .drift import Drift
from .populations import Population, parameter_draws, ranked_groups
from .predictive import CountPredictive
from .prior_share import MOSTLY, AnswerWarning, mention_prior, prior_share
from .renewal import Renewals, renewal_mixture
from .replacement import Prices, Replacement
from .service import Service, failures_in

YEARLY_DEPRECIATION = 0.4
SUBJECTS = {"cdf": "fraction failing", "failed_by_mode": "fraction failing", "mean_life": "mean life"}
WHY_INFINITE = {
    "quantile": "there the model lets a smaller fraction fail",
    "mean_life": "there some units never fail, or the tail is too long; use quantile()",
}


class Units(NamedTuple):
    """Which a question is about."""

    group: Any = None
    population: str | None = None
    at: At = None
    mode: Any = None

    def of(self, fit: Any) -> Population:
        values, groups = parameter_draws(fit, self.group, self.population)
        return Population.of(fit.model, fit.data, values, groups, self.at, self.mode)


class LifeQuestions(Answering):
    data: Lifetimes

    def cdf(
        self,
        t: ArrayLike,
        *,
        group: Any = None,
        population: str | None = None,
        at: At = None,
        mode: Any = None,
    ) -> xr.DataArray:
        """The fraction that fails by age t.

        Args:
            t: An age, or a list of ages.
            group: One group or a list of them. By default, each.
            population: "average" or "new", in place of a group.
            at: The covariates to ask at.
            mode: One failure mode that acts alone, or a list of them.

        Returns:
            Draws, with the dimension `time` for a list.

        Examples:
            >>> fit = inference.fit(models.Weibull(), data.generator_fans())
            >>> round(float(fit.cdf(8000).median()), 1)
            0.2
        """
        return self._answer("cdf", Units(group, population, at, mode), *ages(t))

    def hazard(
        self,
        t: ArrayLike,
        *,
        group: Any = None,
        population: str | None = None,
        at: At = None,
        mode: Any = None,
    ) -> xr.DataArray:
        """The failure rate of a unit that has reached age t.

        Args:
            t: An age above 0, or a list of them.
            group: One group or a list of them. By default, each.
            population: "average" or "new", in place of a group.
            at: The covariates to ask at.
            mode: One failure mode that acts alone, or a list of them.

        Returns:
            Draws, with the dimension `time` for a list.

        Examples:
            >>> fit = inference.fit(models.Weibull(), data.generator_fans())
            >>> round(1e5 * float(fit.hazard(1000).median()))
            3
        """
        points, coords = ages(t)
        if not points.all():
            raise ValueError(
                "The hazard at age 0 is a limit that is usually zero or infinite. Ask at a positive age."
            )
        return self._answer("hazard", Units(group, population, at, mode), points, coords)

    def quantile(
        self,
        p: ArrayLike,
        *,
        group: Any = None,
        population: str | None = None,
        at: At = None,
        mode: Any = None,
    ) -> xr.DataArray:
        """The age by which the fraction p fails. `quantile(0.1)` is the B10 life.

        Args:
            p: A fraction, or a list of them.
            group: One group or a list of them. By default, each.
            population: "average" or "new", in place of a group.
            at: The covariates to ask at.
            mode: One failure mode that acts alone, or a list of them.

        Returns:
            Draws, with the dimension `p` for a list. A draw is infinite if so many never fail.

        Examples:
            >>> fit = inference.fit(models.Weibull(), data.generator_fans())
            >>> round(float(fit.quantile(0.1).median()), -3)
            3000.0
        """
        return self._answer("quantile", Units(group, population, at, mode), *fractions(p))

    def mean_life(
        self, *, group: Any = None, population: str | None = None, at: At = None, mode: Any = None
    ) -> xr.DataArray:
        """The mean age at failure.

        Args:
            group: One group or a list of them. By default, each.
            population: "average" or "new", in place of a group.
            at: The covariates to ask at.
            mode: One failure mode that acts alone, or a list of them.

        Returns:
            Draws. A draw is infinite if some units never fail.

        Examples:
            >>> fit = inference.fit(models.Weibull(), data.generator_fans())
            >>> round(float(fit.mean_life().median()), -4)
            30000.0
        """
        return self._answer("mean_life", Units(group, population, at, mode), np.zeros(1), {})

    def failed_by_mode(
        self, t: ArrayLike, *, group: Any = None, population: str | None = None, at: At = None
    ) -> xr.DataArray:
        """The fraction that each failure mode has claimed by age t, while all act.

        Args:
            t: An age, or a list of ages.
            group: One group or a list of them. By default, each.
            population: "average" or "new", in place of a group.
            at: The covariates to ask at.

        Returns:
            Draws by `mode`, which add up to `cdf`.

        Examples:
            >>> lives = data.Lifetimes([2, 5, 9, 14, 40, 48, 55, 60], mode=["surge"] * 4 + ["wear"] * 4)
            >>> model = models.CompetingModes({"surge": models.Weibull(), "wear": models.Weibull()})
            >>> inference.fit(model, lives).failed_by_mode(50).dims
            ('chain', 'draw', 'mode')
        """
        [first, *_], (points, coords) = self.used.values(), ages(t)
        modes = {"mode": list(first.model.mode_names)}
        return self._answer("failed_by_mode", Units(group, population, at), points, modes | coords)

    def rank(
        self,
        by: str | float = "b10",
        *,
        depreciation: float | None = None,
        level: float = 0.9,
        at: At = None,
        mode: Any = None,
    ) -> pd.DataFrame:
        """The groups, best first.

        Args:
            by: "b10", another fraction failing such as 0.01, "mean_life", or "value": the expected share of
                its price that a unit still has when it fails, for which less is better.
            depreciation: The rate at which value falls, per unit of time. By default 0.4 a year.
            level: The probability in each interval.
            at: The covariates to ask at.
            mode: One failure mode that acts alone, or a list of them.

        Returns:
            By group, the `median` of that measure, its interval, and the probability of being best, `p_best`.

        Examples:
            >>> fit = inference.fit(models.Weibull(varying="scale"), data.simulated_fleet(600, groups=3))
            >>> round(float(fit.rank()["p_best"].sum()), 6)
            1.0
        """
        if not self.weight_of(lambda model: model.varying):
            raise ValueError(
                "The groups are alike in every model that has weight, so they cannot be ranked. "
                "Fit one with varying=."
            )
        found = self.draws_of(
            partial(_measure, by=by, depreciation=depreciation, units=Units(at=at, mode=mode))
        )
        mention_prior("ranking", found.prior_share)
        return ranked_groups(found.answer, self.data, by == "value", level)

    def forecast(
        self,
        horizon: float,
        *,
        replace: bool = False,
        group: Any = None,
        retire_at: ArrayLike | None = None,
        drift: float | None = None,
        at: At = None,
        mode: Any = None,
    ) -> CountPredictive:
        """The distribution of the failures within `horizon`, among the units in service.

        Args:
            horizon: How much older each unit gets.
            replace: Whether each unit that fails is at once replaced by a new one, which may fail in turn.
            group: One group or a list of them. By default, all.
            retire_at: The age at which a unit is taken out of service: one for all, or one for each row of
                the data. By default no unit is.
            drift: How far the hazard of all units may stray from the model in the time ahead, as the standard
                deviation of a log factor. By default it is 0.5, or more if earlier cuts of the data show
                more. With 0, the model holds exactly.
            at: Covariates that every unit is taken to have had since new. By default, each has its own.
            mode: One failure mode that acts alone, or a list of them. By default, all act.

        Returns:
            A distribution, which prints what it assumes. Retired units are left out, and never replaced. If
                the data do not say which are retired, all that have not failed count as running.

        Examples:
            >>> fit = inference.fit(models.Weibull(), data.generator_fans())
            >>> fit.forecast(1000).interval(0.9)
            (0.0, 6.0)
            >>> fit.forecast(1000, drift=0).interval(0.9)
            (0.0, 5.0)
        """
        found = self.failures(
            horizon, replace=replace, group=group, retire_at=retire_at, drift=drift, at=at, mode=mode
        )
        return self._stated(found, "forecast")

    def failures(self, horizon: float, **options: Any) -> Qualified:
        """The forecast, without the models whose default prior decides it, if the others can stand alone."""
        question = cache(partial(_forecast, horizon=horizon, **options))
        forecasts = zip(self.used.items(), self._asked(question), strict=True)
        unfounded = {
            name: fit.model
            for (name, fit), forecast in forecasts
            if forecast.prior_share > MOSTLY and not fit.model.priors
        }

        def is_founded(model: LifetimeModel) -> bool:
            return model not in unfounded.values()

        if self.weight_of(is_founded) < RIVAL_WEIGHT:
            return self.distribution_of(question)
        return self.among(is_founded).distribution_of(question)._replace(set_aside=tuple(unfounded))

    def spares(
        self,
        horizon: float,
        service_level: float = 0.95,
        *,
        replace: bool = False,
        group: Any = None,
        retire_at: ArrayLike | None = None,
        drift: float | None = None,
        at: At = None,
        mode: Any = None,
    ) -> int:
        """The fewest spares that cover the failures of `forecast`.

        Args:
            horizon: How much older each unit gets.
            service_level: The probability that the spares are enough.
            replace: Whether the spares can fail too, and be replaced in turn.
            group: One group or a list of them. By default, all.
            retire_at: As in `forecast`.
            drift: As in `forecast`.
            at: As in `forecast`.
            mode: As in `forecast`.

        Returns:
            The number to stock.

        Examples:
            >>> fit = inference.fit(models.Weibull(), data.generator_fans())
            >>> fit.spares(1000)
            6
        """
        if not 0 < service_level < 1:
            raise ValueError(f"service_level must lie between 0 and 1, such as 0.95, not {service_level!r}.")
        failures = self.forecast(
            horizon, replace=replace, group=group, retire_at=retire_at, drift=drift, at=at, mode=mode
        )
        return int(failures.ppf(service_level))

    def replacement(
        self,
        *,
        planned: float,
        failure: float,
        group: Any = None,
        population: str | None = None,
        at: At = None,
        mode: Any = None,
    ) -> Replacement:
        """The age at which to replace a unit that has not failed. One that fails is replaced at once.

        Args:
            planned: The cost of a planned replacement.
            failure: The whole cost of a failure, with the new unit.
            group: The group to decide for, if the groups differ.
            population: "average" or "new", in place of a group.
            at: The covariates of use.
            mode: One failure mode that acts alone, or a list of them.

        Returns:
            The `age` with the least expected `cost_rate`, infinite if never, and the `saving`.

        Examples:
            >>> known = models.Weibull(priors={"shape": 2.5, "scale": 1000})
            >>> round(inference.fit(known, data.generator_fans()).replacement(planned=1, failure=5).age)
            493
        """
        prices, units = Prices.of(planned, failure), Units(group, population, at, mode)
        # In the long run, units that never fail make failures free. Only a plateau can vouch for them.
        is_vouched_for = not self.weight_of(_all_fail) or has_plateau(self.data)
        trusted = self if is_vouched_for else self.among(_all_fail)
        return trusted.cheapest(lambda fit: AgeCosts(units.of(fit), prices, fit.log_prior))

    def _answer(self, name: str, units: Units, points: np.ndarray, coords: dict[str, Any]) -> xr.DataArray:
        subject = SUBJECTS.get(name, name)
        draws = self._stated(self.draws_of(lambda fit: _draws(fit, name, units, points, coords)), subject)
        if name in WHY_INFINITE and (share := float(np.isinf(draws).mean())) > 0:
            warn(
                f"The {subject} is infinite in {share:.2%} of the draws: {WHY_INFINITE[name]}.", AnswerWarning
            )
        return draws


def _all_fail(model: LifetimeModel) -> bool:
    return model.all_fail


def _draws(fit: Any, name: str, units: Units, points: np.ndarray, coords: dict[str, Any]) -> xr.DataArray:
    population = units.of(fit)
    formula = population.discounted_life if name == "mean_life" else getattr(population, name)
    return fit.with_prior_share(
        fit.draws.labelled(population.each(formula, points), population.coords | coords, name)
    )


def _measure(fit: Any, by: str | float, depreciation: float | None, units: Units) -> xr.DataArray:
    """The draws that `rank` orders."""
    if by == "mean_life":
        return _draws(fit, "mean_life", units, np.zeros(1), {}).rename("Mean life")
    if by == "value":
        if depreciation is None and fit.data.unit not in SECONDS:
            raise ValueError(
                "The unit of the ages is unknown, so give depreciation= as a rate per unit of time."
            )
        if depreciation is None:
            depreciation = YEARLY_DEPRECIATION * SECONDS[fit.data.unit] / SECONDS["years"]
        life = _draws(fit, "mean_life", units, np.array([duration(depreciation, "depreciation")]), {})
        return (1 - depreciation * life).rename("Value at failure").assign_attrs(life.attrs)
    if isinstance(by, str) and by.lower() != "b10":
        raise ValueError(f"by must be 'b10', a fraction failing, 'mean_life' or 'value', not {by!r}.")
    fraction = 0.1 if isinstance(by, str) else by
    return _draws(fit, "quantile", units, *fractions(fraction)).rename(f"B{100 * fraction:g} life")


def _forecast(
    fit: Any,
    horizon: float,
    replace: bool = False,
    group: Any = None,
    retire_at: ArrayLike | None = None,
    drift: float | None = None,
    at: At = None,
    mode: Any = None,
) -> CountTable:
    allowance = fit.learnt_drift if drift is None else Drift.stated(drift)
    if not isinstance(replace, bool | np.bool_):
        raise TypeError(f"replace is True or False, not {replace!r}.")
    service, model = Service.of(fit.data, duration(horizon), group, retire_at), fit.model.only(mode)
    design, conditions = _conditions(model, fit.data, at)
    table = CountTable(np.ones(1))
    if fleets := service.stretches(model, fit.draws, design):
        table, cumulative = failures_in(model, fit.draws, fleets, design, allowance)
        if replace and service.horizon:
            table = renewal_mixture(Renewals(model, fit.draws, fleets, design, allowance, service.horizon))
        table.prior_share = prior_share(cumulative[:, None], fit.log_prior)
    acting = "" if mode is None else f", with only {listing(model.mode_names)} acting"
    table.assumption = service.assumption(conditions + acting, replace)
    return table


def _conditions(model: LifetimeModel, data: Lifetimes, at: At) -> tuple[Design, str]:
    """Of each row of the data; and in words."""
    if at is None:
        conditions = " under their own covariates" if model.predictors else ""
        return model.design_for(data).for_any_mode(), conditions
    design = Asked.one(model, data, at).design.take(np.zeros(len(data.count), dtype=int))
    return design, f" at {in_words(settings_of(data, at, []).iloc[0])}"
