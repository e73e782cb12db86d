"""Competing failure modes, against the modes fitted one by one and against quadrature."""

import numpy as np
import pytest
from scipy import integrate, stats

from priorzoo import data, inference, models

from helpers import Z, assert_same_distribution

MODEL = models.CompetingModes({"surge": models.Weibull(), "wear": models.LogNormal()})
TRUTH = {"surge_shape": 0.7, "surge_scale": 400.0, "wear_scale": 200.0, "wear_sigma": 0.5}
LAWS = {"surge": stats.weibull_min(0.7, scale=400), "wear": stats.lognorm(0.5, scale=200)}
LIVES = MODEL.simulate(data.Lifetimes([250], failed=0, count=80), TRUTH)


def chance(mode, start, end):
    """That a unit fails by this mode between two ages."""
    [other] = LAWS.keys() - {mode}
    return integrate.quad(lambda t: LAWS[mode].pdf(t) * LAWS[other].sf(t), start, end)[0]


@pytest.fixture(scope="module")
def fit():
    return inference.fit(MODEL, LIVES)


@pytest.fixture(scope="module")
def known():
    return inference.fit(MODEL.with_prior(TRUTH), LIVES, draws=10)


def test_a_mode_alone_is_a_fit_in_which_the_others_are_censored(fit):
    is_wear = LIVES.to_frame()["mode"].eq("wear").to_numpy()
    alone = inference.fit(models.LogNormal(), data.Lifetimes(LIVES.time, failed=is_wear, count=LIVES.count))
    assert_same_distribution(fit.quantile(0.1, mode="wear"), alone.quantile(0.1))


def test_the_shares_and_lives_are_those_of_quadrature(known):
    failed = known.failed_by_mode([0, 150])[0, 0]
    assert failed.to_numpy() == pytest.approx(
        np.array([[0, chance(mode, 0, 150)] for mode in LAWS]), rel=1e-6
    )
    table = known.mode_summary().xs("median", axis=1, level=1)
    assert table["share"].tolist() == pytest.approx([chance(mode, 0, np.inf) for mode in LAWS], rel=1e-5)
    assert table["B10 without it"].tolist() == pytest.approx([LAWS[m].ppf(0.1) for m in ("wear", "surge")])


def test_a_forecast_can_be_of_one_mode(known):
    running = LIVES.count[LIVES.running].sum()
    risk = 1 - LAWS["wear"].sf(300) / LAWS["wear"].sf(250)
    assert known.forecast(50, mode="wear", drift=0).mean() == pytest.approx(running * risk)


def test_simulated_modes_have_their_shares():
    lives = MODEL.simulate(data.Lifetimes([250], failed=0, count=20_000), TRUTH)
    share = lives.to_frame()["mode"].eq("surge").sum() / 20_000
    assert abs(share - chance("surge", 0, 250)) < Z * 0.5 / np.sqrt(20_000)


@pytest.mark.filterwarnings("ignore:.*mode")
def test_intervals_and_unknown_modes_have_their_likelihood():
    lives = data.Lifetimes(
        lower=[0, 100, 90, 120], upper=[50, 150, 90, 120], mode=["surge", "wear", "wear", None]
    )
    density = {
        mode: lambda t, a=mode, b=other: LAWS[a].pdf(t) * LAWS[b].sf(t)
        for mode, other in (LAWS, [*LAWS][::-1])
    }
    either = density["surge"](120) + density["wear"](120)
    expected = [chance("surge", 0, 50), chance("wear", 100, 150), density["wear"](90), either]
    assert np.exp(MODEL.log_likelihood(lives, **TRUTH)) == pytest.approx(expected, rel=1e-6)


def test_loo_will_not_rank_it_beside_a_model_of_ages_alone(fit):
    with pytest.raises(ValueError, match="mode"):
        inference.compare({"modes": fit, "ages": inference.fit(models.Weibull(), LIVES)})


def test_modes_must_match_the_data(fit):
    with pytest.raises(data.DataError, match="'wear'.*Give every mode a model"):
        inference.fit(models.CompetingModes({"surge": models.Weibull()}), LIVES)
    with pytest.raises(data.DataError, match="needs the mode of each failure"):
        inference.fit(MODEL, data.generator_fans())
    with pytest.raises(ValueError, match="rust"):
        fit.cdf(10, mode="rust")
    with pytest.raises(ValueError, match="Fit CompetingModes"):
        inference.fit(models.Weibull(), LIVES).cdf(10, mode="wear")


def test_mle_refuses_a_limit_inside_a_mode():
    lives = data.Lifetimes([3, 5, 8, 13], mode=["wear"] * 4)
    with pytest.raises(ValueError, match="early_limit is a prior"):
        inference.mle(models.CompetingModes({"wear": models.GLFP(early_limit=5)}), lives)
