"""The hierarchical power law on a simulated fleet, beside the same model written directly in NumPyro."""

import numpy as np

from priorzoo import data

from harness import cold, least_ess, run, timed

NAMES = ["shape_typical", "shape_spread", "count_typical", "count_spread"]


def fleet(systems):
    from priorzoo import models

    rng = np.random.default_rng(0)
    shape, count = rng.gamma(25, 1.3 / 25, systems), rng.gamma(4, 5 / 4, systems)
    design = data.Recurrences(rng.uniform(600, 1400, systems), system=np.arange(systems), failed=0)
    return models.PowerLaw().simulate(design, {"shape": shape, "scale": 1000 * count ** (-1 / shape)})


def figures(posterior, seconds):
    """The hyperparameters mix slowest, so a hundred systems stand for the rest."""
    ess = min(
        least_ess(posterior, NAMES),
        least_ess({"shape": np.asarray(posterior["shape"])[..., :100]}, ["shape"]),
    )
    return {
        "seconds": seconds,
        "ess": ess,
        "ess_per_second": ess / seconds,
        "shape_spread": np.median(posterior["shape_spread"]),
    }


def ours(systems):
    from priorzoo import inference, models

    histories = fleet(systems)
    fit, seconds = timed(lambda: inference.fit(models.PowerLaw(models.Hierarchical()), histories))
    return figures(fit.posterior, seconds)


def direct_numpyro(systems):
    import jax

    jax.config.update("jax_num_cpu_devices", 4)
    jax.config.update("jax_enable_x64", True)
    import jax.numpy as jnp
    import numpyro
    import numpyro.distributions as dist

    histories = fleet(systems)
    ends, failed = histories.windows[1], histories.failures > 0
    age, owner = np.median(ends), histories.system[failed]

    def model():
        priors = (
            dist.LogNormal(0, 1),
            dist.HalfNormal(0.3),
            dist.LogNormal(np.log(failed.sum() / ends.sum() * age), 2),
            dist.HalfNormal(0.7),
        )
        top = [numpyro.sample(name, prior) for name, prior in zip(NAMES, priors, strict=True)]
        with numpyro.plate("system", systems):
            shape = numpyro.sample("shape", dist.Gamma(top[1] ** -2, top[1] ** -2 / top[0]))
            count = numpyro.sample("count", dist.Gamma(top[3] ** -2, top[3] ** -2 / top[2]))
        numpyro.factor(
            "failures", jnp.log(shape * count)[owner] + shape[owner] * np.log(histories.end[failed] / age)
        )
        numpyro.factor("exposure", -count * (ends / age) ** shape)

    def sample():
        mcmc = numpyro.infer.MCMC(
            numpyro.infer.NUTS(model), num_warmup=1000, num_samples=1000, num_chains=4, progress_bar=False
        )
        mcmc.run(jax.random.key(0))
        return jax.device_get(mcmc.get_samples(group_by_chain=True))

    return figures(*timed(sample))


def main():
    thousand, direct, tenfold = cold(ours, 1000), cold(direct_numpyro, 1000), cold(ours, 10_000)
    print(f"  {thousand['ess_per_second'] / direct['ess_per_second']:.0f} times direct NumPyro")
    print(f"  ten times the systems: {tenfold['seconds'] / thousand['seconds']:.1f} times the time")


if __name__ == "__main__":
    run(main)
