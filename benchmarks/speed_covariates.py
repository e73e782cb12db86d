"""An accelerated test beside PyMC, and a large fleet with a covariate beside NumPyro, each written directly.

The small fits count all but imports. The large rival starts from our posterior, with a mass matrix tuned to
it, and its warm-up and compilation are not counted. Ours counts everything.
"""

import tempfile
import time
from pathlib import Path

import numpy as np

from priorzoo import data

from harness import cold, least_ess, run, timed

HEAT = {"scale": "arrhenius(celsius)"}
UNITS, GROUPS, RIVAL_DRAWS = 100_000, 40, 200


def motors_ours():
    from priorzoo import inference, models

    motors = data.motor_insulation()
    fit, seconds = timed(lambda: inference.fit(models.LogNormal(predictors=HEAT), motors))
    effect = fit.posterior["scale_effect"].mean()
    return {"seconds": seconds, "ess": least_ess(fit.posterior, fit.posterior), "effect": effect}


def motors_in_pymc():
    """With our default priors."""
    import pymc as pm

    motors = data.motor_insulation()
    heat = 11604.518 / (motors.covariates["celsius"].to_numpy() + 273.15)
    heat -= heat.mean()

    def sample():
        with pm.Model():
            centre, sigma = pm.Normal("centre", 9.021, 4.0), pm.LogNormal("sigma", 0.0, 1.0)
            life = pm.LogNormal.dist(centre + pm.Normal("effect", 0.0, 4.0 / heat.std()) * heat, sigma)
            limit = np.where(motors.failed, np.inf, motors.time)
            pm.Censored("age", life, lower=None, upper=limit, observed=motors.time)
            return pm.sample(chains=4, cores=2, random_seed=0, progressbar=False).posterior

    posterior, seconds = timed(sample)
    return {"seconds": seconds, "ess": least_ess(posterior, posterior), "effect": posterior["effect"].mean()}


def fleet(settings=None):
    """About a tenth fail. The temperatures are all different, unless they are rounded to a few `settings`."""
    rng = np.random.default_rng(0)
    group, celsius = rng.integers(GROUPS, size=UNITS), rng.uniform(20, 60, UNITS)
    celsius = celsius if settings is None else 20 + 40 / settings * np.floor((celsius - 20) / 40 * settings)
    scale = np.exp(10 + 0.4 * rng.normal(size=GROUPS)[group] - 0.03 * (celsius - 40))
    life, end = scale * rng.weibull(1.5, UNITS), rng.uniform(1000, 7000, UNITS)
    return data.Lifetimes(
        np.minimum(life, end), failed=life < end, group=group, covariates={"celsius": celsius}
    )


def fleet_ours(settings, save_to=None):
    from priorzoo import inference, models

    model, units = models.Weibull(varying="scale", predictors={"scale": "celsius"}), fleet(settings)
    fit, seconds = timed(lambda: inference.fit(model, units))
    if save_to:
        fit.save(save_to)
    ess, compression = least_ess(fit.posterior, fit.posterior), fit.notes["compression"]
    figures = {"seconds": seconds, "ess": ess, "ess_per_second": ess / seconds}
    figures |= {"r_hat": fit.diagnostics().r_hat, "loo_seconds": timed(fit.loo)[1]}
    return figures | {"forecast_seconds": timed(lambda: fit.forecast(1000))[1], **compression}


def fleet_in_numpyro(saved):
    import jax
    import jax.numpy as jnp
    import numpyro
    import numpyro.distributions as dist
    from numpyro.infer import MCMC, NUTS

    from priorzoo import inference

    jax.config.update("jax_enable_x64", True)
    ours = inference.load(saved)
    units, draws = ours.data, ours.draws
    celsius, log_age = units.covariates["celsius"].to_numpy(), np.log(units.time)

    def model():
        log_shape, centre = (
            numpyro.sample("log_shape", dist.Normal()),
            numpyro.sample("mu", dist.Normal(10, 4)),
        )
        spread = numpyro.sample("spread", dist.HalfNormal())
        effect = numpyro.sample("effect", dist.Normal(0, 4 / celsius.std()))
        log_scale = numpyro.sample("log_scale", dist.Normal(centre, spread).expand([GROUPS]))
        score = jnp.exp(log_shape) * (log_age - log_scale[units.group] - effect * (celsius - celsius.mean()))
        numpyro.factor("ages", (units.failed * (log_shape + score) - jnp.exp(score)).sum())

    names = {"log_shape": "shape", "mu": "scale_typical", "spread": "scale_spread", "log_scale": "scale"}
    free = {name: np.log(draws.shaped(own)) for name, own in names.items()} | {
        "effect": draws["scale_effect"][:, 0]
    }
    variances = np.concatenate([np.ravel(free[name].var(axis=0)) for name in sorted(free)])
    kernel = NUTS(model, step_size=0.3, inverse_mass_matrix=variances, adapt_mass_matrix=False)
    mcmc = MCMC(kernel, num_warmup=RIVAL_DRAWS // 4, num_samples=RIVAL_DRAWS, progress_bar=False)
    mcmc.warmup(jax.random.key(0), init_params={name: values[-1] for name, values in free.items()})
    jax.block_until_ready(mcmc.run(jax.random.key(1)) or mcmc.get_samples())  # This run compiles.
    began = time.perf_counter()
    mcmc.run(jax.random.key(2))
    found = jax.device_get(mcmc.get_samples(group_by_chain=True))
    seconds, ess = time.perf_counter() - began, least_ess(found, found)
    return {"seconds": seconds, "ess": ess, "ess_per_second": ess / seconds}


def main():
    cold(motors_in_pymc)  # This fills PyMC's disk cache.
    share = cold(motors_ours)["seconds"] / cold(motors_in_pymc)["seconds"]
    print(f"  The motors take {share:.3f} of PyMC's time.")
    with tempfile.TemporaryDirectory() as folder:
        saved = str(Path(folder, "fit.nc"))
        ratio = (
            cold(fleet_ours, None, saved)["ess_per_second"] / cold(fleet_in_numpyro, saved)["ess_per_second"]
        )
    print(f"  The fleet gives {ratio:.1f} times NumPyro's effective draws per second.")
    cold(fleet_ours, 4)


if __name__ == "__main__":
    run(main)
