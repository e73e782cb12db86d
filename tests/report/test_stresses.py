"""`--predictors`, `--at` and `--mode`, and the plots that go with them."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import special

from priorzoo import data, inference, models, report
from priorzoo.report.cli import main

from helpers import reference

pytestmark = pytest.mark.slow

HEAT = ["lifetimes", "motors", "--predictors", "arrhenius(celsius)"]


def said(capsys, *arguments):
    assert main(list(map(str, arguments))) == 0
    return " ".join(capsys.readouterr().out.split())


def test_the_motors_at_their_use_condition(capsys, tmp_path):
    """By maximum likelihood, B10 at 130 is 21,938 hours, and 10 degrees at 180 take 38% off."""
    text = said(capsys, *HEAT, "--at", "celsius=130", "--report", tmp_path / "page.html")
    assert (
        "celsius 130 lies outside the data, 150 to 220" in text
        and "<img" in (tmp_path / "page.html").read_text()
    )
    assert any(f"each 10 degrees more shortens life by {share}%" in text for share in range(36, 40))
    facts = json.loads(said(capsys, *HEAT, "--at", "celsius=130", "--json"))
    assert facts["b10"]["median"] == pytest.approx(21_938, rel=0.1) and not facts["warnings"]


def test_without_a_use_condition_the_answer_says_where_it_is(capsys):
    text = said(capsys, *HEAT)
    assert "units at celsius 170 fail" in text and "with --at" in text and "extrapolation" not in text


def test_each_kind_of_term_is_put_into_words(capsys, tmp_path):
    rng = np.random.default_rng(0)
    columns = {
        "volts": rng.uniform(1, 9, 400),
        "lot": rng.choice(["a", "b"], 400),
        "noise": rng.normal(size=400),
    }
    life = 100 / columns["volts"] * np.where(columns["lot"] == "b", 1.5, 1.0) * rng.weibull(8, 400)
    pd.DataFrame({"hours": life, "failed": 1, **columns}).to_csv(tmp_path / "test.csv", index=False)
    text = said(capsys, "lifetimes", tmp_path / "test.csv", "--predictors", "log(volts) + lot + noise")
    assert any(f"Each doubling of volts shortens life by {share}%" in text for share in (49, 50, 51))
    assert any(f"lot from a to b lengthens life by {share}%" in text for share in range(45, 56))
    assert "of noise has no clear effect" in text


def stressed(tmp_path, median_life):
    """Twenty units of each lot at 10, 20 and 30 volts, with the same scatter at every setting."""
    volts, lot = np.repeat([10, 20, 30], 40), np.tile(np.repeat(["a", "b"], 20), 3)
    life = median_life(volts, lot) * np.tile(np.random.default_rng(0).lognormal(0, 0.3, 20), 6)
    pd.DataFrame({"hours": life, "failed": 1, "volts": volts, "lot": lot}).to_csv(tmp_path / "test.csv")
    return ["lifetimes", tmp_path / "test.csv", "--predictors"]


def test_a_straight_line_through_a_peak_is_rejected_and_a_curve_is_told_in_two_parts(capsys, tmp_path):
    command = stressed(tmp_path, lambda volts, lot: np.where(volts == 20, 800, 200))
    [warning] = json.loads(said(capsys, *command, "volts", "--json"))["warnings"]
    assert "The formula fits badly" in warning and "I(x**2)" in warning
    text = said(capsys, *command, "volts + I(volts**2)")
    assert "from 10 to 20 multiplies life by" in text and "from 20 to 30 shortens life by 7" in text
    assert "formula fits badly" not in text


def test_a_curve_is_split_at_its_peak(capsys, tmp_path):
    command = stressed(tmp_path, lambda volts, lot: 800 * np.exp(-0.02 * (volts - 15) ** 2))
    text = said(capsys, *command, "volts + I(volts**2)")
    assert "from 10 to 15 lengthens life by 6" in text and "from 15 to 30 shortens life" in text


def lives_at(levels, median_life):
    """Twenty units at each level of x, with the same scatter at every one."""
    x = np.repeat(levels, 20)
    life = median_life(x) * np.tile(np.random.default_rng(0).lognormal(0, 0.3, 20), len(levels))
    return data.Lifetimes(life, covariates={"x": x})


def stretches(capsys, tmp_path, lives, formula):
    pd.DataFrame({"hours": lives.time, "failed": 1, "x": lives.covariates["x"]}).to_csv(tmp_path / "x.csv")
    facts = json.loads(said(capsys, "lifetimes", tmp_path / "x.csv", "--predictors", formula, "--json"))
    return [(each["from"], each["to"]) for each in facts["effects"]]


def test_a_peak_near_the_start_of_a_wide_range_is_found(capsys, tmp_path):
    lives = lives_at([1, 5, 30, 200, 1000], lambda x: 800 * np.exp(-0.25 * np.log(x / 5) ** 2))
    (low, peak), (_, high) = stretches(capsys, tmp_path, lives, "log(x) + I(log(x)**2)")
    assert (low, high) == (1, 1000) and peak == pytest.approx(5, rel=0.25)


def test_a_parabola_turns_once_however_flat(capsys, tmp_path):
    lives = lives_at([1, 2, 3, 4, 5], lambda x: 800 + 0 * x)
    assert len(stretches(capsys, tmp_path, lives, "x + I(x**2)")) == 2


def test_a_peak_inside_a_function_is_found(capsys, tmp_path):
    lives = lives_at([-2, -1, 0, 1, 2], lambda x: 800 / (x**2 + 1))
    assert stretches(capsys, tmp_path, lives, "log(x**2 + 1)") == [(-2, 0), (0, 2)]


def test_a_wide_log_axis_labels_every_decade():
    lives = lives_at([1, 10, 100, 1000], lambda x: 800 / np.sqrt(x))
    ax = report.plot_stress(inference.fit(models.LogNormal(predictors={"scale": "log(x)"}), lives))
    assert {1, 10, 100, 1000} <= set(ax.get_xticks())


def test_coded_levels_are_neither_pooled_nor_interpolated():
    lives = lives_at([1, 2, 3, 4, 5, 6], lambda x: 400 * (1 + x % 2))
    fit = inference.fit(models.LogNormal(predictors={"scale": "C(x)"}), lives)
    labels = report.plot_probability(fit).get_legend_handles_labels()[1]
    assert set(labels) == {"x 1", "x 2", "x 3", "x 4", "x 5", "1 other"}
    with pytest.raises(data.DataError, match=r"whose x is 2\.5.*They hold: 1, 2, 3"):
        fit.quantile(0.1, at={"x": 2.5})


def test_a_reversal_is_told_among_many_levels(capsys, tmp_path):
    volts, lot = np.tile([10, 20, 30], 80), np.repeat(list("ABCD"), 60)
    life = np.where(lot == "D", 1.4, 0.4) ** (volts / 10) * np.random.default_rng(0).lognormal(7, 0.3, 240)
    pd.DataFrame({"hours": life, "failed": 1, "volts": volts, "lot": lot}).to_csv(tmp_path / "test.csv")
    text = said(capsys, "lifetimes", tmp_path / "test.csv", "--predictors", "volts * lot")
    assert "where lot is D, lengthens life" in text


def test_an_interaction_is_missed_aloud_or_told_for_each_level(capsys, tmp_path):
    command = stressed(tmp_path, lambda volts, lot: 500 * np.where(lot == "a", 0.6, 1.5) ** (volts / 10))
    assert "The formula fits badly" in said(capsys, *command, "volts + lot")
    text = said(capsys, *command, "volts * lot")
    assert "where lot is a, shortens life" in text and "where lot is b, lengthens life" in text
    assert "no sign of a wrong formula" in text


def test_the_level_that_matters_is_named_among_many(capsys, tmp_path):
    supplier, coated = np.repeat(list("ABCDEFG"), 12), np.arange(84) % 2 == 1
    life = np.where(supplier == "G", 10, 100) * np.random.default_rng(0).weibull(4, 84)
    table = pd.DataFrame({"hours": life, "failed": 1, "supplier": supplier, "coated": coated})
    table.to_csv(tmp_path / "lots.csv", index=False)
    options = ["--predictors", "supplier + coated", "--at", "supplier=A,coated=True"]
    assert "from A to G shortens life" in said(capsys, "lifetimes", tmp_path / "lots.csv", *options)


def test_a_treatment_lowers_the_rate_of_repairs(capsys, tmp_path):
    design = data.Recurrences(
        np.full(24, 10.0), system=np.arange(24), failed=0, covariates={"oiled": np.arange(24) % 2}
    )
    fleet = models.ConstantRate(predictors={"intensity": "oiled"}).simulate(
        design, {"rate": 1.0, "intensity_effect": np.log(0.3)}
    )
    fleet.to_frame().to_csv(tmp_path / "fleet.csv", index=False)
    options = ["--predictors", "oiled", "--at", "oiled=1", "--horizon", 10, "--json"]
    facts = json.loads(said(capsys, "repairs", tmp_path / "fleet.csv", *options))
    factor, new = facts["effects"][0]["factor"], facts["new_system"]
    assert factor["lower"] < 0.3 < factor["upper"] < 0.6 and new["lower"] <= 3 <= new["upper"] < 10


def test_the_modes_of_a_device(capsys):
    text = said(capsys, "lifetimes", reference("data", "tables", "device_g.csv"), "--mode", "mode")
    assert "Removing surge would do most" in text and "Failure modes" in text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--at", "celsius=130"], "give that too"),
        (["--predictors", "celsius", "--at", "volts=1"], "--at celsius=VALUE"),
        (["--predictors", "celsius", "--at", "celsius=hot"], "must be a number"),
        (["--predictors", "volts"], "needs the covariate volts"),
        (["--predictors", "exec('1')"], "may hold only"),
    ],
)
def test_a_bad_question_is_refused(capsys, arguments, message):
    assert main(["lifetimes", "motors", *arguments]) == 2
    assert message in capsys.readouterr().err


def test_the_plots_show_each_stress_on_the_familys_paper():
    fit = inference.fit(models.LogNormal(predictors={"scale": "arrhenius(celsius)"}), data.motor_insulation())
    paper = report.plot_probability(fit, at={"celsius": 160})
    names = [text.get_text() for text in paper.get_legend().get_texts()]
    assert names == ["At celsius 160", *(f"celsius {each}" for each in (150, 170, 190, 220))]
    assert paper.yaxis.get_transform().transform([0.1, 0.7]) == pytest.approx(special.ndtri([0.1, 0.7]))
    use = next(
        line for line in report.plot_stress(fit, at={"celsius": 160}).lines if "at 160" in line.get_label()
    )
    assert use.get_ydata()[0] == pytest.approx(np.median(fit.quantile(0.1, at={"celsius": 160})), rel=1e-3)


def coated(tmp_path, lives_by_coat):
    """Thirty units of each coat, watched for 1,200 hours."""
    coat = np.repeat(list(lives_by_coat), 30)
    life = np.repeat(list(lives_by_coat.values()), 30) * np.random.default_rng(0).weibull(2, len(coat))
    table = pd.DataFrame({"hours": life.clip(max=1200), "failed": 1 * (life < 1200), "coat": coat})
    table.to_csv(tmp_path / "coats.csv", index=False)
    return tmp_path / "coats.csv"


def test_the_effect_of_a_level_without_a_failure_is_put_down_to_the_prior(capsys, tmp_path):
    arguments = ["lifetimes", coated(tmp_path, {"p": 700, "q": 1400, "r": 1e6}), "--predictors", "coat"]
    sentences, _, table = said(capsys, *arguments).partition("The B10 life at settings")
    assert sentences.count("mostly from the prior") == table.count("mostly from the prior") == 1
    effects = json.loads(said(capsys, *arguments, "--json"))["effects"]
    assert [(each["to"], each["mostly_prior"]) for each in effects] == [("q", False), ("r", True)]


def test_a_bound_without_failures_is_not_passed_off_as_one_for_a_setting(capsys, tmp_path):
    arguments = ["lifetimes", coated(tmp_path, {"p": 1e6, "q": 1e6}), "--predictors", "coat", "--json"]
    [warning] = json.loads(said(capsys, *arguments, "--at", "coat=q"))["warnings"]
    assert "--predictors and --at were not used" in warning


def test_the_shares_of_modes_name_their_setting_and_unknown_is_no_mode(capsys, tmp_path):
    rng = np.random.default_rng(0)
    cause = rng.choice(["shock", "wear", "Unknown"], 40)
    table = pd.DataFrame({"hours": 100 * rng.weibull(2, 40), "cause": cause, "volts": np.tile([1, 2], 20)})
    table.to_csv(tmp_path / "modes.csv", index=False)
    options = ["--mode", "cause", "--predictors", "volts", "--at", "volts=2"]
    text = said(capsys, "lifetimes", tmp_path / "modes.csv", *options)
    assert "If units where volts is 2 ran until" in text and "Failure modes of units where volts is 2" in text
    assert "40 failures" in text and "Unknown" not in text


def test_the_stress_plot_sets_apart_the_units_at_other_settings():
    covariates = pd.DataFrame({"load": np.arange(1.0, 21), "lot": np.tile(["x", "y"], 10)})
    lives = data.Lifetimes(100 * np.random.default_rng(0).weibull(3, 20), covariates=covariates)
    fit = inference.fit(models.Weibull(predictors={"scale": "load + lot"}), lives)
    loads = {line.get_label(): list(line.get_xdata()) for line in report.plot_stress(fit, "load").lines}
    assert loads["Failed"] == list(range(1, 21, 2))
    assert loads["Failed, other settings"] == list(range(2, 21, 2))


def test_modes_coded_as_numbers_keep_their_points():
    lives = data.Lifetimes([2, 3, 5, 8, 13, 21], failed=[1] * 5 + [0], mode=[1.0, 2.0, 1.0, 1.0, 2.0, np.nan])
    fit = inference.fit(models.CompetingModes({mode: models.Weibull() for mode in lives.modes}), lives)
    points = [line for line in report.plot_probability(fit).lines if line.get_linestyle() == "None"]
    assert [len(line.get_xdata()) for line in points] == [5, 3, 2]
