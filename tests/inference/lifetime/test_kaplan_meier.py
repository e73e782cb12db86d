import numpy as np
import pytest
from scipy import optimize, stats

from priorzoo import data, inference, models, report
from priorzoo.inference.classical.turnbull import turnbull

from helpers import reference

pytestmark = pytest.mark.quick


def test_against_scipy():
    fans = data.generator_fans()
    table = inference.kaplan_meier(fans)
    theirs = stats.ecdf(stats.CensoredData.right_censored(fans.time, ~fans.failed)).cdf
    assert table["cdf"].tolist() == pytest.approx(theirs.evaluate(table["time"]))
    upper = theirs.confidence_interval(0.95).high.evaluate(table["time"])
    assert (table["cdf"] + 1.959964 * table["se"]).tolist() == pytest.approx(upper)
    assert ((table["lower"] > 0) & (table["lower"] < table["cdf"]) & (table["cdf"] < table["upper"])).all()


def test_entry_ages_and_the_truncation_adjustment():
    lives = data.Lifetimes([4, 6, 9, 9], failed=[1, 1, 1, 0], entry=[2, 2, 4, 3], count=[1, 1, 1, 2])
    table = inference.kaplan_meier(lives)
    assert table["at_risk"].tolist() == [4, 4, 3]
    assert table["cdf"].tolist() == pytest.approx([1 / 4, 1 - 9 / 16, 1 - 9 / 24])
    fit = inference.fit(models.Weibull(), lives)
    before = np.median(stats.weibull_min.cdf(2, fit.posterior["shape"], scale=fit.posterior["scale"]))
    assert inference.kaplan_meier(lives, fit=fit)["cdf"].tolist() == pytest.approx(
        before + (1 - before) * table["cdf"]
    )


def test_estimates_that_mislead_are_mentioned():
    with pytest.warns(UserWarning, match="before others entered"):
        inference.kaplan_meier(data.Lifetimes([2, 9], entry=[0, 5]))


def test_one_inspection_each_gives_the_isotonic_regression():
    rng = np.random.default_rng(0)
    age = np.sort(rng.uniform(1, 100, 400))
    failed = 50 * rng.weibull(2, 400) < age
    lives = data.Lifetimes(lower=np.where(failed, 0, age), upper=np.where(failed, age, np.inf))
    table = inference.kaplan_meier(lives)
    steps = np.append(0, table["cdf"])[np.searchsorted(table["time"], age, side="right")]
    assert steps == pytest.approx(optimize.isotonic_regression(failed).x, abs=1e-4)
    assert table["failures"].sum() == pytest.approx(failed.sum(), rel=1e-4)


def test_the_plot_of_the_turbine_wheels_has_turnbulls_points():
    fit = inference.fit(models.Weibull(), data.read_lifetimes(reference("data", "tables", "turbine.csv")))
    ages, points = report.plot_probability(fit).lines[-1].get_data()
    # 9 of 39 had cracked at 30, and 6 of 13 at 34.
    assert dict(zip(ages, points, strict=True))[34] == pytest.approx(6 / 13, abs=1e-4)


def test_turnbull_with_late_entry_is_where_his_own_iteration_settles():
    rng = np.random.default_rng(1)
    entry = rng.integers(0, 3, 300) * 1.0
    life, step = entry + rng.gamma(2, 2, 300), rng.integers(1, 4, 300)
    lower = np.minimum(entry + (life - entry) // step * step, 8)
    upper = np.where(lower < 8, lower + step, np.inf)
    ages = np.arange(1, 13)
    holds, seen = (ages > lower[:, None]) & (ages <= upper[:, None]), ages > entry[:, None]
    mass = np.full(12, 1 / 12)
    for _ in range(5000):
        mass *= (1 / (holds @ mass)) @ holds + (1 / (seen @ mass)) @ ~seen
        mass /= mass.sum()
    table = inference.kaplan_meier(data.Lifetimes(lower=lower, upper=upper, entry=entry)).query("time <= 8")
    assert table["cdf"].tolist() == pytest.approx(mass.cumsum()[table["time"].astype(int) - 1], abs=1e-3)


def test_turnbull_has_greenwoods_errors_where_the_times_are_exact():
    fans = data.generator_fans()
    steps, table = turnbull(fans), inference.kaplan_meier(fans)
    assert steps.at_risk == pytest.approx(table["at_risk"], rel=1e-4)
    assert np.sqrt(steps.variance) * (1 - table["cdf"].to_numpy()) == pytest.approx(table["se"], rel=1e-4)


def test_units_inspected_once_are_simulated_so():
    once = data.Lifetimes(lower=[0, 5, 0, 9], upper=[5, None, 9, None], count=[30, 70, 60, 40])
    again = models.Weibull().simulate(once, {"shape": 2, "scale": 8})
    assert not again.lower[again.failed].any()
    assert [again.count[again.time == age].sum() for age in (5, 9)] == [100, 100]
