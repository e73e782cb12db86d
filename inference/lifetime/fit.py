"""The questions that a fit of lifetimes answers."""

from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ...data import Lifetimes
from ...data.container import positions
from ...data.errors import listing, warn
from ...data.tables.dates import SECONDS
from ...models import LifetimeModel
from ...models.core.design import Design
from ...models.core.problem import Problem
from ..core.drift import Drift
from ..core.fit import Fit
from ..core.marginals import Plate
from ..core.prior_share import AnswerWarning, mention_prior, prior_share
from ..core.questions import ages, duration
from ..core.replacement import Costs, Prices, Replacement, decide
from ..core.settings_at import Asked, At, in_words, settings_of
from ..engines.settings import Draws
from ..posterior import Posterior
from .costs import AgeCosts
from .drift import learnt_drift
from .engines import engines_for, mention_reference, mention_weak_identification
from .forecast import CountTable, spares_for
from .loo import LifetimeScorer
from .modes import mode_table
from .populations import Formula, Population, fractions
from .ranking import ranked_groups
from .renewal import Renewals, renewal_mixture
from .service import Service, failures_in

YEARLY_DEPRECIATION = 0.4
SUBJECTS = {"cdf": "fraction failing", "failed_by_mode": "fraction failing", "mean_life": "mean life"}
WHY_INFINITE = {
    "quantile": "there the model lets a smaller fraction fail",
    "mean_life": "there some units never fail, or the tail is too long; use quantile()",
}


