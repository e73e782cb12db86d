"""Which units have left service without failing, from the dates on which they were last seen."""

import numpy as np

from ..errors import warn

ROUND_SHARE = 0.05
"""Where units are visited in turn, a round of visits is taken to last at most this share of the records."""
CENSUS_SHARE = 0.8
"""If so many of the last round's units share its last day, they were all listed on that day."""


def retired_by_date(last_day: np.ndarray, failed: np.ndarray, first_day: float, as_of: float) -> np.ndarray:
    """Days are whole numbers. The records end on the day `as_of` or, if that is NaN, on the last one seen."""
    end = np.fmax(last_day.max(), as_of)
    recent = ~failed & (last_day >= end - ROUND_SHARE * (end - first_day))
    final_day = last_day[recent].max(initial=-np.inf)
    if recent.any() and np.mean(last_day[recent] == final_day) >= CENSUS_SHARE:
        recent &= last_day == final_day
    retired = ~failed & ~recent
    if retired.sum() > recent.sum():
        warn(
            f"{retired.sum():,} of the {(~failed).sum():,} rows without a failure were last seen well before "
            "the records end, so forecasts take them to be retired. If they are not, name a column of ones "
            "and zeros with retired=."
        )
    return retired
