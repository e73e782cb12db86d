"""Kijima's models, against published maxima, their two limits, and a plain simulation."""

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import special, stats

from priorzoo import data, inference, models, report
from priorzoo.inference.questions.prior_share import unqualified
from priorzoo.inference.scoring.gaps import GapLikelihood
from priorzoo.models.recurrence.history import Gaps

from helpers import Z, reference

TRUTH = {"shape": 2.5, "scale": 10.0, "retained": 0.4}
LOG = data.Recurrences.from_times(
    {"a": [6, 15, 21, 22, 30], "b": [11, 19], "c": []}, end={"a": 30, "b": 27, "c": 4}
)
TWO_MODES = models.ImperfectRepair(2, priors={"retained": dist.Beta(5.0, 1.0)})
"""On the Halfbeak's engine, this prior gives both modes a fair share."""


def table(name):
    return data.read_recurrences(reference("data", "tables", f"{name}.csv"))


def known(kind, histories=LOG, **values):
    return inference.fit(models.ImperfectRepair(kind, priors=TRUTH | values), histories)


def repaired(kind, virtual, run, retained):
    return virtual + retained * run if kind == 1 else retained * (virtual + run)


def one_by_one(kind, ages, end, horizon, count, rng):
    """The times of each path's failures after `end`, by SciPy's Weibull and the textbook recursion."""
    law, virtual = stats.weibull_min(TRUTH["shape"], scale=TRUTH["scale"]), 0.0
    for run in np.diff(ages, prepend=0):
        virtual = repaired(kind, virtual, run, TRUTH["retained"])
    survived, clock, times = end - max(ages, default=0), max(ages, default=0) - end, []
    while np.min(clock) < horizon:
        run = law.isf(rng.random(count) * law.sf(virtual + survived)) - virtual
        virtual, clock, survived = repaired(kind, virtual, run, TRUTH["retained"]), clock + run, 0.0
        times.append(clock)
    return np.transpose(times)


def fleet_times(kind, horizon, count=20_000):
    rng = np.random.default_rng(1)
    records = [([6, 15, 21, 22, 30], 30), ([11, 19], 27), ([], 4)]
    return np.sort(np.hstack([one_by_one(kind, *record, horizon, count, rng) for record in records]), axis=1)


@pytest.mark.filterwarnings("ignore:.*last failure")
@pytest.mark.parametrize(
    ("name", "system", "kind", "estimates", "height"),
    [
        ("trucks", None, 1, (1.32913, 4.94092, 0.024155), -304.70395),
        ("trucks", None, 2, (1.80639, 7.59413, 0.598368), -300.31645),
        ("amc_car", None, 1, (3.10186, 165.793, 0.101878), -91.99591),
        ("amc_car", None, 2, (3.58288, 263.532, 0.754207), -92.67778),
        ("proschan_aircon", 7914, 2, (0.827554, 50.6253, 0.275771), -123.59638),
    ],
)
def test_published_maxima(name, system, kind, estimates, height):
    histories = table(name) if system is None else table(name).select(system=system)
    found = inference.mle(models.ImperfectRepair(kind), histories)
    assert found.estimates.to_numpy() == pytest.approx(estimates, rel=3e-5)
    assert found.log_likelihood == pytest.approx(height, abs=1e-5)


@pytest.mark.parametrize("kind", [1, 2])
def test_the_likelihood_is_the_textbook_recursion(kind):
    histories = models.ImperfectRepair(kind).simulate(
        data.Recurrences([300, 20, 150], system=[1, 2, 3], failed=0), TRUTH
    )
    law, expected, virtual = stats.weibull_min(2.2, scale=9.0), [], 0.0
    for start, end, failed in zip(histories.start, histories.end, histories.failures, strict=True):
        virtual = virtual if start else 0.0
        expected.append((law.logpdf if failed else law.logsf)(virtual + end - start) - law.logsf(virtual))
        virtual = repaired(kind, virtual, end - start, 0.7)
    ours = models.ImperfectRepair(kind).log_likelihood(histories, shape=2.2, scale=9.0, retained=0.7)
    assert len(ours) > 70 and ours == pytest.approx(expected)

    fit = known(kind, histories, shape=2.2, scale=9.0, retained=0.7)
    rows = np.array([len(ours) - 2, 40, 41, 66])
    assert fit.scorer.log_likelihood(rows)[0] == pytest.approx(ours[rows])


