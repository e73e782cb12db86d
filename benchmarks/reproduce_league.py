"""Forecast real records from past dates as the commands do, and score that against what happened.

Arguments name some of the leagues: backblaze, lanl and repairs. The rival plugs in the likeliest Weibull of
each group, or the likeliest power law of the fleet.
"""

import multiprocessing
import os
import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy import optimize, stats

from priorzoo import data, inference
from priorzoo.report.commands.answer import Question
from priorzoo.report.commands.comparison import ModelComparison
from priorzoo.report.kinds import kind_of

import league_cuts

LEVEL, LEAST_COVERAGE = 0.9, 0.85
LEAST_PROBABILITY = 1e-12
"""So that one hopeless forecast does not decide a log score."""
FAILURES_FOR_SHAPE = 3
LOG_SHAPES = (-3.0, 3.0)


def plugged_in(start, end, failure_ages, start_ahead, end_ahead, counted_from=None):
    """The hazards ahead, by the likeliest power of age. With too few failures the hazard is constant."""
    unit = end.max()

    def exposure(shape, start, end):
        return (end / unit) ** shape - (start / unit) ** shape

    def loss(log_shape):
        shape = np.exp(log_shape)
        if counted_from is None:
            timing = log_shape + shape * np.log(failure_ages / unit)
        else:
            timing = np.log(exposure(shape, counted_from, failure_ages))
        return len(failure_ages) * np.log(exposure(shape, start, end).sum()) - timing.sum()

    has_shape = len(failure_ages) >= FAILURES_FOR_SHAPE
    shape = np.exp(optimize.minimize_scalar(loss, bounds=LOG_SHAPES).x) if has_shape else 1.0
    level = max(len(failure_ages), 0.5) / exposure(shape, start, end).sum()
    return level * exposure(shape, start_ahead, end_ahead)


def rival_means(cut):
    records = cut.data
    if isinstance(records, data.Recurrences):
        ends = records.windows[1]
        starts, ages = (np.repeat(column, records.failures) for column in (records.start, records.end))
        ahead = (ends, ends + cut.horizon, starts if records.grouped else None)
        return pd.Series(plugged_in(records.start, records.end, ages, *ahead), records.systems)
    means = {}
    for label in cut.happened.index:
        own = records.group == records.groups.index(label)
        age = records.lower[own & records.running]
        end = np.clip(cut.options["retire_at"][own & records.running], age, age + cut.horizon)
        hazards = plugged_in(
            records.entry[own], records.lower[own], records.lower[own & records.failed], age, end
        )
        means[label] = -np.expm1(-hazards).sum()
    return pd.Series(means)


def scores(forecast, count):
    low, high = forecast.interval(LEVEL)
    missed_by = max(low - count, count - high, 0)
    return {
        "count": count,
        "lower": low,
        "upper": high,
        "held": missed_by == 0,
        "width": (high - low) / (count + 1),
        "log score": np.log(max(forecast.pmf(count), LEAST_PROBABILITY)),
    }


def averaged(records):
    """The fits behind the command's answers."""
    kind = kind_of(records)
    candidates = kind.candidates(records, Question())
    return inference.average(ModelComparison.of(candidates, records, "auto", kind.screen).ranked)


def play(league, cut):
    warnings.simplefilter("ignore", UserWarning)
    cut = league_cuts.backblaze(cut) if league == "backblaze" else cut
    began = time.perf_counter()
    mixed, means = averaged(cut.data), rival_means(cut)
    seconds = time.perf_counter() - began
    member = "group" if league == "backblaze" else "system"
    parts = [("fleets", {}, cut.happened.sum(), means.sum())]
    if len(cut.happened) > 1:
        parts += [("groups", {member: label}, count, means[label]) for label, count in cut.happened.items()]
    rows = []
    for level, asked, count, mean in parts:
        forecasts = {
            "default": mixed.forecast(cut.horizon, **asked, **cut.options),
            "drift=0": mixed.forecast(cut.horizon, **asked, **cut.options, drift=0),
            "plug-in": stats.poisson(max(mean, LEAST_PROBABILITY)),
        }
        where = {"league": league, "level": level, "cut": cut.name}
        rows += [where | {"method": name} | scores(each, count) for name, each in forecasts.items()]
    fleet, drift = rows[0], next(iter(mixed.used.values())).learnt_drift.size
    print(
        f"{cut.name}: {fleet['count']:,} failed, for {fleet['lower']:,.0f} to {fleet['upper']:,.0f}; "
        f"{mixed.weights.index[0]}, drift {drift:.2f}, fitted in {seconds:.0f} s",
        flush=True,
    )
    return rows


def tasks_of(league):
    if league == "backblaze":
        return [(league, date) for date in league_cuts.DATES]
    if not league_cuts.TABLES.exists():
        print(f"The league {league!r} is left out: set PRIORZOO_REFERENCE to the folder of reference data.")
        return []
    logs = {"lanl": league_cuts.lanl_logs, "repairs": league_cuts.repair_logs}[league]()
    return [(league, cut) for name, log in logs for cut in league_cuts.cuts_of(name, log)]


def summarise(rows):
    by_method = pd.DataFrame(rows).groupby(["league", "level", "method"], sort=False)
    table = by_method.agg({"count": "size", "held": "mean", "width": "median", "log score": "mean"})
    print(table.round(2).to_string())
    log_scores = table["log score"].unstack()
    holds = table["held"].unstack()["default"] >= LEAST_COVERAGE
    if not (holds.all() and (log_scores["default"] > log_scores["plug-in"]).all()):
        sys.exit("A target was missed.")


def main(*leagues):
    tasks = [task for league in leagues or ["backblaze", "lanl", "repairs"] for task in tasks_of(league)]
    with multiprocessing.get_context("spawn").Pool(2, maxtasksperchild=4) as pool:
        summarise([row for rows in pool.starmap(play, tasks, chunksize=1) for row in rows])


if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # The workers fill the cores.
    main(*sys.argv[1:])
