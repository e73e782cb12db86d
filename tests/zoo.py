"""Every model of the zoo, with a design to simulate and true values. The contract test runs over this."""

from typing import NamedTuple

import numpy as np
import numpyro.distributions as dist
import pytest

from priorzoo import data, models
from priorzoo.models import math


class Case(NamedTuple):
    model: object
    design: object
    truth: dict | None

    def simulate(self):
        return self.model.simulate(self.design, self.truth, seed=1)


class GoelOkumoto(models.RecurrenceModel):
    """A user's own model."""

    def default_priors(self, data):
        return {"total": dist.LogNormal(3.0, 1.5), "speed": dist.LogNormal(math.log(1 / data.end.max()), 1.0)}

    def mean_count(self, t, total, speed):
        return -total * math.expm1(-speed * t)


class LogNormalLife(models.LifetimeModel):
    """A user's own model."""

    def default_priors(self, data):
        return {"median": dist.LogNormal(math.log(data.time.mean()), 2.0), "sigma": dist.LogNormal(0.0, 1.0)}

    def log_survival(self, t, median, sigma):
        return math.log_ndtr(-math.log(t / median) / sigma)


class MostlyDefective(models.LFP):
    floors = {"defective": 0.2}


UNITS = data.Lifetimes(
    [90, 100, 110, 120], failed=0, entry=[0, 0, 20, 5], group=list("abcd"), count=[300, 150, 80, 40]
)
INSPECTED = data.Lifetimes(lower=[0, 3, 10, 30, 100], upper=[3, 10, 30, 100, None], count=[1, 1, 1, 1, 500])
BATHTUB = {
    "defective": 0.12,
    "early_time": 4.0,
    "early_shape": 1.0,
    "wearout_time": [60, 75, 70, 90],
    "wearout_shape": 4.0,
}
GENES = data.Expression(np.zeros((8, 6)), np.column_stack([np.ones(6), np.linspace(-1, 1, 6)]))
EFFECTS = {"coef": np.column_stack([np.linspace(-0.6, 0.6, 8), np.tile([-0.3, 0.3], 4)]), "sigma": np.ones(8)}
FEW_CLUSTERS = {"concentration": dist.Gamma(8.0, 24.0)}
FLEET = data.Recurrences([100, 80, 120], system=["a", "b", "c"], failed=[0, 0, 0], entry=[0, 20, 0])
NEW_FLEET = data.Recurrences([100, 80, 120], system=["a", "b", "c"], failed=0)
KIJIMA = {"shape": 3.0, "scale": 12.0, "retained": 0.4}
GROUPED = data.Recurrences(start=[0, 10, 30, 60], end=[10, 30, 50, 100], failures=[0, 0, 0, 0])
SPARSE_FLEET = data.Recurrences([8, 12, 16, 20], system=list("abcd"), failed=0, entry=[0, 2, 0, 0])
GROUPED_FLEET = data.Recurrences(start=[0, 9, 0], end=[9, 30, 20], failures=0, system=list("aab"))
POWER = {"shape": 0.7, "scale": 1.5}
STRESSED = data.Lifetimes(
    [90, 100, 110, 120, 80, 70],
    failed=0,
    entry=[0, 0, 20, 5, 0, 0],
    group=list("aabbcc"),
    count=[20, 15, 15, 10, 15, 15],
    covariates={"volts": [200, 400, 300, 500, 250, 450], "lot": list("xyzxyz")},
)
TREATED = data.Recurrences(
    np.linspace(60, 120, 12), system=np.arange(12), failed=0, covariates={"dose": np.arange(12) % 4}
)
STEPPED = data.Lifetimes(
    np.tile([40, 100], 90),
    failed=0,
    entry=np.tile([0, 40], 90),
    serial=np.arange(180) // 2,
    covariates={"volts": np.tile([200, 400, 300, 300], 45), "damp": np.tile([0, 0, 0, 1, 1, 1], 30)},
)
SERVICED = data.Recurrences(
    start=[0, 30, 0, 60, 0],
    end=[30, 100, 60, 90, 80],
    system=list("aabbc"),
    failed=0,
    covariates={"dose": [0, 2, 1, 0, 1]},
)
RETURNED = data.Lifetimes(
    [9, 9, 9, 90], failed=[1, 1, 1, 0], seen_by=[40, 90, 200, None], entry=[0, 5, 0, 0], count=15
)
WEAR = data.Degradation(np.tile([1, 2, 3, 4, 5], 8), np.full(40, 100.0), serial=np.arange(40) // 5)
TWO_MODES = {"surge": models.Weibull(), "wear": models.LogNormal(predictors={"scale": "log(volts)"})}
MODE_TRUTH = {"surge_shape": 0.7, "surge_scale": 300, "wear_scale": 90, "wear_sigma": 0.4}

CASES = {
    "atoms": Case(models.BNPRegression(6, priors=FEW_CLUSTERS), GENES, EFFECTS),
    "mixture": Case(models.MixtureRegression(6, priors=FEW_CLUSTERS), GENES, EFFECTS),
    "normal": Case(models.NormalRegression(), GENES, EFFECTS),
    "weibull": Case(models.Weibull(varying="scale"), UNITS, {"shape": 1.5, "scale": [100, 150, 90, 200]}),
    "lfp, inspected": Case(models.LFP(), INSPECTED, {"defective": 0.3, "shape": 1.2, "scale": 12.0}),
    "glfp": Case(models.GLFP(varying="wearout_time"), UNITS, BATHTUB),
    "own lifetime model": Case(LogNormalLife(), UNITS, {"median": 150.0, "sigma": 0.8}),
    "log-normal, stressed": Case(
        models.LogNormal(predictors={"scale": "log(volts) + lot"}),
        STRESSED,
        {"scale": 90, "sigma": 0.7, "scale_effect": [-1.5, 0.3, -0.2]},
    ),
    "log-logistic, stressed groups": Case(
        models.LogLogistic(varying="scale", predictors={"scale": "volts"}),
        STRESSED,
        {"scale": [60, 90, 120], "shape": 2.0, "scale_effect": [-0.004]},
    ),
    "spline, proportional": Case(
        models.SplineHazard([30, 80, 150], predictors={"hazard": "lot"}),
        STRESSED,
        {
            "rate": 0.008,
            "shape": 1.2,
            "bend_1": 0.5,
            "bend_2": -0.5,
            "bend_beyond": 0,
            "hazard_effect": [0.4, -0.3],
        },
    ),
    "step stress": Case(
        models.Weibull(predictors={"scale": "log(volts)", "hazard": "damp"}),
        STEPPED,
        {"shape": 2.0, "scale": 80, "scale_effect": [-1.0], "hazard_effect": [0.5]},
    ),
    "right truncated": Case(models.Weibull(), RETURNED, {"shape": 1.5, "scale": 70}),
    "changing repairs": Case(
        models.LogLinear(predictors={"intensity": "dose"}),
        SERVICED,
        {"intercept": -2.0, "slope": 0.01, "intensity_effect": [0.4]},
    ),
    "step": Case(
        models.ChangePoint(priors={"rate": dist.LogNormal(-1.0, 2.0)}),
        FLEET,
        {"rate": 0.4, "change": 50, "ratio": 0.25},
    ),
    "wear": Case(
        models.DegradationPath(70, "power"),
        WEAR,
        {
            "rate_typical": 5.0,
            "rate_spread": 0.2,
            "noise": 0.5,
            "power": 0.8,
            "start": 100,
            "start_spread": 2,
        },
    ),
    "gamma": Case(models.Gamma(), data.Lifetimes([200], failed=0, count=24), {"shape": 2.5, "scale": 60}),
    "generalised gamma": Case(
        models.GeneralisedGamma(),
        data.Lifetimes([400], failed=0, count=40),
        {"scale": 90, "sigma": 0.6, "q": 0.4},
    ),
    "threshold": Case(
        models.ThreeParameterWeibull(priors={"threshold": dist.Uniform(0.0, 30.0)}),
        UNITS,
        {"shape": 2.5, "scale": 150, "threshold": 15},
    ),
    "two Weibulls": Case(
        models.WeibullMixture(),
        data.Lifetimes([150], failed=0, count=150),
        {"early_share": 0.3, "early_shape": 2, "early_scale": 10, "late_shape": 4, "late_ratio": 10},
    ),
    "Gompertz": Case(models.Gompertz(varying="rate"), UNITS, {"rate": 0.001, "scale": 40.0}),
    "Gompertz repairs": Case(models.MinimalRepair(models.Gompertz()), FLEET, {"rate": 0.05, "scale": 50.0}),
    "competing modes": Case(
        models.CompetingModes(TWO_MODES), STRESSED, MODE_TRUTH | {"wear_scale_effect": [-1.0]}
    ),
    "frailty": Case(
        models.PowerLaw(predictors={"intensity": "dose"}, frailty=True),
        TREATED,
        {"shape": 1.3, "scale": 25, "intensity_effect": [-0.3], "frailty_variance": 0.4},
    ),
    "power law": Case(models.PowerLaw(), FLEET, POWER),
    "conjugate, per system": Case(models.PowerLaw(models.Conjugate(3, 4, y=10), pooled=False), FLEET, POWER),
    "free priors": Case(
        models.PowerLaw({"shape": dist.Gamma(4, 5), "scale": dist.LogNormal(0, 2)}), FLEET, POWER
    ),
    "empirical Bayes": Case(models.PowerLaw(models.EmpiricalBayes()), FLEET, POWER),
    "empirical Bayes, three": Case(models.PowerLaw(models.EmpiricalBayes(3)), SPARSE_FLEET, POWER),
    "hierarchical": Case(models.PowerLaw(models.Hierarchical()), FLEET, POWER),
    "constant rate": Case(models.ConstantRate(), FLEET, {"rate": 0.2}),
    "log-linear": Case(models.LogLinear(), FLEET, {"intercept": -1.0, "slope": -0.01}),
    "imperfect repair": Case(models.ImperfectRepair(kind=2), NEW_FLEET, KIJIMA),
    "Goel-Okumoto": Case(models.GoelOkumoto(), FLEET, {"total": 30.0, "rate": 0.03}),
    "delayed S, grouped": Case(models.DelayedS(), GROUPED, {"total": 80.0, "rate": 0.05}),
    "Musa-Okumoto": Case(models.MusaOkumoto(), FLEET, {"initial_rate": 2.0, "decay": 0.1}),
    "own recurrence model": Case(GoelOkumoto(), FLEET, {"total": 30.0, "speed": 0.02}),
}

VARIANTS = {
    "cut priors": Case(models.GLFP(early_limit=9), UNITS, BATHTUB | {"wearout_time": 70.0}),
    "largest glfp": Case(models.GLFP(varying=["defective", "wearout_time", "wearout_shape"]), UNITS, BATHTUB),
    "floored fraction": Case(
        MostlyDefective(varying="defective"), UNITS, {"defective": 0.6, "shape": 2, "scale": 50}
    ),
    "kernel": Case(models.PowerLaw(models.KernelPrior()), FLEET, POWER),
    "conjugate": Case(models.PowerLaw(models.Conjugate(2, 3)), FLEET, POWER),
    "hierarchical, grouped": Case(models.PowerLaw(models.Hierarchical()), GROUPED_FLEET, POWER),
    "jeffreys, grouped": Case(models.PowerLaw(models.Noninformative("jeffreys")), GROUPED, POWER),
    "bounded priors": Case(
        models.PowerLaw({"shape": dist.Uniform(0.2, 2), "scale": dist.LogUniform(0.1, 9)}), GROUPED, POWER
    ),
    "proper rates": Case(
        models.ConstantRate(priors={"rate": dist.Gamma(2.0, 8.0)}, pooled=False), FLEET, {"rate": 0.2}
    ),
    "fixed shape": Case(models.GLFP(priors={"early_shape": 1}), UNITS, BATHTUB | {"wearout_time": 70.0}),
    "prior on B10": Case(
        models.Weibull(varying="scale", priors={"b10": dist.LogNormal(3.0, 1.0)}),
        UNITS,
        {"shape": 2, "b10": 30},
    ),
    "fixed shape, per system": Case(models.PowerLaw({"shape": 0.7}, pooled=False), FLEET, POWER),
    "stressed glfp": Case(
        models.GLFP(predictors={"defective": "lot", "wearout_time": "log(volts)"}),
        STRESSED,
        BATHTUB | {"wearout_time": 70.0, "defective_effect": [0.5, -0.5], "wearout_time_effect": [-0.5]},
    ),
    "own model, priors by term": Case(
        LogNormalLife(
            predictors={"median": "log(volts) + lot"},
            priors={"median_effect": {"log(volts)": dist.Uniform(-3, 0), "lot[T.y]": 0.3}},
        ),
        STRESSED,
        {"median": 90, "sigma": 0.7, "median_effect": [-1.5, -0.2]},
    ),
    "conjugate, by dose": Case(
        models.PowerLaw(models.Conjugate(2, 3, y=20), predictors={"scale": "dose", "shape": "dose"}),
        TREATED,
        {"shape": 1.3, "scale": 25, "scale_effect": [0.2], "shape_effect": [-0.1]},
    ),
    "own frailty": Case(
        GoelOkumoto(predictors={"total": "dose"}, frailty=True),
        TREATED,
        {"total": 9.0, "speed": 0.02, "total_effect": [0.2], "frailty_variance": 0.3},
    ),
    "imperfect frailty": Case(
        models.ImperfectRepair(predictors={"intensity": "dose"}, frailty=True),
        TREATED,
        KIJIMA | {"scale": 30, "intensity_effect": [-0.3], "frailty_variance": 0.4},
    ),
    "pitman-yor": Case(models.BNPRegression(5, 0.2, base="normal"), GENES, EFFECTS),
}
"""Further priors and kinds of data, for the checks that need no long fit."""
DECLARED = CASES | VARIANTS
IMPROPER = {"power law", "frailty", "constant rate", "jeffreys, grouped", "fixed shape, per system"}
PROPER = {name: case for name, case in DECLARED.items() if name not in IMPROPER}
EXHAUSTIVE = [pytest.mark.slow, pytest.mark.exhaustive]
EVERYDAY = {"power law", "conjugate", "weibull"}
"""One or two models of each kind of reliability data. The others are marked slow."""
UNLIKE = EVERYDAY | {"atoms", "glfp", "frailty", "hierarchical"}
"""CI has time to sample only these with every engine and library. It checks the densities of all."""


def cases(names):
    return [pytest.param(name, marks=() if name in EVERYDAY else pytest.mark.slow) for name in names]


def sampled_cases(names, marks):
    """`marks` are those of the models that are not slow."""
    return [
        pytest.param(name, marks=marks.get(name, pytest.mark.slow if name in UNLIKE else EXHAUSTIVE))
        for name in names
    ]