@pytest.mark.parametrize("kind", [1, 2])
def test_retaining_all_is_the_power_law_even_with_ties(kind):
    ours = inference.mle(models.ImperfectRepair(kind, priors={"retained": 1}), data.valve_seats())
    power_law = inference.mle(models.PowerLaw(), data.valve_seats())
    assert ours.estimates.to_numpy() == pytest.approx(power_law.estimates.to_numpy(), rel=1e-6)
    assert ours.log_likelihood == pytest.approx(power_law.log_likelihood)

    fit, poisson = known(kind, retained=1), inference.fit(models.PowerLaw({"shape": 2.5, "scale": 10}), LOG)
    assert float(fit.reliability(0.5, drift=0)[0, 0]) == pytest.approx(
        float(poisson.reliability(0.5, drift=0)[0, 0])
    )
    assert fit.mean_count([12, 3])[0, 0].to_numpy() == pytest.approx([1.2**2.5, 0.3**2.5])
    assert float(fit.intensity(12)[0, 0]) == pytest.approx(0.25 * 1.2**1.5)


@pytest.mark.parametrize("kind", [1, 2])
def test_retaining_nothing_is_a_weibull_renewal_process(kind):
    ours = inference.mle(models.ImperfectRepair(kind, priors={"retained": 0}), LOG)
    runs = LOG.end - LOG.start
    shape, _, scale = stats.weibull_min.fit(
        stats.CensoredData.right_censored(runs[runs > 0], LOG.failures[runs > 0] == 0), floc=0
    )
    assert ours.estimates.to_numpy() == pytest.approx([shape, scale], rel=1e-4)
    assert known(kind, retained=0).mtbf()[0, 0].to_numpy() == pytest.approx([10 * special.gamma(1.4)] * 3)


def test_separate_systems_each_have_their_own_virtual_age():
    model, retained = (
        models.ImperfectRepair(2, pooled=False, priors={"shape": 2.5, "scale": 10}),
        [0.1, 0.9, 0.5],
    )
    values = {"retained": np.array([retained])}
    ours = GapLikelihood(model, LOG, values, 1).each(Gaps.of_model(model, LOG))[0]
    alone = [
        model.log_likelihood(LOG.select(system=each), retained=q)
        for each, q in zip("abc", retained, strict=True)
    ]
    assert ours == pytest.approx(np.concatenate(alone))


def test_a_maximum_at_a_limit_is_found():
    found = inference.mle(models.ImperfectRepair(2), data.valve_seats())
    low, high = found.interval("retained")
    assert found.estimates["retained"] == pytest.approx(1) and np.isnan(found.standard_errors["retained"])
    at_low = inference.mle(models.ImperfectRepair(2, priors={"retained": low}), data.valve_seats())
    assert high == 1 and found.log_likelihood - at_low.log_likelihood == pytest.approx(1.9207, abs=1e-3)


def test_a_tie_does_not_pull_the_likelihood_to_infinity():
    tied = data.Recurrences([3, 5, 5, 5, 12, 20])
    heights = [
        models.ImperfectRepair().log_likelihood(tied, shape=0.5, scale=4, retained=q).sum() for q in (1e-9, 0)
    ]
    by_hand = stats.weibull_min(0.5, scale=4).logpdf([3, 2, 7, 8]).sum() + 2 * np.log(
        0.5 / 4 * (1 / 4) ** -0.5
    )
    assert heights == pytest.approx([by_hand] * 2, abs=1e-3)


@pytest.mark.parametrize("kind", [1, 2])
def test_the_future_starts_from_each_virtual_age(kind):
    fit, times = known(kind), fleet_times(kind, 8.0)
    counts, forecast = (times <= 8).sum(axis=1), fit.forecast(8, drift=0)
    error = np.sqrt(1 / len(times) + 1 / 4000)
    assert forecast.mean() == pytest.approx(counts.mean(), abs=Z * counts.std() * error)
    assert forecast.cdf(np.arange(9)) == pytest.approx(
        (counts[:, None] <= np.arange(9)).mean(axis=0), abs=Z * error / 2
    )
    assert float(fit.reliability(1, drift=0).mean()) == pytest.approx(
        (times[:, 0] > 1).mean(), abs=Z / 2 / len(times) ** 0.5
    )
    for r in (1, 3):
        wait = fit.next_failure(r, drift=0)
        assert (times[:, r - 1] <= wait.median()).mean() == pytest.approx(0.5, abs=Z * error / 2)
        assert wait.pdf(2.0) == pytest.approx((wait.cdf(2.001) - wait.cdf(1.999)) / 0.002, rel=0.01)


def test_other_starts_and_new_systems():
    fit, rng = known(2), np.random.default_rng(2)

    def assert_count(forecast, times, low, high):
        counts = ((times > low) & (times <= high)).sum(axis=1)
        assert forecast == pytest.approx(counts.mean(), abs=Z * counts.std() * np.sqrt(2 / len(counts)))

    assert_count(
        fit.forecast(3, system="a", start=16, drift=0).mean(),
        one_by_one(2, [6, 15], 16, 3, 20_000, rng),
        0,
        3,
    )
    assert_count(
        fit.forecast(3, system="b", start=31, drift=0).mean(),
        one_by_one(2, [11, 19], 27, 7, 20_000, rng),
        4,
        7,
    )
    from_new = one_by_one(2, [], 0, 25, 20_000, rng)
    assert_count(fit.forecast(5, start=20, new=True, drift=0).mean(), from_new, 20, 25)
    assert_count(float(fit.mean_count(25).mean()), from_new, 0, 25)
    assert_count(float(fit.intensity(22.5).mean()) * 5, from_new, 20, 25)
    gaps = one_by_one(2, [6, 15, 21, 22, 30], 30, 1e-9, 20_000, rng)[:, 0]
    assert float(fit.mtbf().sel(system="a")[0, 0]) == pytest.approx(gaps.mean(), abs=Z * stats.sem(gaps))


