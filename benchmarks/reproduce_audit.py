"""What the commands say about files whose truth is known. Arguments: files of each kind, and a first seed."""

import multiprocessing
import os
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, stats

from priorzoo.report import cli
from priorzoo.report.commands.run import run

FILES, FIRST_SEED = 100, 1000
LEAST_COVERAGE, MOST_FALSE_TRENDS = 0.82, 0.09
HORIZON = 500.0
SYSTEMS, MEAN_FAILURES, MEAN_END = 12, 8.0, 3000.0
TAILS = (0.05, 0.95)


class File(NamedTuple):
    """`estimand` is the true B10 or MTBF. `futures` are draws of the failures to come; the first happens.

    Both are of one `group`, if it is named.
    """

    command: str
    table: pd.DataFrame
    estimand: float
    futures: np.ndarray
    flags: tuple[str, ...] = ()
    group: str | None = None


def lives(law, units, end, rng, share=1.0, inspections=None):
    """Only a `share` of the units can fail. Each is watched to an age between the two of `end`."""
    life = np.where(rng.random(units) < share, law.rvs(units, random_state=rng), np.inf)
    end = rng.uniform(*end, units)
    failed = life <= end
    if inspections is None:
        table = pd.DataFrame({"hours": np.minimum(life, end), "failed": failed.astype(int)})
    else:
        step = end / inspections
        found = np.ceil(life / step) * step
        table = pd.DataFrame(
            {"lower": np.where(failed, found - step, end), "upper": np.where(failed, found, np.inf)}
        )
        table = table.round(6)
    running = end[~failed]
    risk = share * (law.cdf(running + HORIZON) - law.cdf(running)) / (1 - share * law.cdf(running))
    futures = (rng.random((1000, len(running))) < risk).sum(axis=1)
    return File("lifetimes", table, law.ppf(0.1 / share) if share > 0.1 else np.inf, futures)


def unlike_shapes(rng):
    """A small group that wears out, beside a large one that does not."""
    steady, worn = (
        lives(weibull(1, 40_000), 500, (600, 1200), rng),
        lives(weibull(4, 1800), 130, (600, 1200), rng),
    )
    table = pd.concat([steady.table.assign(base="A"), worn.table.assign(base="D")])
    return worn._replace(table=table, flags=("--group", "base"), group="D")


def late_entry(rng):
    """Only the units that survived to their entry are in the file."""
    file = lives(weibull(2, 3000), 250, (2000, 3000), rng)
    table = file.table.assign(entry=rng.uniform(0, 1500, 250) * (rng.random(250) < 0.7))
    return file._replace(table=table[table["hours"] > table["entry"]])


def with_counts(rng):
    """Ages to the nearest ten hours, with a row for each age."""
    file = lives(weibull(1.5, 6000), 1000, (1500, 1500), rng)
    table = file.table.assign(hours=file.table["hours"].round(-1).clip(lower=5))
    return file._replace(table=table.value_counts().reset_index())


def with_covariate(rng):
    """Life halves with each 10 degrees. The estimand is at the coolest site."""
    sites = {
        heat: lives(weibull(2, 6000 / 2 ** (heat / 10 - 3)), 60, (800, 2000), rng) for heat in (30, 40, 50)
    }
    table = pd.concat([file.table.assign(celsius=heat) for heat, file in sites.items()])
    futures = sum(file.futures for file in sites.values())
    return sites[30]._replace(
        table=table, futures=futures, flags=("--predictors", "celsius", "--at", "celsius=30")
    )


