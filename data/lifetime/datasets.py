"""Published lifetimes, and a simulated fleet for use without a network."""

import numpy as np
import pandas as pd

from ..bundle import FOLDER
from ..download import Download
from .container import Lifetimes
from .reader import read_lifetimes

BACKBLAZE = Download(
    "https://raw.githubusercontent.com/emittman/BB_data_analysis/"
    "5c5ec61a9a316623873c3a7219d55d527bc353c3/BB_data/clean_unit_summaries.rds",
    "13de7eda9f5d1aa664ea2426bff7c57d1af34b3510b533e307c59e44e1292229",
)
FEWEST_FAILURES = 3


def generator_fans() -> Lifetimes:
    """70 fans of diesel generators, in hours. Nelson (1982).

    Returns:
        The lives.

    Examples:
        >>> data.generator_fans()
        Lifetimes(70 units, 12 failures, 1 group, ages 0 to 11,500 hours)
    """
    return read_lifetimes(pd.read_csv(FOLDER / "generator_fans.csv"), unit="hours")


def motor_insulation() -> Lifetimes:
    """40 motor insulations, in hours, tested at four values of `celsius`. Nelson and Hahn (1972).

    Returns:
        The lives, with that covariate.

    Examples:
        >>> data.motor_insulation().covariates["celsius"].unique().tolist()
        [150.0, 170.0, 190.0, 220.0]
    """
    return read_lifetimes(pd.read_csv(FOLDER / "motor_insulation.csv"), unit="hours", covariates=["celsius"])


def backblaze() -> Lifetimes:
    """74,981 hard drives of the 44 models with three or more failures, 2013 to March 2016, in hours.

    The data are Backblaze's, summarised by Mittman and Lewis-Beck. They are downloaded once. A drive that has
    not failed is retired if it is missing from the last day of the records.

    Returns:
        The lives, with a group for each drive model.

    Examples:
        >>> data.backblaze().n_failures
        4636
    """
    drives = BACKBLAZE.table(dated_drives)
    retired = ~drives["failed"] & (drives["last_day"] < drives["last_day"].max())
    lives = drives.drop(columns=["first_day", "last_day"]).assign(retired=retired)
    return read_lifetimes(lives, unit="hours")


def dated_drives(summaries: pd.DataFrame) -> pd.DataFrame:
    """With the days, since 1970, on which each was first and last seen."""
    days = {"first_day": summaries["start_date"], "last_day": summaries["end_date"]}
    ages = {"time": summaries["endtime"], "entry": summaries["starttime"], "failed": summaries["failed"] > 0}
    drives = pd.DataFrame({"group": summaries["model_name"].astype(str), **ages, **days})
    return drives[drives.groupby("group")["failed"].transform("sum") >= FEWEST_FAILURES]


def simulated_fleet(units: int = 6000, groups: int = 8, seed: int = 0) -> Lifetimes:
    """Made-up drives with early failures and wear-out, in groups of very different sizes.

    A quarter were already in service when records began, so only their survivors are seen.

    Args:
        units: About how many drives.
        groups: How many drive models.
        seed: The same seed gives the same fleet.

    Returns:
        The lives, in hours.

    Examples:
        >>> len(data.simulated_fleet(600, groups=3).groups)
        3
    """
    rng = np.random.default_rng(seed)
    defective = 1 / (1 + np.exp(-rng.normal(-3.2, 0.7, groups)))
    scale = rng.lognormal(np.log(55_000), 0.35, groups)
    shape = rng.lognormal(np.log(3.5), 0.2, groups)
    share = np.geomspace(1, 0.02, groups)
    made = 3 * units  # Some fail before the records begin.
    group = rng.choice(groups, made, p=share / share.sum())
    wearout = scale[group] * rng.weibull(shape[group])
    early = 2000 * rng.weibull(0.9, made)
    is_defective = rng.random(made) < defective[group]
    life = np.ceil(np.where(is_defective, np.minimum(early, wearout), wearout))
    is_late = rng.random(made) < 0.25
    entry = np.where(is_late, rng.integers(1, 20_000, made), 0)
    end = entry + rng.integers(2000, 35_000, made)
    seen = np.flatnonzero(life > entry)[:units]
    labels = [f"simulated {number + 1}" for number in group[seen]]
    time = np.minimum(life, end)
    failed = life <= end
    return Lifetimes(time[seen], failed=failed[seen], entry=entry[seen], group=labels, unit="hours")
