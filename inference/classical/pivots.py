"""Exact small-sample results for the power law (Chen 2004, sections 2.2 to 2.5)."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import integrate, special

from ...data import DataError, Recurrences
from ...data.errors import counted
from ...models import PowerLaw, RecurrenceModel
from ...models.events.model import EventModel
from ...models.recurrence.history import History
from ...models.recurrence.problem import PowerLawProblem
from ...models.recurrence.structure import TrendForm
from ..core.draws import tail_levels
from ..recurrence import exact


def require_exact_times(data: object) -> None:
    if not isinstance(data, Recurrences) or data.grouped:
        raise DataError(f"This needs Recurrences with exact failure times, not {data!r}.")


class FreeFailures(NamedTuple):
    """The failures that did not end a spell of observation, each with that spell's window.

    Given their number they are independent draws from the normalised intensity, whatever its level.
    """

    age: np.ndarray
    entry: np.ndarray
    end: np.ndarray

    @classmethod
    def of(cls, data: Recurrences, fewest: int = 1) -> Self:
        require_exact_times(data)
        free = (data.failures > 0) & (np.diff(data.spell, append=-1) == 0)
        if free.sum() < fewest:
            hint = " A failure that begins a break ends it too." if data.resumes.any() else ""
            raise DataError(
                f"This needs at least {counted(fewest, 'failure')} before the end of observation, and has "
                f"{free.sum()}.{hint}"
            )
        return cls(data.end[free], *(ages[data.spell[free]] for ages in data.spells[1:]))

    def log_sum(self) -> float:
        """S. Twice the shape times S is chi-square, with twice as many degrees of freedom as failures."""
        if self.entry.any() or np.all(self.age == self.end):
            raise DataError(
                "The exact results need systems watched from age 0, and a failure before the end. "
                "Use the profile likelihood."
            )
        return float(np.log(self.end / self.age).sum())


def exact_interval(model: EventModel, data: Any, name: str, level: float) -> tuple[float, float]:
    levels = np.array(tail_levels(level))
    stopped_at_failure = (
        isinstance(data, Recurrences)
        and len(data.systems) == 1
        and not data.grouped
        and data.failures[-1] > 0
    )
    form = model.traits.trend_form if isinstance(model, RecurrenceModel) else None
    if form is TrendForm.CONSTANT:
        sizes = data.n_failures + np.array([0, 0 if stopped_at_failure else 1])
        low, high = special.gammaincinv(sizes, levels) / data.exposure
    elif form is TrendForm.POWER and name == "shape":
        free = FreeFailures.of(data)
        low, high = special.gammaincinv(len(free.age), levels) / free.log_sum()
    elif form is TrendForm.POWER and stopped_at_failure and data.is_whole:
        # The scale's pivot has the same law as its posterior under the independent prior.
        posterior = exact.posterior(PowerLawProblem(PowerLaw(), data).validated())
        low, high = posterior.summary("scale", levels)["quantiles"][0]
    else:
        raise ValueError(
            "Exact intervals exist for a constant rate, the power law's shape, and its scale for one system "
            "stopped at a failure. Use method='profile'."
        )
    return float(low), float(high)


def corrected_estimates(data: Recurrences) -> pd.DataFrame:
    """The intensity, at the end of observation, is for a single system. NaN marks too few failures."""
    free = FreeFailures.of(data)
    if data.resumes.any():
        raise DataError("The corrected estimates need systems watched without a break. Use the plain ones.")
    n, m, log_sum = data.n_failures, len(free.age), free.log_sum()
    numerators = {"mle": n, "unbiased": m - 1, "modified": n - 1, "least_mse": m - 2}
    # The expected count is estimated from a Gamma variable if a failure stopped the test, else a Poisson one.
    counts = [n, n - 1, n, n - 2] if m < n else [n, n, n, n**2 / (n + 1)]
    shape = pd.Series(numerators).where(lambda values: values > 0) / log_sum
    if len(data.systems) > 1:
        likeliest = History.of(PowerLaw(), data).likeliest_shape()[0]
        shape["mle"] = likeliest
        shape["modified"] = likeliest * ((n - 1) / n)
        return shape.to_frame("shape")
    return pd.DataFrame({"shape": shape, "intensity": shape * counts / data.end.max()})


def mtbf_estimates(shape: float, scale: float, age: float) -> pd.Series:
    count = (age / scale) ** shape
    reciprocal = age / (shape * count)
    excess = (1 / shape - 1) / count
    # This integral is e^h Gamma(1/shape, h) with its overflowing factors cancelled.
    integral = integrate.quad(lambda u: np.exp((1 / shape - 1) * np.log1p(u / count) - u), 0, np.inf)[0]
    mean = reciprocal * integral
    if shape > 1:
        between_bounds = mean
    elif shape > 0.5:
        between_bounds = reciprocal * (1 + excess / 2)
    else:
        between_bounds = reciprocal * (1 + excess + 1 / (1 - excess)) / 2 if excess < 1 else np.nan
    return pd.Series({"reciprocal": reciprocal, "exact": mean, "qiao_tsokos": between_bounds}, name="mtbf")
