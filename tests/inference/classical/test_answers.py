import numpy as np
import pytest
from scipy import optimize, stats

from priorzoo import data, inference, models

FANS = data.generator_fans()


def test_the_interval_of_an_answer_is_the_profile_of_that_answer_as_a_parameter():
    def profile(b10):
        def loss(shape):
            law = stats.weibull_min(shape, scale=b10 / (-np.log(0.9)) ** (1 / shape))
            return -np.where(FANS.failed, law.logpdf(FANS.time), law.logsf(FANS.time)) @ FANS.count

        return -optimize.minimize_scalar(loss, bounds=(0.2, 5)).fun

    estimate = inference.mle(models.Weibull(), FANS)
    limits = estimate.interval(lambda fit: fit.quantile(0.1), 0.9)
    falls = [2 * (estimate.log_likelihood - profile(limit)) for limit in limits]
    assert falls == pytest.approx([stats.chi2.ppf(0.9, 1)] * 2, abs=0.01)


def test_a_forecast_is_poisson_at_the_estimates():
    estimate = inference.mle(models.PowerLaw(), data.musa())
    mean = 38 * ((77_344 / 67_344) ** estimate.estimates["shape"] - 1)
    assert estimate.forecast(10_000).pmf(np.arange(8)) == pytest.approx(
        stats.poisson.pmf(range(8), mean), abs=1e-4
    )
    low, high = estimate.interval(lambda fit: fit.forecast(10_000))
    assert low < mean < high


def test_a_simulated_answer_has_no_profile():
    estimate = inference.mle(models.PowerLaw(frailty=True), data.valve_seats())
    with pytest.raises(ValueError, match="have no profile"):
        estimate.interval(lambda fit: fit.forecast(100))


def test_an_answer_that_moves_in_steps_is_not_taken_for_a_constant():
    estimate = inference.mle(models.Weibull(), FANS)
    assert estimate.interval(lambda fit: fit.cdf(0)) == (0, 0)
    with pytest.raises(data.DataError, match="moves in steps"):
        estimate.interval(lambda fit: fit.spares(5000, 0.95))
