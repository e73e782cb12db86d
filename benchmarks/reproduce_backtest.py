"""Cut the Backblaze records at past dates, forecast a year, and compare with what happened.

Each date's `drift` is the one that best explains the half-year before it, as forecast from the cut before.
Three things do come from after a cut: the day on which each drive was retired, its hours of running per day,
and the choice of the 44 drive models, which had three failures by the end of the records.
"""

import warnings

import numpy as np
import pandas as pd

from priorzoo import data, inference, models
from priorzoo.data.lifetime.datasets import BACKBLAZE, FEWEST_FAILURES, dated_drives

DATES = ["2013-09-30", "2014-03-31", "2014-09-30", "2015-03-31"]
YEAR, HOURS = 366, 24
DRIFTS = np.arange(0, 1.3, 0.25)
LEVEL = 0.9


def dated_records():
    return BACKBLAZE.table(dated_drives).astype({"time": float, "entry": float, "failed": bool})


class Cut:
    """The records as they stood on a date, the largest GLFP fitted to them, and what came after."""

    def __init__(self, drives, date):
        self.day = (pd.Timestamp(date) - pd.Timestamp(0)).days
        drives = drives[drives["first_day"] <= self.day].reset_index(drop=True)
        in_service = drives["last_day"] > self.day
        # Only the first and last readings are known, so a drive is taken to age evenly between them.
        pace = (drives["time"] - drives["entry"]) / (drives["last_day"] - drives["first_day"]).clip(lower=1)
        age = drives["time"].mask(in_service, drives["entry"] + pace * (self.day - drives["first_day"]))
        self.drives = drives.assign(age=age, pace=pace, in_service=in_service)
        self.lives = data.Lifetimes(
            age,
            failed=drives["failed"] & ~in_service,
            retired=~drives["failed"] & ~in_service,
            entry=drives["entry"],
            group=drives["group"],
        )
        self.fit = inference.fit(models.glfp_ladder()["+defective"], self.lives)

    def failed_within(self, days):
        drives = self.drives
        return drives["in_service"] & drives["failed"] & (drives["last_day"] <= self.day + days)

    def ages_at_retirement(self, days):
        """A drive that failed borrows the last day of a random one of its group that outlasted it."""
        drives, failed, rng = self.drives, self.failed_within(days), np.random.default_rng(0)
        last_day = drives["last_day"].clip(upper=self.day + days)
        for _, members in drives[drives["in_service"]].groupby("group"):
            lost = members.index[failed[members.index]]
            donors = np.sort(last_day[members.index.difference(lost)])
            donors = donors if len(donors) else np.array([self.day + days])
            first = np.searchsorted(donors, last_day[lost]).clip(max=len(donors) - 1)
            last_day[lost] = np.maximum(donors[rng.integers(first, len(donors))], last_day[lost])
        return np.maximum(drives["age"] + drives["pace"] * (last_day - self.day), 1e-9).to_numpy()

    def by_group(self, days, drift):
        """For each group with a drive in service: the count that happened, and its forecast."""
        retire_at, drives = self.ages_at_retirement(days), self.drives
        happened = self.failed_within(days)[drives["in_service"]].groupby(drives["group"]).sum()
        return {
            group: (count, self.fit.forecast(HOURS * days, group=group, retire_at=retire_at, drift=drift))
            for group, count in happened.items()
        }

    def likeliest_drift(self, days):
        def log_score(drift):
            found = self.by_group(days, drift).values()
            return sum(np.log(max(forecast.pmf(count), 1e-12)) for count, forecast in found)

        return max(DRIFTS, key=log_score)


def in_words(forecast):
    low, high = forecast.interval(LEVEL)
    return f"{forecast.median():,.0f} ({low:,.0f} to {high:,.0f})"


def group_table(cut, drift):
    rows = {
        group: (count, forecast.median(), *forecast.interval(LEVEL))
        for group, (count, forecast) in cut.by_group(YEAR, drift).items()
    }
    table = pd.DataFrame.from_dict(rows, "index", columns=["happened", "median", "lower", "upper"])
    earlier = (cut.drives["failed"] & ~cut.drives["in_service"]).groupby(cut.drives["group"]).sum()
    return table.assign(earlier=earlier, holds=table["happened"].between(table["lower"], table["upper"]))


def backtest(cut, drift):
    fit, horizon, retire_at = cut.fit, HOURS * YEAR, cut.ages_at_retirement(YEAR)
    plain, drifting = group_table(cut, 0.0), group_table(cut, drift)
    print(f"\n{cut.lives}. {fit.diagnostics()}\nMissed without drift:\n{plain[~plain['holds']].to_string()}")
    return {
        "drives in service": f"{cut.drives['in_service'].sum():,}",
        "failed in the year": f"{cut.failed_within(YEAR).sum():,}",
        "forecast, if none is retired": in_words(fit.forecast(horizon)),
        "given the real retirements": in_words(fit.forecast(horizon, retire_at=retire_at)),
        "groups held": f"{plain['holds'].sum()} of {len(plain)}",
        "misses that were too low": (plain["happened"] > plain["upper"]).sum(),
        "misses with few earlier failures": (~plain["holds"] & (plain["earlier"] < FEWEST_FAILURES)).sum(),
        "drift learnt": drift,
        "with that drift": in_words(fit.forecast(horizon, retire_at=retire_at, drift=drift)),
        "groups held with it": f"{drifting['holds'].sum()} of {len(drifting)}",
    }


def main():
    warnings.filterwarnings("ignore", "The forecast comes mostly from the prior")
    drives, columns = dated_records(), {}
    earlier = Cut(drives, DATES[0])
    for date in DATES[1:]:
        cut = Cut(drives, date)
        columns[date] = backtest(cut, earlier.likeliest_drift(cut.day - earlier.day))
        earlier = cut
    print(f"\n{pd.DataFrame(columns).to_string()}")


if __name__ == "__main__":
    main()
