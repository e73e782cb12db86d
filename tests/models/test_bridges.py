"""Each family of priors is the same in NumPyro and PyMC, whole or cut off."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

from priorzoo import data, models
from priorzoo.models.core import pm
from priorzoo.models.priors import stated as priors
from priorzoo.models.priors.distributions import NormalAbove, Truncated
from priorzoo.models.priors.pymc_bridge import pymc_variable

pytestmark = pytest.mark.quick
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


def in_pymc(prior, value):
    with pm.Model():
        return pm.logp(pymc_variable("x", prior), np.float64(value)).eval(mode="FAST_COMPILE")


def test_every_prior_family_translates_and_round_trips():
    assert {priors.named_prior(prior).family for prior in EVERY_FAMILY} == set(priors.FAMILIES)
    for prior in EVERY_FAMILY:
        assert in_pymc(prior, 0.4) == pytest.approx(float(prior.log_prob(0.4)), rel=1e-5), prior
        assert priors.build(*priors.named_prior(prior)).log_prob(0.4) == pytest.approx(
            float(prior.log_prob(0.4))
        )


def test_the_two_libraries_give_every_family_the_same_unconstrained_scale():
    """The pymc engine starts from points that NumPyro has found."""
    for prior in [*EVERY_FAMILY, Truncated.of("x", dist.LogNormal(0.0, 1.0), 1.0, np.inf)]:
        with pm.Model() as graph:
            variable = pymc_variable("x", prior)
        transform, value = graph.rvs_to_transforms[variable], pm.math.constant(np.float64(0.3))
        value = value if transform is None else transform.backward(value, *variable.owner.inputs)
        assert value.eval(mode="FAST_COMPILE") == pytest.approx(
            float(dist.biject_to(prior.support)(0.3)), rel=1e-5
        )


@pytest.mark.filterwarnings("ignore:Scan return signature")
@pytest.mark.parametrize("high", [0.8, np.inf])
def test_every_family_of_an_age_or_a_shape_can_be_cut_off(high):
    for prior in (prior for prior in EVERY_FAMILY if priors.named_prior(prior).family != "LogitNormal"):
        cut = Truncated.of("x", prior, 0.3, high)
        assert in_pymc(cut, 0.4) == pytest.approx(float(cut.log_prob(0.4)), abs=5e-3), prior


def test_pymc_does_not_start_on_the_wall_of_a_cut_prior():
    graph = models.GLFP(priors={"wearout_shape": dist.Gamma(2.0, 2.0)}).to_pymc(data.generator_fans())
    assert np.isfinite(list(graph.initial_point().values())).all()


def test_a_prior_that_is_cut_off_is_normalised_and_drawn_from():
    whole, cut = stats.gamma(2.0, scale=1 / 3), Truncated.of("x", dist.Gamma(2.0, 3.0), 1.0, 2.0)
    mass = whole.cdf(2) - whole.cdf(1)
    assert cut.log_prob(np.array([0.9, 1.5])).tolist() == pytest.approx(
        [-np.inf, np.log(whole.pdf(1.5) / mass)]
    )
    draws = np.asarray(cut.sample(jax.random.key(0), (4000,)), dtype=float)
    assert stats.kstest(draws, lambda x: (whole.cdf(x) - whole.cdf(1)) / mass).pvalue > 1e-4
    with pytest.raises(ValueError, match="wearout_shape lies between 1 and .* almost no mass"):
        models.GLFP(priors={"wearout_shape": dist.Uniform(0.1, 0.9)}).to_numpyro(data.generator_fans())


@pytest.mark.parametrize("loc", [1.0, -0.2, -5.0])
def test_a_normal_far_below_its_floor_stays_finite_in_single_precision(loc):
    ours, scipys = NormalAbove(loc, 0.1, 0.0), stats.truncnorm(-loc / 0.1, np.inf, loc, 0.1)
    assert ours.log_prob(scipys.median()) == pytest.approx(scipys.logpdf(scipys.median()), abs=1e-3)
    assert stats.kstest(np.asarray(ours.sample(jax.random.key(0), (4000,)), float), scipys.cdf).pvalue > 1e-4


def test_pymc_model_has_named_dims_and_no_foreign_operation():
    from pytensor.printing import debugprint

    graph = models.PowerLaw(models.Conjugate(2, 2), pooled=False).to_pymc(data.valve_seats())
    assert graph.named_vars_to_dims["shape"] == ("system",) and graph.coords["system"][0] == "251"
    assert "jax" not in debugprint(graph.logp(), file="str").lower()
