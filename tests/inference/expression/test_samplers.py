"""The Gibbs samplers against the joint distribution of parameters and data, and against enumeration."""

import itertools
from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import special, stats

from priorzoo import data, inference, models
from priorzoo.inference.expression import allocation, bnp_gibbs, mixture_gibbs
from priorzoo.inference.expression.engines import gibbs_sampler
from priorzoo.inference.expression.gibbs import State
from priorzoo.models.expression.statistics import GeneStatistics

from helpers import Z, assert_mean, draw_genes

RNG = np.random.default_rng(0)
DESIGN = np.column_stack([np.ones(4), [-1, 0, 1, 2]])
SMALL = data.Expression(
    0.5 * RNG.normal(size=(6, 4)) + RNG.normal(size=(6, 1)), DESIGN, RNG.uniform(0.5, 2, (6, 4))
)
CONCENTRATION = {"concentration": dist.Gamma(3.0, 2.0)}


def joint_test(model, replicates=1500, sweeps=3):
    """Geweke's test, with independent replicates: sweeps must keep a draw of (parameters, data) in its law.

    Returns the z-score of the change in each of several functions.
    """
    problem, rng = model.bind(SMALL), np.random.default_rng(1)
    sampler, inputs = gibbs_sampler(problem), problem.inputs
    task, changes = sampler.task(problem), []

    @jax.jit
    def advance(key, state, task):
        state = jax.lax.fori_loop(
            0, sweeps, lambda i, old: sampler.step(jax.random.fold_in(key, i), old, task, i)[0], state
        )
        return sampler.keep(state, task)

    populations = problem.draw_prior((replicates,), rng)
    for replicate in range(replicates):
        truth = {"concentration": np.ones(())} | {name: each[replicate] for name, each in populations.items()}
        member, effects = draw_genes(problem.population_of(truth), 6, rng)
        truth |= effects
        study = model.simulate(SMALL, truth, seed=10**6 + replicate)
        genes = GeneStatistics.of(study)
        if isinstance(model, models.BNPRegression):
            tiles, place = allocation.Tiles.of(genes, task.direction, inputs.base.centre, sampler.layout)
            task = task._replace(tiles=tiles, place=place)
            member, point = member[np.argsort(place)], None
            clusters = truth["atom_coef"], np.log(truth["atom_sigma"])
        else:
            task = task._replace(tiles=mixture_gibbs.Tiles.of(genes, inputs.base, sampler.layout))
            terms = np.column_stack([truth["coef"] @ inputs.base.basis.T, np.log(truth["sigma"])])
            point = (terms - inputs.base.centre).T[None]
            clusters = truth["component_mean"] - inputs.base.centre, truth["component_root"]
        state = State(member[None], point, clusters, truth["log_weight"], truth["concentration"])
        with jax.enable_x64(True):
            after = jax.device_get(advance(jax.random.key(replicate), state, task))
        changes.append(functions(after, study) - functions(truth, study))
    changes = np.array(changes)
    return changes.mean(axis=0) / (changes.std(axis=0) + 1e-5) * np.sqrt(replicates)


def functions(values, study):
    coef, log_sigma = values["coef"].astype(float), np.log(values["sigma"].astype(float))
    weights = np.exp(values["log_weight"])
    sd = np.exp(log_sigma)[:, None] / np.sqrt(study.weights)
    of_genes = [
        np.arcsinh(coef[:, 0]),
        np.log1p(coef[:, 1] ** 2),
        log_sigma,
        log_sigma**2,
        stats.norm.logpdf(study.values, coef @ DESIGN.T, sd).sum(axis=1),
    ]
    of_population = [
        np.arcsinh(values[name][0]).sum()
        for name in ("atom_coef", "atom_sigma", "component_mean", "component_root")
        if name in values
    ]
    of_weights = [
        np.log(values["concentration"]),
        weights[0],
        weights[-1],
        weights @ weights,
        len(np.unique(coef[:, 0].astype(np.float32))),
    ]
    return np.array([*map(np.mean, of_genes), *of_population, *of_weights])


@pytest.mark.parametrize(
    "model",
    [
        models.BNPRegression(5, 0.3, priors=CONCENTRATION),
        models.MixtureRegression(4, priors=CONCENTRATION),
        models.MixtureRegression(4, priors=CONCENTRATION, components="symmetric"),
        models.NormalRegression(),
    ],
    ids=["Pitman-Yor", "mixture", "symmetric", "normal"],
)
@pytest.mark.slow
def test_joint_distribution(model):
    assert np.abs(joint_test(model)).max() < Z


