"""The questions of a fit of lifetimes, answered by several."""

from functools import cache
from typing import Any

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ...data import Lifetimes
from ...models import LifetimeModel
from ..core.average import RIVAL_WEIGHT, Average, Qualified
from ..core.predictive import CountBlend, CountPredictive
from ..core.prior_share import MOSTLY, mention_prior
from ..core.replacement import Replacement
from .fit import mention_infinite
from .forecast import spares_for
from .plateau import has_plateau
from .ranking import ranked_groups


class LifetimeAverage(Average):
    """Each question takes the arguments of the fits' own."""

    data: Lifetimes

    def cdf(self, t: ArrayLike, **options: Any) -> xr.DataArray:
        """Draws of the fraction that fails by age t."""
        return self._stated(self.draws_of(lambda fit: fit.cdf(t, **options)), "fraction failing")

    def hazard(self, t: ArrayLike, **options: Any) -> xr.DataArray:
        """Draws of the failure rate of a unit that has reached age t."""
        return self._stated(self.draws_of(lambda fit: fit.hazard(t, **options)), "hazard")

    def quantile(self, p: ArrayLike, **options: Any) -> xr.DataArray:
        """Draws of the age by which the fraction p fails."""
        return mention_infinite(
            self._stated(self.draws_of(lambda fit: fit.quantile(p, **options)), "quantile")
        )

    def mean_life(self, **options: Any) -> xr.DataArray:
        """Draws of the mean age at failure."""
        return mention_infinite(
            self._stated(self.draws_of(lambda fit: fit.mean_life(**options)), "mean life")
        )

    def failed_by_mode(self, t: ArrayLike, **options: Any) -> xr.DataArray:
        """Draws of the fraction that each mode has claimed by age t."""
        return self._stated(self.draws_of(lambda fit: fit.failed_by_mode(t, **options)), "fraction failing")

    def rank(
        self,
        by: str | float = "b10",
        *,
        depreciation: float | None = None,
        level: float = 0.9,
        **options: Any,
    ) -> pd.DataFrame:
        """The groups, best first. A model in which they are alike makes each as likely to be the best."""
        if not self.weight_of(lambda model: model.varying):
            raise ValueError("The groups are alike in every model that has weight, so they cannot be ranked.")
        measure = self.draws_of(lambda fit: fit.measure_of_groups(by, depreciation, **options))
        mention_prior("ranking", measure.prior_share)
        return ranked_groups(measure.answer, self.data, by == "value", level)

    def forecast(self, horizon: float, **options: Any) -> CountPredictive:
        """The distribution of failures within `horizon` among the units in service."""
        return self._stated(self.failures(horizon, **options), "forecast")

    def failures(self, horizon: float, **options: Any) -> Qualified:
        """The forecast, without the models whose default prior decides it, if the others can stand alone."""
        question = cache(lambda fit: fit.forecast(horizon, **options))
        forecasts = zip(self.used.items(), self._asked(question), strict=True)
        unfounded = {
            name: fit.model
            for (name, fit), forecast in forecasts
            if forecast.prior_share > MOSTLY and not fit.model.priors
        }

        def is_founded(model: LifetimeModel) -> bool:
            return model not in unfounded.values()

        if self.weight_of(is_founded) < RIVAL_WEIGHT:
            return self.distribution_of(question, CountBlend)
        found = self.among(is_founded).distribution_of(question, CountBlend)
        return found._replace(set_aside=tuple(unfounded))

    def replacement(self, *, planned: float, failure: float, **options: Any) -> Replacement:
        """In the long run, units that never fail make failures free. Only a plateau can vouch for them."""
        is_vouched_for = has_plateau(self.data) or not self.weight_of(lambda model: model.all_fail)
        trusted = self if is_vouched_for else self.among(lambda model: model.all_fail)
        return Average.replacement(trusted, planned=planned, failure=failure, **options)

    def spares(self, horizon: float, service_level: float = 0.95, **options: Any) -> int:
        """The fewest spares that cover those failures with probability `service_level`."""
        return spares_for(self.forecast(horizon, **options), service_level)
