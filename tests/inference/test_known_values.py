"""Numbers in `priors=`, priors on a B life, and answers that the prior decides."""

import re

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import special, stats

from priorzoo import data, inference, models
from priorzoo.inference.questions.prior_share import prior_share

from helpers import assert_mean
from zoo import LogNormalLife

FANS = data.generator_fans()
SLOW = [pytest.param(engine, marks=pytest.mark.slow) for engine in ["gibbs", "nuts", "pymc"]]


@pytest.mark.parametrize("engine", ["importance", *SLOW])
def test_a_known_shape_and_a_prior_on_b10_against_quadrature(engine):
    prior = stats.lognorm(0.3, scale=3000)
    model = models.Weibull(priors={"shape": 2, "b10": dist.LogNormal(np.log(3000), 0.3)})
    fit = inference.fit(model, FANS, engine=engine)
    b10 = np.linspace(1000, 12_000, 2001)
    life = stats.weibull_min(2, scale=b10[:, None] / np.sqrt(-np.log(0.9)))
    terms = np.where(FANS.failed, life.logpdf(FANS.time), life.logsf(FANS.time))
    assert_mean(fit.posterior["b10"], special.softmax(prior.logpdf(b10) + terms @ FANS.count) @ b10)
    assert (fit.posterior["shape"] == 2).all() and "shape = 2, fixed" in repr(fit)
    assert np.allclose(fit.quantile(0.1), fit.posterior["b10"])
    assert np.allclose(stats.weibull_min.cdf(fit.posterior["b10"], 2, scale=fit.posterior["scale"]), 0.1)


@pytest.mark.parametrize("engine", ["importance", *SLOW])
def test_a_power_law_of_shape_1_has_a_constant_rate(engine):
    fit = inference.fit(models.PowerLaw({"shape": 1}), data.musa(), engine=engine)
    assert_mean(fit.intensity(100), 38 / 67_344)


def test_mle_estimates_what_is_not_fixed():
    scale = np.sqrt(FANS.count @ FANS.time**2 / 12)
    assert inference.mle(models.Weibull(priors={"shape": 2}), FANS).estimates.to_dict() == pytest.approx(
        {"scale": scale}
    )
    own = inference.mle(LogNormalLife(priors={"sigma": 1.67959}), FANS)
    assert own.estimates["median"] == pytest.approx(25_418.7, rel=1e-4)


def test_fixed_values_are_saved(tmp_path):
    model = models.Weibull(priors={"shape": 2, "b1": models.lognormal_between(100, 9000)})
    inference.fit(model, FANS).save(tmp_path / "fit.nc")
    assert inference.load(tmp_path / "fit.nc").model == model != models.Weibull(priors={"shape": 3})


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: models.Weibull(priors={"shape": -1}), "cannot be fixed at"),
        (lambda: models.Weibull(priors={"shape": 2}, varying="shape"), "cannot vary"),
        (lambda: models.Weibull(priors={"scale_spread": 1}, varying="scale"), "narrow prior"),
        (lambda: models.Weibull(priors={"b10": 5, "scale": 9}), "each set the scale"),
        (lambda: models.Weibull(priors={"b100": 5}), "percentage"),
        (lambda: models.LFP(priors={"b10": 5}), "may never reach"),
        (lambda: models.GLFP(priors={"wearout_shape": 0.5}), "lies between 1"),
        (lambda: models.MixtureRegression(priors={"concentration": 1}), "narrow prior"),
    ],
)
def test_what_cannot_be_fixed_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_the_priors_share_is_its_part_of_a_normal_precision(share):
    logs = np.random.default_rng(0).normal(size=(400_000, 1))
    assert prior_share(np.exp(logs), -share * logs**2 / 2) == pytest.approx(
        share, rel=0.1
    )  # Trimming costs 7%.


def test_answers_that_the_prior_decides_say_so():
    with pytest.warns(UserWarning, match="No unit has failed"):
        untested = inference.fit(models.Weibull(), data.Lifetimes([1500], failed=0, count=12))
    with pytest.warns(UserWarning, match="quantile comes mostly from the prior"):
        untested.quantile(0.1)

    inspected = inference.fit(
        models.Weibull(), data.Lifetimes(lower=[0, 9], upper=[9, None], count=[10, 490])
    )
    assert inspected.cdf(9).median() == pytest.approx(0.02, abs=0.002)
    with pytest.warns(UserWarning, match="mostly from the prior"):
        inspected.quantile(0.5)

    firm = inference.fit(
        models.PowerLaw(models.Conjugate(30, 30)), data.Recurrences.from_times([3, 8], end=10)
    )
    for question in (firm.mtbf, firm.next_failure, lambda: firm.forecast(5)):
        with pytest.warns(UserWarning, match="mostly from the prior"):
            question()


def test_a_unit_censored_at_a_fixed_b_life_has_a_known_score():
    scores = inference.fit(models.Weibull(priors={"b10": 3000}), FANS).loo().pointwise
    assert scores["elpd"].xs(3000, level="lower").tolist() == pytest.approx([np.log(0.9)])


@pytest.mark.parametrize("family", [models.Weibull, models.LogNormal, models.Gamma, models.LogLogistic])
def test_the_advice_for_a_test_without_failures_can_be_followed(family):
    with pytest.warns(UserWarning, match="No unit has failed") as caught:
        inference.fit(family(), data.Lifetimes([100], failed=0, count=20))
    advised = re.findall(r"'(\w+)':", " ".join(str(each.message) for each in caught))
    assert family(priors=dict.fromkeys(advised, 2.0)).space.is_point
