import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import special, stats

from priorzoo import data, inference, models, report
from priorzoo.data import DataError, Lifetimes, Recurrences

from helpers import Z, reference, run_r
from zoo import GoelOkumoto, LogNormalLife

LECTURE = Recurrences.from_times([[5, 12, 17], [9, 23], [4]], end=[20, 30, 10])


@pytest.mark.quick
@pytest.mark.parametrize("unit", [1.0, 1e-6, 1e9])
def test_musa_at_any_time_scale(unit):
    fit = inference.mle(models.PowerLaw(), Recurrences(data.musa().end * unit))
    assert fit.estimates.tolist() == pytest.approx([0.397927, 7.21541 * unit], rel=2e-6)
    assert fit.corrected().loc[["unbiased", "least_mse"], "shape"].tolist() == pytest.approx(
        [0.376983, 0.366511], abs=1e-6
    )
    assert fit.interval("shape", method="exact") == pytest.approx((0.272804, 0.521903), abs=1e-6)
    assert (fit.mtbf() / unit).tolist() == pytest.approx([4453.61, 4633.30, 4634.62], abs=0.01)
    trend = inference.mle(models.LogLinear(), fit.data).estimates["slope"] * unit * 67_344
    assert 1 / -np.expm1(-trend) - 1 / trend == pytest.approx(data.musa().end.mean() / 67_344)


@pytest.mark.quick
def test_the_lecture_example_and_its_profile():
    fit = inference.mle(models.PowerLaw(), LECTURE)
    assert [*fit.estimates, fit.log_likelihood, fit.standard_errors["shape"]] == pytest.approx(
        [1.194234, 11.38029, -19.70976, 0.44451], rel=2e-5
    )
    assert fit.interval("shape") == pytest.approx((0.50555, 2.25393), abs=1e-5)
    assert fit.interval("shape", method="wald") == pytest.approx(
        1.194234 + np.array([-1, 1]) * 1.959964 * 0.44451, abs=1e-4
    )
    assert fit.interval("shape", method="log-wald") == pytest.approx(
        1.194234 * np.exp(np.array([-1, 1]) * 1.959964 * 0.44451 / 1.194234), abs=1e-4
    )
    curve = report.plot_profile(fit).lines[0]
    assert np.interp(0.50555, *curve.get_data()) == pytest.approx(np.exp(-1.9207), abs=0.005)


def test_published_tables():
    def table(name, read):
        return read(reference("data", "tables", f"{name}.csv"))

    fans = inference.mle(models.Weibull(), data.generator_fans())
    assert [*fans.estimates, fans.log_likelihood] == pytest.approx([1.058446, 26296.85, -135.1527], rel=1e-6)
    crow = table("crow_three_systems", data.read_recurrences)
    shape, scale = inference.mle(models.PowerLaw(), crow).estimates
    assert [shape, scale**-shape, inference.goodness_of_fit(crow).statistic] == pytest.approx(
        [0.615336, 0.460547, 0.0695], abs=5e-5
    )
    circuits = inference.mle(models.LFP(), table("meeker_ic_lfp", data.read_lifetimes))
    assert circuits.estimates.tolist() == pytest.approx([0.00674445, 0.495976, 28.3672], rel=1e-5)
    assert inference.mle(
        models.GLFP(), table("circuit_packs", data.read_lifetimes).select(group="V1")
    ).log_likelihood == pytest.approx(-731.5864, abs=1e-3)


def test_against_r_survival():
    cage, aircraft = (
        reference("data", "tables", f"{name}.csv") for name in ("bearing_cage", "proschan_aircon")
    )
    script = f"""d <- read.csv('{cage}')
    for (law in c('weibull', 'lognormal')) {{
      f <- survreg(Surv(time, event) ~ 1, d, weights = count, dist = law)
      show(exp(coef(f)), f$scale, f$loglik[1], sqrt(vcov(f)[1, 1])) }}
    a <- read.csv('{aircraft}'); a$start <- ave(a$time, a$system, FUN = function(t) c(0, head(t, -1)))
    s <- survfit(Surv(start, time, event) ~ 1, a[a$time > a$start, ], id = system, robust = TRUE, ctype = 1)
    show(tail(s$cumhaz, 1), tail(s$std.chaz, 1))"""
    theirs = np.concatenate(run_r(script, "survival"))
    weibull, lognormal = (
        inference.mle(model, data.read_lifetimes(cage)) for model in (models.Weibull(), LogNormalLife())
    )
    (shape, scale), (median, sigma) = weibull.estimates, lognormal.estimates
    ours = [scale, 1 / shape, weibull.log_likelihood, weibull.standard_errors["scale"] / scale]
    ours += [median, sigma, lognormal.log_likelihood, lognormal.standard_errors["median"] / median]
    untied = data.read_recurrences(aircraft).to_frame().drop_duplicates(["system", "time"])
    curve = inference.mcf(data.read_recurrences(untied, until="last"))
    assert [*ours, *curve.iloc[-1][["mcf", "se"]]] == pytest.approx(theirs, rel=2e-4)


@pytest.mark.parametrize("failures", [1, 200])
def test_heavy_censoring_and_a_single_failure(failures):
    fit = inference.mle(models.Weibull(), Lifetimes([100, 1000], failed=[1, 0], count=[failures, 199_800]))
    shape, scale = fit.estimates
    exposure = np.array([failures * 100**shape, 199_800 * 1000**shape])
    assert 1 / shape + np.log(100) == pytest.approx(exposure @ np.log([100, 1000]) / exposure.sum(), rel=1e-6)
    assert scale**shape == pytest.approx(exposure.sum() / failures, rel=1e-5)
    assert inference.mle(models.PowerLaw(), Recurrences.from_times([3], end=12)).estimates[
        "shape"
    ] == pytest.approx(1 / np.log(4))


