"""`Fit.idata` and `Fit.to_arviz`, against closed forms."""

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

from priorzoo import data, inference, models
from priorzoo.inference.core import groups
from priorzoo.inference.core.stacks import is_old_arviz
from priorzoo.inference.engines.settings import Draws
from priorzoo.inference.lifetime.fit import LifetimeFit
from priorzoo.models.lifetime.problem import MOST_OBSERVED_REPEATS

from helpers import Z, assert_mean, run_python

pytestmark = pytest.mark.quick
KNOWN = {"shape": dist.LogNormal(np.log(2), 1e-6), "scale": dist.LogNormal(np.log(10), 1e-6)}
LIFE = stats.weibull_min(2, scale=10)


def as_fit(lives, draws=2000):
    """A fit whose draws are all at the known Weibull, without the cost of sampling."""
    known = Draws({"shape": np.full((2, draws), 2.0), "scale": np.full((2, draws), 10.0)})
    return LifetimeFit.from_draws(models.Weibull(priors=KNOWN).bind(lives), "exact", known)


def test_idata_has_the_data_with_a_value_for_each_unit(musa_fit):
    assert musa_fit.idata.observed_data["exit_age"].to_numpy().tolist() == data.musa().end.tolist()
    counted = as_fit(data.Lifetimes([7, 3], failed=[0, 1], count=[3, 1]))
    assert counted.idata.observed_data["exit_age"].to_numpy().tolist() == [7, 7, 7, 3]


@pytest.mark.parametrize("group", ["posterior_predictive", "prior_predictive"])
def test_replicates_respect_entry_censoring_and_inspection(group):
    lives = data.Lifetimes(lower=[15, 9, 4], upper=[np.inf, 9, 8], entry=[5, 0, 0])
    running, failed, inspected = np.moveaxis(
        as_fit(lives).to_arviz(group)[group]["exit_age"].to_numpy(), 2, 0
    )
    assert running.min() > 5 and running.max() == 15
    assert_mean(running == 15, LIFE.sf(15) / LIFE.sf(5))
    assert_mean(running < 8, 1 - LIFE.sf(8) / LIFE.sf(5))
    assert_mean(failed < 12, LIFE.cdf(12))
    assert_mean(inspected == 8, LIFE.cdf(8) - LIFE.cdf(4))
    assert not ((inspected > 4) & (inspected < 8)).any()


def watched(kind, rng, size=3000):
    """Lives from the known Weibull, as four kinds of study would record them."""
    life, end = LIFE.rvs(size, random_state=rng), rng.uniform(1, 14, size)
    if kind == "staggered":
        return data.Lifetimes(np.minimum(life, end), failed=life <= end)
    if kind == "late entry":
        entry = rng.uniform(0, 9, size)
        end, alive = entry + rng.uniform(2, 4, size), life > entry
        return data.Lifetimes(np.minimum(life, end)[alive], failed=(life <= end)[alive], entry=entry[alive])
    end = 3 * np.ceil(end / 3)
    if kind == "inspected once":
        return data.Lifetimes(lower=np.where(life <= end, 0, end), upper=np.where(life <= end, end, np.inf))
    found = 3 * np.ceil(life / 3)
    return data.Lifetimes(
        lower=np.where(life <= end, found - 3, end), upper=np.where(life <= end, found, np.inf)
    )


@pytest.mark.parametrize("kind", ["staggered", "late entry", "inspected often", "inspected once"])
def test_a_true_model_passes_its_predictive_check(kind):
    lives = watched(kind, np.random.default_rng(0))
    fit, units = as_fit(lives, draws=100), models.Weibull().bind(lives).observed
    replicates = fit.to_arviz("posterior_predictive").posterior_predictive["exit_age"].to_numpy()
    for statistic in (np.mean, np.std, lambda age, axis: (age < units.watch.limit).mean(axis=axis)):
        expected = statistic(replicates, axis=-1)
        assert statistic(lives.time, axis=-1) == pytest.approx(expected.mean(), abs=Z * expected.std() + 1e-4)


def test_the_log_likelihood_and_the_log_prior_are_the_densities():
    lives = data.Lifetimes(lower=[15, 9, 4], upper=[np.inf, 9, 8], entry=[5, 0, 0], count=[2, 1, 1])
    found = as_fit(lives).to_arviz("log_likelihood", "log_prior")
    expected = [*[LIFE.logsf(15) - LIFE.logsf(5)] * 2, LIFE.logpdf(9), np.log(LIFE.cdf(8) - LIFE.cdf(4))]
    assert found.log_likelihood["exit_age"][0, 0].to_numpy() == pytest.approx(expected)
    assert float(found.log_prior["shape"][0, 0]) == pytest.approx(stats.lognorm(1e-6, scale=2).logpdf(2))


