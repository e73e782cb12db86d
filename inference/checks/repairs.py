"""Whether a fit expects the failures where they happened. Both tests need exact times."""

from itertools import product
from typing import Any

import numpy as np

from ...data import DataError
from ...models.math import LEAST_DOUBLE
from ...models.recurrence.history import Gaps
from ..scoring.loo import chunks
from .chi_square import DRAWS, band_count, chi_square_of, ends_of_bands

MOST_WAIT_BANDS = 3
CELLS, REPLICATES, SIMULATED_FAILURES = 128, (399, 1999), 1_000_000


def cramer_von_mises_statistic(levels: np.ndarray) -> np.ndarray:
    """Of each row of sorted probability transforms."""
    count = levels.shape[1]
    return 1 / (12 * count) + ((levels - (np.arange(count) + 0.5) / count) ** 2).sum(axis=1)


def cramer_von_mises(fit: Any, seed: int) -> tuple[float, float, float]:
    """For any Poisson process: the statistic, its p-value and its 5% critical value.

    Given their number, the ages of all failures are independent, and the mean count is their distribution
    function. Each simulated set of ages is fitted again, by taking its likeliest posterior draw.
    """
    data = fit.data
    ages = np.sort(data.end[data.failures > 0])
    if len(np.unique(ages)) < 3:
        raise DataError("A test of fit needs failures at three ages or more.")
    landmarks = [data.start.min(), *ages, data.end.max()]
    edges = np.unique(np.quantile(landmarks, np.linspace(0, 1, CELLS + 1)))
    counts = fit.systems.recorded_counts(fit.systems.chosen(None), edges)
    shares = counts / counts[:, -1:]
    log_chances = np.log(np.maximum(np.diff(shares), LEAST_DOUBLE))

    def statistics(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cells = np.searchsorted(edges[1:-1], samples, "right")
        in_cells = np.array([np.bincount(row, minlength=len(edges) - 1) for row in cells])
        likeliest = (in_cells @ log_chances.T).argmax(axis=1)
        levels = [
            np.interp(sample, edges, shares[draw]) for sample, draw in zip(samples, likeliest, strict=True)
        ]
        return cramer_von_mises_statistic(np.array(levels)), likeliest

    [observed], [best] = statistics(ages[None])
    replicates = np.clip(SIMULATED_FAILURES // len(ages), *REPLICATES)
    uniforms = np.sort(np.random.default_rng(seed).random((replicates, len(ages))))
    return against_simulation(observed, statistics(np.interp(uniforms, shares[best], edges))[0])


def against_simulation(observed: float, simulated: np.ndarray) -> tuple[float, float, float]:
    pvalue = (1 + np.sum(simulated >= observed)) / (1 + len(simulated))
    return float(observed), float(pvalue), float(np.quantile(simulated, 0.95))


def chi_square(fit: Any) -> tuple[float, float, float]:
    """By age and by time since the last failure: the statistic, its p-value and its 5% critical value."""
    data, model = fit.data, fit.model
    failed, waits = data.failures > 0, data.end - data.start
    bands = band_count(data.n_failures)
    age_edges = _edges(data.end[failed], bands)
    wait_edges = _edges(waits[failed], min(bands, MOST_WAIT_BANDS))
    if len(age_edges) < 3:
        raise DataError("A test of fit needs failures at several ages.")

    hazard = fit.systems.hazard.at_draws(fit.draws.spread(DRAWS))
    cells = list(product(range(len(age_edges) - 1), range(len(wait_edges) - 1)))
    expected = np.zeros((min(DRAWS, fit.draws.count), len(cells)))
    all_gaps = Gaps.of_model(model, data)
    for gaps in map(all_gaps.take, chunks(np.flatnonzero(waits > 0), DRAWS)):
        own = gaps.own(hazard)
        for cell, (age, wait) in enumerate(cells):
            start = np.maximum(age_edges[age], gaps.start + wait_edges[wait])
            end = np.minimum(gaps.end, np.minimum(age_edges[age + 1], gaps.start + wait_edges[wait + 1]))
            with np.errstate(all="ignore"):
                expected[:, cell] += own.between(start, end).sum(axis=1, where=end > start)

    observed = np.histogram2d(data.end[failed], waits[failed], [age_edges, wait_edges])[0].ravel()
    age_band, wait_band = np.transpose(cells)
    in_band = np.hstack([band[:, None] == np.unique(band) for band in (age_band, wait_band)]).astype(float)
    # Each of the two estimates of the variance is too small when the other is too large.
    variance = (observed + expected.mean(axis=0)) / 2
    return chi_square_of((observed - expected) @ in_band, in_band.T * variance @ in_band)


def _edges(values: np.ndarray, bands: int) -> np.ndarray:
    """Of equally full bands, from 0 to infinity. None lies on a value, which may be rounded."""
    distinct, counts = np.unique(values, return_counts=True)
    last_of_band = ends_of_bands(counts, bands)
    return np.array([0.0, *(distinct[last_of_band] + distinct[last_of_band + 1]) / 2, np.inf])