@pytest.mark.filterwarnings("ignore:.*last failure")
def test_the_posterior_weighs_both_modes_of_the_halfbeak():
    engine, model = table("halfbeak"), TWO_MODES
    shape, retained = (
        np.geomspace(0.15, 5, 140)[:, None, None],
        np.linspace(0.001, 0.999, 500)[None, :, None],
    )
    scale, virtual, first, last = np.geomspace(1e-5, 20, 300), 0 * retained, 0.0, 0.0
    for run, failed in zip(engine.end - engine.start, engine.failures, strict=True):
        first += failed * (np.log(shape) + (shape - 1) * np.log(virtual + run))
        last += (virtual + run) ** shape - virtual**shape
        virtual = retained * (virtual + run)
    log_prior = -(np.log(shape) ** 2) / 2 - np.log(scale * engine.n_failures / engine.end.max()) ** 2 / 18
    log_prior = log_prior + 4 * np.log(retained)
    mass = special.softmax(
        first - engine.n_failures * shape * np.log(scale) - last / scale**shape + log_prior
    )
    above = np.mean(inference.fit(model, engine).draws["shape"] > 1)
    assert 0.02 < above < 0.98 and above == pytest.approx(mass[shape.ravel() > 1].sum(), abs=0.03)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*last failure")
def test_chains_that_are_stuck_in_different_modes_say_so():
    with pytest.warns(inference.ConvergenceWarning):
        fit = inference.fit(TWO_MODES, table("halfbeak"), engine="nuts", draws=300, warmup=300)
    assert np.ptp((fit.posterior["shape"] > 1).mean("draw").to_numpy()) > 0.5


@pytest.mark.parametrize("by", ["gap", pytest.param("future", marks=pytest.mark.slow)])
def test_loo_tells_imperfect_from_minimal_repair_and_the_test_of_fit_agrees(by):
    design = data.Recurrences([150] * 4, system=list("abcd"), failed=0)
    histories = models.ImperfectRepair(2).simulate(design, TRUTH | {"shape": 4.0}, seed=3)
    fits = {
        "power": inference.fit(models.PowerLaw(), histories),
        "kijima": inference.fit(models.ImperfectRepair(2), histories),
    }
    scores = inference.compare(fits, by=by)
    assert scores["elpd_diff"]["power"] < -3 * scores["diff_se"]["power"]
    pvalues = {name: inference.goodness_of_fit(fit, "chi-square").pvalue for name, fit in fits.items()}
    assert pvalues["power"] < 0.001 < pvalues["kijima"]
    assert len(report.plot(fits["kijima"]).axes) == 2


def test_a_factor_on_the_intensity_is_a_change_of_scale():
    doses = data.Recurrences([60] * 6, system=range(6), failed=0, covariates={"dose": [0, 1] * 3})
    priors = TRUTH | {"intensity_effect": dist.Normal(-1.0, 1e-4)}
    model = models.ImperfectRepair(2, predictors={"intensity": "dose"}, priors=priors)
    histories = models.ImperfectRepair(2).simulate(doses, TRUTH)
    with unqualified():
        treated = inference.fit(model, histories).forecast(40, new=True, at={"dose": 1}, drift=0)
    slower = known(2, histories, scale=10 * np.exp(1 / 2.5)).forecast(40, new=True, drift=0)
    assert treated.cdf(np.arange(9)) == pytest.approx(slower.cdf(np.arange(9)), abs=Z / np.sqrt(2 * 40_000))


@pytest.mark.parametrize(
    ("histories", "words"),
    [
        (data.Recurrences([5, 9], entry=2), "late entry"),
        (data.Recurrences(start=[0, 5], end=[5, 9], failures=[2, 3]), "counts in intervals"),
    ],
)
def test_a_history_with_unknown_repairs_is_refused(histories, words):
    with pytest.raises(data.DataError, match=words):
        inference.fit(models.ImperfectRepair(), histories)


def test_bad_options_are_refused():
    with pytest.raises(ValueError, match="1 or 2"):
        models.ImperfectRepair(3)
    with pytest.raises(ValueError, match="cannot be fixed at 1.2"):
        models.ImperfectRepair(priors={"retained": 1.2})
