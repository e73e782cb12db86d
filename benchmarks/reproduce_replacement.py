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

REPLICATES, FAILURES, SCALE = 100, 10, 1000.0
KINDS, FAILURE_COSTS = ("all 10 fail", "10 of 40 fail", "repairable"), (5.0, 50.0)
SHAPES = {"0.8": (0.8, 0.8), "1.5": (1.5, 1.5), "3": (3.0, 3.0), "0.7 to 4": (0.7, 4.0)}
"""Log-uniform ranges. At any one shape, the winner is whichever rule happens to lean towards it."""
CASES = [(kind, shapes) for kind in KINDS for shapes in SHAPES]
SERVICE_LIFE = 2.0
"""Or "never" would cost a repairable system without limit. It is in multiples of the age of ten failures."""
UNBIASING = (FAILURES - 2) / FAILURES
"""It removes the bias of the likeliest shape: exactly for a repairable system, and roughly for lives."""


def cost_rate(kind, age, shape, scale, failure):
    """With a planned cost of 1."""
    if kind == "repairable":
        age = min(age, SERVICE_LIFE * scale * FAILURES ** (1 / shape))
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
    """The model, the data, and the age to which each unit or system was watched."""
    if kind == "repairable":
        ages = SCALE * rng.exponential(size=FAILURES).cumsum() ** (1 / shape)
        return models.PowerLaw(), data.Recurrences(ages), ages[-1:]
    lives = np.sort(SCALE * rng.weibull(shape, FAILURES if kind == "all 10 fail" else 40))
    ends = np.minimum(lives, lives[FAILURES - 1])
    return models.Weibull(), data.Lifetimes(ends, failed=lives == ends), ends


def trial(case, seed):
    """At each cost, the share by which each policy costs more than the best one for the true parameters."""
    kind, shapes = CASES[case]
    rng = np.random.default_rng([case, seed])
    shape = np.exp(rng.uniform(*np.log(SHAPES[shapes])))
    model, observed, ends = sample(kind, shape, rng)
    warnings.simplefilter("ignore", UserWarning)
    fit = inference.fit(model, observed, draws=250)
    likeliest = inference.mle(model, observed).estimates["shape"]
    rows = []
    for failure in FAILURE_COSTS:
        ages = {"ours": fit.replacement(planned=1, failure=failure).age}
        for name, estimate in {"plug-in": likeliest, "unbiased plug-in": UNBIASING * likeliest}.items():
            ages[name] = best_age(
                kind, estimate, ((ends**estimate).sum() / FAILURES) ** (1 / estimate), failure
            )
        least = cost_rate(kind, best_age(kind, shape, SCALE, failure), shape, SCALE, failure)
        excess = {name: cost_rate(kind, age, shape, SCALE, failure) / least - 1 for name, age in ages.items()}
        rows.append({"data": kind, "shape": shapes, "failure cost": failure, **excess})
    return rows


def report(trials):
    rows = pd.DataFrame([row for rows in trials for row in rows])
    rows["difference"] = rows["ours"] - rows["plug-in"]
    cases = rows.groupby(["data", "shape", "failure cost"], sort=False)
    worst = cases[["ours", "plug-in"]].quantile(0.95).add_suffix(", 95th percentile")
    table = cases.mean().assign(se=cases["difference"].sem()).join(worst)
    print(f"Per cent above the least possible cost:\n{(100 * table).round(1).to_string()}")


def main(replicates=REPLICATES):
    tasks = [(case, seed) for case in range(len(CASES)) for seed in range(int(replicates))]
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        report(pool.starmap(trial, tasks, chunksize=25))


if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # The workers fill the cores.
    main(*sys.argv[1:])
