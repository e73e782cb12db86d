"""Refits and large fits, by today's code and by the released code in turn. Name some to run only those."""

import inspect
import sys
import warnings
from functools import partial

import numpy as np
import numpyro  # noqa: F401 (The release would import it while a fit is timed.)

from priorzoo import data, inference, models

from harness import cold, least_ess, released_code, run, timed
from speed_fleet import NAMES, fleet

SEEDS = range(2)


def _refit(engine, seed):
    """The mean of a fit under a new prior, and one of new data, after a first fit."""
    fans = data.generator_fans()
    others = data.Lifetimes(1.3 * fans.time[:55], failed=fans.failed[:55])
    firmer = models.Weibull(priors={"shape": models.lognormal_between(0.8, 2.0)})
    fit = partial(inference.fit, engine=engine, seed=seed)
    fit(models.Weibull(), fans)
    return {"seconds": timed(lambda: (fit(firmer, fans), fit(models.Weibull(), others)))[1] / 2}


def refit_by_default(seed):
    return _refit("auto", seed)


def refit_by_nuts(seed):
    return _refit("nuts", seed)


def backblaze(seed):
    model, drives = models.glfp_ladder(published=True)["+defective"], data.backblaze()
    fit, seconds = timed(lambda: inference.fit(model, drives, seed=seed))
    return {"seconds": seconds, "ess": fit.diagnostics().ess_bulk, "thin": fit.notes["thin"]}


def thousand_systems(seed):
    histories = fleet(1000)
    fit, seconds = timed(lambda: inference.fit(models.PowerLaw(models.Hierarchical()), histories, seed=seed))
    return {"seconds": seconds, "ess": least_ess(fit.posterior, NAMES)}


def _maize(model, seed):
    """A few hundred sweeps of two chains, with their set-up."""
    every_gene = {"keep_all": True} if "keep_all" in inspect.signature(data.voom).parameters else {}
    study = data.voom(data.maize(), **every_gene)
    warnings.simplefilter("ignore", inference.ConvergenceWarning)
    return {"seconds": timed(lambda: inference.fit(model, study, chains=2, warmup=1, draws=8, seed=seed))[1]}


def maize_atoms(seed):
    return _maize(models.BNPRegression(4096), seed)


def maize_mixture(seed):
    return _maize(models.MixtureRegression(), seed)


def main():
    contestants = [refit_by_default, refit_by_nuts, backblaze, thousand_systems, maize_atoms, maize_mixture]
    if names := sys.argv[1:]:
        contestants = [each for each in contestants if each.__name__ in names]
    with released_code() as released:
        for contestant in contestants:
            pairs = [
                [cold(contestant, seed, code=code)["seconds"] for code in (None, released)] for seed in SEEDS
            ]
            today, before = np.mean(pairs, axis=0)
            print(f"  {today:.3g} s against {before:.3g} s: {today / before:.2f} times the released time")


if __name__ == "__main__":
    run(main)
