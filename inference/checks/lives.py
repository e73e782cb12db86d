"""Whether a fit of lifetimes expects the failures at the ages and settings where they happened."""

from contextlib import suppress
from typing import Any, cast

import numpy as np
import pandas as pd

from ...data import DataError, Lifetimes
from ...models import LifetimeModel
from ...models.core.problem import Values
from ...models.predictors.design import Design
from ...models.predictors.formula_text import covariates_of, is_category
from ..lifetime.rows import Rows, of_group, owners_of
from ..scoring.loo import chunks
from .chi_square import DRAWS, band_count, chi_square_of, ends_of_bands

LEAST_HAZARD, MOST_HAZARD = 1e-100, 500.0
FEWEST_SETTING_BANDS, FAILURES_PER_CELL = 4, 3


def chi_square(fit: Any) -> tuple[float, float, float]:
    """The statistic, its p-value and its 5% critical value."""
    rows = Rows.of(fit.model, fit.data)[0]
    return chi_square_of(*_summed_score(fit, rows, _edges(fit.data.merged())))


def formula_pvalue(fit: Any) -> float:
    """Of the failures by setting: along each covariate, and across all together, which tests interactions.

    It is the least of those tests, with Bonferroni's correction.
    """
    pvalues = []
    for cells in _partitions(fit.model, fit.data):
        rows, position = Rows.of(fit.model, fit.data, cells)
        cell_of_row = np.empty(len(rows.weight), dtype=int)
        cell_of_row[position] = cells
        parts = [rows.take(cell_of_row == cell) for cell in np.unique(cell_of_row)]
        scores, variances = zip(*(_summed_score(fit, part, np.empty(0)) for part in parts), strict=True)
        excess, seen = np.hstack(scores), np.ravel(variances)
        # Halfway from the failures seen to those expected, so that a setting without any still counts.
        variance = np.maximum(seen - excess.mean(axis=0) / 2, seen / 2)
        with suppress(DataError):  # The formula may have a term for each cell.
            pvalues.append(chi_square_of(excess, np.diag(variance))[1])
    if not pvalues:
        raise DataError("It has about as many terms as there are settings with failures.")
    return min(len(pvalues) * min(pvalues), 1.0)


def _partitions(model: LifetimeModel, data: Lifetimes) -> list[np.ndarray]:
    """Ways to put the rows of the data into numbered cells."""
    most_bands = max(band_count(data.n_failures), FEWEST_SETTING_BANDS)
    coded = {name: "category" for name in covariates_of(model) if is_category(model, data, name)}
    # A unit's later values depend on how long it lived, and its first do not.
    first = data if data.spell_values is None else data.replaced(covariate_values=data.spell_values[:, 0])
    covariates = cast(pd.DataFrame, first.covariates).astype(coded)
    columns = [covariates[name] for name in covariates_of(model)]
    found = [_bands(column, most_bands) for column in columns if column.dtype != "category"]
    halves = np.column_stack([_bands(column, 2) for column in columns])
    crossed = np.unique(halves, axis=0, return_inverse=True)[1].ravel()
    if len(columns) > 1 and FAILURES_PER_CELL * (crossed.max() + 1) <= data.n_failures:
        found.append(crossed)
    return found


def _bands(column: pd.Series, most: int) -> np.ndarray:
    """A category's levels; or runs of a number's distinct values."""
    codes, distinct = pd.factorize(column, sort=True)
    return codes if column.dtype == "category" else codes * most // len(distinct)


def _summed_score(fit: Any, rows: Rows, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`_score` over all groups."""
    model = fit.model
    if rows.design.seen_by is not None and np.any(rows.lower == rows.design.seen_by):
        raise DataError("Some failures lie at their very limit of truncation, so the ages were rounded.")
    draws = fit.draws.take(np.linspace(0, fit.draws.count - 1, DRAWS).astype(int))
    owners = owners_of(model, rows.group)
    bands = len(edges) + 1
    excess, variance = np.zeros((DRAWS, bands)), np.zeros((bands, bands))
    for group in np.unique(owners):
        values = of_group(model, draws, group)
        for chosen in chunks(np.flatnonzero(owners == group), DRAWS * bands):
            more_excess, more_variance = _score(model, values, rows.take(chosen), edges)
            excess, variance = excess + more_excess, variance + more_variance
    return excess, variance


def _edges(rows: Lifetimes) -> np.ndarray:
    """Between bands that hold about equally many failures."""
    bands = band_count(rows.n_failures)
    ages, position = np.unique(rows.upper[rows.failed], return_inverse=True)
    last_of_band = ends_of_bands(np.bincount(position, rows.count[rows.failed]), bands)
    if not len(last_of_band):
        raise DataError("A test of fit needs failures at several ages.")
    edges = ages[last_of_band]
    # Tied ages were rounded, so their failures happened on both sides of them.
    is_rounded = np.isin(edges, rows.upper[(rows.lower == rows.upper) & (rows.count > 1)])
    return np.where(is_rounded, (edges + ages[last_of_band + 1]) / 2, edges)


def _score(
    model: LifetimeModel, values: Values, rows: Rows, edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For a factor on the hazard of each band: the score at each draw, and its mean variance."""

    def hazard_by_band(start: np.ndarray, end: np.ndarray, design: Design) -> np.ndarray:
        """Bands by draws by rows."""
        hazard = model.hazard_at(values, design)
        with np.errstate(all="ignore"):
            before, after, *between = (-hazard.log_survival(age) for age in (start, end, *edges))
        reached = [np.clip(each, before, after) for each in between]
        return np.clip(np.nan_to_num(np.diff([before, *reached, after], axis=0)), 0.0, MOST_HAZARD)

    entry, lower, upper, count = rows.entry, rows.lower, rows.upper, rows.weight
    exact, inspected = lower == upper, (lower < upper) & np.isfinite(upper)
    failures = np.bincount(np.searchsorted(edges, upper[exact]), count[exact], len(edges) + 1)
    score = failures - (hazard_by_band(entry, lower, rows.design) @ count).T
    variance = np.diag(failures.astype(float))
    if inspected.any():
        within = hazard_by_band(lower[inspected], upper[inspected], rows.design.take(inspected))
        total = np.clip(within.sum(axis=0), LEAST_HAZARD, MOST_HAZARD)
        score += (within / np.expm1(total) @ count[inspected]).T
        spread = (within / (2 * np.sinh(total / 2)) * np.sqrt(count[inspected])).reshape(len(within), -1)
        variance += spread @ spread.T / DRAWS
    return score, variance
