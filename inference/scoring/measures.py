"""What a plain model scores. The zoo scores a failure by the density of its age, in the data's unit."""

import hashlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...data import DataError, Lifetimes, Recurrences
from .loo import Loo

AGES = "the ages"
ROUNDING = 1e-5
"""Relative. The values may have passed through single precision."""
FEWEST_FAILURES = 5
LEAST_GAIN = 1.0
"""In a failure's mean elpd."""
MOST_SCATTER, MOST_MISFIT = 0.3, 0.25
"""A model that really is sharper than another gains more unevenly than this: by about 0.7 at the least."""
REMEDY = (
    "Observe the ages or their logarithms, row by row and with any censoring, or build a term named "
    "'log_likelihood' with a model's log_likelihood method."
)


class Measure(NamedTuple):
    """What is scored once each row's `log_jacobian` is added. A bare term does not say, and has no `name`."""

    name: str | None = None
    log_jacobian: np.ndarray | float = 0.0


def _outcomes(data: Any) -> tuple[list[np.ndarray], np.ndarray, np.ndarray, np.ndarray]:
    """By row: the forms of its age, its count, whether it is an exact failure, and whether it is censored."""
    if isinstance(data, Lifetimes):
        is_exact = data.lower == data.upper
        return [data.time, data.time - data.entry], data.count, is_exact, ~is_exact
    is_exact, lengths = (data.failures > 0) & (not data.grouped), data.end - data.start
    return [lengths, data.end], np.ones(len(lengths), dtype=int), is_exact, ~is_exact & (lengths > 0)


def measure_of(observed: Any, data: Any, is_density: bool) -> Measure:
    """Of an observed variable. One that is linear in the ages or their logarithms is brought to the ages."""
    if not isinstance(data, Lifetimes | Recurrences):
        return Measure()
    values = np.asarray(observed, dtype=float).ravel()
    forms, counts, is_exact, is_censored = _outcomes(data)
    by_row = values if len(values) == len(counts) else values[np.cumsum(counts) - 1]
    fingerprint = hashlib.sha256(values.astype(np.float32).tobytes()).hexdigest()[:8]
    if isinstance(data, Recurrences) and data.grouped and np.array_equal(values, data.failures):
        return Measure(AGES)
    if is_density and is_censored.any():
        return Measure(f"every row as an exact failure, though some are censored (values {fingerprint})")
    if not is_exact.any():
        return Measure()
    for form in forms:
        if np.allclose(by_row[is_exact], form[is_exact], rtol=ROUNDING, atol=0):
            return Measure(AGES)
    for form in forms:
        with np.errstate(all="ignore"):
            for scale, log_slope in (np.log(form), -np.log(form)), (form, 0.0):
                if slope := _slope(scale, by_row, is_exact):
                    return Measure(AGES, np.where(is_exact, counts * (np.log(abs(slope)) + log_slope), 0.0))
    return Measure(f"something other than the ages (values {fingerprint})")


def _slope(x: np.ndarray, y: np.ndarray, rows: np.ndarray) -> float:
    """Of y on x, or 0 if that is no straight line. Two points would lie on any."""
    x, y = x[rows], y[rows]
    if np.allclose(x, y, rtol=ROUNDING):
        return 1.0
    if not np.isfinite([x, y]).all() or len(np.unique(x)) < 3 or not np.ptp(y):
        return 0.0
    line = np.polynomial.Polynomial.fit(x, y, 1)
    return float(line.deriv()(0.0)) if np.abs(line(x) - y).max() <= ROUNDING * np.abs(y).max() else 0.0


def require_same_measure(fits: Mapping[Any, Any]) -> None:
    measures = {name: fit.scorer.measure for name, fit in fits.items()}
    known = {measure: name for name, measure in measures.items() if measure is not None}
    if len(known) > 1:
        (one, first), (other, second), *_ = known.items()
        raise DataError(
            f"{first!r} scores {one}, and {second!r} {other}, so they cannot be compared. {REMEDY}"
        )
    for name in (name for name, measure in measures.items() if measure is None):
        others = [other for other in fits if other != name and (measures[other] or not known)]
        if isinstance(fits[name].data, Lifetimes | Recurrences):
            scores = {each: fit.scorer.by_row(fit.scorer.scores()) for each, fit in fits.items()}
            _require_no_offset(name, others, scores, fits[name].data)


def _require_no_offset(name: Any, others: list[Any], scores: Mapping[Any, Loo], data: Any) -> None:
    """A bare term on another scale shows as a gain at each failure: its log age, or else a constant."""
    own = scores[name].pointwise
    forms, counts, is_exact, _ = _outcomes(data)
    rows = own.index.to_numpy() if own.index.name == "row" else np.arange(len(own))
    gains = {other: own["elpd"].to_numpy() - scores[other].pointwise["elpd"].to_numpy() for other in others}
    used = is_exact[rows] & np.isfinite(list(gains.values())).all(axis=0)
    if counts[rows][used].sum() < FEWEST_FAILURES:
        return
    gains = {other: np.repeat(gain[used], counts[rows][used]) for other, gain in gains.items()}
    if any(abs(np.median(gain)) < LEAST_GAIN for gain in gains.values()):
        return
    with np.errstate(all="ignore"):
        logs = [np.repeat(np.log(form[rows][used]), counts[rows][used]) for form in forms]
        for other, gain in gains.items():
            is_log = any(np.linalg.norm(gain - log) < MOST_MISFIT * np.linalg.norm(gain) for log in logs)
            if is_log or any(np.std(gain - log) < MOST_SCATTER for log in [0.0, *logs]):
                raise DataError(
                    f"{name!r} and {other!r} score different things: at every failure they differ by about "
                    f"{np.mean(gain):.1f}, as the densities of an age and of its logarithm do, or those of "
                    "ages in two units. Make 'log_likelihood' the density of the age, in the data's unit. "
                    "For log ages, subtract the log age from each exact failure's term."
                )
