"""The Nelson-Aalen estimate of the mean cumulative number of failures per system."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from ...data import DataError, Recurrences
from ...data.errors import warn
from ...models.recurrence.history import Gaps, History
from ..core.draws import tail_levels
from ..questions.arguments import ages
from ..scoring.loo import chunks


def mcf(
    data: Recurrences, at: ArrayLike | None = None, *, variance: str | None = None, level: float = 0.95
) -> pd.DataFrame:
    """The mean cumulative function: the mean number of failures of a system by each age, without a model.

    It counts from the earliest entry, and is NaN outside the ages observed. Grouped failures count at the end
    of their interval.

    Args:
        data: The histories.
        at: The ages. By default, those of the failures.
        variance: "robust" (Lawless and Nadeau 1995) allows for systems that differ, and is the default for a
            fleet. "poisson" is that for one system.
        level: The confidence of the band.

    Returns:
        By age, the `mcf` with its standard error and a band on the log scale.

    Examples:
        >>> inference.mcf(data.valve_seats(), at=[500])["mcf"].round(2).tolist()
        [0.81]
    """
    if not isinstance(data, Recurrences):
        raise DataError(f"mcf takes Recurrences, not {type(data).__name__}.")
    variance = variance or ("robust" if len(data.systems) > 1 else "poisson")
    if variance not in ("robust", "poisson") or (variance == "robust" and len(data.systems) == 1):
        raise ValueError(
            f"variance must be 'poisson' or, for two or more systems, 'robust', not {variance!r}."
        )
    owner, start, end = History(Gaps.of(data).informative(), len(data.systems)).stretches
    reached = np.maximum.accumulate(end[np.argsort(start)])
    if np.any(np.sort(start)[1:] > reached[:-1]):
        warn(
            "At some ages no system was watched. The curve leaves out the failures there, so it is "
            "too low after."
        )

    def watched(times: np.ndarray) -> np.ndarray:
        return np.searchsorted(np.sort(start), times) - np.searchsorted(np.sort(end), times)

    failing = data.failures > 0
    times, step = np.unique(data.end[failing], return_inverse=True)
    at_risk, counts = watched(times), np.bincount(step, data.failures[failing], len(times))
    variances = np.cumsum(counts / at_risk**2)
    if variance == "robust" and len(times):
        variances = np.zeros(len(times))
        for systems in chunks(np.arange(len(data.systems)), len(times)):
            residuals = np.zeros((len(systems), len(times)))
            stretches = np.isin(owner, systems)
            is_watched = (start[stretches, None] < times) & (times <= end[stretches, None])
            np.add.at(residuals, owner[stretches] - systems[0], is_watched * -counts / at_risk)
            own = np.isin(data.system[failing], systems)
            rows = data.system[failing][own] - systems[0]
            np.add.at(residuals, (rows, step[own]), data.failures[failing][own])
            variances += (np.cumsum(residuals / at_risk, axis=1) ** 2).sum(axis=0)

    asked = times if at is None else ages(at)[0]
    place = np.searchsorted(times, asked, side="right")
    known = (asked >= start.min()) & (asked <= end.max())
    curve, se = (
        np.where(known, np.append(0.0, values)[place], np.nan)
        for values in (np.cumsum(counts / at_risk), np.sqrt(variances))
    )
    factor = np.exp(special.ndtri(tail_levels(level)[1]) * se / np.where(curve > 0, curve, 1.0))
    return pd.DataFrame(
        {
            "time": asked,
            "at_risk": watched(asked),
            "mcf": curve,
            "se": se,
            "lower": curve / factor,
            "upper": curve * factor,
        }
    )
