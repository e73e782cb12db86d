"""Changing covariates beside lifelines, the small cases once warm, and a long forecast by period."""

import sys
import warnings

import numpy as np
import pandas as pd
from speed_covariates import fleet

from priorzoo import data, inference, models

from harness import cold, run, timed

SPELLS, LENGTH = 10, 100.0


def spells(units, most=SPELLS, length=LENGTH):
    """Each unit has spells of its own lengths and loads, unless it fails first, as a tenth do."""
    rng = np.random.default_rng(0)
    stop = rng.uniform(0.5 * length, 1.5 * length, (units, most)).cumsum(axis=1)
    start, load = np.hstack([np.zeros((units, 1)), stop[:, :-1]]), rng.normal(size=stop.shape)
    hazard = np.exp(0.5 * load) * ((stop / 4800) ** 1.5 - (start / 4800) ** 1.5)
    left = rng.exponential(size=(units, 1)) - hazard.cumsum(axis=1) + hazard
    failed = left < hazard
    failure = 4800 * ((start / 4800) ** 1.5 + left.clip(0) / np.exp(0.5 * load)) ** (1 / 1.5)
    columns = {"start": start, "stop": np.where(failed, failure, stop), "failed": failed * 1, "load": load}
    table = pd.DataFrame({"id": np.arange(units).repeat(most)} | {k: v.ravel() for k, v in columns.items()})
    return table[left.ravel() > 0]


def ours(units, predicted):
    table, model = spells(units), models.Weibull(predictors={predicted: "load"})
    fit, seconds = timed(lambda: inference.fit(model, data.read_lifetimes(table, covariates=["load"])))
    effect = fit.posterior[f"{predicted}_effect"]
    return {
        "seconds": seconds,
        "effect": effect.mean(),
        "sd": effect.std(),
        "ess": fit.diagnostics().ess_bulk,
    }


def lifelines(units):
    from lifelines import CoxTimeVaryingFitter

    table = spells(units)
    fit, seconds = timed(lambda: CoxTimeVaryingFitter().fit(table, "failed", id_col="id"))
    return {"seconds": seconds, "effect": fit.params_["load"], "sd": fit.standard_errors_["load"]}


def small_cases():
    """Of about the sizes of the published ones. The second fit of each is timed."""
    warnings.simplefilter("ignore", UserWarning)
    rng, table = np.random.default_rng(0), spells(103, most=2, length=3000.0)
    table[["age", "dose"]] = rng.normal(size=(103, 2))[table["id"]]
    changing, terms = data.read_lifetimes(table, covariates=["load", "age", "dose"]), "load + age + dose"
    limits = rng.uniform(1, 8, 1000)
    lives = 4 * rng.weibull(2, 1000)
    truncated = data.Lifetimes(lives[lives < limits][:295], seen_by=limits[lives < limits][:295])
    log = data.Recurrences.from_times(np.sort([*rng.uniform(0, 39, 125), *rng.uniform(39, 112, 66)]), end=112)
    cases = {
        "proportional": (models.Weibull(predictors={"hazard": terms}), changing),
        "exposure": (models.Weibull(predictors={"scale": "load"}), changing),
        "spline": (models.SplineHazard(predictors={"hazard": terms}), changing),
        "truncated": (models.Weibull(), truncated),
        "step": (models.ChangePoint(), log),
        "lasers": (models.DegradationPath(10), data.lasers()),
    }
    return {
        name: [timed(lambda case=case, seed=seed: inference.fit(*case, seed=seed))[1] for seed in range(2)][1]
        for name, case in cases.items()
    }


def by_period():
    fit = inference.fit(models.Weibull(varying="scale", predictors={"scale": "celsius"}), fleet())
    months = timed(lambda: fit.forecast_by_period(730.5 * np.arange(37), additions=2000))[1]
    others = {"at_risk": lambda: fit.at_risk(730), "loo": fit.loo, "forecast": lambda: fit.forecast(1000)}
    return {"36 months": months} | {name: timed(question)[1] for name, question in others.items()}


def main():
    cold(small_cases)
    cold(by_period)
    for units in map(int, sys.argv[1:] or (10_000, 100_000)):
        cold(ours, units, "hazard")
        cold(ours, units, "scale")
        cold(lifelines, units)


if __name__ == "__main__":
    run(main)
