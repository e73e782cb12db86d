"""Simulation-based calibration of the importance engine, on small and awkward data.

Parameters are drawn from the prior and data from them. If the engine is right, the rank of the truth among
its draws is uniform. That holds for the data sets that it trusts by themselves, since its checks see only the
data. The log likelihood is ranked too, because it exposes a missed mode when no single parameter does
(Modrak et al. 2023). Give a number of replicates, and names of cases, to run fewer.
"""

import os
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import numpyro.distributions as dist
import pandas as pd

from priorzoo import data, inference, models
from priorzoo.models import math
from priorzoo.models.priors import stated as priors

from harness import p_of_uniform

THIN = 20


class LogNormalLife(models.LifetimeModel):
    def default_priors(self, data):
        return {"median": dist.LogNormal(5.5, 1.5), "sigma": dist.LogNormal(0.0, 0.7)}

    def log_survival(self, t, median, sigma):
        return math.log_ndtr(-math.log(t / median) / sigma)


class GoelOkumoto(models.RecurrenceModel):
    def default_priors(self, data):
        return {"total": dist.LogNormal(3.0, 1.0), "speed": dist.LogNormal(-4.5, 1.0)}

    def mean_count(self, t, total, speed):
        return -total * math.expm1(-speed * t)


def units(count, groups=1):
    return data.Lifetimes([100.0] * groups, failed=0, count=count, group=list(range(groups)))


SYSTEM = data.Recurrences([100.0], failed=[0])
WEIBULL = {"shape": dist.LogNormal(0.0, 0.7), "scale": dist.LogNormal(5.5, 1.5)}
FEW_DEFECTIVE = {
    "defective": models.logitnormal_between(0.005, 0.5),
    "shape": dist.LogNormal(0.0, 0.7),
    "scale": dist.LogNormal(4.5, 1.5),
}
BATHTUB = {
    "defective": models.logitnormal_between(0.05, 0.3),
    "early_time": dist.LogNormal(1.5, 0.7),
    "early_shape": dist.LogNormal(0.0, 0.4),
    "wearout_time": dist.LogNormal(4.3, 0.3),
    "wearout_shape": dist.LogNormal(1.2, 0.4),
}
EITHER_ORDER = BATHTUB | {"early_time": dist.LogNormal(3.7, 0.7), "early_shape": dist.LogNormal(1.3, 0.6)}
"""The defective units may fail in a burst at any age, so the two failure modes can trade places."""
SHARP = EITHER_ORDER | {"early_shape": dist.LogNormal(2.5, 1.0)}
CASES = {
    "Weibull, 20 units": (models.Weibull(priors=WEIBULL), units(20)),
    "Weibull, scale by 4 groups": (models.Weibull(varying="scale", priors=WEIBULL), units(15, 4)),
    "LFP, few failures": (models.LFP(priors=FEW_DEFECTIVE), units(100)),
    "GLFP, bathtub": (models.GLFP(priors=BATHTUB), units(100)),
    "GLFP, modes in either order": (models.GLFP(priors=EITHER_ORDER), units(100)),
    "GLFP, sharp bursts, compressed": (models.GLFP(priors=SHARP), units(300)),
    "own lifetime model": (LogNormalLife(), units(30)),
    "PowerLaw, free priors": (
        models.PowerLaw({"shape": dist.LogNormal(0.0, 0.3), "scale": dist.LogNormal(3.0, 0.7)}),
        SYSTEM,
    ),
    "LogLinear": (
        models.LogLinear(priors={"intercept": dist.Normal(-2.5, 1.0), "slope": dist.Normal(0.0, 0.015)}),
        SYSTEM,
    ),
    "own recurrence model": (GoelOkumoto(), SYSTEM),
}


def from_prior(model, template, rng):
    """By SciPy and rejection, so that the truth owes nothing to the engine's coordinates."""
    given, truth = model.bind(template).priors, {}
    for name in model.parameters:
        value = priors.draw(given[name], (1000,), rng)
        truth[name] = value[value > getattr(model, "floors", {}).get(name, -np.inf)][0]
    for name in getattr(model, "varying", ()):
        truth[f"{name}_typical"] = truth[name]
        truth[f"{name}_spread"] = abs(rng.normal())
        truth[name] = truth[name] * rng.lognormal(0, truth[f"{name}_spread"], len(template.groups))
    return truth


def log_likelihood(model, sample, values):
    """Each value is draws by elements."""
    own = {name: values[name] for name in model.parameters}
    own |= {name: own[name][:, sample.group] for name in getattr(model, "varying", ())}
    return model.log_likelihood(sample, **own).sum(axis=1)


def replicate(case, number):
    (model, template), rng = CASES[case], np.random.default_rng([2, number])
    truth = from_prior(model, template, rng)
    sample = model.simulate(template, model.space.among(truth), seed=int(rng.integers(2**62)))
    began = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        fit = inference.fit(model, sample, engine="importance", seed=number)
    facts = {
        "seconds": time.perf_counter() - began,
        "failures": sample.n_failures,
        "several modes": fit.notes.get("importance", {}).get("modes", 0) > 1,
        "trusted": fit.engine == "importance" and fit.diagnostics().ok,
    }
    truth = {name: np.reshape(value, (1, -1)) for name, value in truth.items()}
    draws = fit.draws.take(slice(None, None, THIN))
    pairs = {name: (draws[name][:, 0], truth[name][0, 0]) for name in truth}
    pairs["log likelihood"] = [log_likelihood(model, sample, values) for values in (draws, truth)]
    ranks = {
        name: (np.sum(drawn < true) + rng.random()) / (len(drawn) + 1)
        for name, (drawn, true) in pairs.items()
    }
    return facts, ranks


def main(replicates=1000, *cases):
    count = int(replicates)
    print("| case | replicates | median failures | several modes | trusted | coverage | p | seconds |")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for case in cases or CASES:
            results = pool.map(partial(replicate, case), range(count), chunksize=10)
            facts, ranks = map(pd.DataFrame, zip(*results, strict=True))
            ranks = ranks[facts["trusted"]]
            covered = ((ranks > 0.05) & (ranks < 0.95)).to_numpy().mean()
            print(
                f"| {case} | {count:,} | {facts['failures'].median():.0f} | "
                f"{facts['several modes'].mean():.0%} | "
                f"{facts['trusted'].mean():.1%} | {covered:.3f} | {p_of_uniform(ranks):.2f} | "
                f"{facts['seconds'].median():.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # The workers fill the cores.
    main(*sys.argv[1:])
