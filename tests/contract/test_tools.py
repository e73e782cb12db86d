"""The tools of NumPyro, PyMC and ArviZ work on every model with proper priors, with no help from us."""

import warnings
from dataclasses import replace

import jax
import numpy as np
import numpyro
import pytest
import xarray as xr
from numpyro import handlers
from numpyro.infer import SVI, Predictive, Trace_ELBO, init_to_median, log_likelihood
from numpyro.infer.autoguide import AutoNormal

from priorzoo import inference
from priorzoo.inference.checks.power_scaling import sensitivities
from priorzoo.inference.core.groups import top_log_priors
from priorzoo.inference.core.stacks import to_idata
from priorzoo.models.core import pm

from helpers import assert_same_distribution
from zoo import EVERYDAY, PROPER, sampled_cases

pytestmark = pytest.mark.usefixtures("unoptimised_jax")
KEY = jax.random.key(0)


@pytest.fixture(scope="module", params=sampled_cases(PROPER, dict.fromkeys(EVERYDAY, ())))
def fitted(request):
    """A short fit, its groups for ArviZ, and the name of its observed variable."""
    case = PROPER[request.param]
    # The split of shared noise follows the declaration, and is no part of it.
    model = replace(case.model, shared_noise=False) if hasattr(case.model, "shared_noise") else case.model
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        fit = inference.fit(model, case.simulate(), chains=2, draws=200, warmup=200)
    groups = fit.to_arviz("posterior_predictive", "prior", "prior_predictive")
    return fit, groups, next(iter(groups.observed_data.data_vars))


def as_chain(draws):
    return np.asarray(draws)[None]


def assert_alike(first, second, name):
    """One number for each draw, on a scale that tames heavy tails."""
    first, second = (np.arcsinh(np.asarray(draws, float)) for draws in (first, second))
    assert first.shape[2:] == second.shape[2:] and np.isfinite(first).all(), name
    means = (draws.reshape(*draws.shape[:2], -1).mean(axis=2) for draws in (first, second))
    jitter = np.random.default_rng(0)  # It breaks ties, and hides the rounding of single precision.
    assert_same_distribution(*(mean + jitter.normal(0, 1e-5, mean.shape) for mean in means), name)


def declared_log_likelihood(fit, observed):
    draws = {name: fit.draws.shaped(name) for name in fit.draws}
    with jax.enable_x64(True):
        return np.asarray(log_likelihood(fit.model.to_numpyro(fit.data), draws)[observed])


def test_these_models_are_all_generative():
    for case in PROPER.values():
        graph = case.model.to_pymc(case.simulate())
        assert len(graph.observed_RVs) == 1 and not graph.potentials
        assert not [variable for variable in graph.free_RVs if "Flat" in type(variable.owner.op).__name__]


@pytest.mark.slow
def test_numpyro(fitted):
    fit, groups, observed = fitted
    function = fit.model.to_numpyro(fit.data)
    draws = {name: fit.draws.shaped(name) for name in fit.draws}

    prior = Predictive(function, num_samples=400)(KEY)
    summed_out = {"coef", "sigma"} if getattr(fit.problem, "has_atoms", False) else set()
    assert set(prior) == {*fit.posterior, observed} - summed_out
    assert_alike(as_chain(prior[observed]), groups.prior_predictive[observed], "prior predictive")

    replicates = Predictive(function, draws)(KEY)
    for variable in set(replicates) - {observed}:  # The deterministics, computed again.
        assert np.allclose(np.exp(-abs(replicates[variable])), np.exp(-abs(draws[variable])), atol=1e-3), (
            variable
        )
    assert np.ptp(np.asarray(replicates[observed]), axis=0).max() > 0
    if not summed_out:
        assert_alike(as_chain(replicates[observed]), groups.posterior_predictive[observed], "replicates")

    total = declared_log_likelihood(fit, observed).reshape(fit.draws.count, -1).sum(axis=1)
    if draws.keys() & {"frailty", "head_start"}:  # The scorer integrates them out.
        given = fit.to_arviz("log_likelihood").log_likelihood[observed].sum(axis=-1)
        assert total == pytest.approx(given.to_numpy().ravel(), rel=1e-5)
    elif summed_out or observed != "expression":
        assert total == pytest.approx(fit.scorer.total_log_likelihood(), rel=1e-5)

    first = next(iter(fit.model.to_pymc(fit.data).free_RVs)).name
    held = Predictive(handlers.condition(function, {first: draws[first][0]}), num_samples=3)(KEY)
    assert np.allclose(held[first], draws[first][0])

    edges = numpyro.render_model(function).source
    assert f"-> {observed}" in edges and f"{first} ->" in edges


