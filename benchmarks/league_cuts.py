"""Real records as they stood at a past date, with the failures that came after."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from priorzoo import data
from priorzoo.data.datasets import BACKBLAZE, dated_drives

ROOT = Path(__file__).resolve().parent.parent
TABLES = Path(os.environ.get("PRIORZOO_REFERENCE", ROOT.parent / "shared"), "data", "tables")
REPAIR_TABLES = [
    "amc_car",
    "braking_grids",
    "cgd",
    "crow_three_systems",
    "grampus",
    "halfbeak",
    "musa_sys1",
    "proschan_aircon",
    "tohma_grouped",
    "trucks",
]
DATES = pd.date_range("2013-10-01", "2015-09-30", periods=10).normalize()
DAYS_AHEAD, HOURS = 182, 24
SHARE_AHEAD, STEPS_BACK = 0.2, (1, 2)
"""A log is cut so many horizons before each system's end. The horizon is that share of the median end."""


class Cut(NamedTuple):
    """The failures that `happened` within the `horizon`, by group or system. `options` go to a forecast."""

    name: str
    data: object
    horizon: float
    happened: pd.Series
    options: dict
    failure_days: pd.Series | None = None


def backblaze(date, days_ahead=DAYS_AHEAD):
    """Each drive is forecast until it was really retired. It is taken to age evenly between its readings."""
    drives = BACKBLAZE.table(dated_drives).astype({"time": float, "entry": float, "failed": bool})
    day = (date - pd.Timestamp(0)).days
    drives = drives[drives["first_day"] <= day].reset_index(drop=True)
    in_service = drives["last_day"] > day
    pace = (drives["time"] - drives["entry"]) / (drives["last_day"] - drives["first_day"]).clip(lower=1)
    age = drives["time"].mask(in_service, drives["entry"] + pace * (day - drives["first_day"]))
    lives = data.Lifetimes(
        age,
        failed=drives["failed"] & ~in_service,
        retired=~drives["failed"] & ~in_service,
        entry=drives["entry"],
        group=drives["group"],
        unit="hours",
    )
    fails = in_service & drives["failed"] & (drives["last_day"] <= day + days_ahead)
    last_day = _last_days(drives[in_service], fails, day + days_ahead).reindex(drives.index, fill_value=day)
    retire_at = np.maximum(age + pace * (last_day - day), 1e-9).to_numpy()
    happened = fails[in_service].groupby(drives["group"]).sum()
    failure_days = (drives["last_day"] - day)[fails]
    return Cut(
        f"{date:%Y-%m-%d}", lives, HOURS * days_ahead, happened, {"retire_at": retire_at}, failure_days
    )


def _last_days(drives, fails, end):
    """A drive that failed borrows the last day of a random one of its group that outlasted it."""
    last_day, rng = drives["last_day"].clip(upper=end), np.random.default_rng(0)
    for _, members in drives.groupby("group"):
        lost = members.index[fails[members.index]]
        donors = np.sort(last_day[members.index.difference(lost)])
        donors = donors if len(donors) else np.array([end])
        first = np.searchsorted(donors, last_day[lost]).clip(max=len(donors) - 1)
        last_day[lost] = np.maximum(donors[rng.integers(first, len(donors))], last_day[lost])
    return last_day


def lanl_logs():
    """Each cluster is one system, in days from its first failure. A node that never failed has no record."""
    failures = pd.read_csv(TABLES / "lanl_failures.csv.gz", parse_dates=["failure_time"])
    for system, times in failures.groupby("system")["failure_time"]:
        days = np.sort((times - times.min()) / pd.Timedelta(days=1))
        yield f"LANL {system}", data.Recurrences(days[days > 0], unit="days")


def repair_logs():
    yield "musa", data.musa()
    yield "valve_seats", data.valve_seats()
    years = pd.read_csv(TABLES / "coal_disasters.csv")["decimal_year"] - 1851
    yield "coal_disasters", data.Recurrences.from_times(years, end=1963 - 1851)
    for name in REPAIR_TABLES:
        yield name, data.read_recurrences(TABLES / f"{name}.csv")


def cuts_of(name, log):
    ends = log.windows[1]
    horizon = SHARE_AHEAD * np.median(ends)
    horizon = np.round(horizon) if log.grouped else horizon
    labels = np.array(log.systems)[log.system]
    for steps in STEPS_BACK:
        cut = (ends - steps * horizon)[log.system]
        before = log.end <= cut if log.grouped else log.start < cut
        end, failures = np.minimum(log.end, cut), log.failures * (log.end <= cut)
        outcome = {"failures" if log.grouped else "failed": failures[before]}
        earlier = data.Recurrences(start=log.start[before], end=end[before], system=labels[before], **outcome)
        is_ahead = (log.end > cut) & (log.end <= cut + horizon * (1 + 1e-12))
        happened = pd.Series(log.failures * is_ahead).groupby(labels).sum()[list(earlier.systems)]
        yield Cut(f"{name}, {steps} back", earlier, horizon, happened, {})
