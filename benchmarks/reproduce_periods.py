"""The monthly forecast and `at_risk` on Backblaze's drives, at the league's ten dates."""

import sys
import warnings

import numpy as np
import pandas as pd

from priorzoo import inference, models

import league_cuts

MONTHS, QUARTER, LEAST_HELD = 6, 91, 0.85


def play(date):
    """Each drive is forecast for its real time in service. The ranking knows nothing of that."""
    cut = league_cuts.backblaze(date)
    fit = inference.fit(models.glfp_ladder()["+defective"], cut.data, chains=2)
    edges = np.linspace(0, league_cuts.DAYS_AHEAD, MONTHS + 1)
    table = fit.forecast_by_period(league_cuts.HOURS * edges, **cut.options)
    seen = np.histogram(cut.failure_days - 0.5, edges)[0]
    ranked = fit.at_risk(league_cuts.HOURS * QUARTER)
    fails, tenth = cut.failure_days.index[cut.failure_days <= QUARTER], len(ranked) // 10
    return {
        "months held": np.sum((table["lower"] <= seen) & (seen <= table["upper"])),
        "totals held": np.sum(
            (table["total_lower"] <= seen.cumsum()) & (seen.cumsum() <= table["total_upper"])
        ),
        "width": np.median((table["upper"] - table["lower"]) / (seen + 1)),
        "failures": len(fails),
        "by at_risk": fails.isin(ranked.index[:tenth]).sum(),
        "by age": fails.isin(ranked["age"].nlargest(tenth).index).sum(),
    }


def main():
    warnings.simplefilter("ignore", UserWarning)
    rows = pd.DataFrame({f"{date:%Y-%m-%d}": play(date) for date in league_cuts.DATES}).T
    print(rows.round(2).to_string())
    held = rows[["months held", "totals held"]].sum() / (MONTHS * len(rows))
    found = rows[["by at_risk", "by age"]].sum() / rows["failures"].sum()
    print(pd.concat([held, found]).map("{:.0%}".format).to_string())
    if held.min() < LEAST_HELD:
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
