"""The questions that a fit of lifetimes answers."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ...data import Lifetimes
from ...data.container import positions
from ...data.errors import warn
from ...data.tables.dates import SECONDS
from ...models import LifetimeModel
from ...models.core.priors import is_number
from ...models.core.problem import Problem, Values
from ...models.lifetime.weibull import mean_age
from ..core.fit import Fit
from ..core.prior_share import AnswerWarning, mention_prior, prior_share
from ..core.questions import ages, duration
from ..engines.settings import Draws
from . import curves
from .engines import engines_for, mention_weak_identification
from .forecast import CountTable, poisson_binomial_mixture, spares_for
from .loo import LifetimeScorer
from .ranking import ranked_groups
from .service import Service, risks

YEARLY_DEPRECIATION = 0.4
MOST_DRIFT = 3.0
SUBJECTS = {"cdf": "fraction failing", "mean_life": "mean life"}
WHY_INFINITE = {
    "quantile": "there the model lets a smaller fraction fail",
    "mean_life": "there some units never fail, or the tail is too long; use quantile()",
}


class LifetimeFit(Fit):
    """A fit of lifetimes.

    If parameters vary, an answer has a `group` dimension, unless `group` names one. `population="average"`
    asks instead about the global average, whose parameters are the medians across groups, and
    `population="new"` about a group that has not been seen.
    """

    model: LifetimeModel
    data: Lifetimes
    _scorer_type = LifetimeScorer
    engines_for = staticmethod(engines_for)

    @classmethod
    def from_draws(cls, problem: Problem, engine: str, draws: Draws) -> Self:
        mention_weak_identification(problem)
        return super().from_draws(problem, engine, draws)

    def cdf(self, t: ArrayLike, *, group: Any = None, population: str | None = None) -> xr.DataArray:
        """Draws of the fraction that fails by age t."""
        return self._answer(
            "cdf",
            lambda t, values: -np.expm1(self.model.log_survival_from_zero(t, values)),
            *ages(t),
            group,
            population,
        )

    def hazard(self, t: ArrayLike, *, group: Any = None, population: str | None = None) -> xr.DataArray:
        """Draws of the failure rate of a unit that has reached age t."""
        points, coords = ages(t)
        if not points.all():
            raise ValueError(
                "The hazard at age 0 is a limit that is usually zero or infinite. Ask at a positive age."
            )
        return self._answer(
            "hazard",
            lambda t, values: np.exp(self.model.log_hazard_at(t, values)),
            points,
            coords,
            group,
            population,
        )

    def quantile(self, p: ArrayLike, *, group: Any = None, population: str | None = None) -> xr.DataArray:
        """Draws of the age by which the fraction p fails; `quantile(0.1)` is the B10 life."""
        levels = np.asarray(p, dtype=float)
        if levels.ndim > 1 or not np.all((levels > 0) & (levels < 1)):
            raise ValueError(f"p must be a fraction between 0 and 1, or a list of them, not {p!r}.")

        def age(level: float, values: Values) -> np.ndarray:
            return curves.age_at(
                lambda t: self.model.log_survival_at(t, values), np.log1p(-level), self._typical_age
            )

        draws = self._answer(
            "quantile", age, np.atleast_1d(levels), {"p": levels} if levels.ndim else {}, group, population
        )
        return mention_infinite(draws)

    def mean_life(self, *, group: Any = None, population: str | None = None) -> xr.DataArray:
        """Draws of the mean age at failure."""
        draws = self._answer("mean_life", self._discounted_life, np.zeros(1), {}, group, population)
        return mention_infinite(draws)

    def rank(
        self, by: str | float = "b10", *, depreciation: float | None = None, level: float = 0.9
    ) -> pd.DataFrame:
        """The groups, best first: the median and interval of a measure, and the probability of being best.

        `by` is "b10", another fraction failing such as 0.01, "mean_life", or "value": the expected share of
        its price that a unit still has when it fails, for which less is better. Value falls at the rate
        `depreciation` per unit of time, by default 0.4 a year.
        """
        if not self.model.varying:
            raise ValueError(
                "All groups share this model's parameters, so it cannot rank them. Fit one with varying=."
            )
        return ranked_groups(self.measure_of_groups(by, depreciation), self.data, by == "value", level)

    def forecast(
        self, horizon: float, *, group: Any = None, retire_at: ArrayLike | None = None, drift: float = 0.0
    ) -> CountTable:
        """The distribution of the failures within `horizon`, among the units in service.

        Args:
            horizon: How much older each unit gets.
            group: One group or a list of them. By default, all.
            retire_at: The age at which a unit is taken out of service: one for all, or one for each row of
                the data. By default no unit is.
            drift: How far each group's hazard may stray from the model in the time ahead, as the standard
                deviation of a log factor. Field data need some: 0.5 suits a year of Backblaze's drives.

        Returns:
            A distribution, which prints what it assumes. Retired units are left out, and failed ones are not
            replaced. If the data do not say which are retired, all that have not failed count as running.
        """
        if not (is_number(drift) and 0 <= drift <= MOST_DRIFT):
            raise ValueError(f"drift must be a number from 0 to {MOST_DRIFT:g}, such as 0.5, not {drift!r}.")
        service = Service.of(self.data, duration(horizon), group, retire_at)
        if fleets := service.stretches(self.model, self.draws):
            counts = np.concatenate([fleet.units for fleet in fleets.values()])
            table, means = poisson_binomial_mixture(risks(self.model, self.draws, fleets, drift), counts)
            table.prior_share = prior_share(means[:, None], self._log_prior)
        else:
            table = CountTable(np.ones(1))
        table.assumption = service.assumption
        mention_prior("forecast", table.prior_share)
        return table

    def spares(
        self,
        horizon: float,
        service_level: float = 0.95,
        *,
        group: Any = None,
        retire_at: ArrayLike | None = None,
        drift: float = 0.0,
    ) -> int:
        """The fewest spares that cover the failures of `forecast` with probability `service_level`."""
        return spares_for(
            self.forecast(horizon, group=group, retire_at=retire_at, drift=drift), service_level
        )

    def measure_of_groups(self, by: str | float, depreciation: float | None) -> xr.DataArray:
        """The draws that `rank` orders."""
        if by == "mean_life":
            return self.mean_life().rename("Mean life")
        if by == "value":
            if depreciation is None and self.data.unit not in SECONDS:
                raise ValueError(
                    "The unit of the ages is unknown, so give depreciation= as a rate per unit of time."
                )
            rate = (
                YEARLY_DEPRECIATION * SECONDS[str(self.data.unit)] / SECONDS["years"]
                if depreciation is None
                else duration(depreciation, "depreciation")
            )
            return (
                1 - rate * self._answer("value", self._discounted_life, np.array([rate]), {}, None, None)
            ).rename("Value at failure")
        if isinstance(by, str) and by.lower() != "b10":
            raise ValueError(f"by must be 'b10', a fraction failing, 'mean_life' or 'value', not {by!r}.")
        fraction = 0.1 if isinstance(by, str) else by
        return self.quantile(fraction).rename(f"B{100 * fraction:g} life")

    def _discounted_life(self, rate: float, values: Values) -> np.ndarray:
        return curves.area(lambda t: self.model.log_survival_at(t, values) - rate * t, self._typical_age)

    @cached_property
    def _typical_age(self) -> float:
        return mean_age(self.data)

    def _answer(
        self,
        name: str,
        function: Callable[[Any, Values], np.ndarray],
        points: np.ndarray,
        coords: dict[str, Any],
        group: Any,
        population: str | None,
    ) -> xr.DataArray:
        values, groups = self.parameter_draws(group, population)
        shape = (self.draws.count, len(groups.get("group", [0])))
        with np.errstate(all="ignore"):
            complete = self.model.completed(values)
            draws = np.stack([np.broadcast_to(function(point, complete), shape) for point in points], axis=-1)
        answer = self.draws.labelled(draws, groups | coords, name)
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
            raise ValueError(
                "population='new' assumes the usual population of groups, which this model redefines."
            )
        if model.has_own_declaration:
            return {name: np.median(draws[name], axis=1, keepdims=True) for name in model.varying}
        rng, values = np.random.default_rng(self._seed), {}
        for effect in model.effects_under(model.priors_for(self.data)):
            if effect.varying:
                level = 0.5 if population == "average" else rng.random((draws.count, 1))
                values[effect.name] = effect.population_quantile(
                    level, draws[effect.typical], draws[effect.spread]
                )
        return values


def mention_infinite(draws: xr.DataArray) -> xr.DataArray:
    if (share := float(np.isinf(draws).mean())) > 0:
        name = str(draws.name)
        found = f"The {SUBJECTS.get(name, name)} is infinite in {share:.2%} of the draws"
        warn(f"{found}: {WHY_INFINITE[name]}.", AnswerWarning)
    return draws
