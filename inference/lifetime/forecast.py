"""The number of failures among running units: a Poisson-binomial count, mixed over the posterior."""

from collections.abc import Iterable

import numpy as np
from scipy import fft

from ..core.predictive import CountPredictive

CLASSES = 48
"""With more distinct risks than this, units of nearly equal risk share their mean risk."""
TAIL_SDS, TAIL_COUNT = 8, 12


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


def poisson_binomial_mixture(risks: Iterable[np.ndarray], counts: np.ndarray) -> CountTable:
    """Each array of `risks` is draws by rows: the probability that one of the row's `counts` units fails."""
    total = np.zeros(int(counts.sum()) + 1)
    for risk in risks:
        values, probabilities = _poisson_binomial(*_classes(risk, counts))
        possible = (values >= 0) & (values < len(total))
        np.add.at(total, values[possible], probabilities[possible])
    return CountTable(total)


def _classes(risk: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Risks and numbers of units, draws by classes. Pooling keeps the mean, and the variance to 0.1%."""
    draws, rows = risk.shape
    if rows <= CLASSES:
        return risk, np.broadcast_to(counts, risk.shape)
    angle = np.arcsin(np.sqrt(risk))
    place = angle / np.maximum(angle.max(axis=1, keepdims=True), 1e-300) * (CLASSES - 1e-9)
    cells = (place.astype(int) + CLASSES * np.arange(draws)[:, None]).ravel()
    units, expected = (
        np.bincount(cells, np.ravel(weights * counts), draws * CLASSES).reshape(draws, -1)
        for weights in (np.ones_like(risk), risk)
    )
    return expected / np.maximum(units, 1), units


def _poisson_binomial(risk: np.ndarray, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each draw, counts around its mean and their probabilities, from the characteristic function."""
    mean, variance = (units * risk).sum(axis=1), (units * risk * (1 - risk)).sum(axis=1)
    half = int(TAIL_SDS * np.sqrt(variance.max())) + TAIL_COUNT
    first = np.round(mean).astype(int) - half
    angle = 2 * np.pi * np.arange(half + 1) / (2 * half + 1)
    angle = angle[variance.min() * (1 - np.cos(angle)) < 40]  # Beyond, the function is below exp(-40).
    log_function = -1j * first[:, None] * angle
    for p, n in zip(risk.T, units.T, strict=True):
        log_function = log_function + n[:, None] * np.log(1 + p[:, None] * np.expm1(1j * angle))
    probabilities = fft.irfft(np.exp(log_function).conj(), 2 * half + 1)
    return first[:, None] + np.arange(2 * half + 1), np.where(probabilities > 1e-15, probabilities, 0.0)
