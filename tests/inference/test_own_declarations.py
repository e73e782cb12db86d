"""A subclass that redefines the declaration is sampled as it is written, or refused."""

import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from scipy import special, stats

from priorzoo import data, inference, models, report
from priorzoo.models import math
from priorzoo.models.core import pm
from priorzoo.models.events.exit_age import ExitAge
from priorzoo.models.priors.multilevel import lognormal_around

from helpers import assert_mean, assert_same_distribution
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


class NonCentred(models.Weibull):
    """The stock model, in other variables."""

    def numpyro_model(self, units, priors):
        typical, spread = (
            numpyro.sample(name, priors[key]) for name, key in [("a", "scale"), ("b", "scale_spread")]
        )
        with numpyro.plate("group", units.n_groups):
            score = numpyro.sample("score", dist.Normal())
            scale = numpyro.deterministic("scale", typical * math.exp(spread * score))
        values = {"shape": numpyro.sample("shape", priors["shape"]), "scale": scale[units.group]}
        with numpyro.plate("unit", len(units)):
            numpyro.sample("exit_age", ExitAge(self, values, units.watch), obs=units.age)


class SharedPrior(models.ConstantRate):
    def numpyro_model(self, gaps, priors, constants):
        pace = numpyro.sample("pace", dist.Gamma(5.0, 1.0))
        with self.numpyro_systems(gaps):
            rate = numpyro.sample("rate", dist.Gamma(2.0, pace))
        self.numpyro_failures(gaps, {"rate": rate}, priors)


class Stated(models.ConstantRate):
    def numpyro_model(self, gaps, priors, constants):
        mtbf = numpyro.sample("mtbf", dist.InverseGamma(20.0, 1e4))
        self.numpyro_failures(gaps, {"rate": numpyro.deterministic("rate", 1 / mtbf)}, priors)


def test_a_variant_of_a_lifetime_model_has_its_own_posterior_and_all_the_questions(tmp_path):
    assert inference.engines(Exponential()) == ["nuts", "gibbs", "importance"]
    fit = inference.fit(Exponential(), FANS, draws=1500)
    exact = stats.gamma(2 + 12, scale=1 / (1e4 + FANS.time.sum()))
    assert_mean(fit.posterior["rate"], exact.mean())
    assert np.allclose(fit.mean_life(), fit.posterior["scale"], rtol=1e-3) and fit.loo().n == 70
    assert "as declared in numpyro_model" in repr(fit)
    with pytest.raises(ValueError, match="states the prior of rate in numpyro_model"):
        fit.as_prior()
    assert_mean(Exponential().bind(FANS).draw_prior((2, 2000), np.random.default_rng(0))["rate"], 2e-4)
    fit.save(tmp_path / "fit.nc")
    assert inference.load(tmp_path / "fit.nc").forecast(1000).mean() == fit.forecast(1000).mean()


