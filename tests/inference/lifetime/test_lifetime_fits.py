import dataclasses
import tracemalloc

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import integrate, special, stats

from priorzoo import data, inference, models, report
from priorzoo.data import Lifetimes
from priorzoo.inference.questions import counts as forecast
from priorzoo.inference.questions import curves

from helpers import assert_mean, assert_same_distribution, reference
from zoo import CASES

SPARSE = Lifetimes(
    [3, 5, 8, 4, 10, 10], failed=[1, 1, 1, 1, 0, 0], group=list("AAABBC"), count=[1, 1, 1, 1, 1, 3]
)
FIRM = {
    "shape": dist.LogNormal(0.3, 0.3),
    "scale": dist.LogNormal(2.3, 0.7),
    "scale_spread": dist.HalfNormal(0.7),
}


@pytest.fixture(scope="module")
def sparse_fit():
    return inference.fit(models.Weibull(varying="scale", priors=FIRM), SPARSE, draws=2500)


@pytest.fixture(scope="module")
def sparse_truth():
    """Prior draws of the model of `sparse_fit`, and each group's log likelihood at them."""
    rng, size = np.random.default_rng(0), 1_500_000
    shape, typical, spread = (
        rng.lognormal(0.3, 0.3, size),
        rng.lognormal(2.3, 0.7, size),
        abs(rng.normal(0, 0.7, size)),
    )
    scale = typical * np.exp(spread * rng.normal(size=(3, size)))
    life = [stats.weibull_min(shape, scale=each) for each in scale]
    terms = np.array(
        [
            sum(life[0].logpdf(t) for t in (3, 5, 8)),
            life[1].logpdf(4) + life[1].logsf(10),
            3 * life[2].logsf(10),
        ]
    )
    return {"shape": shape, "scale_spread": spread, "scale": scale.T}, terms


@pytest.mark.parametrize("engine", ["gibbs", "nuts", pytest.param("pymc", marks=pytest.mark.slow)])
def test_a_group_without_failure_against_importance_sampling(engine, sparse_fit, sparse_truth):
    fit = sparse_fit if engine == "gibbs" else inference.fit(sparse_fit.model, SPARSE, engine=engine)
    values, terms = sparse_truth
    for name, draws in values.items():
        assert_mean(np.log(fit.posterior[name]), special.softmax(terms.sum(axis=0)) @ np.log(draws))


def test_loo_by_group_integrates_out_the_groups_own_parameters(sparse_fit, sparse_truth):
    terms = sparse_truth[1]
    expected = special.logsumexp(terms.sum(axis=0)) - special.logsumexp(terms.sum(axis=0) - terms, axis=1)
    assert sparse_fit.loo("group").pointwise["elpd"].tolist() == pytest.approx(expected, abs=0.15)


@pytest.mark.slow
def test_without_information_every_varying_parameter_keeps_its_prior():
    """Every Jacobian and Hastings ratio of the sampler is in play, the floor's too."""
    blank = Lifetimes([1e-30] * 4, failed=0, group=list("abcd"))
    priors = {
        "early_time": dist.LogNormal(0, 1),
        "wearout_time": dist.LogNormal(2, 1),
        "wearout_shape": dist.LogNormal(0, 1),
    }
    model = models.GLFP(
        varying=["defective", "wearout_time", "wearout_shape"], priors=priors, early_limit=2.0
    )
    with pytest.warns(inference.ConvergenceWarning, match="weakly identified"):
        fit = inference.fit(model, blank, draws=1500)
    for name, draws in model.bind(blank).draw_prior((4, 20_000), np.random.default_rng(0)).items():
        assert_same_distribution(fit.posterior[name], draws, name)


def test_curves_against_closed_forms(sparse_fit):
    shape, scale = sparse_fit.posterior["shape"].values[..., None], sparse_fit.posterior["scale"].values
    life = stats.weibull_min(shape, scale=scale)
    assert np.allclose(sparse_fit.cdf(6), life.cdf(6)) and np.allclose(
        sparse_fit.quantile(0.1), life.ppf(0.1)
    )
    assert np.allclose(np.log(sparse_fit.hazard(2)), life.logpdf(2) - life.logsf(2))
    assert np.allclose(sparse_fit.mean_life(), life.mean(), rtol=1e-4)
    assert np.allclose(sparse_fit.cdf([0, 6], group="B").sel(time=6), life.cdf(6)[..., 1])
    typical, spread = (sparse_fit.posterior[f"scale_{part}"] for part in ("typical", "spread"))
    median = np.log(2) ** (1 / shape[..., 0]) * typical
    assert np.allclose(sparse_fit.quantile(0.5, population="average"), median)
    score = np.log(sparse_fit.quantile(0.5, population="new") / median) / spread
    assert stats.kstest(score.values.ravel(), "norm").pvalue > 1e-4


