"""Weibull fits of the 70 fans beside surpyval's: the first in a process, a new prior, and new data."""

import numpy as np

from priorzoo import data

from harness import cold, run, timed

ROUNDS = 5
FANS = data.generator_fans()
OTHERS = data.Lifetimes(1.3 * FANS.time[:55], failed=FANS.failed[:55])


def ours(seed):
    from priorzoo import inference, models

    fit, first = timed(lambda: inference.fit(models.Weibull(), FANS, seed=seed))
    firmer = models.Weibull(priors={"shape": models.lognormal_between(0.8, 2.0)})
    return {
        "first": first,
        "new_prior": timed(lambda: inference.fit(firmer, FANS, seed=seed))[1],
        "new_data": timed(lambda: inference.fit(models.Weibull(), OTHERS, seed=seed))[1],
        "ess_bulk": fit.diagnostics().ess_bulk,
        "ess_tail": fit.diagnostics().ess_tail,
    }


def theirs(seed):
    import surpyval

    def fit(lives, **options):
        return timed(lambda: surpyval.Weibull.fit_bayes(lives.time, 1 - lives.failed, **options))[1]

    first = fit(FANS)
    firmer = {"beta": surpyval.prior.between(0.8, 2.0)}
    return {"first": first, "new_prior": fit(FANS, priors=firmer), "new_data": fit(OTHERS)}


def main():
    rounds = [(cold(ours, seed), cold(theirs, seed)) for seed in range(ROUNDS)]
    for step in ("first", "new_prior", "new_data"):
        own, rival = np.median([[result[step] for result in pair] for pair in rounds], axis=0)
        print(f"{step}: {own:.3f} s against {rival:.3f} s, {own / rival:.1f} times as long")


if __name__ == "__main__":
    run(main)
