import numpy as np
import numpyro.distributions as dist
import pytest
import xarray as xr
from scipy import integrate, optimize, special, stats

from priorzoo import data, inference, models, report
from priorzoo.data import DataError, Recurrences
from priorzoo.models.recurrence.history import History
from priorzoo.models.recurrence.kernel_prior import KERNELS
from priorzoo.report.cli import main

from helpers import assert_mean, assert_same_distribution, reference

pytestmark = pytest.mark.slow

TIMES = {
    "a": [1, 2.5, 3, 7],
    "b": [6, 8, 8.5, 9, 9.4, 9.8, 11, 11.5],
    "c": [0.2, 0.9],
    "d": [],
    "e": [2, 5, 6],
}
ENDS = {"a": 10, "b": 12, "c": 9, "d": 6, "e": 8}
FLEET = Recurrences.from_times(TIMES, ENDS)
EB = models.PowerLaw(models.EmpiricalBayes())


def closed_evidence(times, end, m, a):
    """Equation 2.5 of Chen (2008), for one system."""
    n, logs = len(times), np.log(times).sum()
    spread = a + n * np.log(end) - logs
    return (
        2 * special.gammaln(n + m)
        - 2 * special.gammaln(m)
        - (n + m) * np.log(2 * spread)
        + m * np.log(a)
        - logs
    )


def maximised(loss, start):
    return np.exp(
        optimize.minimize(
            lambda x: loss(*np.exp(x)),
            np.log(start),
            method="Nelder-Mead",
            options={"xatol": 1e-7, "fatol": 1e-10},
        ).x
    )


@pytest.mark.quick
def test_hyperparameters_of_musas_data():
    fit = inference.fit(EB, data.musa())
    assert fit.hyperparameters().tolist() == pytest.approx([38.987, 97.976], abs=1e-3)
    assert "m = 38.987, a = 97.976" in repr(fit)
    assert fit.summary()["mean"].iloc[0] == pytest.approx((38 + 38.987) / (95.495004 + 97.976), rel=1e-5)
    expected = special.polygamma(1, 76.987) / special.polygamma(1, 38.987)
    assert fit.shrinkage()["shrinkage"].item() == pytest.approx(expected, rel=0.14)


def test_three_hyperparameters_against_numerical_integration():
    shape = np.geomspace(1e-4, 60, 1500)

    def loss(m, a, y):
        total = 0.0
        for name, times in TIMES.items():
            n = len(times)
            log_terms = (
                n * np.log(shape)
                + (shape - 1) * np.log(times).sum()
                + special.gammaln(n + m)
                - special.gammaln(m)
            )
            log_terms += m * shape * np.log(y) - (n + m) * np.logaddexp(
                shape * np.log(y), shape * np.log(ENDS[name])
            )
            total += np.log(
                integrate.trapezoid(
                    np.exp(log_terms) * stats.gamma.pdf(shape, m, scale=1 / a) * shape, np.log(shape)
                )
            )
        return -total

    fit = inference.fit(models.PowerLaw(models.EmpiricalBayes(3, plug_in=True)), FLEET)
    assert fit.hyperparameters().tolist() == pytest.approx(maximised(loss, [2, 2, 5]), rel=2e-3)


@pytest.mark.parametrize(
    "histories",
    [data.musa(), Recurrences.from_times([[1, 3, 6]] * 6, end=8)],
    ids=["one system", "no spread"],
)
def test_a_maximum_on_the_boundary_is_explained(histories):
    with pytest.raises(DataError, match="boundary.*falsely narrow.*Hierarchical"):
        inference.fit(models.PowerLaw(models.EmpiricalBayes(3, plug_in=True)), histories)


def test_three_hyperparameters_are_averaged_over_by_default():
    """Against importance sampling from the prior, in the paper's own terms."""
    rng, size, age = np.random.default_rng(0), 300_000, 9.0
    typical, spread = rng.lognormal(0, 1, size), rng.gamma(2, 1 / 4, size)
    count = rng.lognormal(np.log(17 / 45 * age), 2, size)
    m = spread**-2
    log_y = np.log(age) + np.log(m / count) / typical
    terms, shapes = [], []
    for name, times in TIMES.items():
        n, shape = len(times), np.maximum(rng.gamma(m, typical / m, (8, size)), 1e-200)
        logs = n * np.log(shape) + (shape - 1) * np.log(times).sum() - n * shape * log_y
        logs += np.log(special.poch(m, n)) - (m + n) * np.logaddexp(0, shape * (np.log(ENDS[name]) - log_y))
        terms.append(special.logsumexp(logs, axis=0) - np.log(len(shape)))
        shapes.append((special.softmax(logs, axis=0) * shape).sum(axis=0))
    total = np.sum(terms, axis=0)
    weights = special.softmax(total)
    fit = inference.fit(models.PowerLaw(models.EmpiricalBayes(3)), FLEET)
    for name, values in {"shape_typical": typical, "shape_spread": spread, "count_typical": count}.items():
        assert_mean(np.log(fit.posterior[name]), weights @ np.log(values))
    assert_mean(fit.posterior["shape"], shapes @ weights)
    assert list(fit.hyperparameters().index) == ["m", "a", "y"]
    assert fit.model.call() == "PowerLaw(prior=EmpiricalBayes(hyperparameters=3))"
    elpd = special.logsumexp(total) - special.logsumexp(total - terms[4])
    assert fit.scorer.scores("system").pointwise["elpd"]["e"] == pytest.approx(elpd, abs=0.15)


