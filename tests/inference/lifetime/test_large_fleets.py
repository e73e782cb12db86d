"""The shortcuts of LOO and of forecasts, against the long way."""

import numpy as np
import pytest
from scipy import stats

from priorzoo import data, inference, models
from priorzoo.inference.questions.counts import poisson_binomial_mixture, pooled_by_age
from priorzoo.inference.scoring import screening
from priorzoo.inference.scoring.loo import psis


@pytest.fixture(scope="module")
def fit():
    """With late entry, two groups, and two survivors that are far too old."""
    rng, count = np.random.default_rng(0), 3000
    entry = rng.uniform(0, 200, count) * (rng.random(count) < 0.5)
    design = data.Lifetimes(
        entry + rng.uniform(50, 600, count), failed=0, entry=entry, group=np.arange(count) % 2
    )
    model = models.Weibull(varying="scale")
    table = model.simulate(design, {"shape": 2.0, "scale": [700, 1200]}).to_frame()
    table.loc[:1, ["time", "failed"]] = [[9000, 0], [20000, 0]]
    return inference.fit(model, data.read_lifetimes(table), draws=500)


@pytest.fixture(scope="module")
def in_full(fit):
    return psis(fit.scorer.log_likelihood, np.arange(len(fit.scorer.counts)), 2000, fit.scorer.efficiency)


def test_screened_loo_has_the_scores_and_flags_of_full_psis(fit, in_full, monkeypatch):
    sizes = []
    monkeypatch.setattr(
        screening, "psis", lambda f, rows, *rest: sizes.append(len(rows)) or psis(f, rows, *rest)
    )
    scores = fit.scorer.leave_out("unit")
    elpd, p, k = scores.pointwise[["elpd", "p", "pareto_k"]].to_numpy().T
    assert sum(sizes) < len(elpd) / 3
    assert np.abs(elpd - in_full[:, 0]).sum() < 0.05 and np.abs(p - in_full[:, 1]).sum() < 0.05
    assert np.array_equal(k > scores.most_k, in_full[:, 2] > scores.most_k) and scores.unreliable
    assert np.abs(k - in_full[:, 2]).max() < screening.K_MARGIN


def test_a_screen_that_errs_is_caught_by_its_check(fit, in_full, monkeypatch):
    honest = screening.Screen._screened
    monkeypatch.setattr(screening.Screen, "_screened", lambda *arguments: honest(*arguments) + 1e-3)
    assert fit.scorer.leave_out("unit").pointwise["elpd"].to_numpy() == pytest.approx(in_full[:, 0], abs=1e-9)


def test_a_forecast_from_bands_of_age_has_the_moments_of_one_from_each_unit(fit):
    lives, forecast = fit.data, fit.forecast(300, drift=0)
    age, group = lives.time[~lives.failed], lives.group[~lives.failed]
    shape, scale = fit.draws["shape"], fit.draws["scale"][:, group]
    risk = -np.expm1((age / scale) ** shape - ((age + 300) / scale) ** shape)
    variance = (risk * (1 - risk)).sum(axis=1).mean() + risk.sum(axis=1).var()
    counts = np.arange(len(age))
    assert forecast.mean() == pytest.approx(risk.sum(axis=1).mean(), rel=2e-4)
    assert forecast.pmf(counts) @ (counts - forecast.mean()) ** 2 == pytest.approx(variance, rel=3e-3)


def test_bands_are_narrowed_where_the_risk_turns_sharply():
    age = np.random.default_rng(0).uniform(1, 1000, 50_000)

    def risk(age):
        return stats.norm.pdf(age, 700, 4)[None]

    bands = pooled_by_age(age, np.ones(len(age)), risk)
    assert len(bands.age) < len(age) / 10 and bands.weight.sum() == len(age)
    assert (risk(bands.age) ** 2 @ bands.weight).item() == pytest.approx((risk(age) ** 2).sum(), rel=0.02)


def test_small_and_large_risks_together_against_convolution():
    risks, counts, expected = (
        np.array([1e-4, 0.05, 0.199, 0.5, 0.97]),
        np.array([5000, 300, 40, 7, 12]),
        [1.0],
    )
    for risk, count in zip(risks, counts, strict=True):
        expected = np.convolve(expected, stats.binom.pmf(np.arange(count + 1), count, risk))
    found = poisson_binomial_mixture([risks[None]], counts)
    assert found.pmf(np.arange(120)) == pytest.approx(expected[:120], abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["importance", "gibbs"])
def test_the_highest_mode_of_the_pooled_drives_is_found(engine, downloads):
    """A burst in mid-life explains them 390 log units better than infant mortality does."""
    fit = inference.fit(models.GLFP(), data.backblaze(), engine=engine)
    assert fit.engine == engine and fit.posterior["early_time"].min() > 15_000
