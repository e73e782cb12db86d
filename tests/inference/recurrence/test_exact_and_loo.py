"""Quadrature and LOO against two-dimensional integration of likelihoods written out here."""

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import optimize, special, stats

from priorzoo import data, inference, models
from priorzoo.data import DataError, Recurrences

from helpers import assert_mean

LOG_SHAPE, LOG_ETA = np.meshgrid(
    np.linspace(-7, 2.5, 500), np.linspace(-25, 8, 900), indexing="ij", sparse=True
)
SHAPE, ETA, CELL = np.exp(LOG_SHAPE), np.exp(LOG_ETA), (9.5 / 499) * (33 / 899)
FLEET = Recurrences(
    [0.5, 1.2, 1.7, 2, 0.9, 2.3, 2.3, 3, 0.4, 1, 1.5],
    system=list("aaaabbbbccd"),
    failed=[1, 1, 1, 0, 1, 1, 1, 0, 1, 0, 0],
    entry=[0, 0, 0, 0, 0.6, 0.6, 0.6, 0.6, 0, 0, 0],
)
GROUPED = Recurrences(start=[0, 1, 2.5], end=[1, 2, 4], failures=[4, 3, 5])
CONJUGATE = models.Conjugate(3, 2, y=1.5)
CONJUGATE_DENSITY = (
    stats.gamma.logpdf(SHAPE, 3, scale=1 / 2)
    + stats.gamma.logpdf(ETA, 3, scale=1.5**-SHAPE)
    + LOG_SHAPE
    + LOG_ETA
)


def gap_terms(histories):
    for start, end, count in zip(histories.start, histories.end, histories.failures, strict=True):
        expected = ETA * (end**SHAPE - start**SHAPE)
        if histories.grouped:
            yield stats.poisson.logpmf(count, expected)
        else:
            yield count * np.log(ETA * SHAPE * end ** (SHAPE - 1)) - expected


def evidence(terms, prior):
    return special.logsumexp(sum(terms) + prior) + np.log(CELL)


@pytest.mark.parametrize("histories", [FLEET, GROUPED], ids=["fleet", "grouped"])
@pytest.mark.parametrize(
    ("prior", "density"),
    [
        (models.Noninformative(), -LOG_SHAPE),
        (models.Noninformative("jeffreys"), 0),
        (CONJUGATE, CONJUGATE_DENSITY),
    ],
    ids=["independent", "jeffreys", "conjugate"],
)
def test_exact_posterior_and_forecast(histories, prior, density):
    weights = special.softmax(sum(gap_terms(histories)) + density)
    fit = inference.fit(models.PowerLaw(prior), histories)
    assert fit.summary().loc["shape", "mean"] == pytest.approx((weights * SHAPE).sum(), rel=1e-5)
    assert_mean(fit.mean_count(1.0), (weights * ETA).sum())
    expected = sum(ETA * ((end + 0.5) ** SHAPE - end**SHAPE) for end in histories.windows[1])
    assert fit.forecast(0.5, drift=0).cdf(2) == pytest.approx(
        (weights * stats.poisson.cdf(2, expected)).sum(), rel=1e-5
    )
    assert fit.forecast(0.5, drift=0).mean() == pytest.approx((weights * expected).sum(), rel=1e-5)


def test_free_priors_against_the_grid():
    log_scale = -LOG_ETA / SHAPE
    density = stats.norm.logpdf(LOG_SHAPE, 0, 0.5) + stats.norm.logpdf(log_scale, 1, 0.7) - LOG_SHAPE
    weights = special.softmax(sum(gap_terms(FLEET)) + density)
    fit = inference.fit(
        models.PowerLaw({"shape": dist.LogNormal(0, 0.5), "scale": dist.LogNormal(1, 0.7)}), FLEET, draws=5000
    )
    assert_mean(fit.posterior["shape"], (weights * SHAPE).sum())
    assert_mean(fit.posterior["log_scale"], (weights * log_scale).sum())