def with_modes(rng, units=150):
    """Surges and wear compete."""
    laws = {"surge": weibull(0.8, 15_000), "wear": weibull(3, 3000)}
    ages, end = (
        np.array([law.rvs(units, random_state=rng) for law in laws.values()]),
        rng.uniform(1000, 2500, units),
    )
    life = ages.min(axis=0)
    failed = life <= end
    mode = np.where(failed, np.array(list(laws))[ages.argmin(axis=0)], "")
    table = pd.DataFrame({"hours": np.minimum(life, end), "failed": failed.astype(int), "mode": mode})

    def log_survival(age):
        return sum(law.logsf(age) for law in laws.values())

    risk = -np.expm1(log_survival(end[~failed] + HORIZON) - log_survival(end[~failed]))
    b10 = optimize.brentq(lambda age: log_survival(age) - np.log(0.9), 1, 1e5)
    return File(
        "lifetimes", table, b10, (rng.random((1000, len(risk))) < risk).sum(axis=1), ("--mode", "mode")
    )


def step_stress(rng, units=60):
    """At 600 hours, heat makes units age four times as fast. The estimand is in the cool."""
    life = weibull(2, 2000).rvs(units, random_state=rng)
    age = np.where(life < 600, life, 600 + (life - 600) / 4)
    cool = pd.DataFrame(
        {"id": range(units), "start": 0, "stop": age.clip(max=600), "failed": age < 600, "hot": 0}
    )
    hot = cool.assign(start=600, stop=age.clip(max=900), failed=age < 900, hot=1)[age >= 600]
    risk = 1 - weibull(2, 2000).sf(1800 + 4 * HORIZON) / weibull(2, 2000).sf(1800)
    flags = ("--predictors", "hot", "--at", "hot=0")
    futures = rng.binomial(np.sum(age >= 900), risk, 1000)
    return File("lifetimes", pd.concat([cool, hot]), weibull(2, 2000).ppf(0.1), futures, flags)


def right_truncated(rng):
    """Only the units that failed before the records ended are in the file."""
    life, seen_by = weibull(2, 2000).rvs(200, random_state=rng), rng.uniform(500, 4000, 200)
    table = pd.DataFrame({"hours": life, "seen_by": seen_by})[life < seen_by]
    return File("lifetimes", table, weibull(2, 2000).ppf(0.1), np.zeros(1000))


def bathtub(rng):
    """No plain family has this hazard, so the spline may be needed."""
    law = stats.exponweib(0.2, 3.0, scale=3000)
    return lives(law, 200, (2000, 3500), rng)


def stepped(rng, rates=(0.03, 0.01)):
    """One system, whose rate falls to a third at some age."""
    change = rng.uniform(0.3, 0.7) * MEAN_END
    spans = zip(rates, (0, change), (change, MEAN_END), strict=True)
    ages = np.sort(
        np.concatenate(
            [rng.uniform(low, high, rng.poisson(rate * (high - low))) for rate, low, high in spans]
        )
    )
    table = pd.DataFrame({"hours": [*ages, MEAN_END], "failed": [1] * len(ages) + [0]})
    return File("repairs", table, 1 / rates[1], rng.poisson(rates[1] * HORIZON, 1000))


def worn(rng, units=15, threshold=10.0):
    """Lines from 0, at log-normal rates, read eight times."""
    law, ages = stats.lognorm(0.3, scale=0.004), np.arange(250, 2001, 250)
    rates = law.rvs(units, random_state=rng)
    wear = np.outer(rates, ages) + rng.normal(0, 0.3, (units, len(ages)))
    table = pd.DataFrame(
        {"unit": np.arange(units).repeat(len(ages)), "hours": np.tile(ages, units), "wear": wear.ravel()}
    )
    reaching = np.sum((wear[:, -1] < threshold) & (rates * (ages[-1] + HORIZON) >= threshold))
    return File(
        "degradation", table, threshold / law.ppf(0.9), np.full(1000, reaching), ("--threshold", "10")
    )


def counted_by_period(rng, shape=0.75, failures=60, periods=12):
    """One system, whose failures are only counted."""
    edges = np.linspace(0, MEAN_END, periods + 1)
    counts = rng.poisson(np.diff(failures * (edges / MEAN_END) ** shape))
    table = pd.DataFrame({"start": edges[:-1], "end": edges[1:], "failures": counts})
    futures = rng.poisson(failures * ((1 + HORIZON / MEAN_END) ** shape - 1), 1000)
    return File("repairs", table, MEAN_END / (failures * shape), futures)


