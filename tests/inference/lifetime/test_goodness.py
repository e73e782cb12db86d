import numpy as np
import pytest
from scipy import stats

from priorzoo import data, inference, models
from priorzoo.inference.checks.lives import formula_pvalue

pytestmark = pytest.mark.slow


def watched(life, rng, inspected):
    entry = rng.choice([0, 20], len(life))
    life, entry = life[life > entry], entry[life > entry]
    failed = life < 120
    if not inspected:
        return data.Lifetimes(np.minimum(life, 120), failed=failed, entry=entry)
    lower = np.minimum(life // 10 * 10, 120)
    return data.Lifetimes(lower=lower, upper=np.where(failed, lower + 10, np.inf), entry=entry)


@pytest.mark.parametrize("inspected", [False, True])
def test_true_weibulls_give_uniform_p_values_and_lognormal_lives_are_rejected(inspected):
    rng = np.random.default_rng(0)
    samples = [watched(80 * rng.weibull(1.5, 250), rng, inspected) for _ in range(30)]
    pvalues = [inference.goodness_of_fit(sample).pvalue for sample in samples]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01
    assert inference.goodness_of_fit(watched(rng.lognormal(3.5, 0.7, 800), rng, inspected)).pvalue < 0.001


def test_true_formulas_give_uniform_p_values_and_a_setting_that_never_fails_is_noticed():
    model, volts = models.LogNormal(predictors={"scale": "volts"}), np.repeat(np.arange(4.0), 30)

    def pvalue(log_life):
        life = np.exp(log_life)
        lives = data.Lifetimes(np.minimum(life, 1), failed=life < 1, covariates={"volts": volts})
        return formula_pvalue(inference.fit(model, lives))

    noise = np.random.default_rng(0).normal(size=(40, len(volts)))
    assert stats.kstest([pvalue(each - 0.4 * volts) for each in noise], "uniform").pvalue > 0.01
    assert pvalue(noise[0] - 0.4 * volts + 9 * (volts == 2)) < 0.001


def censored_at_one(formula, log_life, **covariates):
    life = np.exp(log_life + np.random.default_rng(0).normal(0, 0.5, len(log_life)))
    lives = data.Lifetimes(np.minimum(life, 1), failed=life < 1, covariates=covariates)
    return inference.fit(models.LogNormal(predictors={"scale": formula}), lives)


def test_settings_with_the_same_terms_keep_their_own_survivors():
    offset = np.repeat(np.arange(-2, 3), 40)
    assert formula_pvalue(censored_at_one("I(offset**2)", 0.3 - 0.2 * offset**2, offset=offset)) > 0.05


def test_an_interaction_with_a_category_in_numbers_is_noticed():
    volts, maker = np.tile([-3, -1, 1, 3], 60), np.repeat([1, 2, 3, 4], 60)
    log_life = np.where(maker % 2, 0.2, -0.2) * volts - 0.5
    assert formula_pvalue(censored_at_one("volts + C(maker)", log_life, volts=volts, maker=maker)) < 0.001


def test_with_known_parameters_it_compares_failures_with_exposure():
    ages = np.arange(1.0, 13)
    fit = inference.fit(models.Weibull(priors={"shape": 1, "scale": 5}), data.Lifetimes(ages))
    exposure = np.diff([np.minimum(ages, edge).sum() for edge in (0, 4, 8, 12)])
    outcome = inference.goodness_of_fit(fit)
    assert outcome.statistic == pytest.approx(((4 - exposure / 5) ** 2 / 4).sum())
    assert outcome.pvalue == pytest.approx(stats.chi2.sf(outcome.statistic, 3))


def test_too_few_failures_are_refused():
    with pytest.raises(data.DataError, match="at least 12 failures"):
        inference.goodness_of_fit(data.Lifetimes(np.arange(1, 9)))
