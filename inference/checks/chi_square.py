"""A chi-square test of a fit, from its posterior draws.

At the true parameters, the failures less the hazard in each band have mean zero and a known variance. By the
law of total variance, their posterior mean has that variance less their posterior covariance. So the test
needs no derivative or refit, and holds for any model, censoring and late entry.
"""

import numpy as np
from scipy import stats

from ...data import DataError

DRAWS = 400
ROUNDING = 1e-9
FEWEST_FAILURES, FAILURES_PER_BAND = 12, 12
FEWEST_BANDS, MOST_BANDS = 3, 8
LEAST_LEFT = 0.3
"""A contrast of the bands that keeps a smaller share of its variance was spent on the parameters."""


def band_count(failures: int) -> int:
    if failures < FEWEST_FAILURES:
        raise DataError(f"A test of fit needs at least {FEWEST_FAILURES} failures.")
    return int(np.clip(failures // FAILURES_PER_BAND, FEWEST_BANDS, MOST_BANDS))


def ends_of_bands(counts: np.ndarray, bands: int) -> np.ndarray:
    """Among sorted values with these counts, the position of the last in each equally full band but one."""
    levels = np.arange(1, bands) / bands - ROUNDING
    last_of_band = np.unique(np.searchsorted(counts.cumsum() / counts.sum(), levels))
    return last_of_band[last_of_band < len(counts) - 1]


def chi_square_of(excess: np.ndarray, variance: np.ndarray) -> tuple[float, float, float]:
    """The statistic, its p-value and its 5% critical value. `excess` is draws by bands."""
    sizes, axes = np.linalg.eigh(variance)
    varies = sizes > 1e-6 * sizes.max()
    standard = excess @ axes[:, varies] / np.sqrt(sizes[varies])
    spent, contrasts = np.linalg.eigh(np.atleast_2d(np.cov(standard.T)))
    is_left = 1 - spent > LEAST_LEFT
    if not is_left.any():
        raise DataError("The model has as many parameters as these failures can test.")
    statistic = float(((standard.mean(axis=0) @ contrasts[:, is_left]) ** 2 / (1 - spent[is_left])).sum())
    law = stats.chi2(is_left.sum())
    return statistic, float(law.sf(statistic)), float(law.ppf(0.95))
