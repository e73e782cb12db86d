"""Paths of wear, against quadrature, published estimates and known truth."""

import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import integrate, special, stats

from priorzoo import data, inference, models, report
from priorzoo.inference.engines.settings import Settings
from priorzoo.models.degradation.marginal import OwnWear

from helpers import Z, assert_mean, reference

TREADS = pd.DataFrame({"tyre": list("aaabbb"), "km": [0, 5, 9] * 2, "tread": [8, 7.1, 6.4, 8, 7.0, 6.1]})


@pytest.fixture(scope="module")
def lasers():
    return inference.fit(models.DegradationPath(10), data.lasers())


@pytest.mark.parametrize("noise", [0.01, 0.3, 1.0, 3.0, 30.0])
@pytest.mark.parametrize("spread", [0.05, 0.4, 1.2])
def test_the_marginal_likelihood_is_that_of_quadrature(noise, spread):
    ages, rng = np.array([1.0, 2, 3, 4]), np.random.default_rng(0)
    readings = (
        100
        - rng.lognormal(0, spread, (6, 1)) * ages
        + rng.normal(0, noise, (6, 4))
        + rng.normal(0, 0.5, (6, 1))
    )
    wear = data.Degradation(np.tile(ages, 6), readings.ravel(), serial=np.arange(24) // 4)
    values = {"rate_typical": 1.0, "rate_spread": spread, "noise": noise, "start": 100.0, "start_spread": 0.5}
    found = OwnWear.of(models.DegradationPath(-500).bind(wear).observed, values).log_likelihood()
    scores, errors = np.linspace(-9, 6, 60_001), stats.multivariate_normal(cov=noise**2 * np.eye(4) + 0.25)
    densities = [errors.pdf(row - 100 + np.exp(spread * scores)[:, None] * ages) for row in readings]
    assert found == pytest.approx(
        np.log(integrate.trapezoid(densities * stats.norm.pdf(scores), scores)), abs=0.01
    )


def test_the_lasers_are_near_the_published_fit_with_normal_slopes(lasers):
    estimate = inference.mle(models.DegradationPath(10), data.lasers())
    typical, spread, noise = estimate.estimates
    slopes = stats.lognorm(spread, scale=typical)
    assert noise == pytest.approx(0.205433, rel=1e-4)  # With the zeros at hour 0, it would be 0.1989.
    assert [slopes.mean(), slopes.std()] == pytest.approx([2.046652e-3, 4.464358e-4], rel=0.06)
    assert estimate.log_likelihood > -6.407298
    for fit in (estimate, lasers):
        assert float(fit.quantile(0.1).median()) == pytest.approx(3819, rel=0.03)
        assert float(fit.cdf(5000).median()) == pytest.approx(0.542, abs=0.05)


def test_a_units_remaining_life_comes_from_its_own_readings(lasers):
    table, readings = lasers.at_risk(1000, drift=0), data.lasers().to_frame()
    slopes = readings.groupby("serial")[["time", "value"]].apply(
        lambda own: own["value"] @ own["time"] / (own["time"] ** 2).sum()
    )
    assert set(table.index) == set(readings.query("time == 4000 and value < 10")["serial"])
    assert (table["remaining"] + 4000).tolist() == pytest.approx(
        (10 / slopes[table.index]).tolist(), rel=0.01
    )
    assert lasers.forecast(1000, drift=0).mean() == pytest.approx(table["probability"].sum(), abs=0.05)


def test_the_learnt_drift_widens_the_bands_of_lasers_cut_halfway():
    whole = data.lasers()
    fit, last = inference.fit(models.DegradationPath(10), whole.select(until=2000)), whole.value[whole.lasts]
    bands = [fit.readings(4000, drift=drift).quantile([0.05, 0.95], ["chain", "draw"]) for drift in (0, None)]
    steady, drifting = (int(((low < last) & (last < high)).sum()) for low, high in bands)
    assert steady < stats.binom(15, 0.9).ppf(0.01) <= drifting


@pytest.mark.slow
def test_the_alloys_paths_give_the_lives_of_its_crossings():
    cracks = data.read_degradation(reference("data", "tables", "alloy_a.csv"))
    fits = {
        form: inference.fit(models.DegradationPath(1.6, form), cracks)
        for form in ("linear", "power", "exponential")
    }
    crossings = inference.mle(models.Weibull(), fits["power"].answering.data)
    assert [*crossings.estimates, crossings.log_likelihood] == pytest.approx(
        [10.1565, 121377, -139.493305], rel=1e-5
    )
    low, high = inference.average(fits).quantile([0.1, 0.5]).quantile([0.005, 0.995], ["chain", "draw"])
    assert ((low < crossings.quantile([0.1, 0.5])) & (crossings.quantile([0.1, 0.5]) < high)).all()


@pytest.mark.slow
def test_falling_paths_with_groups_and_stress_are_recovered(tmp_path):
    unit = np.arange(240) // 4
    like = data.Degradation(
        np.tile([1, 2, 3, 4], 60),
        np.full(240, 100.0),
        serial=unit,
        group=unit % 2,
        covariates={"heat": unit % 3},
    )
    model = models.DegradationPath(70, "exponential", varying="rate", predictors={"rate": "heat"})
    truth = {
        "rate_spread": 0.2,
        "noise": 0.01,
        "start": 100,
        "start_spread": 0.02,
        "rate_effect": [0.5],
        "group_rate": np.array([0.04, 0.08]),
    }
    fit = inference.fit(model, model.simulate(like, truth | {"rate_typical": 0.05, "group_spread": 0.3}))
    for name, value in truth.items():
        draws = fit.posterior[name]
        assert (abs(draws.mean(["chain", "draw"]) - value) < Z * draws.std(["chain", "draw"])).all(), name
    low, high = fit.contrast(0, 1, at={"heat": 1}).interval(0.999)
    assert low < 2 < high
    assert float(fit.quantile(0.5, group=0, at={"heat": 1}).median()) == pytest.approx(
        np.log(100 / 70) / 0.04, rel=0.15
    )
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(inference.load(tmp_path / "fit.nc").at_risk(2), fit.at_risk(2))
    report.html(fit, tmp_path / "page.html")
    assert "reached the threshold" in (tmp_path / "page.html").read_text()


def test_long_and_wide_tables_are_read_alike():
    long = data.read_degradation(TREADS, serial="tyre")
    wide = TREADS.pivot(index="km", columns="tyre", values="tread").reset_index()
    assert long == data.read_degradation(wide, wide=True) == data.read_degradation(long.to_frame())
    assert (long.unit, long.value.tolist()) == ("km", TREADS["tread"].tolist())
    with pytest.raises(data.DataError, match="any of 'a', 'b' could be the reading.* wide=True"):
        data.read_degradation(wide)
    with pytest.raises(data.DataError, match="several readings at this age"):
        data.read_degradation(TREADS)
    with pytest.raises(data.DataError, match="row 4 .*in unit b, the reading is missing"):
        data.read_degradation(TREADS.assign(tread=[8, 7, 6, 8, None, 6]), serial="tyre")


def test_a_threshold_on_the_wrong_side_is_refused():
    with pytest.raises(data.DataError, match="9 is never approached.* unit b reads 6.1 at age 9"):
        inference.fit(models.DegradationPath(9), data.read_degradation(TREADS, serial="tyre"))
    with pytest.raises(data.DataError, match="stays above 0, and unit 101 reads 0 at age 0"):
        inference.fit(models.DegradationPath(10, "exponential"), data.lasers())


def test_the_plot_has_each_path_and_the_threshold(lasers):
    ax = report.plot_paths(lasers, serial=[101, 102])
    assert len(ax.collections) == 2 and list(ax.lines[-1].get_ydata()) == [10, 10]


class NarrowGroups(models.DegradationPath):
    """The groups' rates lie within 30% of the typical one, whatever `group_spread` says."""

    def numpyro_model(self, readings, priors):
        values = {name: numpyro.sample(name, priors[name]) for name in self.parameters}
        with numpyro.plate("group", readings.n_groups):
            factor = numpyro.sample("factor", dist.Uniform(0.7, 1.3))
            values["group_rate"] = numpyro.deterministic("group_rate", factor * values["rate_typical"])
        self.numpyro_readings(readings, values)


class Copied(models.DegradationPath):
    def numpyro_model(self, readings, priors):
        self.numpyro_readings(
            readings, {name: numpyro.sample(name, priors[name]) for name in self.parameters}
        )


@pytest.mark.slow
def test_a_copied_declaration_has_the_original_answers(lasers):
    copy = inference.fit(Copied(10), data.lasers(), seed=1)
    assert_mean(copy.quantile(0.1), float(lasers.quantile(0.1).mean()))
    assert copy.loo().elpd == pytest.approx(lasers.loo().elpd, abs=0.5)
    assert copy.forecast(1000).mean() == pytest.approx(lasers.forecast(1000).mean(), rel=0.05)


@pytest.mark.slow
def test_a_new_group_of_a_variant_is_drawn_from_its_declaration():
    table = data.lasers().to_frame()
    grouped = data.Degradation(
        table["time"], table["value"], serial=table["serial"], group=table["serial"].astype(int) % 3
    )
    fit = inference.fit(NarrowGroups(10, varying="rate"), grouped)
    factor = 10 / fit.posterior["rate_typical"] / fit.quantile(0.5, population="new")
    assert stats.kstest(np.ravel(factor), stats.uniform(0.7, 0.6).cdf).pvalue > 1e-3
    assert fit.model.simulate(grouped).groups == grouped.groups
    assert "rate_typical" in inference.sensitivity(fit).index


@pytest.mark.slow
@pytest.mark.parametrize("varying", [(), "rate"])
def test_a_group_is_scored_as_by_a_refit_without_it(varying):
    table = data.lasers().to_frame()
    grouped = data.Degradation(
        table["time"], table["value"], serial=table["serial"], group=table["serial"].astype(int) % 5
    )
    fit = inference.fit(models.DegradationPath(10, varying=varying), grouped)
    is_held = grouped.group == 2
    refit = fit.scorer.without(1 * is_held, Settings(2000, seed=1))
    joint = refit.log_likelihood(np.flatnonzero(is_held)).sum(axis=1)
    exact = special.logsumexp(joint) - np.log(len(joint))
    assert fit.loo(by="group").pointwise["elpd"].iloc[2] == pytest.approx(exact, abs=0.1)


def test_a_variant_that_changes_the_law_of_the_units_is_refused():
    class Wider(models.DegradationPath):
        def numpyro_model(self, readings, priors):
            values = {name: numpyro.sample(name, priors[name]) for name in self.parameters}
            self.numpyro_readings(readings, values | {"rate_spread": 2 * values["rate_spread"]})

    with pytest.raises(ValueError, match="changes how 'rate' depends"):
        inference.fit(Wider(10), data.lasers())

    class Grouped(Copied):
        def numpyro_model(self, readings, priors):
            values = {name: numpyro.sample(name, priors[name]) for name in self.parameters}
            values["group_rate"] = numpyro.sample("group_rate", dist.LogNormal().expand([readings.n_groups]))
            self.numpyro_readings(readings, values)

    with pytest.raises(ValueError, match="'group_rate' by group if, and only if, varying='rate'"):
        inference.fit(Grouped(10), data.lasers())