def test_three_hyperparameters_of_an_earlier_format_were_plugged_in(tmp_path):
    fit = inference.fit(models.PowerLaw(models.EmpiricalBayes(3, plug_in=True)), FLEET)
    fit.save(tmp_path / "now.nc")
    tree = xr.load_datatree(tmp_path / "now.nc", engine="h5netcdf")
    tree.attrs |= {"priorzoo_format": 2, "model": tree.attrs["model"].replace(', "plug_in": true', "")}
    assert "plug_in" not in tree.attrs["model"]
    tree.to_netcdf(tmp_path / "then.nc", engine="h5netcdf")
    assert inference.load(tmp_path / "then.nc").model == fit.model


def test_empirical_bayes_is_learnt_again_without_what_it_predicts():
    fit = inference.fit(EB, FLEET)

    def learn(times, ends):
        return maximised(lambda m, a: -sum(closed_evidence(times[s], ends[s], m, a) for s in times), [3, 3])

    expected = [
        closed_evidence(TIMES[s], ENDS[s], *learn({o: TIMES[o] for o in TIMES if o != s}, ENDS))
        for s in TIMES
    ]
    assert fit.loo("system").pointwise["elpd"].tolist() == pytest.approx(expected, abs=1e-4)

    # Without its last open gap, system a is watched to age 7. Its prior is still about its end, at 10.
    def up_to_seven(m, a):
        times = np.array(TIMES["a"])

        def joint(shape):
            level = special.poch(m, len(times)) / (1 + 0.7**shape) ** (m + len(times))
            return (
                stats.gamma.pdf(shape, m, scale=1 / a)
                * np.prod(shape / times * (times / 10) ** shape)
                * level
            )

        return np.log(integrate.quad(joint, 0, 30, epsabs=0)[0])

    def of_others(m, a):
        return sum(closed_evidence(TIMES[s], ENDS[s], m, a) for s in TIMES if s != "a")

    m, a = maximised(lambda m, a: -of_others(m, a) - up_to_seven(m, a), [3, 3])
    assert fit.loo().pointwise["elpd"]["a", 7, 10] == pytest.approx(
        closed_evidence(TIMES["a"], 10, m, a) - up_to_seven(m, a), abs=1e-4
    )
    with pytest.warns(UserWarning, match="too kind"):
        fit.idata_with_log_likelihood()


@pytest.mark.parametrize("kernel", KERNELS)
def test_kernels_are_densities_of_equal_variance(kernel):
    prior = models.KernelPrior(kernel)
    known = models.PowerLaw(prior).bind(FLEET).constants
    x = np.linspace(0, 25, 200_001)
    assert integrate.trapezoid(np.exp(known.inverse_shape.log_kernels(x)), x) == pytest.approx(1, abs=2e-3)
    centres, x = known.log_scale.centres, np.linspace(-40, 40, 400_001)
    own = np.delete(centres, 3)
    silverman = 0.9 * min(own.std(ddof=1), stats.iqr(own) / 1.34) * 4**-0.2
    variance = integrate.trapezoid(np.exp(known.log_scale.log_density(x)) * (x - centres.mean()) ** 2, x)
    assert variance == pytest.approx(centres.var() + silverman**2, rel=2e-3)
    assert (
        known.inverse_shape.centres[0] == pytest.approx(np.log(10 / np.array(TIMES["a"])).mean(), rel=1e-6)
        and known.stand_ins == 1
    )


