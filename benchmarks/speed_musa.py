"""Effective draws per second on Musa's data, counting the fit call with its compilation."""

import numpy as np

from priorzoo import data

from harness import cold, least_ess, run, timed


def ours(engine):
    from priorzoo import inference, models

    fit, seconds = timed(lambda: inference.fit(models.PowerLaw(), data.musa(), engine=engine))
    return {"seconds": seconds, "ess_per_second": least_ess(fit.posterior, ["shape", "scale"]) / seconds}


def direct_pymc(decorrelated):
    """The model as the thesis writes it, or with the mean count at T in place of the scale."""
    import pymc as pm

    times = data.musa().end
    with pm.Model():
        shape = pm.Deterministic("shape", pm.math.exp(pm.Flat("log_shape")))
        if decorrelated:
            log_scale = pm.Deterministic("log_scale", np.log(times[-1]) - pm.Flat("log_count") / shape)
            pm.Potential("jacobian", -pm.math.log(shape))
        else:
            log_scale = pm.Flat("log_scale")
        log_intensity = pm.math.log(shape) + (shape - 1) * np.log(times) - shape * log_scale
        pm.Potential("likelihood", log_intensity.sum() - pm.math.exp(shape * (np.log(times[-1]) - log_scale)))
        idata, seconds = timed(
            lambda: pm.sample(chains=4, cores=2, random_seed=0, quiet=True, compute_convergence_checks=False)
        )
    return {
        "seconds": seconds,
        "ess_per_second": least_ess(idata.posterior, ["shape", "log_scale"]) / seconds,
    }


def main():
    # Each rival runs twice and its better run counts, so PyTensor's disk cache is warm.
    rivals = [max(cold(direct_pymc, form)["ess_per_second"] for _ in range(2)) for form in (False, True)]
    for engine in ["auto", "gibbs", "nuts"]:
        speed = cold(ours, engine)["ess_per_second"]
        print(
            f"  {speed / rivals[0]:,.1f} times direct PyMC; {speed / rivals[1]:,.1f} times the "
            f"decorrelated form"
        )


if __name__ == "__main__":
    run(main)
