"""Which units a forecast counts, and for how long."""

import numpy as np
import pytest
from scipy import integrate, stats

from priorzoo import data, inference, models

LIFE = stats.weibull_min(2, scale=100)
KNOWN = models.Weibull(priors={"shape": 2, "scale": 100})


def risk(start, end):
    return -np.expm1(LIFE.logsf(np.maximum(end, start)) - LIFE.logsf(start))


@pytest.fixture(scope="module")
def fit():
    lives = data.Lifetimes([30, 40, 50, 80], failed=[1, 0, 0, 0], retired=[0, 1, 0, 0], count=[1, 9, 3, 2])
    return inference.fit(KNOWN, lives)


@pytest.mark.parametrize(
    ("retire_at", "ends", "clause"),
    [
        (None, [70, 100], "among 5 units in service, if none is retired"),
        (90, [70, 90], "retired at age 90"),
        (60, [60, 80], "retired at age 60"),
        ([1, 1, 55, np.inf], [55, 100], "its own planned age"),
    ],
)
def test_only_units_in_service_count_and_only_until_they_retire(fit, retire_at, ends, clause):
    expected = stats.poisson_binom(np.repeat(risk(np.array([50, 80]), np.array(ends)), [3, 2]))
    forecast = fit.forecast(20, retire_at=retire_at, drift=0)
    assert forecast.pmf(range(6)) == pytest.approx(expected.pmf(range(6)), abs=1e-12)
    assert fit.spares(20, 0.9, retire_at=retire_at, drift=0) == expected.ppf(0.9)
    assert clause in repr(forecast)


def test_bands_of_age_respect_the_age_of_retirement():
    ages = np.random.default_rng(0).uniform(1, 100, 3000)
    forecast = inference.fit(KNOWN, data.Lifetimes(ages, failed=0), draws=30).forecast(
        20, retire_at=70, drift=0
    )
    assert forecast.mean() == pytest.approx(risk(ages, np.minimum(ages + 20, 70)).sum(), rel=2e-4)


def test_drift_is_a_lognormal_factor_on_the_hazard(fit):
    hazard = 3 * (0.7**2 - 0.5**2) + 2 * (1 - 0.8**2)
    factor = stats.lognorm(0.5, scale=np.exp(-0.125))
    none = integrate.quad(lambda x: np.exp(-hazard * x) * factor.pdf(x), 0, np.inf)[0]
    assert fit.forecast(20, drift=0.5).pmf(0) == pytest.approx(none, rel=1e-3)


@pytest.mark.parametrize(
    "options", [{"retire_at": -1}, {"retire_at": [1, 2]}, {"retire_at": "x"}, {"drift": -1}]
)
def test_bad_plans_are_refused(fit, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        fit.forecast(20, **options)
