"""The number of failures among running units: a Poisson-binomial count, mixed over the posterior."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import fft

from ...models.math import LEAST_DOUBLE
from ..lifetime.terms import Measure
from .predictive import CountPredictive

CLASSES = 48
"""With more distinct risks than this, units of nearly equal risk share their mean risk."""
TAIL_SDS, TAIL_COUNT = 8, 12
LOG_NEGLIGIBLE = 40.0
ROUNDING_NOISE = 1e-15
"""A probability below this, from the inverse transform, is taken to be zero."""
SMALL_RISK, SERIES_TERMS = 0.2, 36
"""Below that risk, so many terms of the logarithm's series reach the precision of a double."""
FEWEST_BANDS = 24
MEAN_ERROR, VARIANCE_ERROR = 1e-4, 1e-3
"""The relative errors that pooling by age may bring to the number of failures."""


class CountTable(CountPredictive):
    """A distribution given by its probabilities of 0, 1, 2 and so on."""

    def __init__(self, probabilities: np.ndarray) -> None:
        self._probabilities = probabilities / probabilities.sum()
        self._above = np.append(self._probabilities[:0:-1].cumsum()[::-1], 0.0)
        self.most = float(len(probabilities) - 1)

    def _pmf(self, k: float) -> float:
        return self._probabilities[int(k)] if k <= self.most else 0.0

    def _sf(self, x: float) -> float:
        return self._above[int(min(x, self.most))]

    def _cdf(self, x: float) -> float:
        return self._probabilities[: int(min(x, self.most)) + 1].sum()

    def mean(self) -> float:
        return float(self._probabilities @ np.arange(len(self._probabilities)))


def pooled_by_age(age: np.ndarray, count: np.ndarray, risk: Callable[[np.ndarray], np.ndarray]) -> Measure:
    """The units in bands, each at its mean age. `risk` gives the risks at some ages, as draws by ages.

    The bands are narrowed until the number of failures has the same mean and variance at those draws.
    """
    ages, position = np.unique(age, return_inverse=True)
    units = Measure(ages, np.bincount(position, count))
    bands = FEWEST_BANDS
    if len(ages) <= 8 * bands:
        return units
    mean, variance = moments(risk(units.age), units.weight)
    while 4 * bands < len(ages):
        by_rank = np.quantile(ages, np.linspace(0, 1, bands))
        by_ratio = np.geomspace(ages[ages > 0][0], ages[-1], bands)
        band = np.unique(np.searchsorted(np.union1d(by_rank, by_ratio), ages), return_inverse=True)[1]
        sizes = np.bincount(band, units.weight)
        pooled = Measure(np.bincount(band, units.weight * ages) / sizes, sizes)
        pooled_mean, pooled_variance = moments(risk(pooled.age), pooled.weight)
        keeps_mean = np.allclose(pooled_mean, mean, rtol=MEAN_ERROR)
        if keeps_mean and np.allclose(pooled_variance, variance, rtol=VARIANCE_ERROR):
            return pooled
        bands *= 2
    return units


def moments(risk: np.ndarray, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of the number of failures, at each draw."""
    return (units * risk).sum(axis=1), (units * risk * (1 - risk)).sum(axis=1)


def poisson_binomial_mixture(risks: Iterable[np.ndarray], counts: np.ndarray) -> CountTable:
    """The distribution of the failures.

    Each array of `risks` is draws by rows: the probability that one of the row's `counts` units fails.
    """
    total = np.zeros(int(counts.sum()) + 1)
    for risk in risks:
        values, probabilities = _poisson_binomial(*_classes(risk, counts))
        possible = (values >= 0) & (values < len(total))
        np.add.at(total, values[possible], probabilities[possible])
    return CountTable(total)


def _classes(risk: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Risks and numbers of units, draws by classes. Pooling keeps the mean, and the variance to 0.1%."""
    angle = np.arcsin(np.sqrt(risk))
    pooled, units = in_classes(
        risk[..., None], counts, angle / np.maximum(angle.max(axis=1, keepdims=True), LEAST_DOUBLE)
    )
    return pooled[..., 0], units


def in_classes(values: np.ndarray, units: np.ndarray, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows of like `place`, from 0 to 1, share their mean `values`, which are draws by rows by any axis."""
    draws, rows = place.shape
    if rows <= CLASSES:
        return values, np.broadcast_to(units, place.shape)
    cells = (
        np.minimum(place * CLASSES, CLASSES - 1).astype(int) + CLASSES * np.arange(draws)[:, None]
    ).ravel()

    def added(column: np.ndarray) -> np.ndarray:
        return np.bincount(cells, np.ravel(column * units), draws * CLASSES).reshape(draws, -1)

    sizes = added(np.ones_like(place))
    totals = np.stack([added(column) for column in np.moveaxis(values, 2, 0)], axis=-1)
    return totals / np.maximum(sizes, 1)[..., None], sizes


def _poisson_binomial(risk: np.ndarray, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean, variance = moments(risk, units)

    def log_characteristic(angle: np.ndarray) -> np.ndarray:
        return _log_generating(risk, units, np.expm1(1j * angle))

    return inverted(log_characteristic, mean, variance, adjacency=variance)


def inverted(
    log_characteristic: Callable[[np.ndarray], np.ndarray],
    mean: np.ndarray,
    variance: np.ndarray,
    adjacency: np.ndarray,
    margin: int = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """For each draw of a sum of counts, the values around its mean and their probabilities.

    `adjacency` adds up P(k) P(k + 1) over the counts and over k. It bounds the characteristic function.
    """
    half = int(TAIL_SDS * np.sqrt(variance.max())) + TAIL_COUNT + margin
    first = np.round(mean).astype(int) - half
    angle = 2 * np.pi * np.arange(half + 1) / (2 * half + 1)
    angle = angle[adjacency.min() * (1 - np.cos(angle)) < LOG_NEGLIGIBLE]
    log_function = log_characteristic(angle) - 1j * first[:, None] * angle
    probabilities = fft.irfft(np.exp(log_function).conj(), 2 * half + 1)
    values = first[:, None] + np.arange(2 * half + 1)
    return values, np.where(probabilities > ROUNDING_NOISE, probabilities, 0.0)


def _log_generating(risk: np.ndarray, units: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The sum over classes of units * log(1 + risk z), as draws by z. No z is further than 2 from 0."""
    is_small = risk < SMALL_RISK
    term, small_risk = units * is_small, risk * is_small
    power_sums = []
    for _ in range(SERIES_TERMS):
        term = term * small_risk
        power_sums.append(term.sum(axis=1))
    order = np.arange(1, SERIES_TERMS + 1)[:, None]
    total = -np.transpose(power_sums) @ ((-z) ** order / order)
    for column in np.flatnonzero(~is_small.all(axis=0)):
        rows = ~is_small[:, column]
        real, imaginary = 1 + risk[rows, column, None] * z.real, risk[rows, column, None] * z.imag
        total[rows] += units[rows, column, None] * complex_log(real, imaginary)
    return total


def complex_log(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """By its parts, the logarithm is several times quicker."""
    result = np.empty(real.shape, dtype=complex)
    result.real = np.log(np.maximum(real**2 + imaginary**2, LEAST_DOUBLE)) / 2
    result.imag = np.arctan2(imaginary, real)
    return result
