"""Compression where there are covariates: a few of the rows, with new weights, stand for all of them.

As functions of the parameters, the log likelihoods of like rows lie near a space of few dimensions. By
Caratheodory's theorem, as many rows as dimensions then have positive weights that keep the sum, and
non-negative least squares finds them. The result is a data set like any other, so its likelihood is bounded.
"""

from collections.abc import Callable
from functools import partial
from math import ceil

import numpy as np
import pandas as pd
from scipy import optimize

from ...models import LifetimeModel
from ...models.core.problem import Values
from .rows import Rows

FEWEST_ROWS, MOST_ROWS = 12, 4000
"""Fewer are left as they are, and more are taken a part at a time."""
FEW_VALUES = 8
"""Rows are alike only if they agree in every term that has no more values than this."""
MOST_PROBES = 96
ROUNDING_NOISE = 1e-15
"""An eigenvalue below this share of the largest is taken to be zero."""
MARGIN = 10.0
"""The errors of the parts share their sign, so each is held this far within the tolerance."""
STOCK_PROBES, STOCK_RANK = 96, 24
STOCK_SLOPE = 0.6
"""How much the log of a stock probe changes over a standard deviation of the log age, or of a term."""
Probes = Callable[[Rows], np.ndarray]
"""From rows to the values of some functions, probes by rows."""


def recombined(model: LifetimeModel, rows: Rows, values: Values | None, tolerance: float) -> Rows:
    """Rows whose log likelihood is right at `values`, if there are any."""
    if values is None:
        return roughly_recombined(rows)
    return _keeping_sums(partial(_probes_at, model, _spaced(values)), rows, tolerance / MARGIN, MOST_PROBES)


def roughly_recombined(rows: Rows) -> Rows:
    """For a search in which nothing is known of the hazard."""
    return _keeping_sums(_stock_probes, rows, 0.0, STOCK_RANK)


def _keeping_sums(probes: Probes, rows: Rows, tolerance: float, most: int) -> Rows:
    keys = [rows.kind, *(column for column in rows.design.features if len(np.unique(column)) <= FEW_VALUES)]
    weight = rows.weight.astype(float)
    for alike in pd.Series(weight).groupby(keys).indices.values():
        while len(alike) > FEWEST_ROWS:
            for part in np.array_split(alike, ceil(len(alike) / MOST_ROWS)):
                weight[part] = sparse_weights(probes(rows.take(part)), weight[part], tolerance, most)
            if len(alike) <= MOST_ROWS or weight[alike].all():
                break
            alike = alike[weight[alike] > 0]
    return rows._replace(weight=weight).take(np.flatnonzero(weight))


def _spaced(values: Values) -> Values:
    count = max(len(value) for value in values.values() if np.ndim(value))
    kept = np.unique(np.linspace(0, count - 1, MOST_PROBES).astype(int))
    return {name: value[kept] if np.ndim(value) else value for name, value in values.items()}


def _probes_at(model: LifetimeModel, values: Values, rows: Rows) -> np.ndarray:
    found = np.atleast_2d(rows.each_log_likelihood(model, values))
    return found[np.isfinite(found).all(axis=1)]


def _stock_probes(rows: Rows) -> np.ndarray:
    """Cumulative hazards that are powers of age, with random effects of the terms."""
    last = np.where(np.isfinite(rows.upper), rows.upper, rows.lower)
    log_age = np.log(np.maximum(last, last.max() * 1e-6 or 1.0))
    shares = [
        np.divide(age, last, out=np.zeros(len(last)), where=last > 0) for age in (rows.entry, rows.lower)
    ]
    columns = np.array([log_age, *shares, *rows.design.features])
    columns = columns[np.ptp(columns, axis=1) > 0]
    standard = (columns - columns.mean(axis=1, keepdims=True)) / columns.std(axis=1, keepdims=True)
    slopes = np.random.default_rng(0).normal(0, STOCK_SLOPE, (STOCK_PROBES, len(standard)))
    powers = np.exp(np.minimum(slopes @ standard, 5.0))
    return np.vstack([10 * standard, powers / powers.mean(axis=1, keepdims=True)])


def sparse_weights(probes: np.ndarray, weight: np.ndarray, tolerance: float, most: int) -> np.ndarray:
    """New weights, mostly zero, with the same total, and the same sum of each probe to within `tolerance`."""
    if not len(probes):
        return weight
    total = weight.sum()
    deviations = probes - (probes @ weight / total)[:, None]
    middle = deviations.mean(axis=0)
    features = np.vstack([middle * np.sqrt(len(probes)), deviations - middle])
    squares, directions = np.linalg.eigh(features @ features.T)
    # A direction that is left out errs by about its root mean square, times the total over the rows kept.
    errors = total * np.sqrt(np.maximum(squares[::-1], 0) / features.size) / np.sqrt(FEWEST_ROWS)
    matters = (errors > tolerance) & (squares[::-1] > ROUNDING_NOISE * squares[-1])
    rank = min(int(matters.sum()), most)
    if 2 * rank >= len(weight):
        return weight
    basis = directions[:, ::-1][:, :rank].T @ features
    basis = np.vstack([np.ones(len(weight)), basis / np.sqrt(np.mean(basis**2, axis=1, keepdims=True))])
    try:
        return optimize.nnls(basis, basis @ weight, maxiter=50 * len(basis))[0]
    except RuntimeError:
        return weight