@pytest.mark.slow
def test_svi(fitted):
    fit, _, _ = fitted
    function = fit.model.to_numpyro(fit.data)
    guide = AutoNormal(function, init_loc_fn=init_to_median, init_scale=0.01)
    svi = SVI(function, guide, numpyro.optim.Adam(0.01), Trace_ELBO())

    @jax.jit  # Compiled whole: step by step, the start alone takes seconds.
    def run(key):
        return jax.lax.scan(lambda state, _: svi.update(state), svi.init(key), length=1000)[1]

    losses = run(KEY)
    assert np.isfinite(losses).all() and np.median(losses[-100:]) < np.median(losses[:10])


@pytest.mark.slow
@pytest.mark.usefixtures("uncompiled_pymc")
def test_pymc(fitted):
    fit, groups, observed = fitted
    graph, quiet = fit.model.to_pymc(fit.data), {"progressbar": False}
    draws = to_idata(
        {"posterior": fit.posterior[[variable.name for variable in graph.free_RVs]].astype(float)}
    )
    with graph, np.errstate(all="ignore"):  # Untuned, NUTS strays to where the density overflows.
        prior = pm.sample_prior_predictive(400, random_seed=0)
        replicates = pm.sample_posterior_predictive(draws, random_seed=0, **quiet).posterior_predictive
        pointwise = pm.compute_log_likelihood(draws, **quiet).log_likelihood[observed]
        own = pm.sample(
            5,
            tune=5,
            chains=1,
            step=pm.NUTS(max_treedepth=3, early_max_treedepth=3),
            random_seed=0,
            compute_convergence_checks=False,
            quiet=True,
        )

    for variable in graph.free_RVs:
        assert_alike(prior.prior[variable.name], groups.prior[variable.name], variable.name)
    assert_alike(prior.prior_predictive[observed], groups.prior_predictive[observed], "prior predictive")
    xr.testing.assert_equal(prior.observed_data[observed], groups.observed_data[observed])
    if not getattr(fit.problem, "has_atoms", False):
        assert_alike(replicates[observed], groups.posterior_predictive[observed], "replicates")
    expected = declared_log_likelihood(fit, observed)
    assert np.allclose(pointwise.to_numpy().reshape(expected.shape), expected, atol=1e-4)
    assert np.isfinite(own.sample_stats["lp"]).all() and set(own.posterior) <= set(fit.posterior)
    assert f"-> {observed}" in pm.model_to_graphviz(graph).source


@pytest.mark.filterwarnings("ignore:.*too kind", "ignore:.*Pareto", "ignore:LOO is unreliable")
def test_arviz(fitted):
    import arviz

    fit, _, observed = fitted
    groups = fit.to_arviz("log_likelihood", "posterior_predictive", "log_prior")
    assert groups.log_likelihood[observed].shape == groups.posterior_predictive[observed].shape
    if observed != "expression" and not fit.posterior.keys() & {"frailty", "head_start"}:
        ours = fit.scorer.log_likelihood(fit.scorer.observations()).sum(axis=1)
        assert groups.log_likelihood[observed].sum(axis=-1).to_numpy().ravel() == pytest.approx(ours)
    parameter = next(name for name in fit.checked() if name != "coef")
    if arviz.__version__.startswith("0."):
        assert arviz.plot_ppc(groups, num_pp_samples=5, kind="cumulative").lines
        levels = arviz.loo_pit(groups, y=observed)
        theirs = arviz.psens(groups, var_names=[parameter])
    else:
        assert arviz.plot_ppc_dist(groups, num_samples=5, kind="ecdf", backend="matplotlib").viz
        levels = arviz.loo_pit(groups)[observed]
        theirs = arviz.psense(groups, var_names=[parameter])[parameter]
    assert np.all((levels >= 0) & (levels <= 1 + 1e-9))
    assert np.isfinite(inference.sensitivity(fit)[["prior", "likelihood"]]).all(axis=None)
    log_prior = sum(top_log_priors(fit.problem, fit.draws).values())
    [ours] = sensitivities(fit.draws[parameter][:, :1].T.astype(float), log_prior)
    assert np.ravel(theirs)[0] == pytest.approx(ours, rel=0.1, abs=5e-3)