def test_a_gap_is_replicated_from_the_failure_before_it():
    log = data.Recurrences.from_times([4, 9, 9, 30], end=40)
    fit = inference.fit(models.ConstantRate(priors={"rate": dist.Gamma(2.0, 10.0)}), log)
    waits = fit.to_arviz("posterior_predictive").posterior_predictive["exit_age"].to_numpy() - log.start
    assert_mean(waits > 3, stats.lomax(6, scale=50).sf(3))
    assert (waits.max(axis=(0, 1)) <= 40.001 - log.start).all()


def test_arviz_loo_leaves_out_what_our_loo_does(musa_fit):
    found = musa_fit.to_arviz("log_likelihood", "posterior_predictive")
    import arviz

    assert found.observed_data["gap"].to_numpy().tolist() == list(range(1, 38))
    scores = arviz.loo(found)
    assert (scores.elpd_loo if is_old_arviz() else scores.elpd) == pytest.approx(-293.438, abs=Z * 0.05)


def test_loo_pit_is_uniform_for_a_true_model_of_censored_lives():
    design = data.Lifetimes(np.linspace(4, 12, 400), failed=0)
    fit = inference.fit(
        models.Weibull(), models.Weibull().simulate(design, {"shape": 2, "scale": 10}), draws=500
    )
    found = fit.to_arviz("log_likelihood", "posterior_predictive")
    import arviz

    levels = arviz.loo_pit(found, y="exit_age") if is_old_arviz() else arviz.loo_pit(found)["exit_age"]
    assert stats.kstest(np.asarray(levels), "uniform").pvalue > 1e-3


def test_only_the_top_level_of_a_hierarchy_is_in_the_log_prior():
    from released.record import FOLDER

    found = inference.load(FOLDER / "hierarchical.nc").to_arviz("log_prior").log_prior
    assert set(found.data_vars) == {"shape_typical", "shape_spread", "count_typical", "count_spread"}


def test_what_is_too_large_is_thinned_or_refused_and_says_so(musa_fit, monkeypatch):
    monkeypatch.setattr(groups, "MOST_VALUES", 38 * 1000)
    with pytest.warns(UserWarning, match="every group was thinned to 500 draws"):
        thinned = musa_fit.to_arviz("log_likelihood", "posterior_predictive")
    assert {thinned[name].sizes["draw"] for name in ["posterior", "log_likelihood"]} == {125}
    assert musa_fit.idata.posterior.sizes["draw"] == 1000
    monkeypatch.setattr(groups, "MOST_VALUES", 38 * 50)
    with pytest.raises(MemoryError, match="too few draws would be left"):
        musa_fit.to_arviz("log_likelihood")


def test_huge_counts_stay_whole_rows_that_are_weighted_and_not_drawn(double_precision):
    import jax
    from numpyro.infer import Predictive, log_likelihood

    lives = data.Lifetimes([3, 9], failed=[1, 0], count=[2, 10 * MOST_OBSERVED_REPEATS])
    function = models.Weibull().to_numpyro(lives)
    terms = log_likelihood(function, {"shape": np.array([2.0]), "scale": np.array([10.0])})["exit_age"]
    assert np.asarray(terms[0]) == pytest.approx(lives.count * [LIFE.logpdf(3), LIFE.logsf(9)])
    with pytest.warns(UserWarning, match="too many to draw one by one"):
        assert set(Predictive(function, num_samples=2)(jax.random.key(0))) == {"shape", "scale"}
    with pytest.raises(MemoryError, match="too few draws"):
        as_fit(lives).to_arviz("posterior_predictive")


@pytest.mark.parametrize(
    ("group", "message"),
    [("prior", "no proper prior for shape, scale"), ("log_prior", "no proper prior"), ("priors", "Valid: ")],
)
def test_groups_that_do_not_exist_are_refused(musa_fit, group, message):
    with pytest.raises(ValueError, match=message):
        musa_fit.to_arviz(group)


@pytest.mark.slow
@pytest.mark.quick
def test_a_fit_works_when_arviz_and_numpyros_distributions_were_imported_first():
    program = (
        "import arviz; import numpyro.distributions as dist; from priorzoo import data, inference, models;"
        "model = models.Weibull(priors={'shape': dist.LogNormal(0, 1)}, varying='scale');"
        "print(inference.fit(model, data.Lifetimes([3, 4, 5, 6, 7, 9], group=list('aaabbb'))).engine)"
    )
    assert run_python(program) == "importance\n"
