"""The questions of a fit of repairable systems, answered by several."""

from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from ...data import Recurrences
from ..core.average import Average
from ..core.predictive import CountBlend, CountPredictive, TimeBlend, TimePredictive
from ..core.settings_at import At


class RecurrenceAverage(Average):
    """Each question takes the arguments of the fits' own."""

    data: Recurrences

    def intensity(self, t: ArrayLike, **options: Any) -> xr.DataArray:
        """Draws of one system's failure rate at age t."""
        return self._stated(self.draws_of(lambda fit: fit.intensity(t, **options)), "intensity")

    def mean_count(self, t: ArrayLike, **options: Any) -> xr.DataArray:
        """Draws of one system's expected number of failures up to age t."""
        return self._stated(self.draws_of(lambda fit: fit.mean_count(t, **options)), "mean count")

    def mtbf(self, t: ArrayLike | None = None, *, at: At = None) -> xr.DataArray:
        """Draws of 1/intensity at age t. Without t, at each system's own end, unless all models pool them."""
        is_fleet = len(self.data.systems) > 1
        differ = self.weight_of(lambda model: model.systems_differ or (is_fleet and model.repairs_matter))
        if t is None and at is None and differ:
            return self._stated(self.draws_of(lambda fit: fit.mtbf_by_system()), "MTBF")
        return self._stated(self.draws_of(lambda fit: fit.mtbf(t, at=at)), "MTBF")

    def reliability(self, horizon: float, **options: Any) -> xr.DataArray:
        """Draws of the probability of no failure within `horizon`."""
        return self._stated(self.draws_of(lambda fit: fit.reliability(horizon, **options)), "reliability")

    def forecast(self, horizon: float, **options: Any) -> CountPredictive:
        """The distribution of the number of failures within `horizon`."""
        found = self.distribution_of(lambda fit: fit.forecast(horizon, **options), CountBlend)
        return self._stated(found, "forecast")

    def next_failure(self, r: int = 1, **options: Any) -> TimePredictive:
        """The distribution of the wait for the r-th further failure."""
        found = self.distribution_of(lambda fit: fit.next_failure(r, **options), TimeBlend)
        return self._stated(found, "wait")

    def remaining_faults(self, **options: Any) -> CountPredictive:
        """The distribution of all the failures to come. Every model with weight must have a total."""
        found = self.distribution_of(lambda fit: fit.remaining_faults(**options), CountBlend)
        return self._stated(found, "number of faults")
