"""Forecasts in which failed units are replaced."""

import numpy as np
import pytest
from scipy import stats

from priorzoo import data, inference, models

from helpers import Z

FLEET = data.Lifetimes([0.5, 40, 90, 30], failed=[0, 0, 0, 1], count=[3, 2, 4, 1])


def known(shape, lives=FLEET):
    return inference.fit(models.Weibull(priors={"shape": shape, "scale": 100}), lives, draws=10)


def simulated(laws, ages, horizon, rng, retire_at=np.inf):
    """The failures of each path, in positions whose units have these ages. `laws` has a row for each path."""
    ages = ages + np.zeros_like(laws.median())
    life = laws.isf(rng.random(ages.shape) * laws.sf(ages))
    clock, counts = np.where(life < retire_at, life - ages, np.inf), 0
    while (clock <= horizon).any():
        counts += (clock <= horizon).sum(axis=1)
        life = laws.isf(rng.random(ages.shape))
        clock = clock + np.where(life < retire_at, life, np.inf)
    return counts


def assert_like(forecast, counts):
    points = np.unique(np.quantile(counts, [0.02, 0.2, 0.5, 0.8, 0.98]).round())
    shares = (counts[:, None] <= points).mean(axis=0)
    assert np.all(
        abs(forecast.cdf(points) - shares) <= Z * np.sqrt(shares * (1 - shares) / len(counts)) + 1e-4
    )
    assert forecast.mean() == pytest.approx(counts.mean(), abs=Z * stats.sem(counts))


def test_a_constant_hazard_gives_a_poisson_count():
    forecast, counts = known(1).forecast(250, replace=True, drift=0), np.arange(60)
    assert forecast.cdf(counts) == pytest.approx(stats.poisson.cdf(counts, 9 * 2.5), abs=1e-3)


@pytest.mark.parametrize("horizon", [20, 300, 3000])
def test_the_renewal_function_of_an_erlang_life(horizon):
    """The renewal equation has the solution t / 2 - (1 - exp(-2 t)) / 4, for t in units of the scale."""
    new = data.Lifetimes([1e-9], failed=0, count=1000)
    fit = inference.fit(models.Gamma(priors={"shape": 2, "scale": 100}), new, draws=5)
    expected = 1000 * (horizon / 200 + np.expm1(-horizon / 50) / 4)
    assert fit.forecast(horizon, replace=True, drift=0).mean() == pytest.approx(expected, rel=3e-4)


@pytest.mark.parametrize("shape", [0.5, 3.0])
def test_the_mean_solves_the_renewal_equation(shape):
    law, edges = stats.weibull_min(shape, scale=100), np.linspace(0, 400, 8001)
    renewals, steps = np.zeros(len(edges)), np.diff(law.cdf(edges))
    for i in range(1, len(edges)):  # The trapezoid rule, solved for its last term.
        earlier = steps[:i] @ renewals[:i][::-1] + steps[1:i] @ renewals[1:i][::-1]
        renewals[i] = (law.cdf(edges[i]) + earlier / 2) / (1 - steps[0] / 2)
    to_come = 1 + (renewals[1:] + renewals[:-1])[::-1] / 2
    means = [-np.diff(law.sf(age + edges)) / law.sf(age) @ to_come for age in (0.5, 40, 90)]
    assert known(shape).forecast(400, replace=True, drift=0).mean() == pytest.approx(
        np.dot([3, 2, 4], means), rel=1e-3
    )


@pytest.mark.parametrize(
    ("shape", "horizon", "retire_at"), [(0.6, 150, np.inf), (8, 500, np.inf), (2, 300, 110)]
)
def test_against_simulation(shape, horizon, retire_at):
    laws, ages = (
        stats.weibull_min(shape, scale=np.full((40_000, 1), 100)),
        np.repeat([0.5, 40, 90], [3, 2, 4]),
    )
    counts = simulated(laws, ages, horizon, np.random.default_rng(0), retire_at)
    assert_like(known(shape).forecast(horizon, replace=True, retire_at=retire_at, drift=0), counts)


def test_a_posterior_and_many_ages_against_simulation():
    rng = np.random.default_rng(1)
    life, end = 100 * rng.weibull(2, 120), rng.uniform(5, 120, 120)
    lives = data.Lifetimes(np.minimum(life, end), failed=life < end)
    fit = inference.fit(models.Weibull(), lives)
    laws = stats.weibull_min(fit.draws["shape"], scale=fit.draws["scale"])
    forecast = fit.forecast(200, replace=True, drift=0)
    assert_like(forecast, simulated(laws, end[life > end], 200, rng))
    assert (
        fit.spares(200, 0.9, replace=True, drift=0)
        == forecast.ppf(0.9)
        > (life > end).sum()
        >= fit.spares(200, 0.9, drift=0)
    )
    assert "each that fails is replaced by a new one" in repr(forecast)


def test_a_replacement_has_the_covariates_of_its_position():
    lives = data.Lifetimes([50, 50, 9], failed=[0, 0, 1], count=[10, 30, 1], covariates={"hot": [0, 1, 1]})
    model = models.Weibull(predictors={"scale": "hot"}, priors={"shape": 1, "scale_effect": -np.log(4)})
    fit = inference.fit(
        model.with_prior({"scale": models.lognormal_between(99.99, 100.01)}), lives, draws=200
    )
    with pytest.warns(UserWarning, match="mostly from the prior"):
        assert fit.forecast(100, replace=True, drift=0).mean() == pytest.approx(10 + 4 * 30, rel=1e-3)


def test_nothing_fails_in_no_time_and_replace_is_a_switch():
    assert known(2).forecast(0, replace=True, drift=0).pmf(0) == pytest.approx(1)
    with pytest.raises(TypeError, match="True or False"):
        known(2).forecast(5, replace="no", drift=0)
