"""Tests of trend and of goodness of fit."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import special, stats

from ...data import DataError, Lifetimes, Recurrences
from ...models import PowerLaw, RecurrenceModel, Weibull
from ...models.core.model import Model
from ...models.core.numerics import bisect
from ...models.events.model import EventModel
from ...models.recurrence.structure import TrendForm
from ..checks import lives as of_lifetimes
from ..checks import repairs as of_repairs
from ..core.fit import Fit
from ..fitting import fit
from ..lifetime.fit import LifetimeFit
from ..recurrence.fit import RecurrenceFit
from ..scoring.loo import chunks
from .mle import mle
from .pivots import FreeFailures, require_exact_times

MOST_SIMULATIONS, FEWEST_SIMULATIONS, SIMULATED_FAILURES = 20_000, 399, 1_000_000
LEAST_EXPECTED = 5.0
RATE_CODES = (-12.0, 12.1)
"""The range of the asinh of a rate. It is lopsided, so that no midpoint is a rate of zero."""
HALVINGS = 32
LEAST_EXPONENT, SERIES_BELOW = -700, 1e-4


@dataclass(frozen=True, repr=False)
class Outcome:
    """The result of a test. Print it for a verdict at the 5% level.

    Attributes:
        test: Its name.
        null: The hypothesis that was tested.
        statistic: Its value for these data.
        pvalue: The chance of one so extreme, if the hypothesis is true.
        critical_value: For goodness of fit, the statistic at which the p-value is 0.05.

    Examples:
        >>> inference.trend_test(data.musa()).null
        'a constant rate'
    """

    test: str
    null: str
    statistic: float
    pvalue: float
    critical_value: float | None = None

    def __repr__(self) -> str:
        verdict = "rejected" if self.pvalue < 0.05 else "not rejected"
        return (
            f"{self.test}: statistic {self.statistic:.5g}, p = {self.pvalue:.3g}. At the 5% level, "
            f"{self.null} is {verdict}."
        )


def trend_test(
    data: Recurrences, method: str = "laplace", *, shape: float = 1.0, alternative: str = "two-sided"
) -> Outcome:
    """Test whether failures come at a constant rate. The systems may differ in level.

    Args:
        data: The histories.
        method: "laplace" is approximately normal, and negative when failures come early. "chi-square" is
            exact.
        shape: Test for a power law of this shape instead.
        alternative: "two-sided"; or "improving" or "worsening", for a smaller or a larger shape.

    Returns:
        The `statistic` and its `pvalue`.

    Examples:
        >>> inference.trend_test(data.musa()).pvalue < 0.001
        True
    """
    if (
        method not in ("laplace", "chi-square")
        or alternative not in ("two-sided", "improving", "worsening")
        or not shape > 0
    ):
        raise ValueError(
            "method must be 'laplace' or 'chi-square', alternative 'two-sided', 'improving' or "
            "'worsening', and shape positive."
        )
    if method == "laplace":
        excess_of = _grouped_excess if getattr(data, "grouped", False) else _excess
        excess, variance = excess_of(data, shape)
        statistic = excess / np.sqrt(variance)
        early, late = special.ndtr(statistic), special.ndtr(-statistic)
    else:
        age, entry, end = _on_clock(data, shape)
        statistic = -2 * np.log((age - entry) / (end - entry)).sum()
        early, late = stats.chi2.sf(statistic, 2 * len(age)), stats.chi2.cdf(statistic, 2 * len(age))
    pvalue = {"two-sided": min(2 * min(early, late), 1.0), "improving": early, "worsening": late}[alternative]
    null = "a constant rate" if shape == 1 else f"a shape of {shape:g}"
    return Outcome(f"{method.capitalize()} test", null, float(statistic), float(pvalue))


def _on_clock(data: Recurrences, shape: float) -> np.ndarray:
    """Ages, entries and ends on the clock that makes the rate constant. It stands still off watch."""
    require_exact_times(data)
    start, end = (np.array([data.start, data.end]) / data.end.max()) ** shape
    pauses = np.where(data.resumes, start - np.roll(end, 1), 0.0)
    paused = pd.Series(pauses).groupby(data.system).cumsum().to_numpy()
    end = end - paused
    start = np.where(np.diff(data.system, prepend=-1) != 0, start, np.roll(end, 1))
    return np.array(FreeFailures.of(data.replaced(start=start, end=end)))


def _excess(data: Recurrences, shape: float) -> tuple[float, float]:
    age, entry, end = _on_clock(data, shape)
    return (age - (entry + end) / 2).sum(), ((end - entry) ** 2).sum() / 12


def _grouped_excess(data: Recurrences, shape: float) -> tuple[float, float]:
    start, end = (np.array([data.start, data.end]) / data.end.max()) ** shape
    share = (end - start) / np.bincount(data.system, end - start)[data.system]
    offset = (start + end) / 2 - np.bincount(data.system, share * (start + end) / 2)[data.system]
    expected = np.bincount(data.system, data.failures)[data.system] * share
    variance = expected @ offset**2
    if not variance > 1e-20:
        raise DataError("A trend needs a system with a failure and at least two intervals.")
    return data.failures @ offset, variance


def goodness_of_fit(
    data: Recurrences | Lifetimes | RecurrenceFit | LifetimeFit,
    method: str | None = None,
    *,
    model: EventModel | None = None,
    seed: int = 0,
) -> Outcome:
    """Test whether the failures follow a model.

    Args:
        data: `Recurrences` or `Lifetimes`; or a fit of either, which brings its own model.
        method: For the exact times of a Poisson process, the default is "cramer-von-mises", whose p-value
            comes from simulation. So does that of "log-ratio", Lilliefors' test, which is for the power law,
            the log-linear and the constant rate. "chi-square" applies to everything.
        model: By default the power law, or for lifetimes the Weibull.
        seed: For the simulation.

    Returns:
        The `statistic`, its `pvalue` and its 5% `critical_value`.

    Examples:
        >>> inference.goodness_of_fit(data.musa()).pvalue < 0.05
        True
        >>> inference.goodness_of_fit(data.musa(), model=models.MusaOkumoto()).pvalue < 0.05
        False
    """
    if isinstance(data, Lifetimes | LifetimeFit | RecurrenceFit):
        return _by_posterior(data, method, model, seed)
    problem = (model or PowerLaw()).bind(data)
    problem.require_suited()
    model = cast(RecurrenceModel, problem.model)
    form = model.traits.trend_form
    if not data.grouped and (method == "chi-square" or form is None):
        return _by_posterior(data, method, model, seed)
    if set(model.predictors) - {"intensity"} or (data.grouped and (model.predictors or model.frailty)):
        raise ValueError("The test lets systems differ only in level, and only if their times are exact.")
    method = _chosen(method, ["chi-square"] if data.grouped else ["cramer-von-mises", "log-ratio"])
    if data.grouped or form is None:
        null = form.value if form else type(model).__name__
        return Outcome("Chi-square test", null, *_pearson(model, data))
    if model.space.fixed:
        raise ValueError(
            f"The method {method!r} tests PowerLaw, LogLinear or ConstantRate, with no parameter fixed. Use "
            "method='chi-square', or trend_test for a given shape."
        )
    law = _Tilted.of(form, FreeFailures.of(data, fewest=3))
    count = len(law.width)
    rng = np.random.default_rng(seed)
    if method == "cramer-von-mises":
        name, statistic, unbiased = "Cramer-von Mises test", of_repairs.cramer_von_mises_statistic, True
    else:
        name, statistic, unbiased = "Log-ratio test", _kolmogorov, False
    observed = statistic(law.levels(law.distance[None], unbiased))[0]
    replicates = np.arange(int(np.clip(SIMULATED_FAILURES // count, FEWEST_SIMULATIONS, MOST_SIMULATIONS)))
    simulated = np.concatenate(
        [statistic(law.levels(law.simulate(len(rows), rng), unbiased)) for rows in chunks(replicates, count)]
    )
    return Outcome(name, form.value, *of_repairs.against_simulation(observed, simulated))


def _by_posterior(data: Any, method: str | None, model: Model | None, seed: int) -> Outcome:
    if isinstance(data, Fit) and model is not None:
        raise ValueError("A fit has its own model. Give either the fit, or the data and model=.")
    data = data.answering if isinstance(data, Fit) else data
    if isinstance(data, RecurrenceFit) and data.data.grouped:
        return goodness_of_fit(data.data, method, model=data.model)
    model = data.model if isinstance(data, Fit) else model or Weibull()
    is_poisson = isinstance(model, RecurrenceModel) and not model.traits.repairs_matter
    method = _chosen(method, ["cramer-von-mises", "chi-square"] if is_poisson else ["chi-square"])
    fitted = data if isinstance(data, Fit) else fit(model, data, seed=seed)
    null = f"the {type(getattr(model, 'family', model)).__name__} model"
    if method == "cramer-von-mises":
        return Outcome("Cramer-von Mises test", null, *of_repairs.cramer_von_mises(fitted, seed))
    test = of_repairs.chi_square if isinstance(fitted, RecurrenceFit) else of_lifetimes.chi_square
    return Outcome("Chi-square test", null, *test(fitted))


def _chosen(method: str | None, methods: list[str]) -> str:
    """The first is the default."""
    if method not in (None, *methods):
        raise ValueError(f"For these data, method must be {' or '.join(map(repr, methods))}, not {method!r}.")
    return method or methods[0]


@dataclass(frozen=True)
class _Tilted:
    """Each failure's `distance` from the end of its window is exponential, cut off at the window's `width`.

    That holds in log age under the power law, and in age under the other two, with a rate of 0 if constant.
    """

    distance: np.ndarray
    width: np.ndarray
    constant: bool

    @classmethod
    def of(cls, form: TrendForm, free: FreeFailures) -> "_Tilted":
        with np.errstate(divide="ignore"):
            age, entry, end = np.log(free) if form is TrendForm.POWER else free
        if not (unit := (end - age).mean()) > 0:
            raise DataError("Every failure is at the very end of observation, so no model can be tested.")
        return cls((end - age) / unit, (end - entry) / unit, form is TrendForm.CONSTANT)

    def rate(self, distance: np.ndarray) -> np.ndarray:
        """The conditional maximum-likelihood rate of each row, as a column."""
        mean = distance.mean(axis=1, keepdims=True)
        if self.constant:
            return 1e-12 + 0 * mean  # Not zero, at which the transforms would be 0 / 0.
        if np.isinf(self.width).all():
            return 1 / mean
        widths, counts = np.unique(np.minimum(self.width, 1e12), return_counts=True)

        def too_steep(code: np.ndarray) -> np.ndarray:
            x = np.clip(np.sinh(code) * widths, LEAST_EXPONENT, np.inf)
            with np.errstate(all="ignore"):
                share = np.where(np.abs(x) < SERIES_BELOW, 0.5 - x / 12, 1 / x - 1 / np.expm1(x))
            return (share * widths) @ counts[:, None] / counts.sum() <= mean

        low, high = (np.full(mean.shape, limit) for limit in RATE_CODES)
        return np.sinh(bisect(too_steep, low, high, steps=HALVINGS))

    def levels(self, distance: np.ndarray, unbiased: bool) -> np.ndarray:
        """The sorted probability transforms under the fitted rate: for the power law, the ratio powers."""
        count = len(self.width)
        rate = self.rate(distance)
        if unbiased and np.isinf(self.width).all():
            rate = rate * ((count - 1) / count)
        return np.sort(1 - np.expm1(-rate * distance) / np.expm1(-rate * self.width), axis=1)

    def simulate(self, rows: int, rng: np.random.Generator) -> np.ndarray:
        rate = self.rate(self.distance[None])
        return -np.log1p(rng.random((rows, len(self.width))) * np.expm1(-rate * self.width)) / rate


def _kolmogorov(levels: np.ndarray) -> np.ndarray:
    count = levels.shape[1]
    return np.abs(levels - (np.arange(count) + 0.5) / count).max(axis=1) + 0.5 / count


def _pearson(model: RecurrenceModel, data: Recurrences) -> tuple[float, float, float]:
    """Neighbouring intervals are merged until each cell expects five failures."""
    try:
        estimates = mle(model, data).estimates
    except DataError as error:
        raise DataError(
            "The likelihood has no finite maximum for these counts, so no test applies."
        ) from error
    order = np.argsort(data.end, kind="stable")
    expected = model.hazard_at(estimates.to_dict()).between(data.start, data.end)[order]
    cells = []
    cell, filled = 0, 0.0
    for mean in expected:
        cells.append(cell)
        filled += mean
        if filled >= LEAST_EXPECTED:
            cell, filled = cell + 1, 0.0
    merged = np.minimum(cells, max(cell - 1, 0))
    observed, expected = np.bincount(merged, data.failures[order]), np.bincount(merged, expected)
    if (degrees := len(expected) - len(estimates)) < 1:
        raise DataError(
            f"The test needs more than {len(estimates)} cells that expect five failures each, and "
            f"has {len(expected)}."
        )
    statistic = float(((observed - expected) ** 2 / expected).sum())
    return statistic, float(stats.chi2.sf(statistic, degrees)), float(stats.chi2.ppf(0.95, degrees))
