"""A gene model with a declaration of its own."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
import xarray as xr
from scipy import special, stats

from priorzoo import data, inference, models, report
from priorzoo.inference.engines.settings import Settings
from priorzoo.inference.expression import variant_gibbs
from priorzoo.inference.expression.convergence import with_room
from priorzoo.inference.expression.engines import gibbs_sampler
from priorzoo.models.distributions import numpyro_weights

from helpers import assert_mean, assert_same_distribution

DESIGN = np.column_stack([np.ones(6), np.arange(6) % 2])


def simulated(genes):
    rng = np.random.default_rng(0)
    coef = rng.normal([5.0, 0.0], [1.0, 0.7], (genes, 2))
    return data.Expression(rng.normal(coef @ DESIGN.T, 0.4), DESIGN)


class NonCentred(models.NormalRegression):
    """The stock model, in other variables."""

    def numpyro_model(self, genes, priors, base):
        log_weight = numpyro_weights(priors, 0.0, 1)
        with numpyro.plate("component", 1):
            score = numpyro.sample("score", dist.Normal().expand([3]).to_event(1))
            mean = numpyro.deterministic("component_mean", base.centre + base.scale * score)
            squares = numpyro.sample("squares", dist.Chi2(base.blocks.degrees).to_event(1))
            below = numpyro.sample("below", dist.Normal().expand([3]).to_event(1))
            root = numpyro.deterministic("component_root", base.root(squares, below))
        population = {"log_weight": log_weight, "component_mean": mean, "component_root": root}
        self.numpyro_genes(genes, base, self.edited(population))

    def edited(self, population):
        return population


class OneAtom(models.BNPRegression):
    """All genes take the first atom, whose coefficients are bounded."""

    def numpyro_model(self, genes, priors, base):
        log_weight = numpyro.deterministic("log_weight", np.array([2.0, -700.0]))
        with numpyro.plate("atom", 2):
            coef = numpyro.sample("atom_coef", dist.Uniform(-9.0, 9.0).expand([2]).to_event(1))
            sigma = numpyro.deterministic("atom_sigma", np.ones(2))
        self.numpyro_genes(genes, base, {"log_weight": log_weight, "atom_coef": coef, "atom_sigma": sigma})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*LOO is unreliable")
def test_a_restated_population_has_the_posterior_and_the_scores_of_blocked_gibbs(tmp_path):
    genes = simulated(10)
    stock = inference.fit(models.NormalRegression(shared_noise=False), genes)
    variant = inference.fit(NonCentred(shared_noise=False), genes, chains=2)
    for name in ("coef", "sigma", "component_mean"):
        assert_same_distribution(variant.posterior[name], stock.posterior[name], name)
    ours, theirs = (
        fit.scorer.total_log_likelihood().reshape(fit.scorer.chains, -1) for fit in (variant, stock)
    )
    assert_same_distribution(ours, theirs, "log likelihood")
    assert "coef[gene1, x1]" in inference.sensitivity(variant).index
    report.html(variant, tmp_path / "page.html")
    variant.save(tmp_path / "fit.nc")
    assert inference.load(tmp_path / "fit.nc").effects().equals(variant.effects())


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["nuts", "gibbs"])
def test_bounded_atoms_have_their_exact_posterior(engine):
    genes = simulated(4)
    fit = inference.fit(OneAtom(truncation=2, shared_noise=False), genes, engine=engine, chains=2)
    least_squares = np.linalg.lstsq(DESIGN, genes.values.mean(axis=0))[0]
    assert_mean(fit.posterior["coef"][:, :, 0, 1], least_squares[1])
    unused = fit.posterior["atom_coef"][:, :, 1]
    assert np.abs(unused).max() < 9
    assert_mean(unused[..., 0] ** 2, 27.0)
    means = fit.draws.shaped("atom_coef")[:, 0] @ DESIGN.T
    exact = stats.norm.logpdf(genes.values, means[:, None]).sum(axis=(1, 2))
    assert fit.scorer.total_log_likelihood() == pytest.approx(exact)


def test_what_cannot_be_followed_is_refused():
    class Shifted(NonCentred):
        def edited(self, population):
            return population | {"component_mean": population["component_mean"] + 1}

    with pytest.raises(ValueError, match="changes how 'coef', 'sigma' depends"):
        inference.fit(Shifted(), simulated(10))


def test_a_default_truncation_that_binds_and_cannot_grow_is_refused():
    log_weight = np.log([*[0.8 / 63] * 63, 0.2])
    posterior = xr.Dataset({"log_weight": ("atom", log_weight), "concentration": 30.0, "stick_left": 0.9})
    assert with_room(OneAtom(), posterior, largest=1000).truncation > 64
    with pytest.raises(ValueError, match="more than this engine can have"):
        with_room(OneAtom(), posterior, largest=100)


class Tied(models.BNPRegression):
    """Each atom's level is near the last one's, the first has least noise, and the weights are Dirichlet."""

    def numpyro_model(self, genes, priors, base):
        size = self.mixture_size(len(genes.values))
        weight = numpyro.sample("weight", dist.Dirichlet(np.full(size, 2.0)))
        width = numpyro.sample("width", dist.LogNormal(-0.5, 0.3))
        with numpyro.plate("atom", size):
            level = 4.0 + numpyro.sample("step", dist.Normal(0.5, 0.7)).cumsum()
            effect = numpyro.sample("effect", dist.Laplace(0.0, width))
            sigma = numpyro.sample("atom_sigma", dist.LogNormal(np.linspace(-1, 0, size), 0.4))
        population = {
            "log_weight": numpyro.deterministic("log_weight", jnp.log(weight)),
            "atom_coef": numpyro.deterministic("atom_coef", jnp.stack([level, effect], axis=1)),
            "atom_sigma": sigma,
        }
        self.numpyro_genes(self.seen(genes), base, population)

    def seen(self, genes):
        return genes


def test_only_variables_that_leave_other_clusters_alone_move_side_by_side():
    problem = Tied(truncation=5).bind(simulated(10))
    stock, settings = gibbs_sampler(problem), Settings(chains=1)
    starts = [stock.start(problem, np.random.default_rng(0))]
    sampler = variant_gibbs.prepared(stock, problem, starts, settings)[0]
    assert [block.name for block in sampler.blocks if not block.by_cluster] == ["weight", "width", "step"]
    assert sampler.swapped == ("effect", "atom_sigma")


@pytest.mark.slow
def test_blocked_gibbs_has_the_posterior_of_nuts_where_clusters_are_tied_and_unlike():
    model, genes = Tied(truncation=3, shared_noise=False), simulated(3)
    blocked, nuts = (inference.fit(model, genes, engine=engine, draws=2000) for engine in ("auto", "nuts"))
    assert blocked.engine == "gibbs"
    for name in ("coef", "sigma", "weight", "width", "step", "effect"):
        assert_same_distribution(blocked.posterior[name], nuts.posterior[name], name)


def test_a_genome_is_bound_without_computing_its_likelihood():
    class Clipped(Tied):
        def seen(self, genes):
            return genes._replace(values=genes.values.clip(0, 8))

    genome = simulated(50_000)
    assert len(Tied().bind(genome).coords["atom"]) == 8192
    with pytest.raises(ValueError, match="too large to check"):
        Clipped().bind(genome).validated()
    with pytest.raises(ValueError, match="changes how 'expression' depends"):
        Clipped(truncation=2).bind(genome).validated()


def test_what_blocked_gibbs_cannot_take_is_refused_at_a_size_beyond_nuts():
    with pytest.raises(ValueError, match="values of weight, width, step do not move cluster by cluster"):
        inference.fit(Tied(truncation=200), simulated(100))


class SpikeAndSlab(models.MixtureRegression):
    """The terms are a level, an effect and log sigma. The third component is vast, and has no weight."""

    mean = np.array([[5.0, 0.0, -0.9], [5.0, 0.0, -0.7], [5.0, 0.0, 0.0]])
    sd = np.array([[1.0, 1e-5, 1e-4], [1.0, 1.0, 0.2], [1.0, 1.0, 1e5]])

    def numpyro_model(self, genes, priors, base):
        null = numpyro.sample("null", dist.Beta(1.0, 1.0))
        population = {"log_weight": jnp.log(jnp.stack([null, 1 - null, 0.0])), "component_mean": self.mean}
        population["component_root"] = self.root()
        self.numpyro_genes(
            genes, base, {name: numpyro.deterministic(name, each) for name, each in population.items()}
        )

    def root(self):
        return np.eye(3) / self.sd[:, None]


@pytest.mark.slow
def test_genes_enter_and_leave_a_spike_as_quadrature_says():
    genes, model = simulated(40), SpikeAndSlab(truncation=3, components="normal", shared_noise=False)
    nodes, weights = np.polynomial.hermite_e.hermegauss(21)

    def marginal(mean, sd):
        between = DESIGN * sd[:2] ** 2 @ DESIGN.T
        laws = (between + np.exp(2 * (mean[2] + sd[2] * node)) * np.eye(6) for node in nodes)
        return weights @ [
            stats.multivariate_normal.pdf(genes.values, DESIGN @ mean[:2], each) for each in laws
        ]

    spike, slab = map(marginal, model.mean[:2], model.sd[:2])
    null = np.linspace(0.0005, 0.9995, 1000)[:, None]
    mass = special.softmax(np.log(null * spike + (1 - null) * slab).sum(axis=1))
    posterior = inference.fit(model, genes).posterior
    assert_mean(posterior["null"], mass @ null[:, 0])
    is_null = abs(posterior["coef"][..., 1]) < 1e-4
    assert_mean(is_null.mean("gene"), mass @ (null * spike / (null * spike + (1 - null) * slab)).mean(axis=1))


@pytest.mark.parametrize("root", [np.triu(np.ones((3, 3, 3))), np.tile(np.diag([1, np.inf, 1]), (3, 1, 1))])
def test_a_root_that_is_no_cholesky_factor_is_refused(root):
    class Other(SpikeAndSlab):
        def root(self):
            return root

    with pytest.raises(ValueError, match="must be the lower Cholesky factor"):
        inference.fit(Other(truncation=3, components="normal"), simulated(10))


class OrderedNoise(models.BNPRegression):
    """Under the prior, the second atom is seldom less noisy than the first. These data would make it so."""

    def numpyro_model(self, genes, priors, base):
        population = {"log_weight": np.zeros(2), "atom_coef": np.array([[2.0, 0.0], [8.0, 0.0]])}
        population["atom_sigma"] = jax.lax.cummax(self.raw())
        self.numpyro_genes(
            genes, base, {name: numpyro.deterministic(name, each) for name, each in population.items()}
        )

    def raw(self):
        return numpyro.sample("raw", dist.LogNormal(np.log([0.2, 0.8]), 0.3))


class FlooredNoise(OrderedNoise):
    """The last atom has no variable of its own, as it has no stick."""

    def raw(self):
        return jnp.append(numpyro.sample("raw", dist.LogNormal(np.log([0.2]), 0.3)), 0.4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*cannot be trusted")  # The effects are constants, which have no R-hat.
@pytest.mark.parametrize("kind", [OrderedNoise, FlooredNoise])
def test_clusters_that_are_tied_only_where_the_data_take_them_have_their_exact_posterior(kind, tmp_path):
    rng = np.random.default_rng(0)
    errors = rng.normal(0, [[[0.8]], [[0.3]]], (2, 5, 6))
    genes = data.Expression(np.vstack([2 + errors[0], 8 + errors[1]]), DESIGN)
    first, second = np.meshgrid(*[np.linspace(-3, 2, 801)] * 2)
    log_sigmas = np.stack([first, np.maximum(first, second if kind is OrderedNoise else np.log(0.4))])
    log_mass = stats.norm.logpdf(first, np.log(0.2), 0.3) + stats.norm.logpdf(second, np.log(0.8), 0.3)
    squares = (errors**2).sum(axis=(1, 2))[:, None, None]
    log_mass -= (30 * log_sigmas + squares / np.exp(2 * log_sigmas) / 2).sum(axis=0)
    fit = inference.fit(kind(truncation=2, shared_noise=False), genes, checkpoint=tmp_path)
    assert_mean(
        fit.posterior["atom_sigma"], (special.softmax(log_mass) * np.exp(log_sigmas)).sum(axis=(1, 2))
    )


def test_a_discrete_variable_is_refused():
    class Switched(OrderedNoise):
        def raw(self):
            return jnp.ones(2) + numpyro.sample("on", dist.Bernoulli(0.5))

    with pytest.raises(ValueError, match="'on' is discrete"):
        inference.fit(Switched(truncation=2), simulated(10))