@pytest.mark.parametrize("kernel", ["gaussian", "epanechnikov"])
def test_a_kernel_prior_from_past_systems_against_importance_sampling(kernel, tmp_path):
    rng, size, past = np.random.default_rng(0), 2_000_000, ["a", "b", "c", "e"]
    inverse = np.array([np.log(ENDS[s] / np.array(TIMES[s])).mean() for s in past])
    log_scale = np.array(
        [np.log(ENDS[s]) - np.log(len(TIMES[s])) * x for s, x in zip(past, inverse, strict=True)]
    )
    noise = rng.normal(size=(2, size)) if kernel == "gaussian" else 2 * rng.beta(2, 2, (2, size)) - 1
    theta, mu = rng.choice(inverse, size) + 0.9 * noise[0], rng.choice(log_scale, size) + 1.2 * noise[1]
    shape, mu = 1 / theta[theta > 0], mu[theta > 0]
    terms = (
        2 * np.log(shape)
        + (shape - 1) * np.log(6)
        - 2 * shape * mu
        - np.exp(np.minimum(shape * (np.log(5) - mu), 99))
    )
    prior = models.KernelPrior(kernel, (0.9, 1.2), past=FLEET.select(system=past))
    fit = inference.fit(models.PowerLaw(prior), Recurrences.from_times({"new": [2, 3], "other": [1]}, end=5))
    assert_mean(np.log(fit.posterior["shape"][..., 0]), special.softmax(terms) @ np.log(shape))
    assert fit.loo("system").pointwise["elpd"]["new"] == pytest.approx(
        special.logsumexp(terms) - np.log(len(terms)), abs=0.01
    )
    fit.save(tmp_path / "fit.nc")
    assert inference.load(tmp_path / "fit.nc").model == fit.model


def test_a_kernel_prior_is_learnt_again_without_the_system():
    others = models.PowerLaw(models.KernelPrior(past=FLEET.select(system=list("bcde"))))
    expected = others.prior.log_evidence(others.bind(FLEET).constants, History.of(others, FLEET))[0]
    assert inference.fit(models.PowerLaw(models.KernelPrior()), FLEET).loo("system").pointwise["elpd"][
        "a"
    ] == pytest.approx(expected)


def test_the_hierarchical_prior_against_importance_sampling():
    rng, size, age = np.random.default_rng(0), 300_000, 9.0
    top = (
        rng.lognormal(0, 1, size),
        rng.gamma(2, 1 / 4, size),
        rng.lognormal(np.log(17 / 45 * age), 2, size),
        abs(rng.normal(0, 0.7, size)),
    )
    k, m, terms, cut = top[1] ** -2, top[3] ** -2, [], []

    def evidence(times, end):
        n, exposure = len(times), (end / age) ** shape
        logs = (
            n * np.log(shape * top[2] / m) + shape * np.log(np.array(times) / age).sum() - np.log(times).sum()
        )
        logs += np.log(special.poch(m, n)) - (m + n) * np.log1p(exposure * top[2] / m)
        return special.logsumexp(logs, axis=0) - np.log(len(shape))

    for name in TIMES:
        shape = np.clip(rng.gamma(k, top[0] / k, (8, size)), 1e-200, 300)
        terms.append(evidence(TIMES[name], ENDS[name]))
        cut.append(evidence(TIMES[name], max(TIMES[name], default=1)))
    total = np.sum(terms, axis=0)
    fit = inference.fit(models.PowerLaw(models.Hierarchical()), FLEET)
    for name, values in zip(models.Hierarchical.variables, top, strict=True):
        assert_mean(np.log(fit.posterior[name]), special.softmax(total) @ np.log(values))
    expected = special.logsumexp(total) - special.logsumexp(total - terms, axis=1)
    scores = fit.scorer.scores("system")
    reliable = scores.pareto_k <= scores.most_k
    # System b sways the population, and LOO says so. The k of c falls on either side of the limit by chance.
    assert np.delete(reliable, 2).tolist() == [True, False, True, True]
    assert scores.pointwise["elpd"][reliable].tolist() == pytest.approx(expected[reliable], abs=0.3)
    last_gap = special.logsumexp(total) - special.logsumexp(total - terms[2] + cut[2])
    assert fit.scorer.scores("gap").pointwise["elpd"]["c", 0.9, 9] == pytest.approx(last_gap, abs=0.15)
    assert fit.forecast(age, new=True).mean() == pytest.approx(
        float(fit.posterior["count_typical"].mean()), rel=0.1
    )


@pytest.mark.parametrize("fleet", ["valve seats", "aircraft"])
@pytest.mark.parametrize(
    "prior", [models.EmpiricalBayes(), models.Hierarchical(), models.KernelPrior()], ids=repr
)
def test_published_fleets_fit_without_divergences(fleet, prior):
    histories = (
        data.valve_seats()
        if fleet == "valve seats"
        else data.read_recurrences(reference("data", "tables", "proschan_aircon.csv"))
    )
    best = inference.fit(models.PowerLaw(prior), histories)
    assert not best.diagnostics().problems
    if fleet == "valve seats" and isinstance(prior, models.KernelPrior):
        return  # This posterior has separate modes, which NUTS cannot cross; it warns of that.
    nuts = inference.fit(models.PowerLaw(prior), histories, engine="nuts")
    assert nuts.diagnostics().divergences == 0
    assert_same_distribution(best.reliability(5), nuts.reliability(5))