@pytest.mark.slow
def test_joint_distribution_with_windows_of_atoms(monkeypatch):
    for name, value in {"WINDOW": 4, "BLOCK": 2, "FULL_EVERY": 3}.items():
        monkeypatch.setattr(allocation, name, value)
    assert (
        np.abs(
            joint_test(models.BNPRegression(9, base="normal", priors={"concentration": dist.Gamma(8.0, 2.0)}))
        ).max()
        < Z
    )


@pytest.mark.parametrize("equation", ["2.11", "2.12"])
@pytest.mark.slow
def test_the_joint_test_catches_the_thesis_misprints(equation, monkeypatch):
    coef, variance = bnp_gibbs.coef_conditional, bnp_gibbs.variance_conditional

    def without_precision(totals, *rest):
        return coef(totals, *rest)[0], totals.pull

    def without_half(totals, offset, base):
        shape, rate = variance(totals, offset, base)
        return shape, 2 * rate - base.rate

    monkeypatch.setattr(
        bnp_gibbs,
        *{"2.11": ("coef_conditional", without_precision), "2.12": ("variance_conditional", without_half)}[
            equation
        ],
    )
    assert np.abs(joint_test(models.BNPRegression(5, priors=CONCENTRATION), replicates=300)).max() > 2 * Z


def as_variant(model):
    """The same declaration, but the engines cannot know that."""

    class Variant(type(model)):
        def numpyro_model(self, *inputs):
            super().numpyro_model(*inputs)

    return Variant(**model.option_values())


@pytest.mark.filterwarnings("ignore:The truncation binds")
@pytest.mark.parametrize(
    "model",
    [models.BNPRegression(3, 0.2, priors=CONCENTRATION), models.MixtureRegression(3, priors=CONCENTRATION)],
    ids=["atoms", "mixture"],
)
@pytest.mark.slow
def test_enumeration_of_all_allocations_of_four_genes(model):
    """Each cluster's marginal likelihood comes from importance sampling of the base measure."""
    rng, size = np.random.default_rng(2), 1_000_000
    y = np.array([[0.1, -0.5, 0.6], [0.4, 0.9, -0.2], [1.9, 1.0, 2.4], [2.6, 1.2, 1.5]])
    few = data.Expression(y, np.ones((3, 1)))
    base = model.bind(few).inputs.base
    if isinstance(model, models.BNPRegression):
        coef = np.tile(base.centre + base.scale * rng.standard_t(3, size), (4, 1))
        sigma = np.tile(
            stats.invgamma.rvs(base.shape, scale=base.rate, size=size, random_state=rng) ** 0.5, (4, 1)
        )
    else:
        precision = sum(x[:, :, None] * x[:, None, :] for x in rng.normal(size=(4, size, 2)) / base.width)
        point = rng.normal(base.centre, base.scale, (size, 2)) + np.einsum(
            "sij,gsj->gsi", np.linalg.cholesky(np.linalg.inv(precision)), rng.normal(size=(4, size, 2))
        )
        coef, sigma = point[..., 0], np.exp(np.clip(point[..., 1], -50, 50))
    likelihood = np.exp(stats.norm.logpdf(y[:, :, None], coef[:, None], sigma[:, None]).sum(axis=1))
    clusters = {}
    for members in (subset for count in range(5) for subset in itertools.combinations(range(4), count)):
        weights = likelihood[list(members)].prod(axis=0)
        clusters[members] = weights.mean(), coef @ weights / weights.sum()
    alpha, discount = np.linspace(0.005, 14, 1400), getattr(model, "discount", 0.0)
    total, moments = 0.0, np.zeros(5)
    for labels in map(np.array, itertools.product(range(3), repeat=4)):
        density, means = stats.gamma.pdf(alpha, 3, scale=0.5), np.zeros(4)
        for k in range(3):
            a, b, members = 1 - discount, alpha + (k + 1) * discount, np.flatnonzero(labels == k)
            evidence, mean = clusters[tuple(members)]
            density = (
                density
                * evidence
                * (
                    special.beta(a + len(members), b + (labels > k).sum()) / special.beta(a, b)
                    if k < 2
                    else 1
                )
            )
            means[members] = mean[members]
        total, moments = total + density.sum(), moments + np.append(density.sum() * means, density @ alpha)
    for each in (model, as_variant(model)):
        posterior = inference.fit(
            replace(each, shared_noise=False), few, draws=2000, engine="gibbs"
        ).posterior
        assert_mean(posterior["coef"][..., 0], moments[:4] / total)
        assert_mean(posterior["concentration"], moments[4] / total)
