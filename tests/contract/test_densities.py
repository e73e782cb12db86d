"""A model has one density: in NumPyro, in PyMC, and in whatever coordinates an engine gives it."""

import jax
import numpy as np
import pytest
from numpyro import handlers
from numpyro.infer.util import log_density
from scipy import stats

from priorzoo.inference.engines import pymc
from priorzoo.inference.families import FAMILIES
from priorzoo.inference.lifetime.gibbs import BlockedGibbs
from priorzoo.inference.recurrence import exact, hierarchical_gibbs
from priorzoo.models.core.running import trace_somewhere
from priorzoo.models.core.sites import is_latent
from priorzoo.models.recurrence.history import Gaps

from zoo import DECLARED, cases

pytestmark = pytest.mark.usefixtures("double_precision", "unoptimised_jax", "uncompiled_pymc")
LIVES = [name for name, case in DECLARED.items() if hasattr(case.model, "log_survival")]


def declared(problem, values):
    """The log density that `to_numpyro` states, at these values of its latent variables."""
    if getattr(problem.model, "frailty", False) and "frailty" not in values:
        systems = np.arange(len(problem.data.systems))
        return summed_out(problem, values, "frailty", systems, np.arange(-60, 8, 0.05))
    return log_density(problem.model.to_numpyro(problem.data), (), {}, values)[0]


def summed_out(problem, values, name, elements, grid):
    """The same, with each element of one variable integrated out on a grid of its log."""
    function = problem.model.to_numpyro(problem.data)
    process = Gaps.of_model(problem.model, problem.data).process

    def by_process(log_value):
        value = jax.numpy.full(np.shape(elements), jax.numpy.exp(log_value))
        sites = handlers.trace(handlers.substitute(function, values | {name: value})).get_trace()
        terms = {
            name: site["fn"].log_prob(site["value"])
            for name, site in sites.items()
            if site["type"] == "sample"
        }
        likelihood = jax.ops.segment_sum(terms.pop(problem.inputs.observed.name), process, process.max() + 1)
        return likelihood + terms.pop(name) + log_value, sum(t.sum() for t in terms.values())

    terms, rest = jax.vmap(by_process)(grid)
    return jax.nn.logsumexp(terms, axis=0).sum() + rest[0] + (process.max() + 1) * np.log(grid[1] - grid[0])


def latent_names(problem):
    sites = jax.eval_shape(lambda: latent_values(trace_somewhere(problem.model.to_numpyro(problem.data))))
    return [name for name in sites if name != "frailty"]


def latent_values(sites):
    return {name: site["value"] for name, site in sites.items() if is_latent(site)}


def log_jacobian(function, point):
    """By automatic differentiation, which knows nothing of the formulas that the engines use."""
    flat, unravel = jax.flatten_util.ravel_pytree(point)
    matrix = jax.jacfwd(lambda x: jax.flatten_util.ravel_pytree(function(unravel(x)))[0])(flat)
    return jax.numpy.linalg.slogdet(matrix)[1]


def random_point(posterior, seed):
    return np.random.default_rng(seed).uniform(-0.7, 0.7, posterior.size)


def posterior_of(name):
    problem = DECLARED[name].model.bind(DECLARED[name].simulate())
    return problem, FAMILIES[type(problem.data)].posterior_of(problem)


@pytest.mark.slow
def test_the_twins_of_a_path_of_wear_have_one_density():
    """Its engines integrate out the units' own variables, which `test_degradation.py` holds to quadrature."""
    from pymc.model.transform.conditioning import remove_value_transforms

    problem, _ = posterior_of("wear")
    in_pymc = remove_value_transforms(problem.to_pymc()).compile_logp()
    values = problem.draw_prior((), np.random.default_rng(0))
    expected = log_density(problem.model.to_numpyro(problem.data), (), {}, values)[0]
    assert in_pymc(values) == pytest.approx(float(expected), rel=1e-7)


@pytest.mark.parametrize("name", cases(name for name in DECLARED if name != "wear"))
def test_numpyro_pymc_and_the_gradient_engines_have_one_density(name):
    from pymc.model.transform.conditioning import remove_value_transforms

    problem, posterior = posterior_of(name)
    names, graph = tuple(latent_names(problem)), problem.to_pymc()
    frailties = {"frailty": np.linspace(0.5, 2, 12)} if getattr(problem.model, "frailty", False) else {}
    assert {variable.name for variable in graph.free_RVs} == {*names, *frailties}

    posterior.__dict__["names"] = names
    latent = posterior.reported
    density = posterior.density

    def values_at(point):
        return dict(zip(names, latent(point), strict=True))

    @jax.jit
    def densities(point):
        values = values_at(point)
        return values, declared(problem, values), density(point), log_jacobian(values_at, point)

    points = [random_point(posterior, seed) for seed in range(2)]
    positions = [pymc.as_point(graph, posterior.position(point)) for point in points]
    in_pymc = remove_value_transforms(graph).compile_logp()
    pymc_engine = pymc.in_coordinates(graph, posterior, positions[0], []).compile_logp()
    for point, position in zip(points, positions, strict=True):
        values, expected, engine, jacobian = jax.device_get(densities(point))
        whole = float(declared(problem, values | frailties)) if frailties else expected
        assert np.isfinite(expected) and in_pymc(values | frailties) == pytest.approx(whole, rel=1e-7)
        assert engine == pytest.approx(expected + jacobian, rel=1e-7)
        assert pymc_engine(position) == pytest.approx(engine, rel=1e-7)