@pytest.mark.parametrize("prior", [dist.Gamma(2.0, 3.0), dist.LogNormal(0.0, 0.3), dist.Uniform(0.9, 2.0)])
@pytest.mark.filterwarnings("ignore:.*mostly from the prior")
def test_constant_rate_under_any_prior_is_exact(prior):
    rate = (
        np.linspace(0.9, 2, 20_001)[1:-1] if isinstance(prior, dist.Uniform) else np.linspace(1e-3, 8, 20_000)
    )
    weights = special.softmax(np.asarray(prior.log_prob(rate), float) + 7 * np.log(rate) - 6.9 * rate)
    fit = inference.fit(models.ConstantRate(priors={"rate": prior}), FLEET)
    assert fit.engine == "exact" and fit.summary().loc["rate", "mean"] == pytest.approx(
        weights @ rate, rel=1e-3
    )
    assert fit.reliability(0.1, drift=0).mean() == pytest.approx(fit.forecast(0.1, drift=0).pmf(0), abs=0.01)
    assert fit.forecast(0.1, drift=0).pmf(0) == pytest.approx(weights @ np.exp(-0.4 * rate), rel=1e-3)


@pytest.mark.parametrize("pooled", [True, False])
def test_loo_equals_refitting(pooled):
    fit = inference.fit(models.PowerLaw(CONJUGATE, pooled=pooled), FLEET, draws=10_000)
    terms = list(gap_terms(FLEET))

    def predict(held_out, seen):
        seen = [
            i for i in seen if i not in held_out and (pooled or FLEET.system[i] == FLEET.system[held_out[0]])
        ]
        with_them, without = ([terms[i] for i in rows] for rows in ([*seen, *held_out], seen))
        return evidence(with_them, CONJUGATE_DENSITY) - evidence(without, CONJUGATE_DENSITY)

    gaps = range(len(terms))
    systems = [list(np.flatnonzero(FLEET.system == system)) for system in range(4)]
    expected = {
        "gap": [predict([i], gaps) for i in gaps],
        "system": [predict(rows, gaps) for rows in systems],
    }
    for by, values in expected.items():
        assert fit.loo(by).pointwise["elpd"].tolist() == pytest.approx(values, abs=0.06), by


def test_leaving_out_a_system_integrates_over_a_free_prior():
    fit = inference.fit(
        models.PowerLaw({"shape": dist.LogNormal(0, 0.5), "scale": dist.LogNormal(0, 0.7)}, pooled=False),
        FLEET,
    )
    density = stats.norm.logpdf(LOG_SHAPE, 0, 0.5) + stats.norm.logpdf(LOG_ETA, 0, 0.7 * SHAPE)
    expected = [evidence(gap_terms(FLEET.select(system=name)), density) for name in FLEET.systems]
    assert fit.loo("system").pointwise["elpd"].tolist() == pytest.approx(expected, abs=0.04)


def test_gaps_that_an_improper_prior_needs_are_not_scored():
    fleet = Recurrences.from_times([[1, 3, 4, 7, 9, 11, 13, 16], [2, 3, 5, 8, 12, 13, 17, 19]], end=20)
    fits = {
        "pooled": inference.fit(models.PowerLaw(), fleet),
        "separate": inference.fit(models.PowerLaw(pooled=False), fleet),
    }
    with pytest.warns(UserWarning, match="2 observations of 18 not scored"):
        separate = fits["separate"].loo().pointwise["elpd"]
    assert list(np.flatnonzero(separate.isna())) == [0, 9]
    with pytest.warns(UserWarning, match="left out of every model's score"):
        table = inference.compare(fits)
    assert table.loc["pooled", "elpd"] == pytest.approx(
        fits["pooled"].loo().pointwise["elpd"][separate.notna().values].sum()
    )
    with pytest.raises(DataError, match="only its improper prior"):
        fits["separate"].loo("system")


@pytest.mark.parametrize("engine", ["exact", "gibbs"])
def test_a_long_forecast_keeps_its_quantiles_where_the_mean_is_infinite(engine):
    times = np.arange(91.0, 101.0)
    spread, reach = np.log(100 / times).sum(), np.log(1000 / 100)
    forecast = inference.fit(models.PowerLaw(), Recurrences(times), engine=engine).forecast(900, drift=0)
    with pytest.warns(UserWarning, match="mean is infinite"):
        assert forecast.mean() == np.inf
    # So far ahead, the log of the count is shape * reach plus the log of a Gamma(10) level.
    levels = stats.gamma.ppf((np.arange(2000) + 0.5) / 2000, 10)

    def cdf(log_count):
        return stats.gamma.cdf((log_count - np.log(levels)) / reach, 9, scale=1 / spread).mean()

    for level in (0.05, 0.5, 0.95):
        expected = optimize.brentq(lambda x, level=level: cdf(x) - level, 1, 300)
        assert np.log(forecast.ppf(level)) == pytest.approx(expected, rel=1e-3 if engine == "exact" else 0.05)


