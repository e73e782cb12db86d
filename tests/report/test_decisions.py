"""What the commands say of repairs, remaining faults and replacement."""

import json
import re

import numpy as np
import pytest
from scipy import stats

from priorzoo import data, inference, models
from priorzoo.inference.questions.trend import rate_ratio
from priorzoo.models.recurrence.structure import TrendForm
from priorzoo.report.cli import main
from priorzoo.report.commands.answer import Question
from priorzoo.report.commands.life import LifetimeAnswer
from priorzoo.report.commands.replacing import tell_replacement
from priorzoo.report.commands.trends import RepairAnswer, tell_repairs
from priorzoo.report.wording import Estimate

from helpers import Z

pytestmark = pytest.mark.slow

SCREENFUL = 40


@pytest.fixture
def say(tmp_path, capsys):
    def say(command, sample, *flags):
        sample.to_frame().to_csv(tmp_path / "data.csv", index=False)
        assert main([command, str(tmp_path / "data.csv"), *map(str, flags)]) == 0
        return capsys.readouterr().out

    return say


def one_system(model, end, **truth):
    return model.simulate(data.Recurrences([end], failed=0), truth, seed=2)


def test_repairs_that_help_are_found_and_cost_less_to_keep(say, tmp_path):
    history = one_system(models.ImperfectRepair(2), 400, shape=4.0, scale=10.0, retained=0.5)
    text = say("repairs", history, "--planned", 5, "--failure", 1, "--report", tmp_path / "page.html")
    assert "Repairs help" in text and "never replace the system" in text and "Goel" not in text
    assert len(text.splitlines()) <= SCREENFUL and "When to replace" in (tmp_path / "page.html").read_text()


def test_a_wearing_system_gets_an_age(say):
    history = one_system(models.PowerLaw(), 5000, shape=2.5, scale=1000.0)
    found = json.loads(say("repairs", history, "--planned", 20, "--failure", 1, "--json"))["replacement"]
    assert found["age"] == pytest.approx(1000 * (20 / 1.5) ** 0.4, rel=0.3)
    assert found["saving"]["lower"] < found["saving"]["mean"] < found["saving"]["upper"]


def test_software_gets_its_remaining_faults(say):
    weeks = data.Recurrences(start=np.arange(20), end=np.arange(1, 21), failures=0)
    history = models.DelayedS().simulate(weeks, {"total": 400, "rate": 0.25})
    facts = json.loads(say("repairs", history, "--json"))
    assert facts["best"] == "delayed S" and not any("repair" in row["model"] for row in facts["comparison"])
    assert facts["remaining_faults"]["lower"] <= 400 * 6 * np.exp(-5) <= facts["remaining_faults"]["upper"]


def test_repairs_that_change_nothing_are_not_said_to_help():
    history = one_system(models.PowerLaw(), 40, shape=3.0, scale=10.0)
    fit = inference.fit(models.ImperfectRepair(2), history)
    answer = RepairAnswer({"alone": fit}, Question())
    tell_repairs(answer)
    assert answer.sentences == []


def test_a_negligible_share_has_no_exponent():
    assert Estimate(0.003, 3e-7, 0.06).as_share() == "0.30% (90% interval 0% to 6.0%)"


def test_clusters_are_not_taken_for_a_trend():
    history = one_system(models.ConstantRate(), 1000, rate=0.1)

    def width(dispersion):
        ratio = rate_ratio(history, 500, 1000, TrendForm.POWER, dispersion)
        return np.ptp(np.log(np.quantile(ratio, [0.05, 0.95])))

    assert width(4.0) == pytest.approx(2 * width(1.0), rel=0.2)