def test_compare_priors_and_its_plot():
    priors = {
        "flat": {},
        "firm": models.Conjugate(40, 40),
        "boundary": models.EmpiricalBayes(3, plug_in=True),
    }
    with pytest.warns(UserWarning, match="Left out 'boundary'"):
        table = inference.compare_priors(models.PowerLaw(), data.musa(), priors, "shape")
    medians = [stats.gamma.median(37, scale=1 / 95.495), stats.gamma.median(78, scale=1 / 135.495)]
    assert list(table.index) == ["flat", "firm"] and table["estimate"].tolist() == pytest.approx(
        medians, abs=0.006
    )
    assert table.attrs["range"] == tuple(table["estimate"])
    assert report.plot(table).axes[1].lines[0].get_xdata().tolist() == table["estimate"].tolist()
    priors = {"default": {}, "short": {"scale": models.lognormal_between(4000, 6000)}}
    fans = inference.compare_priors(
        models.Weibull(), data.generator_fans(), priors, lambda fit: fit.forecast(1000)
    )
    assert fans.loc["short", "estimate"] > fans.loc["default", "estimate"] and fans.index[0] == "default"


def test_power_scaling_tells_a_weak_prior_from_a_conflicting_one():
    def diagnosis(prior):
        return inference.sensitivity(inference.fit(models.ConstantRate(priors={"rate": prior}), FLEET))[
            "diagnosis"
        ].item()

    assert diagnosis(dist.Gamma(1.0, 1.0)) == diagnosis(dist.Gamma(0.01, 0.01)) == "robust"
    assert diagnosis(dist.Gamma(20.0, 200.0)) == "prior and data may conflict"
    assert diagnosis(dist.Gamma(17e3, 45e3)) == "the prior decides"
    assert diagnosis(dist.Gamma(17e3, 45e4)) == "prior and data may conflict"
    with pytest.raises(ValueError, match="no proper prior"):
        inference.sensitivity(inference.fit(models.PowerLaw(), FLEET))


@pytest.mark.parametrize(
    ("priors", "expected"),
    [
        ({}, "robust"),
        ({"shape": dist.HalfNormal(100.0)}, "robust"),
        ({"shape": models.lognormal_between(0.9, 1.3)}, "the prior decides"),
        ({"shape": models.lognormal_between(3, 4)}, "prior and data may conflict"),
    ],
    ids=["wide in logs", "wide", "firm", "wrong"],
)
def test_power_scaling_of_the_fans(priors, expected):
    """Their likeliest shape is 1.06, with a standard error of 0.27."""
    table = inference.sensitivity(inference.fit(models.Weibull(priors=priors), data.generator_fans()))
    assert table["diagnosis"]["shape"] == expected
    assert expected != "robust" or table["diagnosis"]["scale"] == "robust"


def test_the_true_prior_has_the_least_bayes_risk_and_its_coverage():
    candidates = {
        name: models.ConstantRate(priors={"rate": dist.Gamma(8.0, rate)})
        for name, rate in {"true": 8.0, "wrong": 24.0}.items()
    }
    table = inference.bayes_risk(
        candidates, candidates["true"], Recurrences.from_times([], end=4), "rate", replicates=400, draws=250
    )
    true = table.loc["true"]
    assert (
        true["risk"] == pytest.approx(1 / 12, abs=4.5 * true["risk_se"])
        and table.loc["wrong", "risk"] > 3 * true["risk"]
    )
    assert true["coverage"] == pytest.approx(0.9, abs=4.5 * true["coverage_se"])


def test_plots_of_priors():
    fit = inference.fit(EB, FLEET)
    assert (
        report.plot_shrinkage(fit).lines[1].get_xdata().tolist()
        == fit.shrinkage().sort_values("failures")["shape"].tolist()
    )
    assert len(report.plot_prior_posterior(fit).patches) == 2
    assert report.plot_prior(models.Conjugate(2, 2, 2), surface=True).name == "3d"
    peak = np.max([stats.gamma.pdf(b, 2, scale=0.5) * 2**b / np.e for b in np.linspace(0, 4, 999)])
    assert report.plot_prior(models.Conjugate(2, 2, 2)).collections[0].zmax == pytest.approx(peak, rel=0.02)


def test_the_command_compares_degrees_of_pooling(capsys):
    assert main(["repairs", "valve-seats"]) == 0
    printed = capsys.readouterr().out
    assert all(
        name in printed for name in ["pooled power law", "partly pooled power law", "separate power laws"]
    )