@pytest.mark.slow
def test_a_variant_with_groups(tmp_path):
    fit = inference.fit(AlikeGroups(varying="scale"), CASES["weibull"].simulate())
    assert fit.posterior["scale"].dims == ("chain", "draw", "group")
    assert np.ptp(np.log(fit.posterior["scale"].median(["chain", "draw"]).to_numpy())) < 0.01
    report.html(fit, tmp_path / "page.html")
    new, known = (
        fit.quantile(0.5, **which).median()
        for which in ({"population": "new"}, {"group": fit.data.groups[0]})
    )
    assert float(new) == pytest.approx(float(known), rel=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:LOO is unreliable")
def test_a_variant_that_restates_the_stock_model_has_its_new_groups_scores_and_sensitivity():
    design = data.Lifetimes([90] * 5, failed=0, group=list("abcde"), count=6)
    lives = models.Weibull().simulate(design, {"shape": 1.5, "scale": [60, 80, 90, 120, 70]}, seed=1)
    stock = inference.fit(models.Weibull(varying="scale"), lives)
    for engine in inference.engines(NonCentred(varying="scale")):
        variant = inference.fit(NonCentred(varying="scale"), lives, engine=engine, draws=2000)
        new = (np.log(fit.quantile(0.1, population="new")) for fit in (variant, stock))
        assert_same_distribution(*new, engine)
    ours, theirs = (fit.loo(by="group").pointwise["elpd"].to_numpy() for fit in (variant, stock))
    assert ours == pytest.approx(theirs, abs=0.15)
    assert "shape" in inference.sensitivity(variant).index


@pytest.mark.slow
def test_systems_that_share_a_prior_are_scored_as_by_quadrature():
    fleet = CASES["constant rate"].simulate()
    counts, watched = (np.bincount(fleet.system, each) for each in (fleet.failures, fleet.end - fleet.start))
    pace = np.linspace(0.01, 40, 4000)[:, None]
    each = 2 * np.log(pace) + special.gammaln(2 + counts) - (2 + counts) * np.log(pace + watched)
    whole = stats.gamma.logpdf(pace, 5) + each.sum(axis=1, keepdims=True)
    exact = special.logsumexp(whole) - special.logsumexp(whole - each, axis=0)
    fit = inference.fit(SharedPrior(pooled=False), fleet, engine="gibbs")
    assert fit.loo(by="system").pointwise["elpd"].to_numpy() == pytest.approx(exact, abs=0.06)
    mean_rate = special.softmax(whole[:, 0]) @ (2 / pace[:, 0])
    assert fit.forecast(10, new=True, drift=0).mean() == pytest.approx(10 * mean_rate, rel=0.06)


@pytest.mark.slow
def test_a_variant_of_the_hierarchical_power_law_has_its_posterior_and_its_new_system():
    class Restated(models.PowerLaw):
        def numpyro_model(self, gaps, priors, constants):
            super().numpyro_model(gaps, priors, constants)

    watched = data.Recurrences([100] * 5, system=list("abcde"), failed=0)
    fleet = models.PowerLaw().simulate(watched, {"shape": [0.7, 1, 1.2, 1.5, 2], "scale": [1, 3, 9, 9, 20]})
    variant, stock = (
        inference.fit(kind(models.Hierarchical()), fleet) for kind in (Restated, models.PowerLaw)
    )
    assert_same_distribution(variant.posterior["shape"], stock.posterior["shape"], "shape")
    ours, theirs = (fit.forecast(50, new=True, drift=0).ppf([0.25, 0.5, 0.75]) for fit in (variant, stock))
    assert ours == pytest.approx(theirs, abs=2)
    assert variant.shrinkage()["shrinkage"].to_numpy() == pytest.approx(
        stock.shrinkage()["shrinkage"], rel=0.25
    )
    assert dict(variant.hyperparameters()) == pytest.approx(dict(stock.hyperparameters()), rel=0.1)
    with pytest.raises(TypeError, match="learnt from the data before any declaration"):
        Restated(models.EmpiricalBayes())


def test_a_variant_passes_on_what_it_has_learnt():
    class Memoryless(models.Weibull):
        def numpyro_model(self, units, priors):
            mean = numpyro.sample("mean", priors["scale"])
            values = {"shape": 1.0, "scale": mean}
            values = {name: numpyro.deterministic(name, value) for name, value in values.items()}
            self.numpyro_failures(units, values, priors)

    earlier = inference.fit(Memoryless(priors={"scale": dist.InverseGamma(2.0, 1e4)}), FANS)
    later = inference.fit(Memoryless(priors=earlier.as_prior()), data.Lifetimes([9e3, 2e4, 4e4]))
    assert_mean(1 / later.posterior["mean"], (2 + 12 + 3) / (1e4 + FANS.time.sum() + 6.9e4))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::priorzoo.inference.ConvergenceWarning")
def test_a_variant_with_a_twin_has_pymc_unless_the_two_differ():
    class Twinned(Exponential):
        count = 2.0

        def pymc_model(self, units, priors):
            shape, rate = pm.Deterministic("shape", pm.math.ones(())), pm.Gamma("rate", self.count, 1e4)
            values = {"shape": shape, "scale": pm.Deterministic("scale", 1 / rate)}
            ExitAge.pymc("exit_age", self, values, units.watch, observed=units.age, dims=units.dim)

    fit = inference.fit(Twinned(), FANS, engine="pymc", chains=2, draws=500, warmup=300)
    assert_mean(fit.posterior["rate"], (2 + 12) / (1e4 + FANS.time.sum()))
    Twinned.count = 3.0
    with pytest.raises(ValueError, match="other variables or priors than its numpyro_model"):
        inference.fit(Twinned(), FANS, engine="pymc")


@pytest.mark.slow
def test_a_variant_has_a_frailty_an_average_group_and_a_word_about_its_prior():
    class Restated(models.ConstantRate):
        def numpyro_model(self, gaps, priors, constants):
            mtbf = numpyro.sample("mtbf", dist.LogNormal(3.0, 2.0))
            self.numpyro_failures(gaps, {"rate": numpyro.deterministic("rate", 1 / mtbf)}, priors)

    fleet = CASES["frailty"].simulate()
    variant = inference.fit(Restated(frailty=True), fleet)
    stock = inference.fit(
        models.ConstantRate(priors={"rate": dist.LogNormal(-3.0, 2.0)}, frailty=True), fleet
    )
    for name in ("rate", "frailty_variance", "frailty"):
        assert_same_distribution(variant.posterior[name], stock.posterior[name], name)

    lives = CASES["weibull"].simulate()
    fit = inference.fit(NonCentred(varying="scale"), lives)
    scale = fit.quantile(1 - np.exp(-1), population="average")
    assert float(np.std(np.log(scale / fit.posterior["a"]) / fit.posterior["b"])) < 0.08
    with pytest.warns(UserWarning, match="comes mostly from the prior"):
        inference.fit(Exponential(), data.Lifetimes([10.0, 20.0], failed=[1, 0])).mean_life()


def test_a_variant_of_a_recurrence_model():
    fit = inference.fit(Stated(), data.musa(), draws=1500)
    assert fit.engine == "importance" and fit.loo().n == 37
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
    with pytest.raises(TypeError, match="redefines numpyro_failures, which the engines would ignore"):
        type("Ended", (models.Weibull,), {"numpyro_failures": lambda self, *inputs: None})
    with pytest.raises(TypeError, match="in a subclass of ChangePoint"):
        models.ChangePoint(Stated())

    class OwnFrailty(models.ConstantRate):
        def numpyro_model(self, gaps, priors, constants):
            with handlers.scale(scale=0.5):
                self.numpyro_failures(gaps, {"rate": numpyro.sample("rate", dist.LogNormal())}, priors)

    with pytest.raises(ValueError, match="changes how 'exit_age'.*'frailty'"):
        inference.fit(OwnFrailty(frailty=True), data.valve_seats())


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


def test_a_further_term_is_not_counted_twice_or_left_out():
    class Advised(models.Weibull):
        def numpyro_model(self, units, priors):
            values = {name: numpyro.sample(name, priors[name]) for name in self.parameters}
            numpyro.sample("expert", dist.Normal(values["shape"], 0.3), obs=2.0)
            self.numpyro_failures(units, values, priors)

    with pytest.raises(ValueError, match="would count its term expert again"):
        inference.fit(Advised(), FANS).as_prior()
    with pytest.raises(ValueError, match="not a proper distribution, because of expert"):
        inference.prior(Advised(), FANS)


def test_nothing_may_hang_on_what_the_engines_integrate_out_or_hide_where_the_density_jumps():
    class Averaged(Stated):
        def numpyro_model(self, gaps, priors, constants):
            with handlers.trace() as sites:
                super().numpyro_model(gaps, priors, constants)
            numpyro.deterministic("worst", sites["frailty"]["value"].max())

    class Hidden(models.ChangePoint):
        def numpyro_model(self, gaps, priors, constants):
            values = {name: numpyro.sample(name, dist.LogNormal()) for name in ("rate", "ratio")}
            values["change"] = numpyro.deterministic("change", 6e4 * numpyro.sample("share", dist.Uniform()))
            self.numpyro_failures(gaps, values, priors)

    with pytest.raises(ValueError, match="'worst' depends on frailty, which the engines integrate out"):
        inference.fit(Averaged(frailty=True), data.valve_seats())
    with pytest.raises(ValueError, match="must sample 'change' itself"):
        inference.fit(Hidden(), data.musa())


@pytest.mark.slow
def test_groups_that_differ_outside_their_plate_say_nothing_of_a_new_one():
    class Offset(models.Weibull):
        def numpyro_model(self, units, priors):
            offset = numpyro.sample("offset", dist.LogNormal(4.0, 2.0).expand([units.n_groups]))
            with numpyro.plate("group", units.n_groups):
                scale = numpyro.sample("scale", lognormal_around(offset, 0.3))
            shape = numpyro.sample("shape", priors["shape"])
            self.numpyro_failures(units, {"shape": shape, "scale": scale}, priors)

    design = data.Lifetimes([300] * 2, failed=0, group=list("ab"), count=20)
    fit = inference.fit(
        Offset(varying="scale"), models.Weibull().simulate(design, {"shape": 2, "scale": [50, 200]})
    )
    with pytest.raises(ValueError, match="scale differs by group through something outside the plate"):
        fit.quantile(0.1, population="new")
