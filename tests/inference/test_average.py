import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

from priorzoo import data, inference, models
from priorzoo.inference.questions.trend import rate_ratio
from priorzoo.inference.scoring.loo import Loo
from priorzoo.inference.scoring.weights import plausibility_weights
from priorzoo.models.recurrence.structure import TrendForm

EARLY_WEAR = data.Lifetimes([*np.linspace(400, 980, 9), 1000], failed=[1] * 9 + [0], count=[1] * 9 + [1991])


def averaged(sample, **candidates):
    return inference.average({name: inference.fit(model, sample) for name, model in candidates.items()})


@pytest.mark.parametrize(("lead", "se"), [(0.3, 0.3), (3.0, 4.0), (39.0, 10.0)])
def test_weights_are_the_logistic_of_the_lead_averaged_over_its_error(lead, se):
    def scores(elpd):
        return Loo(pd.DataFrame({"elpd": elpd, "count": 50}), "unit", 0.7)

    weights = plausibility_weights({"a": scores([0, 0]), "b": scores(lead / 100 + np.array([se, -se]) / 10)})
    expected = integrate.quad(lambda z: special.expit(lead + se * z) * stats.norm.pdf(z), -9, 9)[0]
    assert weights["b"] == pytest.approx(expected, abs=0.015)


def test_models_that_predict_alike_share_the_answer_and_their_disagreement_is_voiced():
    mixed = averaged(EARLY_WEAR, weibull=models.Weibull(), lfp=models.LFP())
    assert mixed.weights.min() > 0.35
    parts = [(mixed.fits[name], weight) for name, weight in mixed.weights.items()]
    expected = sum(weight * fit.forecast(100).pmf(range(30)) for fit, weight in parts)
    assert mixed.forecast(100).pmf(range(30)) == pytest.approx(expected)
    assert mixed.spares(100, 0.9) == np.searchsorted(expected.cumsum(), 0.9)
    mean = sum(weight * float(fit.cdf(1200).mean()) for fit, weight in parts)
    assert mixed.cdf(1200).mean() == pytest.approx(mean, rel=0.03)
    with pytest.warns(UserWarning) as caught:
        b10 = mixed.quantile(0.1)
    assert "do not settle the quantile" in str(caught[0].message) and np.isfinite(b10.median())


def test_a_pooled_model_answers_for_every_group():
    rng = np.random.default_rng(0)
    lives = data.Lifetimes(rng.weibull(2, 40) * np.repeat([10, 12], 20), group=np.repeat(["a", "b"], 20))
    mixed = averaged(lives, pooled=models.Weibull(), varying=models.Weibull(varying="scale"))
    assert mixed.hazard([5, 9]).dims == ("chain", "draw", "group", "time")
    alone = mixed.fits["varying"].rank()["p_best"]["b"]
    expected = mixed.weights["pooled"] / 2 + mixed.weights["varying"] * alone
    assert mixed.rank()["p_best"]["b"] == pytest.approx(expected, abs=0.02)


def test_waits_and_mtbfs_of_a_fleet():
    fleet = data.Recurrences.from_times({"a": [9, 30, 44, 70], "b": [5, 12, 21, 33, 38]}, end=[80, 40])
    mixed = averaged(fleet, pooled=models.ConstantRate(), own=models.ConstantRate(pooled=False))
    none = {"pooled": (120 / 130) ** 9, "own": (80 / 85) ** 4 * (40 / 45) ** 5}
    assert mixed.next_failure(drift=0).sf(5) == pytest.approx(mixed.weights @ pd.Series(none), rel=0.01)
    assert list(mixed.mtbf()["system"]) == ["a", "b"]


def test_other_input_is_refused(musa_fit):
    with pytest.raises(TypeError, match="dict from names"):
        inference.average([musa_fit])
    with pytest.raises(data.DataError, match="different data"):
        inference.average({"a": musa_fit, "b": inference.fit(models.PowerLaw(), data.valve_seats())})


@pytest.mark.parametrize("stopped_at_a_failure", [False, True])
def test_a_fleets_trend_is_exact_under_the_power_law(stopped_at_a_failure):
    """Given the counts, twice the shape times the sum of log(end / age) is chi-square."""
    rng = np.random.default_rng(0)
    ages = {system: np.sort(end * rng.random(60) ** 2.5) for system, end in enumerate([10, 100, 1000])}
    ends = [each[-1] for each in ages.values()] if stopped_at_a_failure else [10, 100, 1000]
    fleet = data.Recurrences.from_times(ages, end=None if stopped_at_a_failure else ends)
    total = sum(np.log(end / each).sum() for end, each in zip(ends, ages.values(), strict=True))
    shape = stats.gamma(180 - 3 * stopped_at_a_failure, scale=1 / total).ppf([0.05, 0.5, 0.95])
    assert np.quantile(rate_ratio(fleet, 50, 100, TrendForm.POWER), [0.05, 0.5, 0.95]) == pytest.approx(
        2 ** (shape - 1), rel=1e-3
    )


@pytest.mark.parametrize("grouped", [False, True])
def test_steady_systems_show_no_trend_though_the_older_ones_fail_more(grouped):
    rng, improving = np.random.default_rng(0), []
    for _ in range(60):
        ends = np.arange(20, 120, 20)
        ages = {end: np.sort(rng.uniform(0, end, rng.poisson(end**2 / 300))) for end in ends}
        fleet = data.Recurrences.from_times(ages, end=ends)
        if grouped:
            rows = [(end, at, np.sum(ages[end] // 10 == at / 10)) for end in ends for at in range(0, end, 10)]
            system, start, failures = np.transpose(rows)
            fleet = data.Recurrences(system=system, start=start, end=start + 10, failures=failures)
        improving.append((rate_ratio(fleet, 50, 100, TrendForm.POWER) < 1).mean())
    assert stats.kstest(improving, "uniform").pvalue > 0.01


FIRM = {"scale": models.lognormal_between(19, 21), "shape": models.lognormal_between(0.95, 1.05)}
TWO_FAILURES = data.Lifetimes([5, 7, 9, 10, 10, 10], failed=[1, 0, 0, 0, 1, 0], group=list("aaabbb"))


def test_the_mtbfs_of_unlike_systems_say_that_they_come_from_the_prior():
    fleet = data.Recurrences.from_times([[5.0], [7.0], [3.0]], end=10)
    mixed = averaged(fleet, firm=models.PowerLaw(models.Conjugate(50, 50, y=1000), pooled=False))
    with pytest.warns(UserWarning, match="MTBF comes mostly from the prior"):
        assert mixed.mtbf().attrs["prior_share"] > 0.5


def test_a_blended_forecast_carries_its_prior_share():
    mixed = averaged(TWO_FAILURES, one=models.Weibull(priors=FIRM), other=models.LogLogistic(priors=FIRM))
    with pytest.warns(UserWarning, match="forecast comes mostly from the prior"):
        assert mixed.forecast(5).prior_share > 0.5


@pytest.mark.parametrize("options", [{}, {"by": "value", "depreciation": 0.1}])
def test_a_ranking_says_that_it_comes_from_the_prior(options):
    priors = FIRM | {"scale_spread": models.lognormal_between(0.001, 0.002)}
    fit = inference.fit(models.Weibull(varying="scale", priors=priors), TWO_FAILURES, engine="importance")
    with pytest.warns(UserWarning, match="ranking comes mostly from the prior"):
        inference.average({"firm": fit}).rank(**options)