def fleet(shape, rng, spread=0.0, systems=SYSTEMS, failures=MEAN_FAILURES, older_are_worse=False):
    """Power laws of one shape, whose levels differ by a log-normal factor."""
    end = np.sort(rng.uniform(1000, 5000, systems))
    factor = rng.lognormal(-(spread**2) / 2, spread, systems)
    level = failures * (np.sort(factor) if older_are_worse else factor) / MEAN_END**shape
    rows = []
    for system, (last, count) in enumerate(zip(end, rng.poisson(level * end**shape), strict=True)):
        ages = np.sort(last * rng.random(count) ** (1 / shape))
        rows += [(system, age, 1) for age in ages] + [(system, last, 0)]
    table = pd.DataFrame(rows, columns=["system", "hours", "failed"])
    futures = rng.poisson(level @ ((end + HORIZON) ** shape - end**shape), 1000)
    return File("repairs", table, 1 / np.mean(level * shape * end ** (shape - 1)), futures)


def repaired(shape, retained, rng, systems=4, scale=200.0):
    """Kijima's second type. A system's MTBF is the mean time from its last repair to its next failure."""
    law, rows, rates, futures = weibull(shape, scale), [], [], np.zeros(1000)

    def run_from(virtual, survived=0.0):
        hazard = ((virtual + survived) / scale) ** shape + rng.exponential(size=np.shape(virtual))
        return scale * hazard ** (1 / shape) - virtual

    for system, end in enumerate(rng.uniform(2000, 4000, systems)):
        age = virtual = 0.0
        while age + (run := run_from(virtual)) <= end:
            age, virtual = age + run, retained * (virtual + run)
            rows.append((system, age, 1))
        rows.append((system, end, 0))
        rates.append(1 / (law.expect(lb=virtual, conditional=True) - virtual))
        virtual, clock, survived = np.full(1000, virtual), age - end, end - age
        while np.min(clock) <= HORIZON:
            run = run_from(virtual, survived)
            virtual, clock, survived = retained * (virtual + run), clock + run, 0.0
            futures += clock <= HORIZON
    table = pd.DataFrame(rows, columns=["system", "hours", "failed"])
    return File("repairs", table, 1 / np.mean(rates), futures)


def software(faults, mean_age, rng, end=3000.0):
    """Each fault is found at an exponential age, and removed."""
    ages = np.sort(rng.exponential(mean_age, rng.poisson(faults)))
    table = pd.DataFrame({"hours": [*ages[ages < end], end], "failed": [1] * np.sum(ages < end) + [0]})
    left = faults * np.exp(-end / mean_age)
    return File("repairs", table, mean_age / left, rng.poisson(-left * np.expm1(-HORIZON / mean_age), 1000))


def weibull(shape, scale):
    return stats.weibull_min(shape, scale=scale)


KINDS = {
    "wear-out seen early": partial(lives, weibull(3, 6000), 2000, (1000, 1000)),
    "limited to 4%": partial(lives, weibull(1, 200), 1000, (2000, 2000), share=0.04),
    "limited to 30%": partial(lives, weibull(1.5, 1000), 200, (500, 3000), share=0.3),
    "log-normal": partial(lives, stats.lognorm(1.0, scale=3000), 200, (1000, 3000)),
    "log-normal seen early": partial(lives, stats.lognorm(1.0, scale=12_000), 500, (1000, 3000)),
    "six units": partial(lives, weibull(2, 2000), 6, (2000, 2000)),
    "five inspections": partial(lives, weibull(2, 4000), 150, (2500, 2500), inspections=5),
    "one inspection each": partial(lives, weibull(2, 4000), 150, (500, 5000), inspections=1),
    "steady, like": partial(fleet, 1.0),
    "steady, unlike": partial(fleet, 1.0, spread=0.8),
    "steady, older are worse": partial(fleet, 1.0, spread=0.8, older_are_worse=True),
    "steady, one system": partial(fleet, 1.0, systems=1, failures=25),
    "steady, few failures": partial(fleet, 1.0, systems=1, failures=5),
    "improving, like": partial(fleet, 0.75),
    "improving, unlike": partial(fleet, 0.75, spread=0.8),
    "worsening, like": partial(fleet, 1.35),
    "worsening, unlike": partial(fleet, 1.35, spread=0.8),
    "improving, one system": partial(fleet, 0.5, systems=1, failures=30),
    "improving, finite faults": partial(software, 60, 1500),
    "steady, renewed": partial(repaired, 2.5, 0.0),
    "steady, in clusters": partial(repaired, 0.6, 0.0),
    "half repaired": partial(repaired, 2.5, 0.5, scale=300.0),
    "groups of unlike shape": unlike_shapes,
    "late entry": late_entry,
    "units with counts": with_counts,
    "a covariate": with_covariate,
    "two modes": with_modes,
    "improving, counted by period": counted_by_period,
    "step stress": step_stress,
    "right truncated": right_truncated,
    "bathtub": bathtub,
    "improving, in a step": stepped,
    "paths of wear": worn,
}