@pytest.mark.parametrize("defective", [0.4, 0.7, 0.95])
def test_mean_life_resolves_early_failures_and_a_cliff(defective):
    def log_survival(t):
        with np.errstate(all="ignore"):
            return models.GLFP().log_survival(t, defective, 0.5, 0.4, 1000.0, 40.0)

    expected = integrate.quad(lambda t: np.exp(log_survival(t)), 0, 1300, points=[1, 30, 900, 1000, 1100])[0]
    assert curves.area(log_survival, 10.0) == pytest.approx(expected, rel=1e-4)


def test_rankings(sparse_fit):
    b10 = sparse_fit.quantile(0.1)
    table = sparse_fit.rank()
    assert list(table.index) == ["C", "B", "A"] == list(sparse_fit.rank("mean_life").index)
    assert table.loc["C", "p_best"] == pytest.approx(float((b10.argmax("group") == 2).mean()))
    value = sparse_fit.rank("value", depreciation=0.1)
    shape, scale = (
        sparse_fit.posterior["shape"].values.ravel(),
        sparse_fit.posterior["scale"].values[..., 0].ravel(),
    )
    lives = stats.weibull_min.ppf((np.arange(400)[:, None] + 0.5) / 400, shape, scale=scale)
    assert value.index[0] == "C" and value.loc["A", "median"] == pytest.approx(
        np.median(np.exp(-0.1 * lives).mean(axis=0)), rel=1e-3
    )


def test_forecast_and_spares(sparse_fit):
    life = stats.weibull_min(
        sparse_fit.posterior["shape"].values[..., None], scale=sparse_fit.posterior["scale"].values
    )
    risk = -np.expm1(life.logsf(14) - life.logsf(10)).reshape(-1, 3)
    expected = stats.poisson_binom(risk[:, [1, 2, 2, 2]]).pmf(np.arange(5)[:, None]).mean(axis=1)
    assert sparse_fit.forecast(4, drift=0).pmf(range(5)) == pytest.approx(expected)
    assert sparse_fit.spares(4, 0.9, drift=0) == np.searchsorted(expected.cumsum(), 0.9)
    assert sparse_fit.forecast(4, group="C", drift=0).mean() == pytest.approx(3 * risk[:, 2].mean())
    assert (
        sparse_fit.forecast(4, group="A", drift=0).interval(0.9)
        == (0, 0)
        == sparse_fit.forecast(0, drift=0).interval(0.9)
    )


@pytest.mark.parametrize("top", [0.003, 0.2, 1.0])
def test_pooling_the_risks_of_a_large_fleet_changes_little(top):
    risk = top * np.random.default_rng(0).beta(0.5, 0.7, 1500)
    expected = stats.poisson_binom(risk).pmf(np.arange(1501)).cumsum()
    assert forecast.poisson_binomial_mixture([risk[None]], np.ones(1500)).cdf(
        np.arange(1501)
    ) == pytest.approx(expected, abs=2e-4)


def test_loo_with_counts_leaves_out_one_unit_and_stays_small():
    priors = {"shape": dist.LogNormal(0.0, 1.0), "scale": dist.LogNormal(np.log(199_995_500 / 5), 4.0)}
    model = models.Weibull(priors=priors)
    fit = inference.fit(model, Lifetimes([100, 1000], failed=[1, 0], count=[5, 199_995]))
    tracemalloc.start()
    scores = fit.loo()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert scores.n == 200_000 and peak < 20e6
    expanded = Lifetimes(np.repeat([100, 1000], [5, 199_995]), failed=np.arange(200_000) < 5)
    assert inference.fit(model, expanded).loo().elpd == pytest.approx(scores.elpd, abs=0.3)
    log_shape, log_scale = np.meshgrid(np.linspace(-2.5, 2, 900), np.linspace(5, 50, 3000), sparse=True)
    life = stats.weibull_min(np.exp(log_shape), scale=np.exp(log_scale))
    terms = np.array([life.logpdf(100), life.logsf(1000)])
    joint = (
        np.tensordot([5, 199_995], terms, 1)
        - log_shape**2 / 2
        - (log_scale - np.log(199_995_500 / 5)) ** 2 / 32
    )
    assert scores.elpd == pytest.approx(
        [5, 199_995] @ (special.logsumexp(joint) - special.logsumexp(joint - terms, axis=(1, 2))), abs=0.3
    )


