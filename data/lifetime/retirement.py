"""Which units have left service without failing, from the dates on which they were last seen."""

import numpy as np

from ..errors import warn

ROUND_SHARE = 0.05
"""Where units are visited in turn, a round of visits is taken to last at most this share of the records."""


def retired_by_date(
    last_day: np.ndarray, failed: np.ndarray, first_day: float, census_day: float = np.nan
) -> np.ndarray:
    """Days are whole numbers. `census_day` is one on which every unit in service is known to be listed."""
    days, seen = np.unique(last_day[~failed], return_counts=True)
    if not len(days):
        return np.zeros(len(failed), dtype=bool)
    round_began = last_day.max() - ROUND_SHARE * (last_day.max() - first_day)
    ends_in_a_census = seen[-1] > seen[:-1].max(initial=0) and days[-1] >= round_began
    if days[-1] == census_day or ends_in_a_census:
        return ~failed & (last_day < days[-1])
    retired = ~failed & (last_day < round_began)
    if retired.sum() > seen.sum() / 2:
        warn(
            f"{retired.sum():,} of the {seen.sum():,} rows without a failure were last seen long before the "
            "records end, so forecasts take them to be retired. If they are not, name a column of ones and "
            "zeros with retired=."
        )
    return retired
