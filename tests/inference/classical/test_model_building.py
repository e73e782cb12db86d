"""Maximum likelihood of families, covariates, modes and frailty, against R's survival and surpyval."""

import pytest

from priorzoo import data, inference, models

from helpers import reference

HEAT = {"scale": "arrhenius(celsius)"}
ENERGY = "scale_effect[arrhenius(celsius)]"
pytestmark = pytest.mark.filterwarnings("ignore:This is an extrapolation")


def lives(name, **columns):
    return data.read_lifetimes(reference("data", "tables", f"{name}.csv"), **columns)


def histories(name, covariate):
    return data.read_recurrences(reference("data", "tables", f"{name}.csv"), covariates=[covariate])


def assert_estimates(fit, log_likelihood, expected):
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=2e-5)
    assert fit.estimates[list(expected)].to_dict() == pytest.approx(expected, rel=2e-5)


@pytest.mark.parametrize(
    ("table", "model", "log_likelihood", "expected"),
    [
        (None, models.LogNormal(), -134.54965, {"scale": 25418.7, "sigma": 1.67959}),
        (None, models.LogLogistic(), -135.00837, {"scale": 21166.1, "shape": 1 / 0.880341}),
        (None, models.Gamma(), -135.13265, {"shape": 1.09485, "scale": 23399.8}),
        ("ball_bearing", models.Gamma(), -113.02982, {"shape": 4.02471, "scale": 17.9444}),
        ("turbine", models.LogNormal(), -190.73155, {"scale": 40.4436, "sigma": 0.719886}),
    ],
)
def test_families(table, model, log_likelihood, expected):
    fit = inference.mle(model, lives(table) if table else data.generator_fans())
    assert_estimates(fit, log_likelihood, expected)


def test_motor_insulation():
    fit = inference.mle(models.LogNormal(predictors=HEAT), data.motor_insulation())
    assert_estimates(fit, -148.53731, {ENERGY: 0.855258, "sigma": 0.596788})
    assert fit.standard_errors[ENERGY] == pytest.approx(0.0866, abs=5e-5)
    assert fit.quantile(0.1, at={"celsius": 130}) == pytest.approx(21_938, abs=1)


def test_device_a():
    fit = inference.mle(models.LogNormal(predictors=HEAT), lives("device_a", covariates=["celsius"]))
    assert_estimates(fit, -321.70278, {ENERGY: 0.627879, "sigma": 0.977823})
    assert fit.quantile(0.1, at={"celsius": 10}) == pytest.approx(60_536, abs=2)


def test_insulating_fluid():
    fit = inference.mle(models.Weibull(predictors={"scale": "log(kv)"}), lives("ifluid", covariates=["kv"]))
    assert_estimates(fit, -160.82020, {"scale_effect[log(kv)]": -17.8697, "shape": 1 / 1.19929})
    assert fit.quantile(0.1, at={"kv": 20}) == pytest.approx(8_711, abs=1)


def test_shock_absorbers():
    model = models.CompetingModes({"M1": models.Weibull(), "M2": models.Weibull()})
    fit = inference.mle(model, lives("shock_absorber", mode="mode"))
    expected = {"M1_shape": 3.38395, "M1_scale": 31205.8, "M2_shape": 2.82221, "M2_scale": 40865.9}
    assert_estimates(fit, -131.13412, expected)
    assert fit.failed_by_mode(20_000).to_numpy() == pytest.approx([0.185659, 0.113185], abs=2e-6)


def test_device_g():
    model = models.CompetingModes({"surge": models.Weibull(), "wearout": models.Weibull()})
    surge = {"surge_shape": 0.670993, "surge_scale": 449.469}
    wearout = {"wearout_shape": 4.33728, "wearout_scale": 340.384}
    assert_estimates(inference.mle(model, lives("device_g", mode="mode")), -148.52642, surge | wearout)


@pytest.mark.parametrize(
    ("frailty", "log_likelihood", "expected"),
    [
        (False, -535.97744, [1.25885, 323.357, -1.06253]),
        (True, -529.85583, [1.22134, 332.741, -1.03894, 0.871042]),
    ],
)
def test_infections(frailty, log_likelihood, expected):
    model = models.PowerLaw(predictors={"intensity": "treated"}, frailty=frailty)
    names = ["shape", "scale", "intensity_effect[treated]", "frailty_variance"]
    fit = inference.mle(model, histories("cgd", "treated"))
    assert_estimates(fit, log_likelihood, dict(zip(names, expected, strict=False)))


def test_a_frailty_on_its_boundary():
    model = models.PowerLaw(predictors={"intensity": "batch"}, frailty=True)
    fit = inference.mle(model, histories("braking_grids", "batch"))
    assert_estimates(fit, -345.36879, {"intensity_effect[batch]": 0.399584})
    low, high = fit.interval("frailty_variance")
    assert fit.estimates["frailty_variance"] < 1e-8 and low == 0 < high < 1
    assert fit.standard_errors.isna().tolist() == [False, False, False, True]
