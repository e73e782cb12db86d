"""The cost of a sweep of the nonparametric sampler, how it grows, and what it buys in effective draws."""

import warnings

import jax
import numpy as np

from priorzoo import data, inference, models
from priorzoo.inference.engines.driver import Chain
from priorzoo.inference.engines.settings import Settings
from priorzoo.inference.expression import allocation, variant_gibbs
from priorzoo.inference.expression.engines import gibbs_sampler
from priorzoo.models.expression.statistics import GeneStatistics

from harness import cold, least_ess, run, timed

ATOMS, SWEEPS = 4096, 2 * allocation.FULL_EVERY


def maize(copies):
    study = data.voom(data.maize(), keep_all=True)
    noise = np.random.default_rng(0).normal(size=(copies * len(study.genes), 16)) * 0.1 * (copies > 1)
    return data.Expression(
        np.tile(study.values, (copies, 1)) + noise, study.design, np.tile(study.weights, (copies, 1))
    )


def as_variant(model):
    """The same declaration, but the engines cannot know that."""

    class Variant(type(model)):
        def numpyro_model(self, *inputs):
            super().numpyro_model(*inputs)

    return Variant(**model.option_values())


def sweep(model, copies, is_variant=False):
    """One chain, with the machine to itself."""
    model = models.BNPRegression(ATOMS) if model == "atoms" else models.MixtureRegression()
    problem = (as_variant(model) if is_variant else model).bind(maize(copies))
    sampler = gibbs_sampler(problem)
    start, task = sampler.start(problem, np.random.default_rng(0)), sampler.task(problem)
    if is_variant:
        sampler, [start], task = variant_gibbs.prepared(sampler, problem, [start], Settings(chains=1))
    with jax.enable_x64(True):
        task = jax.device_put(task)
        chain = Chain(
            sampler, jax.random.key(0), start, task, Settings(), SWEEPS if copies == 1 else SWEEPS // 2
        )
        chain.advance(int(is_variant))  # A variant's first sweep is a long one.
        return {"seconds": timed(lambda: chain.advance(1))[1] / chain.thin}


def categorical():
    """One allocation by jax.random.categorical on the full matrix, in double precision."""
    genes = GeneStatistics.of(maize(1))
    with jax.enable_x64(True):
        features = jax.device_put(allocation.features(genes, 0))
        columns = allocation.coefficients(genes.estimate[:ATOMS].T, np.log(genes.variance[:ATOMS]) / 2)
        allocate = (
            jax.jit(lambda f, c: jax.random.categorical(jax.random.key(0), f @ c))
            .lower(features, columns)
            .compile()
        )
        return {
            "seconds": min(
                timed(lambda: allocate(features, columns).block_until_ready())[1] for _ in range(2)
            )
        }


def section_2_6(genes=2**14, size=6):
    """The thesis's timing study: sqrt(genes) true clusters, and four samples for each coefficient."""
    rng, clusters = np.random.default_rng(0), int(genes**0.5)
    design = np.column_stack([np.ones(4 * size), np.kron(np.eye(size), np.ones((4, 1)))[:, 1:]])
    coef, sigma = (
        rng.normal(size=(clusters, size)) * 3**0.5 / np.arange(1, size + 1),
        rng.gamma(1, size=clusters) ** 0.5,
    )
    member = rng.integers(clusters, size=genes)
    return data.Expression(
        coef[member] @ design.T + sigma[member, None] * rng.normal(size=(genes, len(design))), design
    )


def mixing(study, atoms, draws):
    study = maize(1) if study == "maize" else section_2_6()
    warnings.simplefilter("ignore", inference.ConvergenceWarning)
    fit, seconds = timed(lambda: inference.fit(models.BNPRegression(atoms), study, draws=draws, chains=2))
    genes = fit.posterior["coef"][:, :, :: len(study.genes) // 200]
    typical = np.median([least_ess({"gene": genes[:, :, gene]}, ["gene"]) for gene in range(genes.shape[2])])
    return {
        "seconds": seconds,
        "occupied": fit.sample_stats["occupied"].mean(),
        "concentration_ess_per_second": least_ess(fit.posterior, ["concentration"]) / seconds,
        "median_gene_ess_per_second": typical / seconds,
        "r_hat_of_99_percent": fit.diagnostics().r_hat,
    }


def main():
    plain, ours, tenfold = cold(categorical), cold(sweep, "atoms", 1), cold(sweep, "atoms", 10)
    print(
        f"  a whole sweep is {plain['seconds'] / ours['seconds']:.0f} times faster than one plain allocation"
    )
    print(f"  ten times the genes: {tenfold['seconds'] / ours['seconds']:.1f} times the time")
    cold(sweep, "mixture", 1)
    cold(sweep, "atoms", 1, True)
    cold(sweep, "mixture", 1, True)
    cold(mixing, "section 2.6", 1024, None)
    cold(mixing, "maize", 2 * ATOMS, None)


if __name__ == "__main__":
    run(main)
