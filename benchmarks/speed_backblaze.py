"""The largest GLFP model on the Backblaze drives, beside the same model written directly, unit by unit.

A direct run takes hours, so the rivals run briefly and get every advantage: they start from our posterior
with a mass matrix tuned to it, and their warm-up and compilation are not counted. Ours counts everything.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from priorzoo import data

from harness import cold, least_ess, run, timed

VARYING = {"defective": (-3.0, 1.0), "wearout_time": (9.0, 2.0), "wearout_shape": (0.0, 2.0)}
RIVAL_DRAWS = int(sys.argv[1]) if sys.argv[1:] and sys.argv[1].isdigit() else 60


def ours(engine, copies, save_to=None):
    from priorzoo import inference, models

    frame = data.backblaze().to_frame()
    frame = frame.loc[frame.index.repeat(copies)]
    if copies > 1:  # Copies get ages of their own, so that merging equal rows does not do the work.
        frame["time"] += np.random.default_rng(0).integers(0, 24, len(frame))
    fleet = data.read_lifetimes(frame)
    fit, seconds = timed(
        lambda: inference.fit(models.glfp_ladder(published=True)["+defective"], fleet, engine=engine)
    )
    checks = fit.diagnostics()
    if save_to:
        fit.loo()
        fit.save(save_to)
    ess = least_ess(fit.posterior, fit.posterior)
    figures = {
        "seconds": seconds,
        "sampling_seconds": fit.notes["sampling_seconds"],
        "ess": ess,
        "r_hat": checks.r_hat,
    }
    return figures | {"divergences": checks.divergences, "ess_per_second": ess / seconds}


def log_density(xp, free, fleet):
    """The centred model, with the library's own functions in `xp`. `free` holds unconstrained values."""
    total = -0.5 * ((free["early_time"] - 7) / 2) ** 2 - 0.5 * free["early_shape"] ** 2
    linked = {name: free[name] for name in VARYING} | {"wearout_shape": xp.exp(free["wearout_shape"])}
    for name, (mean, sd) in VARYING.items():
        centre, spread = free[f"{name}_typical"], xp.exp(free[f"{name}_spread"])
        total += -0.5 * ((centre - mean) / sd) ** 2 - xp.log1p(spread**2) + xp.log(spread)
        total += (-0.5 * ((linked[name] - centre) / spread) ** 2 - xp.log(spread)).sum()
    above = free["wearout_shape_typical"] / xp.exp(free["wearout_shape_spread"])
    total += free["wearout_shape"].sum() - len(fleet.groups) * xp.log(xp.erfc(-above / 2**0.5))

    def survival_and_hazard(age, group):
        share, early_shape = 1 / (1 + xp.exp(-linked["defective"][group])), xp.exp(free["early_shape"])
        shape = xp.exp(linked["wearout_shape"])[group]
        early = np.log(2) * xp.exp(early_shape * (np.log(age) - free["early_time"]))
        wearout = -np.log(0.8) * xp.exp(shape * (np.log(age) - linked["wearout_time"][group]))
        sound = 1 + share * xp.expm1(-early)
        return xp.log(sound) - wearout, (
            share * early_shape * early * xp.exp(-early) / sound + shape * wearout
        ) / age

    late, failed = fleet.entry > 0, fleet.failed
    total += (
        survival_and_hazard(fleet.time, fleet.group)[0].sum()
        - survival_and_hazard(fleet.entry[late], fleet.group[late])[0].sum()
    )
    return total + xp.log(survival_and_hazard(fleet.time[failed], fleet.group[failed])[1]).sum()


def unconstrained(saved):
    """Our draws in the rivals' coordinates."""
    from scipy import special

    from priorzoo import inference

    posterior = inference.load(saved).posterior
    free = {name: np.log(draws.values.reshape(-1, *draws.shape[2:])) for name, draws in posterior.items()}
    free |= {name: special.logit(np.exp(free[name])) for name in ["defective", "defective_typical"]}
    return free | {"wearout_shape": np.log(free["wearout_shape"])}


def rival_figures(draws, seconds):
    """A short chain overstates the smallest ESS, if anything. The rate is doubled, for two cores."""
    ess = least_ess(draws, draws)
    return {"seconds": seconds, "ess": ess, "ess_per_second": 2 * ess / seconds}


def direct_numpyro(saved, length):
    import types

    import jax
    import jax.numpy as jnp
    from numpyro.infer import MCMC, NUTS

    jax.config.update("jax_enable_x64", True)
    xp = types.SimpleNamespace(
        exp=jnp.exp, log=jnp.log, log1p=jnp.log1p, expm1=jnp.expm1, erfc=jax.scipy.special.erfc
    )
    fleet, free = data.backblaze(), unconstrained(saved)
    variances = np.concatenate([np.ravel(free[name].var(axis=0)) for name in sorted(free)])
    kernel = NUTS(
        potential_fn=lambda x: -log_density(xp, x, fleet),
        step_size=0.05,
        inverse_mass_matrix=variances,
        adapt_mass_matrix=False,
    )
    mcmc = MCMC(kernel, num_warmup=length // 4, num_samples=length, progress_bar=False)
    mcmc.warmup(jax.random.key(0), init_params={name: draws[-1] for name, draws in free.items()})
    jax.block_until_ready(mcmc.post_warmup_state)
    began = time.perf_counter()
    mcmc.run(jax.random.key(1))
    draws = jax.device_get(mcmc.get_samples(group_by_chain=True))
    return rival_figures(draws, time.perf_counter() - began)


def direct_nutpie(saved, length):
    import nutpie
    import pymc as pm
    import pytensor.tensor as pt

    fleet, free = data.backblaze(), unconstrained(saved)
    with pm.Model() as model:
        scores = {name: pm.Flat(name, shape=draws.shape[1:]) for name, draws in free.items()}
        pm.Potential(
            "density",
            log_density(
                pt, {n: draws[-1] + draws.std(axis=0) * scores[n] for n, draws in free.items()}, fleet
            ),
        )
    compiled = nutpie.compile_pymc_model(model, jitter_rvs=set())
    trace, seconds = timed(
        lambda: nutpie.sample(
            compiled, draws=length, tune=length // 2, maxdepth=8, chains=1, seed=0, progress_bar=False
        )
    )
    steps, warmup_steps = (
        float(stats["n_steps"].sum()) for stats in (trace.sample_stats, trace.warmup_sample_stats)
    )
    return rival_figures(
        {name: trace.posterior[name] for name in free}, seconds * steps / (steps + warmup_steps)
    )


def main():
    with tempfile.TemporaryDirectory() as folder:
        saved = str(Path(folder, "fit.nc"))
        auto = cold(ours, "auto", 1, saved)
        best = max(
            cold(rival, saved, RIVAL_DRAWS)["ess_per_second"] for rival in (direct_numpyro, direct_nutpie)
        )
    print(f"  {auto['ess_per_second'] / best:,.0f} times the better rival")
    tenfold = cold(ours, "auto", 10)
    print(
        f"  ten times the drives: {tenfold['sampling_seconds'] / auto['sampling_seconds']:.2f} times "
        f"the sampling time"
    )
    cold(ours, "nuts", 1)


if __name__ == "__main__":
    run(main)
