"""A subclass that redefines the declaration is sampled as it is written, or refused."""

import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import stats

from priorzoo import data, inference, models, report
from priorzoo.models import math
from priorzoo.models.distributions import ExitAge, lognormal_around

from helpers import assert_mean
from zoo import CASES

FANS = data.generator_fans()


class Exponential(models.Weibull):
    def numpyro_model(self, units, priors):
        shape = numpyro.deterministic("shape", 1.0)
        rate = numpyro.sample("rate", dist.Gamma(2.0, 1e4))
        values = {"shape": shape, "scale": numpyro.deterministic("scale", 1 / rate)}
        with numpyro.plate("unit", len(units)):
            numpyro.sample("exit_age", ExitAge(self, values, units.watch), obs=units.age)


class AlikeGroups(models.Weibull):
    """It says that the groups hardly differ, against the data."""

    def numpyro_model(self, units, priors):
        typical = numpyro.sample("scale_typical", priors["scale"])
        spread = numpyro.sample("scale_spread", dist.Uniform(0.001, 0.002))
        with numpyro.plate("group", units.n_groups):
            scale = numpyro.sample("scale", lognormal_around(typical, spread))
        values = {"shape": numpyro.sample("shape", priors["shape"]), "scale": scale[units.group]}
        with numpyro.plate("unit", len(units)):
            numpyro.sample("exit_age", ExitAge(self, values, units.watch), obs=units.age)


class Stated(models.ConstantRate):
    def numpyro_model(self, gaps, priors, constants):
        mtbf = numpyro.sample("mtbf", dist.InverseGamma(20.0, 1e4))
        self.numpyro_failures(gaps, {"rate": numpyro.deterministic("rate", 1 / mtbf)}, priors)


def test_a_variant_of_a_lifetime_model_has_its_own_posterior_and_all_the_questions(tmp_path):
    assert inference.engines(Exponential()) == ["nuts", "importance"]
    fit = inference.fit(Exponential(), FANS, draws=1500)
    exact = stats.gamma(2 + 12, scale=1 / (1e4 + FANS.time.sum()))
    assert_mean(fit.posterior["rate"], exact.mean())
    assert np.allclose(fit.mean_life(), fit.posterior["scale"], rtol=1e-3) and fit.loo().n == 70
    assert "as declared in numpyro_model" in repr(fit)
    assert_mean(Exponential().draw_prior(FANS, (2, 2000), np.random.default_rng(0))["rate"], 2e-4)
    fit.save(tmp_path / "fit.nc")
    assert inference.load(tmp_path / "fit.nc").forecast(1000).mean() == fit.forecast(1000).mean()


@pytest.mark.slow
def test_a_variant_with_groups(tmp_path):
    fit = inference.fit(AlikeGroups(varying="scale"), CASES["weibull"].simulate())
    assert fit.posterior["scale"].dims == ("chain", "draw", "group")
    assert np.ptp(np.log(fit.posterior["scale"].median(["chain", "draw"]).to_numpy())) < 0.01
    report.html(fit, tmp_path / "page.html")
    for question in (lambda: fit.cdf(5, population="new"), lambda: fit.loo(by="group")):
        with pytest.raises(ValueError, match="which this model redefines"):
            question()


def test_a_variant_of_a_recurrence_model():
    fit = inference.fit(Stated(), data.musa(), draws=1500)
    assert fit.engine == "nuts" and fit.loo().n == 37
    assert_mean(fit.posterior["rate"], (20 + 38) / (1e4 + data.musa().end.max()))


@pytest.mark.quick
def test_what_would_be_silently_wrong_is_refused():
    class WithCovariate(models.Weibull):
        def numpyro_model(self, units, priors):
            shape, scale = (numpyro.sample(name, priors[name]) for name in self.parameters)
            scale = scale * numpyro.sample("factor", dist.LogNormal()) ** (np.arange(len(units)) % 2)
            numpyro.sample(
                "exit_age", ExitAge(self, {"shape": shape, "scale": scale}, units.watch), obs=units.age
            )

    with pytest.raises(ValueError, match="changes how 'exit_age' depends.*plain NumPyro function"):
        inference.fit(WithCovariate(), FANS)
    with pytest.raises(ValueError, match=r"must record 'scale'.* of shape \(4,\)"):
        inference.fit(Exponential(varying="scale"), CASES["weibull"].simulate())
    with pytest.raises(ValueError, match="never uses the prior given for shape"):
        inference.fit(Exponential(priors={"shape": dist.LogNormal()}), FANS)
    with pytest.raises(TypeError, match="Redefine pymc_model to match"):
        Exponential().to_pymc(FANS)
    with pytest.raises(TypeError, match="must redefine numpyro_model"):
        type("Lopsided", (models.Weibull,), {"pymc_model": lambda self, units, priors: None})
    with pytest.raises(TypeError, match="gene samplers would ignore"):
        type("Genes", (models.NormalRegression,), {"numpyro_model": lambda self, *inputs: None})()


@pytest.mark.slow
def test_a_change_of_likelihood_that_only_the_posterior_reaches_is_refused():
    class Clipped(models.Weibull):
        def numpyro_model(self, units, priors):
            shape = numpyro.sample("shape", dist.LogNormal(-1.5, 1.0))
            values = {"shape": math.minimum(shape, 0.6), "scale": numpyro.sample("scale", priors["scale"])}
            numpyro.sample("exit_age", ExitAge(self, values, units.watch), obs=units.age)

    Clipped().to_numpyro(FANS)
    with pytest.raises(ValueError, match="changes how 'exit_age' depends"):
        inference.fit(Clipped(), FANS, chains=1, draws=100, warmup=200)
