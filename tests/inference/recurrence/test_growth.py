"""Software reliability growth."""

import numpy as np
import pytest
from scipy import special, stats

from priorzoo import data, inference, models

from helpers import Z, reference
from zoo import GoelOkumoto as OwnModel


@pytest.mark.parametrize(
    ("name", "model", "estimates", "height"),
    [
        ("musa_sys1", models.GoelOkumoto(), (141.933, 3.48084e-5), -975.36374),
        ("musa_sys1", models.DelayedS(), (136.816, 7.92698e-5), -1035.73124),
        ("musa_sys1", models.MusaOkumoto(), (0.0110917, 0.0236447), -968.95104),
        ("tohma_grouped", models.GoelOkumoto(), (497.295, 0.0307959), -359.87773),
        ("tohma_grouped", models.DelayedS(), (483.042, 0.0686530), -320.01421),
    ],
)
def test_published_maxima(name, model, estimates, height):
    found = inference.mle(model, data.read_recurrences(reference("data", "tables", f"{name}.csv")))
    assert found.estimates.to_numpy() == pytest.approx(estimates, rel=1e-5)
    assert found.log_likelihood == pytest.approx(height, abs=1e-5)


@pytest.mark.parametrize(("model", "shape"), [(models.GoelOkumoto(), 1), (models.DelayedS(), 2)])
def test_a_straggler_far_out_keeps_its_likelihood(model, shape):
    start, end, failures = np.array([[0, 1, 2, 5, 60], [1, 2, 5, 60, 61], [630, 230, 129, 7, 1]])
    law = stats.gamma(shape, scale=1 / 1.5)
    expected = stats.poisson.logpmf(failures, 1000 * (law.sf(start) - law.sf(end)))
    weeks = data.Recurrences(start=start, end=end, failures=failures)
    assert model.log_likelihood(weeks, total=1000, rate=1.5) == pytest.approx(expected)


def test_remaining_faults_against_quadrature():
    log = data.Recurrences.from_times([1, 2, 4, 5, 8, 12, 13, 19, 26, 38], end=40)
    total, rate = np.geomspace(1, 5000, 400)[:, None], np.geomspace(1e-4, 1, 400)
    log_prior = -(np.log(total / 20) ** 2 + np.log(40 * rate) ** 2) / (2 * 1.5**2)
    log_likelihood = 10 * np.log(total * rate) - rate * 128 + total * np.expm1(-40 * rate)
    mass, counts = special.softmax(log_prior + log_likelihood), np.arange(0, 12)
    expected = [(mass * stats.poisson.cdf(count, total * np.exp(-40 * rate))).sum() for count in counts]
    found = inference.fit(models.GoelOkumoto(), log).remaining_faults()
    assert found.cdf(counts) == pytest.approx(expected, abs=Z * 0.4 / np.sqrt(2000))


@pytest.mark.parametrize(
    ("model", "remaining"),
    [
        (models.DelayedS(priors={"total": 50, "rate": 0.1}), 50 * (3 * np.exp(-2) + 4 * np.exp(-3))),
        (OwnModel(priors={"total": 50, "speed": 0.1}), 50 * (np.exp(-2) + np.exp(-3))),
        (models.LogLinear(priors={"intercept": 0, "slope": -0.1}), 10 * (np.exp(-2) + np.exp(-3))),
    ],
)
def test_any_model_with_a_total_has_remaining_faults(model, remaining):
    logs = data.Recurrences.from_times([[3, 8], [5]], end=[20, 30])
    assert inference.fit(model, logs).remaining_faults().mean() == pytest.approx(remaining)


@pytest.mark.parametrize("model", [models.MusaOkumoto(), models.PowerLaw(), models.ImperfectRepair()])
def test_failures_without_end_have_no_remaining_faults(model):
    with pytest.raises(ValueError, match="never end, so"):
        inference.fit(model, data.musa()).remaining_faults()


def test_the_test_of_fit_from_draws_agrees_with_the_exact_one_for_the_power_law():
    log = models.MusaOkumoto().simulate(
        data.Recurrences([1000], failed=0), {"initial_rate": 1.0, "decay": 0.05}
    )
    exact, from_draws = (
        inference.goodness_of_fit(log),
        inference.goodness_of_fit(inference.fit(models.PowerLaw(), log)),
    )
    assert from_draws.critical_value == pytest.approx(exact.critical_value, rel=0.12)
    assert from_draws.statistic == pytest.approx(exact.statistic, rel=0.25)
    assert inference.goodness_of_fit(log, model=models.DelayedS()).pvalue < 0.01


def test_without_a_sign_of_growth_the_number_comes_from_the_prior():
    with pytest.warns(UserWarning, match="mostly from the prior"):
        inference.fit(models.GoelOkumoto(), data.Recurrences(np.arange(1, 31))).remaining_faults()