class LifetimeFit(Fit):
    """A fit of lifetimes.

    If parameters vary, an answer has a `group` dimension, unless `group` names one. `population="average"`
    asks instead about the global average, whose parameters are the medians across groups, and
    `population="new"` about a group that has not been seen.

    With predictors, `at={"celsius": 130}` gives the covariates to ask at. A DataFrame of several settings
    adds a `setting` dimension. Under `CompetingModes`, `mode` lets one mode act alone, or a list of them.

    Examples:
        >>> fit = inference.fit(models.Weibull(), data.generator_fans())
        >>> fit.cdf([1000, 5000]).dims
        ('chain', 'draw', 'time')
    """

    model: LifetimeModel
    data: Lifetimes
    _scorer_type = LifetimeScorer
    engines_for = staticmethod(engines_for)

    @classmethod
    def from_draws(cls, problem: Problem, engine: str, draws: Draws) -> Self:
        mention_weak_identification(problem)
        mention_reference(problem.model)
        return super().from_draws(problem, engine, draws)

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
        units = self._population(group, population, at, mode)
        return self._answer("cdf", units, units.cdf, *ages(t))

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
        units = self._population(group, population, at, mode)
        return self._answer("hazard", units, units.hazard, points, coords)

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
        units = self._population(group, population, at, mode)
        return mention_infinite(self._answer("quantile", units, units.quantile, *fractions(p)))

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
        units = self._population(group, population, at, mode)
        return mention_infinite(self._answer("mean_life", units, units.discounted_life, np.zeros(1), {}))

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
        modes = {"mode": list(self.model.mode_names)}
        points, coords = ages(t)
        units = self._population(group, population, at, None)
        return self._answer("failed_by_mode", units, units.failed_by_mode, points, modes | coords)

    def mode_summary(
        self,
        p: float = 0.1,
        *,
        group: Any = None,
        population: str | None = None,
        at: At = None,
        level: float = 0.9,
    ) -> pd.DataFrame:
        """Which failure mode matters most.

        Args:
            p: The fraction failing that defines a life: 0.1 for B10.
            group: One group or a list of them. By default, each.
            population: "average" or "new", in place of a group.
            at: The covariates to ask at.
            level: The probability in each interval.

        Returns:
            By mode: its share of all eventual failures, and the life that removing it would give. Each has a
                median and an interval.

        Examples:
            >>> lives = data.Lifetimes([2, 5, 9, 14, 40, 48, 55, 60], mode=["surge"] * 4 + ["wear"] * 4)
            >>> model = models.CompetingModes({"surge": models.Weibull(), "wear": models.Weibull()})
            >>> sorted(inference.fit(model, lives).mode_summary().index)
            ['surge', 'wear']
        """
        [fraction], _ = fractions(p)
        return mode_table(self._population(group, population, at, None), fraction, level)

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
        if not self.model.varying:
            raise ValueError(
                "All groups share this model's parameters, so it cannot rank them. Fit one with varying=."
            )
        measure = self.measure_of_groups(by, depreciation, at, mode)
        return ranked_groups(measure, self.data, by == "value", level)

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
    ) -> CountTable:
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
        allowance = self.learnt_drift if drift is None else Drift.stated(drift)
        if not isinstance(replace, bool | np.bool_):
            raise TypeError(f"replace is True or False, not {replace!r}.")
        service = Service.of(self.data, duration(horizon), group, retire_at)
        model = self.model if mode is None else self.model.alone(mode)
        design, conditions = self._conditions_of(model, at)
        fleets = service.stretches(model, self.draws, design)
        table = CountTable(np.ones(1))
        if fleets:
            table, hazard = failures_in(model, self.draws, fleets, design, allowance)
            if replace and service.horizon:
                table = renewal_mixture(
                    Renewals(model, self.draws, fleets, design, allowance, service.horizon)
                )
            table.prior_share = prior_share(hazard[:, None], self._log_prior)
        alone = "" if mode is None else f", with only {listing(model.mode_names)} acting"
        table.assumption = service.assumption(conditions + alone, replace)
        mention_prior("forecast", table.prior_share)
        return table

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
        failures = self.forecast(
            horizon, replace=replace, group=group, retire_at=retire_at, drift=drift, at=at, mode=mode
        )
        return spares_for(failures, service_level)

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
        costs = self.costs(planned, failure, group=group, population=population, at=at, mode=mode)
        return decide([costs], [1.0], self.data.last_age, self.data.unit)

    @cached_property
    def learnt_drift(self) -> Drift:
        return learnt_drift(self.model, self.data, self.draws)

    def costs(
        self,
        planned: float,
        failure: float,
        *,
        group: Any = None,
        population: str | None = None,
        at: At = None,
        mode: Any = None,
    ) -> Costs:
        units = self._population(group, population, at, mode)
        return AgeCosts(units, Prices.of(planned, failure), self._log_prior)

    def _conditions_of(self, model: LifetimeModel, at: At) -> tuple[Design, str]:
        """Of each row of the data; and in words."""
        if at is None:
            own = " under their own covariates" if model.predictors else ""
            return model.design_for(self.data)._replace(mode=None), own
        design = Asked.one(model, self.data, at).design.take(np.zeros(len(self.data.count), dtype=int))
        return design, f" at {in_words(settings_of(self.data, at, []).iloc[0])}"

    def measure_of_groups(
        self, by: str | float, depreciation: float | None, at: At = None, mode: Any = None
    ) -> xr.DataArray:
        """The draws that `rank` orders."""
        if by == "mean_life":
            return self.mean_life(at=at, mode=mode).rename("Mean life")
        if by == "value":
            if depreciation is None and self.data.unit not in SECONDS:
                raise ValueError(
                    "The unit of the ages is unknown, so give depreciation= as a rate per unit of time."
                )
            if depreciation is None:
                rate = YEARLY_DEPRECIATION * SECONDS[str(self.data.unit)] / SECONDS["years"]
            else:
                rate = duration(depreciation, "depreciation")
            units = self._population(None, None, at, mode)
            life = self._answer("value", units, units.discounted_life, np.array([rate]), {})
            return (1 - rate * life).rename("Value at failure").assign_attrs(life.attrs)
        if isinstance(by, str) and by.lower() != "b10":
            raise ValueError(f"by must be 'b10', a fraction failing, 'mean_life' or 'value', not {by!r}.")
        fraction = 0.1 if isinstance(by, str) else by
        return self.quantile(fraction, at=at, mode=mode).rename(f"B{100 * fraction:g} life")

    def _population(self, group: Any, population: str | None, at: At, mode: Any) -> Population:
        return Population.of(self.model, self.data, *self.parameter_draws(group, population), at, mode)

    def _answer(
        self, name: str, units: Population, formula: Formula, points: np.ndarray, coords: dict[str, Any]
    ) -> xr.DataArray:
        answer = self.draws.labelled(units.each(formula, points), units.coords | coords, name)
        return self._qualified(answer, SUBJECTS.get(name, name), self._log_prior)

    def parameter_draws(
        self, group: Any = None, population: str | None = None
    ) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Each parameter as draws by the groups asked about, and those groups' coordinate."""
        if population not in (None, "average", "new") or (population and group is not None):
            raise ValueError("Give either group=, or population='average' or 'new'.")
        values = self.model.parameters_in(self.draws)
        if population:
            return values | self._of_population(population), {}
        if group is None:
            return values, {"group": list(self.data.groups)} if self.model.varying else {}
        chosen = positions(self.data.groups, group, "group")
        values |= {name: values[name][:, chosen] for name in self.model.varying}
        return values, {"group": [self.data.groups[i] for i in chosen]} if np.ndim(group) else {}

    def _of_population(self, population: str) -> dict[str, np.ndarray]:
        """The parameters that vary, for an average group or a new one."""
        model, draws = self.model, self.draws
        if model.has_own_declaration and model.varying and population == "new":
            return self._of_new_group
        if model.has_own_declaration:
            return {name: np.median(draws[name], axis=1, keepdims=True) for name in model.varying}
        rng, values = np.random.default_rng(self.stream), {}
        for effect in model.effects_under(model.priors_for(self.data)):
            if effect.varying:  # A saved fit keeps its answers, so these random numbers must stay.
                level = 0.5 if population == "average" else rng.random((draws.count, 1))
                typical, spread = draws[effect.typical], draws[effect.spread]
                values[effect.name] = effect.population_quantile(level, typical, spread)
        return values

    @cached_property
    def _of_new_group(self) -> dict[str, np.ndarray]:
        """The declaration draws all its groups again, and one is taken."""
        plate = Plate.of(Posterior(self.model.bind(self.data)), "group")
        rng, rows = np.random.default_rng(self.stream), np.arange(self.draws.count)
        values = plate.posterior.variables(plate.redrawn(self.draws, rows, rng))
        chosen = rng.integers(len(self.data.groups), size=len(rows))
        return {name: values[name][rows, chosen, None] for name in self.model.varying}


def mention_infinite(draws: xr.DataArray) -> xr.DataArray:
    if (share := float(np.isinf(draws).mean())) > 0:
        name = str(draws.name)
        found = f"The {SUBJECTS.get(name, name)} is infinite in {share:.2%} of the draws"
        warn(f"{found}: {WHY_INFINITE[name]}.", AnswerWarning)
    return draws
