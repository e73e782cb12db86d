"""How far the future hazard strays from the fitted one, learnt from earlier cuts of the data.

The stray is a log-normal factor with mean 1, and the drift is the standard deviation of its log. The ages are
divided into bands. At each cut, the fit's level and trend are estimated again from the bands before it, and
each later band is forecast. What those forecasts miss by, beyond their own error, tells the drift.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from ...models.core.priors import is_number

MOST_DRIFT = 3.0
DRIFTS = np.linspace(0.0, 1.5, 61)
PRIOR_MEAN = 0.25
"""Of an exponential prior, which is all that speaks where failures are few."""
MOST_BANDS, FAILURES_PER_BAND, BANDS_BEFORE_CUT = 10, 5, 3
SLOPES = np.linspace(-5.0, 5.0, 1001)
"""Of the log hazard on log age, against the fit's own. Their prior is standard normal."""
PROBES = 8
"""The draws over which the failures expected in a band are averaged."""


class Drift(NamedTuple):
    """The drift has each of the `values` with its `probability`."""

    values: np.ndarray
    probability: np.ndarray

    @classmethod
    def stated(cls, drift: Any) -> Self:
        if not (is_number(drift) and 0 <= drift <= MOST_DRIFT):
            raise ValueError(f"drift must be a number from 0 to {MOST_DRIFT:g}, such as 0.5, not {drift!r}.")
        return cls(np.array([float(drift)]), np.ones(1))

    @classmethod
    def learnt(cls, misses: Iterable["Miss"], least: float) -> Self:
        log_posterior = -DRIFTS / PRIOR_MEAN
        for log_ratio, own_variance, weight in misses:
            variance = own_variance + DRIFTS**2
            log_posterior -= weight * (np.log(variance) + (log_ratio + DRIFTS**2 / 2) ** 2 / variance) / 2
        return cls(np.maximum(DRIFTS, least), special.softmax(log_posterior))

    @classmethod
    def mixed(cls, learnt: Sequence[Self], weights: np.ndarray) -> Self:
        return cls(learnt[0].values, np.average([each.probability for each in learnt], 0, weights))

    @property
    def size(self) -> float:
        """The root of its mean square."""
        return float(np.sqrt(self.probability @ self.values**2))

    def factors(self, count: int, seed: int = 0) -> np.ndarray:
        """A factor for each of so many draws. The same seed gives the same ones in every forecast."""
        rng = np.random.default_rng([seed, 6])
        factor_levels, drift_levels = ((rng.permutation(count) + 0.5) / count for _ in range(2))
        drifts = self.values[np.searchsorted(self.probability.cumsum(), drift_levels)]
        return np.exp(drifts * special.ndtri(factor_levels) - drifts**2 / 2)


class Miss(NamedTuple):
    """The log of the failures seen over those forecast, and its variance if there is no drift.

    The misses of one cut share its error, so their weights add up to 1.
    """

    log_ratio: float
    variance: float
    weight: float


def misses_of(ages: np.ndarray, failures: np.ndarray, expected_by: Callable[[float], float]) -> list[Miss]:
    """From the `failures` at some ages, and the number that the fit expects by any age."""
    bands = min(int(failures.sum()) // FAILURES_PER_BAND, MOST_BANDS)
    if bands <= BANDS_BEFORE_CUT:
        return []
    inner = np.quantile(ages, np.arange(1, bands) / bands, weights=failures, method="inverted_cdf")
    edges = np.unique(inner[inner < ages[failures > 0].max()])
    band = np.searchsorted(edges, ages)
    seen = np.bincount(band, failures)
    log_age = np.bincount(band, failures * np.log(ages)) / seen
    expected = np.diff([expected_by(edge) for edge in [*edges, np.inf]], prepend=0.0)
    if not np.all((expected > 0) & np.isfinite(expected)):
        return []
    log_expected = np.log(expected) + SLOPES[:, None] * log_age
    return [miss for cut in range(BANDS_BEFORE_CUT, len(seen)) for miss in _after(cut, seen, log_expected)]


def _after(cut: int, seen: np.ndarray, log_expected: np.ndarray) -> Iterator[Miss]:
    """Of each band from the `cut` on. `log_expected` is slopes by bands, at any level."""
    log_shares = log_expected - special.logsumexp(log_expected[:, :cut], axis=1, keepdims=True)
    posterior = special.softmax(log_shares[:, :cut] @ seen[:cut] - SLOPES**2 / 2)
    for band in range(cut, len(seen)):
        log_share = posterior @ log_shares[:, band]
        slope_variance = posterior @ (log_shares[:, band] - log_share) ** 2
        # Given its count, a Poisson mean is Gamma, and so has a log with these moments.
        counts = np.array([seen[:cut].sum(), seen[band]])
        log_before, log_after = special.digamma(counts)
        variance = slope_variance + special.polygamma(1, counts).sum()
        yield Miss(log_after - log_before - log_share, variance, 1 / (len(seen) - cut))
