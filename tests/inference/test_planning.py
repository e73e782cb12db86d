"""Plans of a demonstration, against the handbooks' values and closed forms."""

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

from priorzoo import data, inference, models, report
from priorzoo.inference import plan_test

from helpers import Z

GAMMA = models.ConstantRate(priors={"rate": dist.Gamma(2.863, 1522.46)})


def weibull(shape, **priors):
    return models.Weibull(priors={"shape": shape, **priors})


@pytest.mark.parametrize(
    ("shape", "reliability", "confidence", "duration", "units"),
    [
        (3, 0.8, 0.9, None, 11),
        (1, 0.999, 0.95, None, 2995),
        (1, 0.999, 0.95, 300, 999),
        (1.5, 0.9, 0.95, 48, 86),
    ],
)
def test_a_flat_prior_gives_the_handbooks_units(shape, reliability, confidence, duration, units):
    plan = plan_test(
        weibull(shape), life=100, reliability=reliability, confidence=confidence, duration=duration
    )
    assert plan.units == units and np.isnan(plan.chance_of_passing)


def test_it_gives_their_hours_too():
    plan = plan_test(weibull(1.5), life=100, reliability=0.9, confidence=0.95, units=20)
    assert plan.duration == pytest.approx(126.434, abs=1e-3)
    assert (plan.trade.index * plan.trade["duration"] ** 1.5).tolist() == pytest.approx(
        [20 * plan.duration**1.5] * 9
    )
    assert len(report.plot(plan).axes[0].lines[0].get_xdata()) == 9
    assert plan_test(models.ConstantRate(), mtbf=500, confidence=0.8, failures=2).duration == pytest.approx(
        2139.5, abs=0.05
    )


def test_allowed_failures_give_the_binomial_bound():
    units = plan_test(models.Weibull(), life=5, reliability=0.9, failures=2).units
    assert stats.binom.cdf(2, units, 0.1) <= 0.1 < stats.binom.cdf(2, units - 1, 0.1)


@pytest.mark.parametrize(("failures", "hours"), [(2, 1756.1), (1, 1151.4), (0, 530.8)])
def test_a_gamma_prior_gives_its_published_hours_and_a_negative_binomial_chance(failures, hours):
    plan = plan_test(GAMMA, mtbf=500, confidence=0.8, failures=failures)
    assert plan.duration == pytest.approx(hours, abs=0.2)
    assert plan.chance_of_passing == pytest.approx(
        stats.nbinom.cdf(failures, 2.863, 1522.46 / (1522.46 + hours)), abs=1e-4
    )


def test_an_earlier_fit_counts_as_time_on_test():
    """Under the prior 1 / rate, n failures in a time T are a Gamma(n, T) prior."""
    fit = inference.fit(
        models.ConstantRate(), data.Recurrences.from_times([300, 900, 1400], end=1500), draws=4000
    )
    plan = plan_test(fit, mtbf=500, confidence=0.8, failures=1, drift=0)
    after = stats.gamma(4, scale=1 / (1500 + plan.duration))
    assert abs(after.cdf(1 / 500) - 0.8) < Z * 0.5 / np.sqrt(fit.draws.count)
    assert plan_test(fit, mtbf=500, confidence=0.8, failures=1).duration != plan.duration
    assert "No test is needed" in str(plan_test(fit, mtbf=50))


def test_with_an_unknown_shape_the_products_that_pass_meet_the_aim():
    model = weibull(models.lognormal_between(1, 3), b10=models.lognormal_between(40, 400))
    plan = plan_test(model, life=100, reliability=0.9, duration=150)
    rng = np.random.default_rng(1)
    shape, b10 = (
        np.exp(rng.normal(np.log(low * high) / 2, np.log(high / low) / 3.92, 200_000))
        for low, high in [(1, 3), (40, 400)]
    )

    def passing(units):
        return 0.9 ** (units * (150 / b10) ** shape)

    assert np.average(b10 > 100, weights=passing(plan.units)) > 0.897
    assert np.average(b10 > 100, weights=passing(plan.units - 1)) < 0.903
    assert plan.chance_of_passing == pytest.approx(passing(plan.units).mean(), abs=0.005)


@pytest.mark.parametrize(
    ("belief", "asked", "message"),
    [
        (weibull(8), {"duration": 1}, "No test of length 1 can show 90% reliability at 100"),
        (weibull(2), {"units": 2, "failures": 2}, "2 units cannot show anything"),
        (models.Weibull(), {"duration": 50}, "needs the shape"),
        (weibull(2), {"duration": 0}, "duration must be above zero"),
        (weibull(2), {"confidence": 90}, "between 0 and 1"),
        (weibull(2), {"failures": -1}, "whole number"),
        (models.GLFP(), {}, "needs a prior or a number for"),
        (weibull(2, b10=dist.Uniform(10.0, 50.0)), {}, "next to no chance"),
    ],
)
def test_impossible_plans_are_refused(belief, asked, message):
    with pytest.raises(ValueError, match=message):
        plan_test(belief, life=100, reliability=0.9, **asked)


@pytest.mark.slow
def test_a_prior_from_a_fit_plans_as_that_fit_does():
    fit, aim = inference.fit(models.Weibull(), data.generator_fans()), {"life": 2000, "reliability": 0.9}
    carried = plan_test(models.Weibull(priors=fit.as_prior()), **aim)
    assert carried.units == pytest.approx(plan_test(fit, **aim, drift=0).units, abs=3)


@pytest.mark.slow
def test_a_rate_from_a_fit_plans_as_its_exact_posterior_does():
    musa, aim = data.musa(), {"mtbf": 1600, "duration": 500, "confidence": 0.9}
    carried = models.ConstantRate(priors=inference.fit(models.ConstantRate(), musa).as_prior())
    exact = models.ConstantRate(priors={"rate": dist.Gamma(musa.n_failures, musa.exposure)})
    assert plan_test(carried, **aim).units == pytest.approx(plan_test(exact, **aim).units, abs=2)


def test_a_plan_is_found_just_before_a_fits_draws_run_out():
    fit, aim = inference.fit(models.Weibull(), data.generator_fans()), {"life": 8000, "reliability": 0.9}
    units = inference.plan_test(fit, **aim).units
    fewer, as_many = (inference.plan_test(fit, units=count, **aim).duration for count in (units - 1, units))
    assert as_many <= 8000 < fewer
