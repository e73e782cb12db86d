"""Simulation-based calibration (Talts et al. 2018) of each model with a proper prior, under our own samplers.

Parameters are drawn from the prior and data from them. If a sampler is right, the rank of the truth among
the draws is uniform. Priors that normally come from the data are fixed beforehand, by a template data set,
since calibration is only defined for a fixed prior. Grouped designs keep each replicate the same shape.
Arguments: the replicates, and then the names of some cases.
"""

import sys
import warnings

import numpy as np
import numpyro.distributions as dist
import pandas as pd

from priorzoo import data, inference, models
from priorzoo.inference.engines.settings import Settings
from priorzoo.inference.fitting import fit_type_of

from harness import p_of_uniform

REPLICATES = int(sys.argv[1]) if sys.argv[1:] else 100
DRAWS, UNTHINNED_DRAWS, RANKED = 200, 1500, 50
"""The draws that are ranked must be all but independent, and the mixture does not thin a small study."""
RNG = np.random.default_rng(0)
FLEET = data.Recurrences(
    start=np.tile([0, 1, 3, 6], 3),
    end=np.tile([1, 3, 6, 10], 3),
    failures=np.tile([1, 2, 0, 3], 3),
    system=np.repeat([1, 2, 3], 4),
)
PAST = data.Recurrences.from_times([[1, 2, 7], [3, 6, 8, 9], [0.5, 2, 3, 4, 9], [5, 7]], end=10)
INSPECTIONS = np.array([0, 1, 3, 10, 30, 60, 100, np.inf])
UNITS = data.Lifetimes(
    lower=np.tile(INSPECTIONS[:-1], 2),
    upper=np.tile(INSPECTIONS[1:], 2),
    count=np.tile([1] * 6 + [94], 2),
    group=np.repeat([1, 2], 7),
)
GENES = data.Expression(
    RNG.normal(size=(12, 6)) + RNG.normal(size=(12, 1)), np.column_stack([np.ones(6), np.linspace(-1, 1, 6)])
)
STRESSED = data.Lifetimes(
    lower=np.tile(INSPECTIONS[:-1], 4),
    upper=np.tile(INSPECTIONS[1:], 4),
    count=np.tile([1] * 6 + [24], 4),
    group=np.repeat([1, 1, 2, 2], 7),
    covariates={"volts": np.repeat([100, 200, 150, 300], 7)},
)
TREATED = data.Recurrences(
    start=np.tile([0, 3], 8),
    end=np.tile([3, 10], 8),
    failures=1,
    system=np.repeat(np.arange(8), 2),
    covariates={"dose": np.repeat(np.arange(8) % 4, 2)},
)
STEP_STRESS = data.Lifetimes(
    np.tile([30, 70], 40),
    failed=0,
    entry=np.tile([0, 30], 40),
    serial=np.arange(80) // 2,
    covariates={"volts": np.tile([100, 200, 200, 100], 20)},
)
RETURNED = data.Lifetimes(np.ones(40), seen_by=np.linspace(30, 150, 40))
WEAR = data.Degradation(np.tile([1, 2, 3, 4], 6), np.zeros(24), serial=np.arange(24) // 4)
BY_VOLTS, MODEST = {"scale": "log(volts)"}, {"scale_effect": dist.Normal(0.0, 1.0)}
WEIBULL = {"shape": dist.LogNormal(0.0, 0.3), "scale": dist.LogNormal(4.0, 0.5)}
BATHTUB = {
    "defective": models.logitnormal_between(0.05, 0.3),
    "early_time": dist.LogNormal(1.0, 0.5),
    "early_shape": dist.LogNormal(0.0, 0.3),
    "wearout_time": dist.LogNormal(4.0, 0.3),
    "wearout_shape": dist.LogNormal(1.0, 0.4),
    "wearout_time_spread": dist.HalfNormal(0.3),
}
CASES = {
    "PowerLaw, Conjugate": (models.PowerLaw(models.Conjugate(4, 4, y=10), pooled=False), FLEET),
    "PowerLaw, free priors": (
        models.PowerLaw({"shape": dist.LogNormal(0.0, 0.3), "scale": dist.LogNormal(1.0, 0.5)}),
        FLEET,
    ),
    "PowerLaw, KernelPrior": (models.PowerLaw(models.KernelPrior(bandwidth=(0.08, 0.3), past=PAST)), FLEET),
    "PowerLaw, Hierarchical": (
        models.PowerLaw(
            models.Hierarchical(),
            priors={"count_typical": dist.LogNormal(1.5, 0.5), "shape_typical": dist.LogNormal(0.0, 0.5)},
        ),
        FLEET,
    ),
    "ConstantRate": (models.ConstantRate(priors={"rate": dist.LogNormal(-1.0, 0.7)}), FLEET),
    "LogLinear": (
        models.LogLinear(priors={"intercept": dist.Normal(0.0, 0.7), "slope": dist.Normal(0.0, 0.1)}),
        FLEET,
    ),
    "ImperfectRepair": (
        models.ImperfectRepair(
            2, priors={"shape": dist.LogNormal(0.4, 0.3), "scale": dist.LogNormal(1.0, 0.2)}
        ),
        PAST,
    ),
    "GoelOkumoto": (
        models.GoelOkumoto(priors={"total": dist.LogNormal(2.5, 0.7), "rate": dist.LogNormal(-1.5, 0.7)}),
        FLEET,
    ),
    "Weibull": (models.Weibull(priors=WEIBULL), UNITS),
    "LFP": (models.LFP(priors=WEIBULL | {"defective": models.logitnormal_between(0.2, 0.8)}), UNITS),
    "GLFP": (models.GLFP(varying="wearout_time", priors=BATHTUB), UNITS),
    "LogNormal, predictors": (
        models.LogNormal(predictors=BY_VOLTS, priors=MODEST | {"scale": WEIBULL["scale"]}),
        STRESSED,
    ),
    "LogLogistic, predictors and groups": (
        models.LogLogistic(predictors=BY_VOLTS, varying="scale", priors=MODEST | WEIBULL),
        STRESSED,
    ),
    "Gamma": (models.Gamma(priors=WEIBULL), UNITS),
    "CompetingModes": (
        models.CompetingModes({"a": models.Weibull(priors=WEIBULL), "b": models.LogLogistic(priors=WEIBULL)}),
        data.Lifetimes([100], failed=0, count=40),
    ),
    "PowerLaw, predictors and frailty": (
        models.PowerLaw(
            models.Conjugate(4, 4, y=10),
            predictors={"intensity": "dose"},
            frailty=True,
            priors={"intensity_effect": dist.Normal(0.0, 0.3)},
        ),
        TREATED,
    ),
    "Weibull, step stress": (models.Weibull(predictors=BY_VOLTS, priors=MODEST | WEIBULL), STEP_STRESS),
    "SplineHazard, changing covariates": (
        models.SplineHazard(
            [25, 70],
            predictors={"hazard": "log(volts)"},
            priors={
                "rate": dist.LogNormal(-4.0, 0.5),
                "shape": WEIBULL["shape"],
                "hazard_effect": dist.Normal(0.0, 1.0),
            },
        ),
        STEP_STRESS,
    ),
    "Weibull, right truncated": (models.Weibull(priors=WEIBULL), RETURNED),
    "ChangePoint": (
        models.ChangePoint(priors={"rate": dist.LogNormal(0.0, 0.5), "ratio": dist.LogNormal(0.0, 1.0)}),
        PAST,
    ),
    "DegradationPath": (
        models.DegradationPath(
            10,
            "power",
            priors={
                "rate_typical": dist.LogNormal(0.5, 0.5),
                "rate_spread": dist.HalfNormal(0.5),
                "noise": dist.LogNormal(-0.5, 0.7),
                "power": dist.LogNormal(0.0, 0.3),
                "start": dist.Normal(-5.0, 1.0),
                "start_spread": dist.HalfNormal(1.0),
            },
        ),
        WEAR,
    ),
    "BNPRegression": (models.BNPRegression(16), GENES),
    "MixtureRegression": (models.MixtureRegression(8), GENES),
    "NormalRegression": (models.NormalRegression(), GENES),
}
BY_IMPORTANCE = {
    "ImperfectRepair",
    "GoelOkumoto",
    "LogNormal, predictors",
    "Gamma",
    "CompetingModes",
    "PowerLaw, predictors and frailty",
    "Weibull, step stress",
    "SplineHazard, changing covariates",
    "Weibull, right truncated",
    "ChangePoint",
    "DegradationPath",
}
"""That is their default engine, and the contract's tests hold the others to it."""


def ranks(model, template, engine, replicate):
    """For the first element of each variable, the truth's place among the draws, from 0 to 1."""
    rng = np.random.default_rng([1, replicate])
    truth = model.bind(template).draw_prior((), rng)
    given = model.space.among(truth)
    problem = model.bind(model.simulate(template, given, seed=int(rng.integers(2**62))))
    if isinstance(template, data.Expression):
        vars(problem)["base"] = model.bind(template).base
    length = DRAWS if getattr(problem, "has_atoms", True) else UNTHINNED_DRAWS
    settings = Settings(draws=length, warmup=length, chains=1, seed=replicate, progress=False)
    drawn = fit_type_of(model).engines_for(model)[engine](problem, settings).variables
    names = [name for name in truth if name in given or name.endswith(("_typical", "_spread"))]
    thinned = {name: drawn[name].reshape(length, -1)[:: length // RANKED, 0] for name in names}
    return {
        name: (np.sum(draws < np.ravel(truth[name])[0]) + rng.random()) / (len(draws) + 1)
        for name, draws in thinned.items()
    }


def main():
    warnings.simplefilter("ignore", inference.ConvergenceWarning)
    for name in sys.argv[2:] or CASES:
        model, template = CASES[name]
        engines = ("importance",) if name in BY_IMPORTANCE else ("exact", "gibbs")
        for engine in (engine for engine in engines if engine in inference.engines(model)):
            table = pd.DataFrame(
                [ranks(model, template, engine, replicate) for replicate in range(REPLICATES)]
            )
            covered = ((table > 0.05) & (table < 0.95)).to_numpy().mean()
            print(
                f"| {name} | {engine} | {covered:.2f} | {p_of_uniform(table):.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    print(
        f"{REPLICATES} replicates\n| model | engine | coverage of 90% intervals | p of uniform ranks "
        f"(Bonferroni) |"
    )
    main()
