"""What the commands say about awkward data."""

import json
import re
import sys

import numpy as np
import pytest
from scipy import stats

from priorzoo.report.cli import main

pytestmark = pytest.mark.slow

CLUMSY = r"(?<![\d.,])1 (spares|units|failures|hours)|infinite|\binf\b|\bnan\b|\b0 (units|spares)|\w=|\(\)"


@pytest.fixture
def say(tmp_path, capsys):
    def run(command, rows, *flags):
        (tmp_path / "data.csv").write_text("\n".join(rows))
        assert main([command, str(tmp_path / "data.csv"), *flags]) == 0
        printed = capsys.readouterr()
        text = " ".join((printed.err + printed.out).split())
        assert "--json" in flags or not re.search(CLUMSY, text), text
        return json.loads(printed.out) if "--json" in flags else text

    return run


def failures(ages):
    return ["hours,failed,count", *(f"{age},1,1" for age in ages)]


def test_wear_out_seen_early_is_an_extrapolation(say):
    rows = [*failures(1000 * ((np.arange(9) + 0.5) / 9) ** (1 / 3)), "1000,0,1991"]
    text, b10 = say("lifetimes", rows), say("lifetimes", rows, "--json")["b10"]
    assert " ever " not in text and "extrapolation" in text and "do not settle" in text
    assert b10["lower"] < 2834 < (b10["upper"] or np.inf) and b10["median"] < 3 * 2834


def test_ever_needs_a_plateau(say):
    assert "fewer than a tenth will ever fail" in say("lifetimes", [*failures(range(5, 80, 5)), "2000,0,900"])


def test_one_inspection_cannot_tell(say):
    text = say("lifetimes", ["lower,upper,count", "0,1000,3", "1000,,197"])
    assert "One inspection cannot tell" in text and "mostly from the prior" in text and " ever " not in text


def test_no_failure_gives_bounds(say, tmp_path):
    rows = ["hours,failed,count", "1500,0,12"]
    text = say("lifetimes", rows, "--shape", "2", "--report", str(tmp_path / "page.html"))
    assert "above 1,112 hours if the Weibull shape is 2" in text and "fewer than 17.5%" in text
    assert "1,112" in (tmp_path / "page.html").read_text() and "--shape" in say("lifetimes", rows)
    assert "MTBF is above 2,171 hours" in say("repairs", ["hours,failed", "5000,0"])


def test_few_failures_give_the_chi_square_bounds(say):
    facts = say("lifetimes", [*failures([700]), "1500,0,11"], "--shape", "2", "--json")
    scale = np.sqrt(2 * (700**2 + 11 * 1500**2) / stats.chi2.ppf(0.9, 4))
    assert facts["bounds"][0]["b10"] == pytest.approx(stats.weibull_min.ppf(0.1, 2, scale=scale))
    mtbf = say("repairs", ["hours,failed", "900,1", "5000,0"], "--shape", "0.5", "--json")["mtbf"]
    assert mtbf["lower"] == pytest.approx(2 * 5000 / 0.5 / stats.chi2.ppf(0.9, 4))


def test_the_forecast_says_which_units_it_counts(say):
    rows = [f"{age},1,1,0" for age in (40, 60, 70, 90)] + ["80,0,30,1", "80,0,1,0"]
    assert "among 1 unit in service" in say(
        "lifetimes", ["hours,failed,count,retired", *rows], "--horizon", "1"
    )
    assert "31 units not failed, all taken to be running" in say(
        "lifetimes", ["hours,failed,count,id", *rows]
    )
    assert "No spare is needed" in say("lifetimes", ["hours,failed,count,id", *rows], "--retire-at", "80")
    assert "No unit is still in service" in say("lifetimes", failures([40, 60, 70, 90]))


def test_drift_widens_the_forecast_unless_it_is_zero(say):
    ages = np.random.default_rng(0).exponential(1000, 20).round()
    rows = ["hours,failed,count", *(f"{age},1,60" for age in ages), "3000,0,5000"]
    flags = ["--shape", "1", "--horizon", "3000"]
    assert "times the fitted" in say("lifetimes", rows, *flags)
    assert "times the fitted" not in say("lifetimes", rows, *flags, "--drift", "0")
    assert "0.58 to 1.6 times the fitted" in say("lifetimes", rows, *flags, "--drift", "0.3")
    forecast = say("lifetimes", rows, *flags, "--drift", "0.3", "--json")["forecast"]
    hazard = 3000 * 1200 / (60 * ages.sum() + 3000 * 5000)
    factors = np.exp(0.3 * np.array([-1.645, 1.645]) - 0.3**2 / 2)
    limits = -5000 * np.expm1(-hazard * factors)
    assert [forecast["lower"], forecast["upper"]] == pytest.approx(limits, rel=0.03)


def test_a_steady_fleet_of_unlike_systems(say):
    rates = {1000: 0.002, 1500: 0.002, 2000: 0.004, 4000: 0.01, 5000: 0.012}
    rows, rng = ["system,hours,failed"], np.random.default_rng(0)
    for end, rate in rates.items():
        # Random ages, since even ones would be a renewal process. Their mirror images cancel any trend.
        early = rng.uniform(0, end / 2, round(end * rate) // 2)
        ages = np.sort([*early, *(end - early), *[end / 2] * (round(end * rate) % 2)])
        rows += [f"{end},{age},1" for age in ages] + [f"{end},{end},0"]
    facts = say("repairs", rows, "--json")
    assert 0.3 < facts["trend"]["probability_improving"] < 0.7
    assert facts["mtbf"]["lower"] < 1 / np.mean(list(rates.values())) < facts["mtbf"]["upper"]


def test_warnings_come_first_and_name_flags(monkeypatch, capsys):
    monkeypatch.setattr(sys, "stderr", sys.stdout)
    assert main(["lifetimes", "fans", "--draws", "60", "--chains", "2"]) == 0
    first = capsys.readouterr().out.splitlines()[0]
    assert first.startswith("Warning: The fit of") and first.endswith("Run again with --draws 1000.")


def test_late_failures_undo_a_plateau(say):
    assert " ever " not in say("lifetimes", [*failures([*range(5, 195, 5), 1950, 1990]), "2000,0,960"])


def test_an_mtbf_that_no_data_could_confirm_gives_way_to_a_bound(say):
    text = say("repairs", ["hours,failed", *(f"{age},1" for age in range(25, 525, 25)), "10000,0"])
    assert "9,500 hours without a failure show only that it is above 4,130" in text and "e+" not in text


def test_one_count_of_failures_gives_a_bound(say):
    lower = say("repairs", ["start,end,failures", "0,1000,7"], "--json")["mtbf"]["lower"]
    assert lower == pytest.approx(2000 / stats.chi2.ppf(0.9, 16))