@pytest.mark.filterwarnings("ignore:.*mostly from the prior")
def test_fleet_forecasts_add_up():
    fit = inference.fit(models.PowerLaw(CONJUGATE, pooled=False), FLEET)
    each = [fit.forecast(0.2, system=name, drift=0) for name in FLEET.systems]
    assert fit.forecast(0.2, drift=0).mean() == pytest.approx(sum(forecast.mean() for forecast in each))
    assert_mean(fit.reliability(0.2, drift=0), np.prod([forecast.pmf(0) for forecast in each]))
    assert fit.mtbf().dims == ("chain", "draw", "system")


def test_a_wait_that_may_never_end():
    wait = inference.fit(models.LogLinear(), data.musa()).next_failure(drift=0)
    assert wait.ppf(0.99) == np.inf and np.isfinite(wait.ppf(0.1))
    with pytest.warns(UserWarning, match="infinite"):
        assert wait.mean() == np.inf


@pytest.mark.parametrize("pooled", [True, False])
@pytest.mark.parametrize("exact", [True, False])
def test_the_future_is_predicted_from_all_that_was_seen_before(pooled, exact):
    free = {"shape": dist.LogNormal(0, 0.5), "scale": dist.LogNormal(0, 0.7)}
    free_density = stats.norm.logpdf(LOG_SHAPE, 0, 0.5) + stats.norm.logpdf(LOG_ETA, 0, 0.7 * SHAPE)
    prior, density = (CONJUGATE, CONJUGATE_DENSITY) if exact else (free, free_density)

    def evidence_until(age):
        terms = [0.0] * 4
        for system, start, end, failed in zip(
            FLEET.system, FLEET.start, FLEET.end, FLEET.failures, strict=True
        ):
            terms[system] -= ETA * (min(end, age) ** SHAPE - min(start, age) ** SHAPE)
            terms[system] += (failed and end <= age) * np.log(ETA * SHAPE * end ** (SHAPE - 1))
        return evidence(terms, density) if pooled else sum(evidence([term], density) for term in terms)

    scores = inference.fit(models.PowerLaw(prior, pooled=pooled), FLEET, draws=5000).loo("future").pointwise
    assert scores.index.tolist() == [(0.5, 0.9), (0.9, 1.2), (1.2, 1.7), (1.7, 2.3), (2.3, 3)]
    expected = np.diff([evidence_until(age) for age in (0.5, 0.9, 1.2, 1.7, 2.3, 3)])
    assert scores["elpd"].tolist() == pytest.approx(expected, abs=1e-4 if exact else 0.06)


def test_a_prior_on_the_shape_alone_allows_late_entry_if_it_vanishes_at_zero():
    late = Recurrences([12, 15, 19, 30, 40], entry=10)
    shape = np.linspace(1e-3, 12, 20_000)
    timing = 5 * np.log(shape) + shape * np.log(late.end).sum() - 5 * np.log(40**shape - 10**shape)
    weights = special.softmax(stats.lognorm.logpdf(shape, 0.5) - np.log(shape) + timing)
    assert_mean(
        inference.fit(models.PowerLaw({"shape": dist.LogNormal(0, 0.5)}), late).posterior["shape"],
        weights @ shape,
    )
    with pytest.raises(DataError, match="age 0"):
        inference.fit(models.PowerLaw({"shape": dist.HalfNormal(1)}), late)


def test_the_log_linear_default_sees_a_trend_in_a_late_window():
    late = Recurrences(10_000 + 100 * np.linspace(0.02, 1, 50) ** 0.25, entry=10_000)
    assert 0.035 < inference.fit(models.LogLinear(), late).posterior["slope"].median() < 0.065


def test_a_mean_that_is_noise_is_left_blank():
    summary = inference.fit(models.PowerLaw(), Recurrences.from_times([3, 10, 14], end=20)).summary()
    assert np.isnan(summary.loc["scale", "mean"]) and np.isfinite(summary.loc["shape", "mean"])
