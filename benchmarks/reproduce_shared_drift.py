"""One factor of drift for all drive models, against one for each, at dates between those of the league."""

import warnings
from functools import reduce

import numpy as np
import pandas as pd
from reproduce_league import scores
from scipy import stats

from priorzoo import inference, models

import league_cuts

DATES = (league_cuts.DATES[:-1] + league_cuts.DATES.diff()[1:] / 2).normalize()
DAYS_AHEAD = (182, 91)
TOP_LEVEL, MOST_FAILURES, KNOTS = 0.9995, 5000, 120


def masses(forecast):
    """From zero failures up, by interpolating its distribution function."""
    top = min(forecast.ppf(TOP_LEVEL), MOST_FAILURES) + 1
    knots = np.unique([0, *np.geomspace(1, top, KNOTS).round()])
    return np.diff(np.interp(np.arange(top + 1), knots, forecast.cdf(knots)), prepend=0)


def independent_sum(forecasts):
    total = reduce(np.convolve, map(masses, forecasts))
    return stats.rv_discrete(values=(np.arange(len(total)), total / total.sum()))


def play(date):
    cuts = [league_cuts.backblaze(date, days) for days in DAYS_AHEAD]
    fit = inference.fit(models.glfp_ladder()["+defective"], cuts[0].data, chains=2)
    for cut in cuts:
        of_groups = [fit.forecast(cut.horizon, group=label, **cut.options) for label in cut.happened.index]
        forecasts = {"shared": fit.forecast(cut.horizon, **cut.options), "own": independent_sum(of_groups)}
        for name, forecast in forecasts.items():
            yield {"factor": name} | scores(forecast, cut.happened.sum())


def main():
    warnings.simplefilter("ignore", UserWarning)
    by_factor = pd.DataFrame([row for date in DATES for row in play(date)]).groupby("factor")
    print(by_factor.agg({"count": "size", "held": "sum", "width": "median", "log score": "mean"}).round(2))


if __name__ == "__main__":
    main()
