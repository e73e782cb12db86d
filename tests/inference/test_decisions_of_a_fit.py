"""Forecasts by period, what is at risk, and contrasts, against closed forms and simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from priorzoo import data, inference, models, report

from helpers import Z

LIFE = stats.weibull_min(2, scale=40)
KNOWN = models.Weibull(priors={"shape": 2, "scale": 40})


def assert_like_simulation(table, counts, slack=1):
    """`counts` are simulated fleets by periods."""
    for prefix, drawn in [("", counts), ("total_", counts.cumsum(axis=1))]:
        error = drawn.std(axis=0) / np.sqrt(len(drawn))
        assert (
            abs(table[f"{prefix}mean"] - drawn.mean(axis=0)) <= Z * error + 0.005 * drawn.mean(axis=0)
        ).all()
        for name, level in [("lower", 0.05), ("upper", 0.95)]:
            assert (
                abs(table[prefix + name] - np.quantile(drawn, level, axis=0)) <= slack + 2.1 * Z * error
            ).all()


@pytest.mark.parametrize(("units", "drift"), [(30, 0.0), (1500, 0.5)])
def test_lives_with_sales_and_cover_are_as_simulated(units, drift):
    rng, sales = np.random.default_rng(0), np.array([units // 3, 0, units // 2, 7])
    ages, edges = rng.uniform(0, 30, units), np.array([0, 3, 6, 12, 30])
    fit = inference.fit(KNOWN, data.Lifetimes(ages, failed=0))
    table = fit.forecast_by_period(edges, additions=sales, retire_at=24, cost=5, drift=drift)
    age, delay = np.append(ages, np.zeros(sales.sum())), np.append(0 * ages, edges[:-1].repeat(sales))
    factor = rng.lognormal(-(drift**2) / 2, drift, (2000, 1))
    life = np.sqrt(age**2 + 40**2 * rng.exponential(size=(2000, len(age))) / factor)
    time = np.where(life <= 24, delay + life - age, np.inf)
    assert_like_simulation(table, np.diff([(time <= edge).sum(axis=1) for edge in edges], axis=0).T)
    assert table["total_cost_upper"].tolist() == (5 * table["total_upper"]).tolist()


def test_the_last_total_is_the_forecast_of_an_average():
    both = {"Weibull": models.Weibull(), "log-normal": models.LogNormal()}
    mixed = inference.average(
        {name: inference.fit(model, data.generator_fans()) for name, model in both.items()}
    )
    last, whole = mixed.forecast_by_period([0, 1000, 4000]).iloc[-1], mixed.forecast(4000)
    assert last["total_mean"] == pytest.approx(whole.mean(), rel=0.03)
    assert [last["total_lower"], last["total_upper"]] == pytest.approx(whole.interval(0.9), abs=1)
    assert mixed.at_risk(4000).eval(
        "probability * count" if "count" in mixed.at_risk(1) else "probability"
    ).sum() == pytest.approx(whole.mean(), rel=0.03)


def test_repairs_are_poisson_counts_of_the_mean_count():
    fleet = data.Recurrences([10, 18], system=["a", "b"], failed=0)
    fit = inference.fit(models.PowerLaw({"shape": 2, "scale": 5}), fleet)
    table = fit.forecast_by_period([0, 5, 10], additions=[3, 0], retire_at=20, drift=0)
    means = np.array([9 - 4 + 16 - 12.96 + 3, 16 - 9 + 9])
    assert table["mean"].tolist() == pytest.approx(means)
    assert table["total_upper"].tolist() == pytest.approx(stats.poisson(means.cumsum()).ppf(0.95), abs=1)
    worst = fit.at_risk(1, drift=0)
    assert worst["probability"].to_dict() == pytest.approx(
        {"b": -np.expm1(-37 / 25), "a": -np.expm1(-21 / 25)}
    )


def test_imperfect_repairs_are_as_simulated():
    """A repair that retains nothing renews the system."""
    model = models.ImperfectRepair(priors={"shape": 2, "scale": 40, "retained": 0})
    fit = inference.fit(model, data.Recurrences([50] * 5, system=range(5)))
    ages = LIFE.rvs((2000, 5, 30), random_state=0).cumsum(axis=2)
    counts = np.diff([(ages <= edge).sum(axis=(1, 2)) for edge in (0, 20, 100)], axis=0).T
    table = fit.forecast_by_period([0, 20, 100], drift=0)
    assert table["mean"].tolist() == pytest.approx(counts.mean(axis=0), abs=0.1)
    assert table["total_upper"].tolist() == pytest.approx(
        np.quantile(counts.cumsum(axis=1), 0.95, axis=0), abs=1
    )
    assert fit.at_risk(10, drift=0)["remaining"].tolist() == pytest.approx([LIFE.median()] * 5, rel=0.005)


def test_units_at_risk_have_their_ids_chances_and_remaining_lives():
    table = pd.DataFrame(
        {"Serial": ["007", "x", "y", "z"], "hours": [10, 35, 20, 30], "failed": [0, 0, 1, 0]}
    )
    fit = inference.fit(KNOWN, data.read_lifetimes(table))
    worst, ages = fit.at_risk(5, drift=0), np.array([35, 30, 10])
    assert list(worst.index) == ["x", "z", "007"]
    assert worst["probability"].tolist() == pytest.approx(1 - LIFE.sf(ages + 5) / LIFE.sf(ages))
    for name, level in [("remaining", 0.5), ("remaining_lower", 0.95), ("remaining_upper", 0.05)]:
        assert worst[name].tolist() == pytest.approx(LIFE.isf(level * LIFE.sf(ages)) - ages, rel=0.005)


def test_a_unit_of_a_given_age():
    fit = inference.fit(
        KNOWN,
        data.generator_fans().replaced(upper=np.full(len(data.generator_fans().upper), np.inf)),
        draws=100,
    )
    assert fit.cdf([20, 50], given=30)[0, 0].values == pytest.approx([0, 1 - LIFE.sf(50) / LIFE.sf(30)])
    assert float(fit.quantile(0.5, given=30)[0, 0]) == pytest.approx(LIFE.isf(LIFE.sf(30) / 2))
    assert float(fit.mean_life(given=30)[0, 0]) == pytest.approx(
        LIFE.expect(lb=30, conditional=True), rel=1e-5
    )


def test_contrasts_are_ratios_draw_by_draw():
    fit = inference.fit(models.LogNormal(predictors={"scale": "celsius"}), data.motor_insulation())
    contrast = fit.contrast({"celsius": 150}, {"celsius": 160})
    assert contrast.interval() == pytest.approx(
        np.quantile(np.exp(-10 * fit.posterior["scale_effect"]), [0.05, 0.95]), rel=1e-3
    )
    assert str(contrast).startswith(
        "A unit at celsius 150 lasts 1."
    ) and "longer with probability over 99%" in str(contrast)
    with pytest.raises(ValueError, match="groups are alike"):
        fit.contrast("a", "b")


def test_a_charts_cover_ends_its_returns():
    chart = {
        "Month": ["Jan", "Feb", "Mar"],
        "Shipped": [100] * 3,
        "Feb": [1, None, None],
        "Mar": [2, 1, None],
        "Apr": [3, 2, 1],
    }
    fit = inference.fit(KNOWN, data.read_warranty(pd.DataFrame(chart), warranty=4, cumulative=False))
    table = fit.forecast_by_period(range(6))
    assert (table["mean"] > 0).tolist() == [True] * 3 + [False] * 2
    assert len(report.plot(table).axes) == 2


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.at_risk(0), "horizon must be above zero"),
        (lambda fit: fit.forecast_by_period([0, 0]), "rising times"),
        (lambda fit: fit.forecast_by_period(12), "give range"),
        (lambda fit: fit.forecast_by_period([0, 1, 2], additions=[5, -1]), "zero or more"),
        (lambda fit: fit.forecast_by_period([0, 1, 2], additions=[5, 1, 1]), "each of the 2 periods"),
        (lambda fit: fit.forecast_by_period([0, 1], cost=-3), "cost is that of one failure"),
        (lambda fit: fit.cdf(5, given=-1), "given must be"),
    ],
)
def test_impossible_requests_are_refused(ask, message):
    with pytest.raises(ValueError, match=message):
        ask(inference.fit(KNOWN, data.Lifetimes([5], failed=0), draws=100))


def test_periods_and_risks_share_the_forecasts_doubt_about_the_prior():
    ages = 100 * np.random.default_rng(0).weibull(1.5, 300)
    fit = inference.fit(models.SplineHazard(), data.Lifetimes(np.minimum(ages, 40), failed=ages < 40))
    for ask in (fit.forecast, fit.at_risk, lambda horizon: fit.forecast_by_period([0, horizon])):
        with pytest.warns(UserWarning, match="mostly from the prior"):
            ask(40)
