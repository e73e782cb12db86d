"""What our age of replacement really costs after ten failures, beside that from maximum likelihood.

Argument: the number of data sets for each case.
"""

import multiprocessing
import os
import sys
import warnings

import numpy as np
import pandas as pd
from scipy import optimize, special

from priorzoo import data, inference, models

REPLICATES, FAILURES, SCALE = 200, 10, 1000.0
SERVICE_LIFE = 10 * SCALE
"""A repairable system is replaced by then whatever was advised, or "never" would cost without limit."""
CASES = [
    (kind, shape, failure)
    for kind in ("all 10 fail", "10 of 40 fail", "repairable")
    for shape in (1.5, 3.0)
    for failure in (5.0, 50.0)
]


def cost_rate(kind, age, shape, scale, failure):
    """With a planned cost of 1."""
    if kind == "repairable":
        age = min(age, SERVICE_LIFE)
        return (1 + failure * (age / scale) ** shape) / age
    hazard = (age / scale) ** shape
    service = scale * special.gamma(1 + 1 / shape) * special.gammainc(1 / shape, hazard)
    return (1 - (failure - 1) * np.expm1(-hazard)) / service


def best_age(kind, shape, scale, failure):
    if shape <= 1:
        return np.inf
    if kind == "repairable":
        return scale / (failure * (shape - 1)) ** (1 / shape)
    found = optimize.minimize_scalar(
        lambda log_age: cost_rate(kind, np.exp(log_age), shape, scale, failure),
        bounds=np.log(scale) + np.array([-7, 3]),
    )
    return np.exp(found.x)


def sample(kind, shape, rng):
    if kind == "repairable":
        return models.PowerLaw(), data.Recurrences(
            SCALE * rng.exponential(size=FAILURES).cumsum() ** (1 / shape)
        )
    lives = np.sort(SCALE * rng.weibull(shape, FAILURES if kind == "all 10 fail" else 40))
    last = lives[FAILURES - 1]
    return models.Weibull(), data.Lifetimes(np.minimum(lives, last), failed=lives <= last)


def trial(case, seed):
    """The share by which each policy costs more than the best one for the true parameters."""
    kind, shape, failure = CASES[case]
    model, observed = sample(kind, shape, np.random.default_rng([case, seed]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        ages = {
            "ours": inference.fit(model, observed, draws=500).replacement(planned=1, failure=failure).age,
            "plug-in": best_age(kind, *inference.mle(model, observed).estimates[["shape", "scale"]], failure),
        }
    least = cost_rate(kind, best_age(kind, shape, SCALE, failure), shape, SCALE, failure)
    excess = {name: cost_rate(kind, age, shape, SCALE, failure) / least - 1 for name, age in ages.items()}
    return {"data": kind, "shape": shape, "failure cost": failure, **excess}


def main(replicates=REPLICATES):
    tasks = [(case, seed) for case in range(len(CASES)) for seed in range(int(replicates))]
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        rows = pd.DataFrame(pool.starmap(trial, tasks, chunksize=25))
    rows["difference"] = rows["ours"] - rows["plug-in"]
    cases = rows.groupby(["data", "shape", "failure cost"], sort=False)
    worst = cases[["ours", "plug-in"]].quantile(0.95).add_suffix(", 95th percentile")
    table = cases.mean().assign(se=cases["difference"].sem()).join(worst)
    print(f"Per cent above the least possible cost:\n{(100 * table).round(1).to_string()}")


if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # The workers fill the cores.
    main(*sys.argv[1:])
