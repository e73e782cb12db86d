import dataclasses

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import integrate, stats

from priorzoo import data, inference, models
from priorzoo.data import DataError, Recurrences
from priorzoo.models.recurrence.history import Gaps

from helpers import Z
from zoo import GoelOkumoto

pytestmark = pytest.mark.quick
LECTURE = Recurrences.from_times([[5, 12, 17], [9, 23], [4]], end=[20, 30, 10])


def log_likelihood(model, histories, **values):
    return Gaps.of(histories).log_likelihood(model.hazard_at(values)).sum()


def test_power_law_likelihood_of_the_lecture_example():
    assert log_likelihood(models.PowerLaw(), LECTURE, shape=1.194234, scale=11.38029) == pytest.approx(
        -19.70976
    )


@pytest.mark.parametrize(
    ("model", "values", "intensity"),
    [
        (models.PowerLaw(), {"shape": 0.6, "scale": 2.0}, lambda t: 0.3 * (t / 2) ** -0.4),
        (models.ConstantRate(), {"rate": 0.3}, lambda t: 0.3),
        (models.LogLinear(), {"intercept": -1.0, "slope": 0.05}, lambda t: np.exp(-1 + 0.05 * t)),
        (models.LogLinear(), {"intercept": -1.0, "slope": -1e-5}, lambda t: np.exp(-1 - 1e-5 * t)),
        (GoelOkumoto(), {"total": 9.0, "speed": 0.1}, lambda t: 0.9 * np.exp(-0.1 * t)),
    ],
)
def test_likelihoods_and_simulation_against_quadrature(model, values, intensity):
    def expected(start, end):
        return integrate.quad(intensity, start, end)[0]

    delayed = Recurrences([4, 4, 9, 12], failed=[1, 1, 1, 0], entry=2)
    by_hand = sum(np.log(intensity(t)) for t in (4, 4, 9)) - expected(2, 12)
    assert log_likelihood(model, delayed, **values) == pytest.approx(by_hand)

    grouped = Recurrences(start=[0, 7], end=[5, 9], failures=[3, 0])
    by_hand = stats.poisson.logpmf([3, 0], [expected(0, 5), expected(7, 9)]).sum()
    assert log_likelihood(model, grouped, **values) == pytest.approx(by_hand)
    assert model.mean_count(5.0, **values) == pytest.approx(expected(0, 5))

    fleet = Recurrences(np.full(2000, 12), system=np.arange(2000), failed=0, entry=2)
    simulated = model.simulate(fleet, values)
    for age in (5, 12):
        mean = 2000 * expected(2, age)
        assert simulated.failures[simulated.end <= age].sum() == pytest.approx(mean, abs=Z * mean**0.5)


def test_log_linear_is_smooth_through_slope_zero():
    with jax.enable_x64(True):
        gradient = jax.grad(
            lambda slope: log_likelihood(models.LogLinear(), LECTURE, intercept=0.0, slope=slope)
        )
        for slope in (0.0, 1e-12, -1e-12):
            assert gradient(slope) == pytest.approx(70 - (20**2 + 30**2 + 10**2) / 2)


def test_models_are_immutable_values_that_print_their_priors():
    model = models.PowerLaw({"shape": dist.Gamma(2, 4)})
    assert model == models.PowerLaw(priors={"shape": dist.Gamma(2.0, 4.0)}) != models.PowerLaw()
    assert (
        "shape ~ Gamma(2, 4)" in str(model)
        and "scale ~ 1/scale" in str(model)
        and "(t / scale)^shape" in str(model)
    )
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.pooled = False
    with pytest.raises(TypeError):
        model.priors["scale"] = dist.Gamma(1, 1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: models.PowerLaw({"shap": dist.Gamma(1, 1)}), "Valid: shape, scale"),
        (lambda: GoelOkumoto(priors={"rate": dist.Gamma(1, 1)}), "Valid: total, speed"),
        (lambda: models.ConstantRate(priors={"rate": dist.Normal(0, 1)}), "lies between 0 and inf"),
        (lambda: models.ConstantRate(priors={"rate": "3"}), "NumPyro distribution"),
        (lambda: models.PowerLaw("jeffreys"), "power-law prior"),
        (lambda: models.PowerLaw(models.Conjugate(1, 1), priors={"shape": dist.Gamma(1, 1)}), "whole prior"),
        (lambda: models.Noninformative("jefreys"), "'independent' or 'jeffreys'"),
        (lambda: models.Conjugate(0, 1), "positive"),
        (lambda: models.lognormal_between(3, 2), "low < high"),
        (lambda: models.PowerLaw().simulate(data.musa()), "no proper prior"),
    ],
)
def test_bad_options_are_refused(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


def test_priors_stated_by_their_interval():
    prior = models.lognormal_between(2, 50)
    assert stats.lognorm(prior.scale, scale=np.exp(prior.loc)).interval(0.95) == pytest.approx((2, 50))
    assert models.logitnormal_between(0.01, 0.3).cdf(np.array([0.01, 0.3])) == pytest.approx(
        [0.025, 0.975], abs=1e-5
    )


@pytest.mark.parametrize("engine", ["exact", "nuts", "pymc", "gibbs"])
@pytest.mark.parametrize(
    ("model", "histories", "reason"),
    [
        (models.PowerLaw(), Recurrences.from_times([3], end=9), "two failures"),
        (models.PowerLaw(), Recurrences.from_times([3, 3, 3]), "very end"),
        (models.PowerLaw(), Recurrences([3, 4, 6, 9], entry=1), "age 0"),
        (
            models.PowerLaw(),
            Recurrences(start=[0, 5], end=[5, 9], failures=[7, 1]),
            "after the first interval",
        ),
        (
            models.PowerLaw(models.Noninformative("jeffreys")),
            Recurrences.from_times([], end=9),
            "one failure",
        ),
        (models.PowerLaw(pooled=False), data.valve_seats(), "system 251"),
        (models.ConstantRate(), Recurrences.from_times([], end=9), "no failure"),
    ],
)
def test_improper_posteriors_are_refused(model, histories, reason, engine):
    with pytest.raises(DataError, match=f"improper.*{reason}.*Use a proper prior, such as"):
        inference.fit(model, histories, engine=engine)
