"""The three large fits, by today's code and by the released code in turn. Name some to run only those."""

import inspect
import sys
import warnings

import numpy as np
import numpyro  # noqa: F401 (The release would import it while a fit is timed.)

from priorzoo import data, inference, models

from harness import cold, least_ess, released_code, run, timed
from speed_fleet import NAMES, fleet

SEEDS = range(2)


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
    contestants = [backblaze, thousand_systems, maize_atoms, maize_mixture]
    if names := sys.argv[1:]:
        contestants = [each for each in contestants if each.__name__ in names]
    with released_code() as released:
        for contestant in contestants:
            pairs = [
                [cold(contestant, seed, code=code)["seconds"] for code in (None, released)] for seed in SEEDS
            ]
            today, before = np.mean(pairs, axis=0)
            print(f"  {today:.1f} s against {before:.1f} s: {today / before:.2f} times the released time")


if __name__ == "__main__":
    run(main)