def said(file):
    """The command's text, on one line, and its JSON, from one run."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        file.table.to_csv(path := Path(folder, "data.csv"), index=False)
        text, facts = run(cli.parse([file.command, str(path), "--horizon", str(HORIZON), *file.flags]), list)
    return " ".join(text.split()), facts, len(caught)


def audit(kind, seed):
    file = KINDS[kind](rng=np.random.default_rng([list(KINDS).index(kind), seed]))
    text, facts, cautions = said(file)
    row = {"kind": kind, "warned": cautions > 0, "ever": " ever " in text}
    if "forecast" not in facts:
        return row | {"bound only": True}
    estimate, forecast = facts["mtbf" if file.command == "repairs" else "b10"], facts["forecast"]
    for own in facts.get("groups", []):
        if own["group"] == file.group:
            estimate, forecast = own, own["forecast"]
    if file.command == "repairs":
        row |= {"improving": "is improving, with" in text, "worsening": "is getting worse" in text}
        row["step"] = "step" in facts
    estimate = {**estimate, "upper": np.inf if estimate["upper"] is None else estimate["upper"]}
    return row | {
        "bound only": False,
        "holds": estimate["lower"] <= file.estimand <= estimate["upper"],
        "unbounded": estimate["upper"] == np.inf,
        "ratio": estimate["upper"] / estimate["lower"] if estimate["upper"] < np.inf else np.nan,
        "forecast holds": forecast["lower"] <= file.futures[0] <= forecast["upper"],
        "width": forecast["upper"] - forecast["lower"],
        "least width": np.ptp(np.quantile(file.futures, TAILS, method="inverted_cdf")),
        "bad fit": "fits badly" in text,
    }


def main(files=FILES, first=FIRST_SEED, *kinds):
    tasks = [(kind, seed) for kind in kinds or KINDS for seed in range(int(first), int(first) + int(files))]
    with multiprocessing.get_context("spawn").Pool(2, maxtasksperchild=60) as pool:
        rows = pd.DataFrame(pool.starmap(audit, tasks, chunksize=4)).set_index("kind").astype(float)
    by_kind, widths = rows.groupby("kind", sort=False), ["ratio", "width", "least width"]
    table = by_kind.mean().assign(**by_kind[widths].quantile(0.5, interpolation="lower"))
    print(table.round(2).to_string(na_rep=""))
    steady = table[table.index.str.startswith("steady")].reindex(columns=["improving", "worsening"])
    least, most = table[["holds", "forecast holds"]].min(axis=None), steady.max(axis=None)
    print(f"Least coverage {least:.0%}, against a target of {LEAST_COVERAGE:.0%}.")
    print(f"Most false trends {most:.0%}, against a limit of {MOST_FALSE_TRENDS:.0%}.")
    if least < LEAST_COVERAGE or most > MOST_FALSE_TRENDS:
        sys.exit("A target was missed.")


if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # The workers fill the cores.
    main(*sys.argv[1:])
