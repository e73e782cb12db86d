"""The command advises no more than the data support."""

import json
import re

import numpy as np
import pytest
from scipy import stats

from priorzoo import data, inference, models
from priorzoo.report.cli import main
from priorzoo.report.commands import candidates, lifetimes
from priorzoo.report.commands.answer import Question
from priorzoo.report.wording import Estimate

pytestmark = pytest.mark.slow


def evenly(law, units, ends):
    """Lives at the law's quantiles, each watched to one of the `ends` in turn."""
    life, end = law.ppf((np.arange(units) + 0.5) / units), np.resize(ends, units)
    return np.minimum(life, end), life <= end


EARLY_FAILURES = data.Lifetimes(
    [*stats.weibull_min(0.5, scale=30).ppf((np.arange(28) + 0.5) / 28), 1370],
    failed=[1] * 28 + [0],
    count=[1] * 28 + [4000],
)


@pytest.fixture
def say(tmp_path, capsys):
    def say(lives, *flags):
        lives.to_frame().to_csv(tmp_path / "data.csv", index=False)
        assert main(["lifetimes", str(tmp_path / "data.csv"), *map(str, flags)]) == 0
        printed = capsys.readouterr().out
        return json.loads(printed) if "--json" in flags else " ".join(printed.split())

    return say


def test_a_group_that_wears_out_gets_its_own_shape_and_spares():
    wearing, ends = stats.weibull_min(4, scale=1800), [900, 1200, 1100]
    steady, worn = evenly(stats.expon(scale=40_000), 500, ends), evenly(wearing, 130, ends)
    time, failed = np.hstack([steady, worn])
    lives = data.Lifetimes(time, failed=failed, group=["A"] * 500 + ["D"] * 130)
    question = Question(horizon=500)
    weibulls = {name: model for name, model in candidates.for_lives(lives, question).items() if "Wei" in name}
    answer = lifetimes.answer(
        {name: inference.fit(model, lives) for name, model in weibulls.items()}, question
    )
    ages = worn[0][~worn[1]]
    truth = -np.expm1(wearing.logsf(ages + 500) - wearing.logsf(ages)).sum()
    [own] = [row for row in answer.facts["groups"] if row["group"] == "D"]
    assert own["forecast"].lower < truth < own["spares"]
    assert own["forecast"].median == pytest.approx(truth, rel=0.35)
    assert "group A" in answer.sentences[0] and "average group" not in " ".join(answer.sentences)


@pytest.mark.parametrize("horizon", [3000, 8760])
def test_a_wear_out_that_nobody_saw_asks_for_no_spares(say, horizon):
    text = say(EARLY_FAILURES, "--horizon", horizon)
    assert int(re.search(r"A stock of ([\d,]+) spare|No spare", text)[1] or 0) < 10
    assert "cannot exclude a wear-out beyond it" in text


def test_a_wear_out_that_has_begun_keeps_its_model(say):
    ages = [*EARLY_FAILURES.time[:-1], 1150, 1260, 1310, 1340, 1360, 1370]
    lives = data.Lifetimes(ages, failed=[1] * 33 + [0], count=[1] * 33 + [4000])
    facts = say(lives, "--horizon", 200, "--json")
    assert facts["best"] == "GLFP" and facts["spares"] > 5


def test_an_average_leaves_out_the_forecast_that_a_default_prior_decides():
    fits = {
        type(model).__name__: inference.fit(model, EARLY_FAILURES) for model in (models.LFP(), models.GLFP())
    }
    with pytest.warns(UserWarning) as caught:
        spares = inference.average(fits).spares(8760)
    assert spares == fits["LFP"].spares(8760) < 10
    assert any("leaves out 'GLFP'" in str(each.message) for each in caught)


def test_spares_that_every_prior_decides_are_not_advised(say):
    lives = data.Lifetimes(lower=[0, 1000], upper=[1000, np.inf], count=[3, 197])
    assert say(lives, "--horizon", 5000, "--json")["spares"] is None
    assert "No stock of spares is advised" in say(lives, "--horizon", 5000)


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--group celsius",
        "--predictors arrhenius(celsius)",
        "--predictors arrhenius(celsius) --at celsius=30",
    ],
)
def test_specimens_get_no_spares(say, flags):
    text = say(data.motor_insulation(), *flags.split())
    assert "no spares are advised" in text and "A stock of" not in text


def test_a_fleet_with_a_covariate_is_no_test(say):
    time, failed = evenly(stats.weibull_min(2, scale=1000), 40, [500, 700, 900])
    motors = data.motor_insulation().covariates
    lives = data.Lifetimes(time, failed=failed, covariates=motors.sample(frac=1, random_state=0))
    assert say(lives, "--predictors", "arrhenius(celsius)", "--json")["spares"] > 0


@pytest.mark.parametrize(
    ("ages", "quoted"),
    [
        ([3e4, 2e4, 9e4], [3e4, 2e4, 9e4]),
        ([9e4, 2e4, 5e9], [9e4, 2e4, np.inf]),
        ([3e10, 1e10, 9e10], [np.inf, 1000 * 8766, np.inf]),
    ],
)
def test_an_age_beyond_all_meaning_is_no_number(ages, quoted):
    found = Estimate(*ages).quotable(data.generator_fans())
    assert [found.median, found.lower, found.upper] == pytest.approx(quoted)


def test_failures_at_one_age_cannot_tell_a_shape(tmp_path, capsys):
    (tmp_path / "tied.csv").write_text("hours,failed\n" + "500,1\n" * 10)
    assert main(["lifetimes", str(tmp_path / "tied.csv")]) == 2
    assert "the shape cannot be told" in capsys.readouterr().err
    with pytest.warns(UserWarning, match="If the tied ages are inspections"):
        inference.fit(
            models.Weibull(priors={"shape": models.lognormal_between(1, 3)}), data.Lifetimes([500] * 10)
        )


def test_python_and_the_command_fit_the_same_model(say, tmp_path):
    lives = data.Lifetimes([700, 850, 950, 1000], failed=[1, 1, 1, 0], count=[1, 1, 1, 900])
    say(lives, "--save", tmp_path / "best.nc")
    best = inference.load(tmp_path / "best.nc")
    assert best.posterior.equals(inference.fit(type(best.model)(), best.data).posterior)