@pytest.mark.slow
def test_nuts_does_not_diverge_on_large_groups_that_are_alike():
    case = CASES["Gompertz"]
    assert inference.fit(case.model, case.simulate(), engine="nuts").diagnostics().divergences == 0


@pytest.mark.slow
def test_hours_or_years_give_the_same_answers():
    hours = data.simulated_fleet(1500, groups=4)
    years = data.read_lifetimes(hours.to_frame().eval("time = time / 8766").eval("entry = entry / 8766"))
    first, second = (
        inference.fit(models.glfp_ladder()["+defective"], lives, compress=True, seed=seed)
        for seed, lives in enumerate([hours, years])
    )
    assert_same_distribution(first.quantile(0.1), second.quantile(0.1) * 8766)
    assert_same_distribution(first.posterior["defective"], second.posterior["defective"])

    figure = report.plot(first)
    assert [label.get_text().split(" (")[0] for label in figure.axes[1].get_yticklabels()] == list(
        first.rank().index
    )
    assert [len(panel.lines) for panel in report.plot_replicates(first).axes] == [20] * 4
    assert len(report.plot_events(hours, units=25).collections[0].get_segments()) == 25


def test_heavy_ties_fit_and_weak_identification_is_mentioned():
    tied = Lifetimes([3, 12, 13, 30, 30], failed=[1, 1, 1, 1, 0], count=[1, 8, 4, 9, 60])
    with pytest.warns(inference.ConvergenceWarning, match="tied.*lower.*upper"):
        fit = inference.fit(models.GLFP(), tied)
    assert np.isfinite(fit.summary()["median"]).all()


def test_a_share_that_never_fails_has_no_mean_life():
    fit = inference.fit(models.LFP(), data.read_lifetimes(reference("data", "tables", "meeker_ic_lfp.csv")))
    summary = fit.summary(0.5)
    for name, best in {"defective": 0.00674445, "scale": 28.3672, "shape": 0.495976}.items():
        assert summary.loc[name, "lower"] < best < summary.loc[name, "upper"]
    with pytest.warns(UserWarning, match="infinite in 100"):
        assert np.isinf(fit.mean_life()).all()


@pytest.mark.slow
def test_the_other_published_tables():
    fans = inference.fit(models.Weibull(), data.generator_fans()).summary(0.6)
    assert fans.loc["shape", "lower"] < 1.058446 < fans.loc["shape", "upper"]
    cage = inference.fit(
        models.Weibull(), data.read_lifetimes(reference("data", "tables", "bearing_cage.csv"))
    ).summary(0.9)
    assert cage.loc["shape", "lower"] < 2.035 < cage.loc["shape", "upper"]
    packs = data.read_lifetimes(reference("data", "tables", "circuit_packs.csv"))
    fit = inference.fit(models.GLFP(), packs.select(group="V1"))
    best = fit.scorer.total_log_likelihood().max()
    assert -731.5864 - 1 < best <= -731.5864
    assert inference.fit(models.GLFP(varying="wearout_time"), packs).diagnostics().ok


@pytest.mark.slow
def test_table_4_1_and_both_modes_of_the_pooled_model():
    fleet, model = (
        data.read_lifetimes(reference("data", "backblaze.csv.gz")),
        models.glfp_ladder(published=True)["pooled"],
    )
    posterior = inference.fit(model, fleet.select(group="ST3000DM001")).posterior
    medians = {
        "defective": 0.055,
        "early_shape": 1.13,
        "wearout_shape": 4.70,
        "early_time": 2280,
        "wearout_time": 18_270,
    }
    for name, expected in medians.items():
        assert posterior[name].quantile(0.42) < expected < posterior[name].quantile(0.58), name
    thesis = inference.fit(model, fleet)
    assert thesis.loo().elpd + 43_898.97 == pytest.approx(-17_483.6, abs=12)
    higher = inference.fit(dataclasses.replace(model, early_limit=None), fleet)
    assert higher.sample_stats["lp"].mean() > thesis.sample_stats["lp"].mean() + 300