def test_the_cluster_that_a_renewal_process_starts_in_is_not_improvement():
    shape, scale, fleets = 0.6, 200.0, 100
    gap = stats.weibull_min(shape, scale=scale)
    new = data.Recurrences([3000] * 8, system=np.arange(8), failed=0)
    truth = {"shape": shape, "scale": scale, "retained": 0.0}
    chances = []
    for seed in range(fleets):
        fleet = models.ImperfectRepair().simulate(new, truth, seed=seed)
        chances.append(
            np.mean(rate_ratio(fleet, 1500, 3000, TrendForm.POWER, gap.var() / gap.mean() ** 2) < 1)
        )
    assert np.mean(chances) == pytest.approx(0.5, abs=Z * np.std(chances) / np.sqrt(fleets))


def test_lifetimes_take_the_costs_and_replace_failed_units(say):
    lives = models.Weibull().simulate(
        data.Lifetimes([900], failed=0, count=150), {"shape": 2.5, "scale": 1000}
    )
    facts = json.loads(
        say("lifetimes", lives, "--planned", 1, "--failure", 5, "--replace", "--horizon", 5000, "--json")
    )
    assert facts["replacement"]["age"] == pytest.approx(493, rel=0.2)
    assert (
        facts["spares"] > 3 * lives.count[lives.running].sum() and "replaced by a new" in facts["assumption"]
    )


def test_a_doubtful_saving_and_spares_that_may_fail_are_said_to_be(say):
    lives = data.Lifetimes([500, 700, 850, 1100, 1300, 1400], failed=[1] * 5 + [0], count=[1] * 5 + [2])
    text = " ".join(say("lifetimes", lives, "--planned", 1, "--failure", 10, "--horizon", 900).split())
    assert "At a cost of 1 if planned and 10 for a failure" in text and "--replace counts those too" in text
    assert "the probability that this pays is only" in text and "to a saving of" in text


@pytest.mark.parametrize("arguments", ["repairs musa --planned 3", "lifetimes fans --failure 5"])
def test_one_cost_alone_is_refused(arguments, capsys):
    assert main(arguments.split()) == 2
    assert "needs both costs" in capsys.readouterr().err


def test_an_age_that_only_the_priors_wear_makes_pay_is_not_advised(say):
    ages = [*range(5, 200, 5), 2000]
    lives = data.Lifetimes(ages, failed=[1] * 39 + [0], count=[1] * 39 + [2000])
    text = " ".join(say("lifetimes", lives, "--planned", 1, "--failure", 100).split())
    assert "never replace a unit at a set age" in text and "saves" not in text
    fit = inference.fit(models.GLFP(), lives)
    answer = LifetimeAnswer({"GLFP": fit}, Question(planned=1, failure=100))
    tell_replacement(answer, "a unit")
    [sentence] = answer.sentences
    assert "the data do not show whether it pays" in sentence and "saves" not in sentence
    with pytest.warns(UserWarning) as caught:
        decision = fit.replacement(planned=1, failure=100)
    assert any("replacement comes mostly from the prior" in str(each.message) for each in caught)
    assert repr(decision).endswith("This comes mostly from the prior.")


def test_the_trend_is_that_of_the_models_with_weight(say):
    history = one_system(models.DelayedS(), 100, total=400.0, rate=0.08)
    text = " ".join(say("repairs", history).split())
    ratio = float(re.search(r"Its failure rate is ([\d.]+) times", text)[1])
    assert ratio == pytest.approx(2 * np.exp(-0.08 * 50), rel=0.4)


@pytest.mark.parametrize("cost", ["5,000", "$50"])
def test_a_misspelt_cost_is_refused(cost, capsys):
    with pytest.raises(SystemExit):
        main(["lifetimes", "fans", "--planned", "1", "--failure", cost])
    assert "expected a positive number" in capsys.readouterr().err


def test_failures_that_stopped_long_ago_leave_no_undefined_ratio(say):
    history = data.Recurrences([*np.linspace(0.2, 3, 15) ** 2, 1e5], failed=[1] * 15 + [0])
    assert "undefined" not in say("repairs", history)