def test_grouped_and_delayed_data_solve_their_score_equations():
    grouped = Recurrences(start=[0, 10], end=[10, 40], failures=[20, 20])
    assert inference.mle(models.PowerLaw(), grouped).estimates.tolist() == pytest.approx(
        [0.5, 10 / 400], rel=1e-6
    )
    delayed = Recurrences([12, 15, 19, 30, 40], entry=10)
    assert inference.mle(models.ConstantRate(), delayed).estimates["rate"] == pytest.approx(5 / 30)
    own, line = (inference.mle(model, data.musa()) for model in (GoelOkumoto(), models.LogLinear()))
    assert own.log_likelihood == pytest.approx(line.log_likelihood) and own.estimates[
        "speed"
    ] == pytest.approx(-line.estimates["slope"], rel=1e-5)


@pytest.mark.parametrize(
    ("model", "sample"),
    [
        (models.Weibull(), Lifetimes([5, 9], failed=0)),
        (models.Weibull(), Lifetimes([5, 9], failed=[0, 1])),
        (models.LFP(), Lifetimes([1, 2, 4, 5, 9])),
        (models.PowerLaw(), Recurrences([7])),
        (models.PowerLaw(), Recurrences([10.1, 10.2, 10.5, 90], failed=[1, 1, 1, 0], entry=10)),
        (models.ConstantRate(), Recurrences.from_times([], end=5)),
    ],
)
def test_no_finite_maximum(model, sample):
    with pytest.raises(DataError, match="no finite maximum"):
        inference.mle(model, sample)


@pytest.mark.parametrize("stopped_at_failure", [True, False])
@pytest.mark.slow
def test_coverage_and_bias_by_simulation(stopped_at_failure):
    rng, rows, replicates = np.random.default_rng(0), [], 250
    for _ in range(replicates):
        arrivals = np.cumsum(rng.exponential(size=60))
        times = 3 * (arrivals[:15] if stopped_at_failure else arrivals[arrivals < 15]) ** 2
        fit = inference.mle(
            models.PowerLaw(), Recurrences.from_times(times, None if stopped_at_failure else 675)
        )
        intervals = [fit.interval("shape", 0.8, method) for method in ("exact", "profile", "log-wald")]
        scale = (
            fit.interval("scale", 0.8, "exact") if stopped_at_failure and len(rows) < 60 else (np.nan, np.nan)
        )
        shape, intensity = fit.corrected().loc["unbiased"] / [0.5, 0.5 / np.sqrt(3 * fit.data.end.max())]
        rows.append(
            [
                *(low < 0.5 < high for low, high in intervals),
                shape,
                intensity,
                (scale[0] < 3 < scale[1]) + 0 * scale[0],
            ]
        )
    rows = np.array(rows, dtype=float)[:, : 5 + stopped_at_failure]
    assert np.all(
        np.abs(np.nanmean(rows, axis=0) - [0.8, 0.8, 0.8, 1, 1, 0.8][: rows.shape[1]])
        < Z * stats.sem(rows, nan_policy="omit")
    )


def test_exact_mtbf_with_very_many_failures_and_the_rates_exact_interval():
    fit = inference.mle(models.PowerLaw(), Recurrences(np.arange(1.0, 2001) ** 2))
    count = (fit.data.end[-1] / fit.estimates["scale"]) ** fit.estimates["shape"]
    assert fit.mtbf()["exact"] / fit.mtbf()["reciprocal"] - 1 == pytest.approx(
        (1 / fit.estimates["shape"] - 1) / count, rel=1e-3
    )
    low, high = inference.mle(models.ConstantRate(), LECTURE).interval("rate", method="exact")
    assert [special.pdtrc(5, 60 * low), special.pdtr(6, 60 * high)] == pytest.approx([0.025, 0.025])


@pytest.mark.parametrize("prior", [models.Conjugate(2, 2), models.Hierarchical(), {"scale": dist.Uniform()}])
def test_priors_play_no_part(prior):
    fit = inference.mle(models.PowerLaw(prior), data.musa())
    assert fit.estimates.tolist() == pytest.approx([0.397927, 7.21541], rel=2e-6)


def test_a_very_sharp_peak_has_the_profile_of_a_blunt_one():
    """A power of the ages divides the shape by its exponent."""
    blunt, sharp = (inference.mle(models.Weibull(), Lifetimes([1, np.exp(gap)])) for gap in (1.0, 1e-4))
    assert sharp.interval("shape") == pytest.approx(1e4 * np.array(blunt.interval("shape")), rel=1e-5)


def test_data_of_like_size_compile_nothing():
    def estimate(fans):
        inference.mle(models.Weibull(), fans).interval("shape")

    def listen(event, seconds, **_):
        events.append(event)

    fans, events = data.generator_fans(), []
    estimate(fans)
    jax.monitoring.register_event_duration_secs_listener(listen)
    estimate(Lifetimes(fans.time[5:], failed=fans.failed[5:]))
    jax.monitoring.unregister_event_duration_listener(listen)
    assert events and not [event for event in events if "backend_compile" in event]
