"""Published data sets, and simulated ones for use without a network."""

from pathlib import Path

import numpy as np
import pandas as pd

from .degradation.container import Degradation
from .degradation.reader import read_degradation
from .download import Download
from .expression.containers import Counts
from .lifetime.container import Lifetimes
from .lifetime.reader import read_lifetimes
from .recurrence.container import Recurrences
from .recurrence.reader import read_recurrences

BUNDLE = Path(__file__).parent / "bundle"
BACKBLAZE = Download(
    "https://raw.githubusercontent.com/emittman/BB_data_analysis/"
    "5c5ec61a9a316623873c3a7219d55d527bc353c3/BB_data/clean_unit_summaries.rds",
    "13de7eda9f5d1aa664ea2426bff7c57d1af34b3510b533e307c59e44e1292229",
)
FEWEST_FAILURES = 3
PASCHOLD = Download(
    "https://raw.githubusercontent.com/jarad/Paschold2012/9d6f0b8dcf5170656c0e00df02f8ae78412c2032/data/Paschold2012.rda",
    "386030eb3b6d15035aee3ddf8dbdcfffba647855a1d6b7ffbb0c18a502c71d7d",
)
GENOTYPES = {"B73": (1, 0, 0), "B73xMo17": (0, 1, 1), "Mo17": (-1, 0, 0), "Mo17xB73": (0, 1, -1)}
EFFECT_SDS = (0.2, 0.06, 0.03, 0.1)
"""Of the simulated coefficients after the intercept, on the log2 scale."""
LARGE_SHARE, LARGE_FACTOR = 0.1, 7


def musa() -> Recurrences:
    """38 software failures, in seconds, stopped at the last. Musa (1979), as tabled by Chen (2004).

    Returns:
        The history.

    Examples:
        >>> data.musa()
        Recurrences(38 failures, 1 system, ages 0 to 67,344 seconds)
    """
    return read_recurrences(pd.read_csv(BUNDLE / "musa.csv"), unit="seconds")


def valve_seats() -> Recurrences:
    """Valve-seat replacements in 41 diesel engines, in days. Nelson and Doganaksoy (1989).

    Returns:
        The histories.

    Examples:
        >>> data.valve_seats()
        Recurrences(48 failures, 41 systems, ages 0 to 761 days)
    """
    return read_recurrences(pd.read_csv(BUNDLE / "valve_seats.csv", dtype={"system": str}), unit="days")


def generator_fans() -> Lifetimes:
    """70 fans of diesel generators, in hours. Nelson (1982).

    Returns:
        The lives.

    Examples:
        >>> data.generator_fans()
        Lifetimes(70 units, 12 failures, 1 group, ages 0 to 11,500 hours)
    """
    return read_lifetimes(pd.read_csv(BUNDLE / "generator_fans.csv"), unit="hours")


def lasers() -> Degradation:
    """15 lasers' percent rise in current, every 250 hours. They fail at 10. Meeker and Escobar (1998).

    Returns:
        The readings.

    Examples:
        >>> data.lasers()
        Degradation(255 readings, 15 units, ages 0 to 4,000 hours)
    """
    return read_degradation(pd.read_csv(BUNDLE / "lasers.csv", dtype={"unit": str}))


def motor_insulation() -> Lifetimes:
    """40 motor insulations, in hours, tested at four values of `celsius`. Nelson and Hahn (1972).

    Returns:
        The lives, with that covariate.

    Examples:
        >>> data.motor_insulation().covariates["celsius"].unique().tolist()
        [150.0, 170.0, 190.0, 220.0]
    """
    return read_lifetimes(pd.read_csv(BUNDLE / "motor_insulation.csv"), unit="hours", covariates=["celsius"])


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


def _heterosis_design() -> pd.DataFrame:
    """Two parents and their two crosses. The last two of four replicates are on a second flow cell."""
    rows = {
        f"{name}_{replicate}": (1, *codes, replicate > 2)
        for name, codes in GENOTYPES.items()
        for replicate in (1, 2, 3, 4)
    }
    coefficients = ["intercept", "parental_hd", "hybrid", "hybrid_hd", "flow_cell"]
    return pd.DataFrame.from_dict(rows, orient="index", dtype=float, columns=coefficients)


def maize() -> Counts:
    """36,821 genes with any read in 16 samples of maize root, with the design of Mittman (2017).

    The data are from Paschold et al. (2012), packaged by Niemi. They are downloaded once. `parental_hd` is
    half the difference between the two parents, `hybrid_hd` the same for their two hybrids, and `hybrid` the
    hybrids' mean less the parents'.

    Returns:
        The counts.

    Examples:
        >>> data.maize().values.shape
        (36821, 16)
    """
    return Counts(PASCHOLD.table(_totals), _heterosis_design())


def _totals(content: dict[str, pd.DataFrame]) -> pd.DataFrame:
    long = content["Paschold2012"]
    long["sample"] = long["genotype"] + "_" + long["replicate"]
    table = long.pivot(index="GeneID", columns="sample", values="total")
    table = table.loc[long["GeneID"].unique()].astype(float)
    return table.loc[table.any(axis=1), _heterosis_design().index]


def simulated_hybrids(genes: int = 2000, seed: int = 0) -> Counts:
    """Made-up counts with the design of `maize`. Most effects are small, and a tenth are large.

    Args:
        genes: How many genes.
        seed: The same seed gives the same counts.

    Returns:
        The counts.

    Examples:
        >>> data.simulated_hybrids(200).values.shape
        (200, 16)
    """
    rng = np.random.default_rng(seed)
    design = _heterosis_design()
    effects = rng.normal(size=(genes, len(EFFECT_SDS))) * EFFECT_SDS
    is_large = rng.random(effects.shape) < LARGE_SHARE
    effects[is_large] *= LARGE_FACTOR
    intercepts = rng.normal(7, 2, genes)
    means = 2 ** (np.column_stack([intercepts, effects]) @ design.to_numpy().T)
    dispersion = rng.lognormal(np.log(0.03), 0.6, (genes, 1))
    size = 1 / dispersion
    reads = rng.poisson(means * rng.gamma(size, 1 / size, means.shape))
    names = [f"simulated{number + 1}" for number in range(genes)]
    return Counts(pd.DataFrame(reads, names, design.index), design)