@pytest.mark.parametrize("name", cases(["conjugate, per system", "kernel"]))
def test_that_density_splits_among_separate_systems(name):
    problem, posterior = posterior_of(name)
    point = random_point(posterior, 0)
    by_system = sum(posterior.terms_by("system")(point))
    assert by_system.shape == (len(problem.data.systems),)
    assert by_system.sum() == pytest.approx(posterior.density(point))


@pytest.mark.parametrize("name", cases(LIVES))
def test_the_lifetime_gibbs_sampler_has_it_up_to_a_constant(name):
    problem, posterior = posterior_of(name)
    aids, rng = posterior.aids, np.random.default_rng(0)
    groups = len(problem.coords.get("group", [0]))
    sampler = BlockedGibbs.of(problem, aids, groups)

    def state_at(point):
        return sampler.first_state(np.zeros((groups, 0)))._replace(point=sampler.point_at(*point, aids))

    def values_at(point):
        kept = sampler.keep(state_at(point), None)
        return {name: value for name, value in kept.items() if name not in problem.model.space.fixed}

    @jax.jit
    def difference(point):
        own = sampler.log_density(state_at(point).point, aids)
        return own, own - declared(problem, values_at(point)) - log_jacobian(values_at, point)

    drawn = problem.draw_prior((12,), rng)
    coordinates = sampler.coordinates({name: values.reshape(12, -1) for name, values in drawn.items()})
    size = sampler.top_size
    own, differences = np.transpose([difference((each[0, :size], each[:, size:])) for each in coordinates])
    # A wide prior has draws at which the log density is so low that only its rounding would show.
    first, *others = differences[np.argsort(-own)[:3]]
    assert np.isfinite(first) and others == pytest.approx([first] * 2, abs=1e-5)


def with_levels_summed_out(problem, values, log_counts):
    return float(summed_out(problem, values, "reference_count", values["shape"], log_counts))


LOG_COUNTS = np.arange(-25, 10, 0.01)


@pytest.mark.parametrize("name", cases(["power law", "jeffreys, grouped", "conjugate, per system"]))
def test_the_exact_engine_has_it_with_the_level_integrated_out(name):
    problem, _ = posterior_of(name)
    posterior, differences = exact.posterior(problem), []
    for shape in (0.4, 0.7, 1.1):
        shapes = np.full(posterior.history.size, shape)
        with np.errstate(invalid="ignore"):
            own = posterior.family.log_joint(posterior.history, np.log(shapes)[:, None]).sum()
        values = {"shape": shapes[0] if problem.model.pooled else shapes}
        differences.append(own - with_levels_summed_out(problem, values, LOG_COUNTS) - np.log(shapes).sum())
    assert differences == pytest.approx([0] * 3, abs=1e-5)


@pytest.mark.parametrize("name", cases(["hierarchical", "hierarchical, grouped", "empirical Bayes, three"]))
def test_the_collapsed_gibbs_sampler_has_it_with_the_levels_integrated_out(name):
    problem, _ = posterior_of(name)
    task, rng, differences = hierarchical_gibbs.Task.of(problem), np.random.default_rng(0), []
    prior = problem.model.prior
    for _ in range(3):
        top, score = (
            rng.normal([0, -1, 2, -1], 0.3)[: len(prior.variables)],
            rng.normal(size=len(problem.data.systems)),
        )

        def shapes(score, top=top):
            return hierarchical_gibbs._shapes(prior, top, score, task)

        own = hierarchical_gibbs._top_density(prior, top, task) + shapes(score)[1].sum()
        values = dict(zip(prior.variables, np.exp(top), strict=True)) | {"shape": shapes(score)[0]}
        jacobian = top.sum() + log_jacobian(lambda score: shapes(score)[0], score)
        differences.append(float(own - with_levels_summed_out(problem, values, LOG_COUNTS) - jacobian))
    assert np.isfinite(differences[0]) and differences == pytest.approx([differences[0]] * 3, abs=1e-5)


@pytest.mark.slow
def test_a_genes_two_factors_are_a_mixture_of_multivariate_normals():
    problem, _ = posterior_of("mixture")
    drawn = problem.draw_prior((), np.random.default_rng(0))
    sites = handlers.trace(handlers.substitute(problem.model.to_numpyro(problem.data), drawn)).get_trace()
    ours = sum(sites[name]["fn"].log_prob(drawn[name]) for name in ("coef", "sigma")) + np.log(drawn["sigma"])
    level, slope = drawn["coef"] @ problem.data.design.mean(axis=0), drawn["coef"][:, 1]
    point, terms = np.column_stack([level, slope, np.log(drawn["sigma"])]), []
    parts = zip(drawn["log_weight"], drawn["component_mean"], drawn["component_root"], strict=True)
    for log_weight, mean, root in parts:
        covariance = np.linalg.inv(root @ root.T)
        assert covariance[1, [0, 2]] == pytest.approx(0)
        for share, stretch in [(0.9, 1.0), (0.1, 4.0)]:
            part = stats.multivariate_normal(mean, covariance * np.outer([1, stretch, 1], [1, stretch, 1]))
            terms.append(log_weight + np.log(share) + part.logpdf(point))
    assert np.asarray(ours) == pytest.approx(np.logaddexp.reduce(terms))


@pytest.mark.parametrize("name", cases(["weibull", "largest glfp", "log-logistic, stressed groups"]))
def test_the_points_of_some_values_are_where_those_values_are(name):
    _, posterior = posterior_of(name)
    points = np.array([random_point(posterior, seed) for seed in range(3)])
    assert posterior.points(posterior.variables(points), 3) == pytest.approx(points)
