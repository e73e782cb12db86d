"""The questions that a fit of lifetimes answers, and so does an average of such fits."""

from functools import cache, partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ...data import Lifetimes
from ...data.errors import warn
from ...data.tables.dates import SECONDS
from ...models import LifetimeModel
from ...models.lifetime.base import failure_modes
from ...models.lifetime.scaled import mean_age
from .answering import RIVAL_WEIGHT, Answering, Qualified
from .arguments import At, ages, as_frame, duration, fractions, positive
from .contrasts import LASTS, Contrast, is_setting, named, ratio_of
from .costs import AgeCosts, has_plateau
from .forecasts import Outset
from .periods import Calendar, counts_of
from .populations import Population, parameter_draws, ranked_groups
from .predictive import CountPredictive
from .prior_share import MOSTLY, AnswerWarning, mention_prior
from .replacement import Prices, Replacement
from .schedules import asked_under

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
    schedule: Any = None
    given: float = 0.0

    def of(self, fit: Any) -> Population:
        values, groups = parameter_draws(fit, self.group, self.population)
        model = fit.model.only(self.mode)
        asked = asked_under(model, fit.data, self.at, self.schedule)
        return Population(model, values, groups, asked, mean_age(fit.data), duration(self.given, "given"))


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
        schedule: Any = None,
        given: float = 0.0,
    ) -> xr.DataArray:
        """The fraction that fails by age t.

        Args:
            t: An age, or a list of ages.
            group: One group or a list of them. By default, each.
            population: "average" or "new", in place of a group.
            at: The covariates to ask at.
            mode: One failure mode that acts alone, or a list of them.
            schedule: A DataFrame of covariates, whose rows each hold from the age in its column `start`.
            given: An age that the unit is known to have reached.

        Returns:
            Draws, with the dimension `time` for a list.

        Examples:
            >>> fit = inference.fit(models.Weibull(), data.generator_fans())
            >>> round(float(fit.cdf(8000).median()), 1)
            0.2
        """
        return self._answer("cdf", Units(group, population, at, mode, schedule, given), *ages(t))

    def hazard(
        self,
        t: ArrayLike,
        *,
        group: Any = None,
        population: str | None = None,
        at: At = None,
        mode: Any = None,
        schedule: Any = None,
    ) -> xr.DataArray:
        """The failure rate of a unit that has reached age t.

        Args:
            t: An age above 0, or a list of them.
            group: One group or a list of them. By default, each.
            population: "average" or "new", in place of a group.
            at: The covariates to ask at.
            mode: One failure mode that acts alone, or a list of them.
            schedule: A DataFrame of covariates, whose rows each hold from the age in its column `start`.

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
        return self._answer("hazard", Units(group, population, at, mode, schedule), points, coords)

    def quantile(
        self,
        p: ArrayLike,
        *,
        group: Any = None,
        population: str | None = None,
        at: At = None,
        mode: Any = None,
        schedule: Any = None,
        given: float = 0.0,
    ) -> xr.DataArray:
        """The age by which the fraction p fails. `quantile(0.1)` is the B10 life.

        Args:
            p: A fraction, or a list of them.
            group: One group or a list of them. By default, each.
            population: "average" or "new", in place of a group.
            at: The covariates to ask at.
            mode: One failure mode that acts alone, or a list of them.
            schedule: A DataFrame of covariates, whose rows each hold from the age in its column `start`.
            given: An age that the unit is known to have reached.

        Returns:
            Draws, with the dimension `p` for a list. A draw is infinite if so many never fail. With `given`,
                it is still an age from new.

        Examples:
            >>> fit = inference.fit(models.Weibull(), data.generator_fans())
            >>> round(float(fit.quantile(0.1).median()), -3)
            3000.0
        """
        return self._answer("quantile", Units(group, population, at, mode, schedule, given), *fractions(p))

    def mean_life(
        self,
        *,
        group: Any = None,
        population: str | None = None,
        at: At = None,
        mode: Any = None,
        schedule: Any = None,
        given: float = 0.0,
    ) -> xr.DataArray:
        """The mean age at failure.

        Args:
            group: One group or a list of them. By default, each.
            population: "average" or "new", in place of a group.
            at: The covariates to ask at.
            mode: One failure mode that acts alone, or a list of them.
            schedule: A DataFrame of covariates, whose rows each hold from the age in its column `start`.
            given: An age that the unit is known to have reached.

        Returns:
            Draws. A draw is infinite if some units never fail.

        Examples:
            >>> fit = inference.fit(models.Weibull(), data.generator_fans())
            >>> round(float(fit.mean_life().median()), -4)
            30000.0
        """
        return self._answer("mean_life", Units(group, population, at, mode, schedule, given), np.zeros(1), {})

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
        modes = {"mode": list(failure_modes(first.model))}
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
        schedule: Any = None,
    ) -> CountPredictive:
        """The distribution of the failures within `horizon`, among the units in service.

        Args:
            horizon: How much older each unit gets.
            replace: Whether each unit that fails is at once replaced by a new one, which may fail in turn.
            group: One group or a list of them. By default, all.
            retire_at: The age at which a unit is taken out of service: one for all, or one for each row of
                the data. By default no unit is, unless a warranty chart shows that its cover ends.
            drift: How far the hazard of all units may stray from the model in the time ahead, as the standard
                deviation of a log factor. By default it is 0.5, or more if earlier cuts of the data show
                more. With 0, the model holds exactly.
            at: Covariates that every unit is taken to have had since new. By default, each has its own.
            mode: One failure mode that acts alone, or a list of them. By default, all act.
            schedule: A DataFrame of covariates, whose rows each hold from the time from now in its column
                `start`. Each unit keeps its own past.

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
            horizon,
            replace=replace,
            group=group,
            retire_at=retire_at,
            drift=drift,
            at=at,
            mode=mode,
            schedule=schedule,
        )
        return self._stated(found, "forecast")

    def failures(self, horizon: float, replace: bool = False, **options: Any) -> Qualified:
        """The forecast, without the models whose default prior decides it, if the others can stand alone."""
        if not isinstance(replace, bool | np.bool_):
            raise TypeError(f"replace is True or False, not {replace!r}.")
        return self._founded(horizon, replace, Outset(**options))[1]

    def _founded(self, horizon: float, replace: bool, outset: Outset) -> tuple[Self, Qualified]:
        """The models that stand behind that forecast, and the forecast."""
        question = cache(lambda fit: fit.failures_within(duration(horizon), replace, outset))
        forecasts = zip(self.used.items(), self._asked(question), strict=True)
        unfounded = {
            name: fit.model
            for (name, fit), forecast in forecasts
            if forecast.prior_share > MOSTLY and not fit.model.priors
        }

        def is_founded(model: LifetimeModel) -> bool:
            return model not in unfounded.values()

        if self.weight_of(is_founded) < RIVAL_WEIGHT:
            return self, self.distribution_of(question)
        founded = self.among(is_founded)
        return founded, founded.distribution_of(question)._replace(set_aside=tuple(unfounded))

    def forecast_by_period(
        self,
        edges: ArrayLike,
        *,
        additions: ArrayLike | None = None,
        retire_at: ArrayLike | None = None,
        cost: float | None = None,
        level: float = 0.9,
        **options: Any,
    ) -> pd.DataFrame:
        """The failures in each coming period, and their running total. A unit that fails is not replaced.

        Args:
            edges: The times from now at which the periods start and end, as in `range(13)`.
            additions: The new units that enter service at the start of each period: one number, or one for
                each. They have the mix of groups and covariates of those in service.
            retire_at: The age at which a unit leaves service, or its cover ends, as in `forecast`.
            cost: Of one failure.
            level: The probability in each interval.
            **options: `group`, `drift`, `at`, `mode` and `schedule`, as in `forecast`.

        Returns:
            By period: the `mean`, `lower` and `upper`, and the same of the running total, as in `total_mean`.
                With a cost, it has those of `cost_` and `total_cost_` too.

        Examples:
            >>> fit = inference.fit(models.Weibull(), data.generator_fans())
            >>> fit.forecast_by_period([0, 500, 1000])["total_mean"].round().tolist()
            [1.0, 2.0]
        """
        outset = Outset(retire_at=retire_at, **options)
        calendar = Calendar.of(edges, additions, outset.schedule)
        founded, whole = self._founded(calendar.edges[-1], False, outset)
        return founded.by_period(
            lambda fit: counts_of(fit.prospects(outset), calendar, fit.stream), calendar, cost, level, whole
        )

    def at_risk(self, horizon: float, *, level: float = 0.9, **options: Any) -> pd.DataFrame:
        """The units in service, likeliest to fail first.

        Args:
            horizon: How much older each unit gets.
            level: The probability in each interval.
            **options: `group`, `retire_at`, `drift`, `at`, `mode` and `schedule`, as in `forecast`.

        Returns:
            By `serial`, or else by `row` of the data: the `age`, the `probability` of failing within the
                horizon, and the median `remaining` life with its interval. A row's `count` units share them.

        Examples:
            >>> lives = data.Lifetimes([50, 70, 90, 20, 80], failed=[1, 1, 1, 0, 0], serial=list("abcde"))
            >>> list(inference.fit(models.Weibull(priors={"shape": 3}), lives).at_risk(10).index)
            ['e', 'd']
        """
        outset, horizon = Outset(**options), positive(horizon, "horizon")
        founded, whole = self._founded(horizon, False, outset)
        return founded.worst_first(lambda fit: fit.prospects(outset), horizon, level, whole)

    def contrast(self, first: Any, second: Any, *, p: float = 0.1, **options: Any) -> Contrast:
        """How many times as long one group lasts as another, or a unit at one setting as at another.

        Args:
            first: A group's label, or a dict of covariates.
            second: The same, to compare it with.
            p: The fraction failing that defines a life: 0.1 for B10.
            **options: What the two share, such as `at` or `mode`, as in `quantile`.

        Returns:
            The `ratio`, its `interval()`, and the `probability` that the first lasts longer.

        Examples:
            >>> model = models.LogNormal(predictors={"scale": "arrhenius(celsius)"})
            >>> fit = inference.fit(model, data.motor_insulation())
            >>> round(fit.contrast({"celsius": 150}, {"celsius": 170}).ratio)
            3
        """
        if not (is_setting(first) and is_setting(second)) and not self.weight_of(lambda model: model.varying):
            raise ValueError("The groups are alike in every model that has weight. Fit one with varying=.")

        shared = [{}] if options.get("at") is None else as_frame(options["at"]).to_dict("records")
        if len(shared) > 1:
            raise ValueError("In a contrast, at= is one setting. Ask for each in turn.")

        def life(fit: Any, side: Any) -> xr.DataArray:
            whose = {"group": side}
            if is_setting(side):
                whose = {"at": {**shared[0], **side}}
                whose |= {} if options.keys() & {"group", "population"} else {"population": "average"}
            return _draws(fit, "quantile", Units(**options | whose), *fractions(p))

        found = self.draws_of(lambda fit: ratio_of(fit, life(fit, first), life(fit, second)))
        names = named(first, "A unit"), named(second, "one")
        return Contrast(self._stated(found, "contrast"), names, LASTS, f", by B{100 * p:g} life")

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
        schedule: Any = None,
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
            schedule: As in `forecast`.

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
            horizon,
            replace=replace,
            group=group,
            retire_at=retire_at,
            drift=drift,
            at=at,
            mode=mode,
            schedule=schedule,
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
        schedule: Any = None,
    ) -> Replacement:
        """The age at which to replace a unit that has not failed. One that fails is replaced at once.

        Args:
            planned: The cost of a planned replacement.
            failure: The whole cost of a failure, with the new unit.
            group: The group to decide for, if the groups differ.
            population: "average" or "new", in place of a group.
            at: The covariates of use.
            mode: One failure mode that acts alone, or a list of them.
            schedule: A DataFrame of covariates, whose rows each hold from the age in its column `start`.

        Returns:
            The `age` with the least expected `cost_rate`, infinite if never, and the `saving`.

        Examples:
            >>> known = models.Weibull(priors={"shape": 2.5, "scale": 1000})
            >>> round(inference.fit(known, data.generator_fans()).replacement(planned=1, failure=5).age)
            493
        """
        prices, units = Prices.of(planned, failure), Units(group, population, at, mode, schedule)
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
    return model.traits.all_fail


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
