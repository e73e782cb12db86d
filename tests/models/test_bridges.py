"""NumPyro and PyMC are given the same model."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.infer import MCMC, NUTS, init_to_uniform
from numpyro.infer.util import log_density

from priorzoo import data, models
from priorzoo.models.core import priors

from zoo import BATHTUB, CASES, FLEET, GROUPED, POWER, UNITS, Case

MORE = {
    "cut populations": Case(models.GLFP(varying="wearout_shape", early_limit=9), UNITS, BATHTUB),
    "kernel": Case(models.PowerLaw(models.KernelPrior()), FLEET, POWER),
    "hierarchical, grouped": Case(
        models.PowerLaw(models.Hierarchical()),
        data.Recurrences(start=[0, 9, 0], end=[9, 30, 20], failures=0, system=list("aab")),
        POWER,
    ),
    "jeffreys, grouped": Case(models.PowerLaw(models.Noninformative("jeffreys")), GROUPED, POWER),
    "bounded priors": Case(
        models.PowerLaw({"shape": dist.Uniform(0.2, 2), "scale": dist.LogUniform(0.1, 9)}), GROUPED, POWER
    ),
}
EVERY_FAMILY = [
    dist.Beta(2.0, 3.0),
    dist.Cauchy(0.2, 3.0),
    dist.Exponential(3.0),
    dist.Gamma(2.0, 3.0),
    dist.HalfCauchy(3.0),
    dist.HalfNormal(3.0),
    dist.InverseGamma(2.0, 3.0),
    dist.Laplace(0.2, 3.0),
    dist.LogNormal(0.2, 3.0),
    dist.LogUniform(0.1, 3.0),
    dist.Logistic(0.2, 3.0),
    models.logitnormal_between(0.1, 0.7),
    dist.Normal(0.2, 3.0),
    dist.Pareto(0.2, 3.0),
    dist.StudentT(4.0, 0.2, 3.0),
    dist.TruncatedNormal(0.2, 3.0, low=0.1),
    dist.Uniform(0.1, 3.0),
    dist.Weibull(2.0, 3.0),
]


@pytest.mark.quick
@pytest.mark.parametrize("name", CASES | MORE)
def test_log_densities_are_equal(name):
    from pymc.model.transform.conditioning import remove_value_transforms

    case = (CASES | MORE)[name]
    sample = case.simulate()
    function, graph = case.model.to_numpyro(sample), case.model.to_pymc(sample)
    in_pymc = remove_value_transforms(graph).compile_logp(mode="FAST_COMPILE")
    for seed in range(2):
        with jax.enable_x64(True):
            placed = handlers.substitute(
                handlers.seed(function, seed), substitute_fn=init_to_uniform(radius=0.7)
            )
            trace = handlers.trace(placed).get_trace()
            point = {variable.name: np.asarray(trace[variable.name]["value"]) for variable in graph.free_RVs}
            expected = float(log_density(function, (), {}, point)[0])
        assert np.isfinite(expected) and in_pymc(point) == pytest.approx(expected, rel=1e-7)


@pytest.mark.quick
def test_every_prior_family_translates_and_round_trips():
    from priorzoo.models.core.pymc_bridge import PyMC

    assert {priors.spell(prior).family for prior in EVERY_FAMILY} == set(priors.FAMILIES)
    for prior in EVERY_FAMILY:
        translated = PyMC({}).log_density(prior, np.float64(0.4)).eval(mode="FAST_COMPILE")
        assert translated == pytest.approx(float(prior.log_prob(0.4)), rel=1e-5), prior
        assert priors.build(*priors.spell(prior)).log_prob(0.4) == pytest.approx(float(prior.log_prob(0.4)))


def test_pymc_model_has_named_dims_and_no_foreign_operation():
    from pytensor.printing import debugprint

    graph = models.PowerLaw(models.Conjugate(2, 2), pooled=False).to_pymc(data.valve_seats())
    assert graph.named_vars_to_dims["shape"] == ("system",) and graph.coords["system"][0] == "251"
    assert "jax" not in debugprint(graph.logp(), file="str").lower()


def test_numpyro_function_runs_in_plain_numpyro():
    mcmc = MCMC(
        NUTS(models.PowerLaw().to_numpyro(data.musa())), num_warmup=300, num_samples=1000, progress_bar=False
    )
    mcmc.run(jax.random.key(0))
    assert mcmc.get_samples()["shape"].mean() == pytest.approx(0.387455, abs=4.5 * 0.0637 / 400**0.5)
