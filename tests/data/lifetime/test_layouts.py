"""Lifetimes as people bring them from other programs."""

import numpy as np
import pandas as pd
import pytest

from priorzoo import inference, models
from priorzoo.data import DataError, Lifetimes, read_lifetimes, read_warranty

pytestmark = pytest.mark.quick
FAILURES, SURVIVORS = [310, 520, 640, 810, 930, 1100], [1200] * 10 + [1500] * 8
AGES, FAILED = FAILURES + SURVIVORS, np.repeat([1, 0], [6, 18])
LIVES = Lifetimes(AGES, failed=FAILED).merged()
MODES = ["M1", "M2"] * 3


def read(columns, **options):
    return read_lifetimes(pd.DataFrame(columns), **options)


def weibull(lives):
    estimates = inference.mle(models.Weibull(), lives).estimates
    return pytest.approx((estimates["shape"], estimates["scale"]), rel=5e-4)


def coded(failure, survivor):
    return [failure if failed else survivor for failed in FAILED]


def test_the_sample_of_these_tests():
    assert weibull(LIVES) == (1.537, 2970)


@pytest.mark.parametrize(
    "columns",
    [
        {"T": AGES, "E": FAILED},
        {"km": AGES, "event": coded("failure", "right-censored")},
        {"week": AGES, "event": FAILED},
        {"time": [f"{age}{'' if failed else '+'}" for age, failed in zip(AGES, FAILED, strict=True)]},
        {"failures": pd.Series(FAILURES), "right censored": pd.Series(SURVIVORS)},
        {"Failure times": pd.Series(FAILURES), "Suspension times": pd.Series(SURVIVORS)},
        {"time": [*FAILURES, 1200, 1500], "failures": [1] * 6 + [0, 0], "suspensions": [0] * 6 + [10, 8]},
        {"start": 0, "stop": AGES, "event": FAILED},
        {"time": 0, "time2": AGES, "event": FAILED},
    ],
    ids=" ".join,
)
def test_layouts_that_need_no_keyword(columns):
    assert read(columns).merged() == LIVES


def test_two_lists_beside_other_columns_must_not_share_a_row():
    columns = {"failures": [5, None], "suspensions": [None, 7], "model": ["a", "b"]}
    assert read(columns).merged() == Lifetimes([5, 7], failed=[1, 0], group=["a", "b"])
    with pytest.raises(DataError, match="both a failure and a survivor"):
        read(columns | {"suspensions": [6, 7]})


def test_the_codes_of_r():
    columns = {"time": AGES, "status": FAILED + 1}
    with pytest.raises(DataError, match="failed='status=1' or, for data from R, failed='status=2'"):
        read(columns, invalid="drop")
    assert read(columns, failed="status=2").merged() == LIVES
    assert read(columns, failed="status=1").n_failures == 18
    assert read(columns, failed="status").merged() == LIVES
    assert read(columns, censored="status").n_failures == 18


@pytest.mark.parametrize("survivor", ["U", "", "lost", 7])
@pytest.mark.parametrize("invalid", ["error", "drop"])
def test_rows_with_an_unknown_code_are_not_dropped(survivor, invalid):
    with pytest.raises(DataError, match="expected 1/0") as refusal:
        read({"time": AGES, "event": coded("F", survivor)}, invalid=invalid)
    assert "drop" not in str(refusal.value)


@pytest.mark.parametrize(
    "columns",
    [
        {"time": AGES, "event": [*FAILED[:-1], "?"]},
        {"time": FAILURES + [None] * 18, "event": FAILED},
        {"time": [f"{age} h" for age in AGES[:-1]] + [5], "event": FAILED},
    ],
)
def test_dropping_is_not_suggested_where_it_would_bias(columns):
    with pytest.raises(DataError) as refusal:
        read(columns)
    assert "drop" not in str(refusal.value)


def test_a_covariate_called_age():
    patients = {"week": [*FAILURES, *[1200] * 18], "event": FAILED, "age": np.arange(40, 64)}
    assert read(patients).time.tolist() == patients["week"]
    with pytest.raises(DataError, match="time='age' or time='week'"):
        read(patients | {"week": AGES})
    assert read(patients | {"week": AGES}, time="week").merged() == LIVES
    assert read({"start": 0, "stop": AGES, "event": FAILED, "age": 50}).merged() == LIVES


def test_modes_are_no_groups(tmp_path):
    lives = read({"km": AGES, "type": MODES + ["none"] * 18, "failed": FAILED})
    assert lives.merged() == LIVES and lives.modes == ("M1", "M2")
    assert lives.mode.tolist() == [0, 1] * 3 + [-1] * 18
    for same in [
        read({"km": AGES, "cause": MODES + [None] * 18, "failed": FAILED}),
        read({"km": AGES, "why": MODES + ["censored"] * 18}, mode="why"),
        read_lifetimes(lives.to_frame()),
        Lifetimes(AGES, failed=FAILED, mode=MODES + [None] * 18),
    ]:
        assert same == lives and same.modes == lives.modes and np.array_equal(same.mode, lives.mode)
    inference.fit(models.Weibull(), lives).save(tmp_path / "fit.nc")
    assert inference.load(tmp_path / "fit.nc").data.to_frame().equals(lives.to_frame())


def test_a_group_of_all_the_survivors_is_questioned_until_it_is_named():
    columns = {"km": AGES, "type": MODES + ["M3"] * 18, "failed": FAILED}
    with pytest.raises(DataError, match="pass mode='type'.*pass group='type'"):
        read(columns)
    assert len(read(columns, group="type").groups) == 3


SPLIT = {
    "id": ["a", "b", "a", "b", "c", "a", "c"],
    "start": [0, 0, 200, 200, 50, 400, 300],
    "stop": [200, 200, 400, 350, 100, 573, 600],
    "event": [0, 0, 0, 0, 0, 1, 0],
}


def test_rows_of_one_unit_are_joined_and_a_spell_off_watch_is_kept(tmp_path):
    lives = read(SPLIT)
    assert (
        read_lifetimes(pd.DataFrame(SPLIT).rename(columns={"id": "name"})).n_units == lives.merged().n_units
    )
    assert lives == Lifetimes([573, 350, 100, 600], failed=[1, 0, 0, 0], entry=[0, 0, 50, 300])
    assert lives.n_units == 3 and lives.lower[lives.running].tolist() == [350, 600]
    fit = inference.fit(models.Weibull(priors={"shape": 2.0, "scale": 1000.0}), lives)
    risks = -np.expm1((np.array([350, 600]) ** 2 - np.array([550, 800]) ** 2) / 1e6)
    assert fit.forecast(200, drift=0).mean() == pytest.approx(risks.sum())
    fit.save(tmp_path / "fit.nc")
    for same in (read_lifetimes(lives.to_frame()), inference.load(tmp_path / "fit.nc").data):
        assert same == lives and same.running.tolist() == lives.running.tolist()


def test_readings_of_one_unit_are_joined():
    readings = {"serial": ["ab", "aB", "b", "A b"], "hours": [100, 200, 150, 260], "failed": [0, 0, 0, 1]}
    assert read(readings) == read(readings, serial="serial") == Lifetimes([260, 150], failed=[1, 0])
    with pytest.raises(DataError, match="listed twice, or that were repaired.*ignore='serial'"):
        read(readings | {"failed": [1, 0, 0, 1]})
    with pytest.raises(DataError, match="had already failed"):
        read(readings | {"failed": [1, 0, 0, 1]}, serial="serial")
    with pytest.raises(DataError, match=r"row 2 \(soon\): this is not a number"):
        read(SPLIT | {"start": [0, 0, "soon", 200, 50, 400, 300]})
    with pytest.raises(DataError, match="starts before"):
        read(SPLIT | {"start": [0, 0, 150, 200, 50, 400, 300]}, serial="id")
    assert read({"unit": [1, 2, 1, 2], "lot": list("xxyy"), "hours": [5, 6, 7, 8]}).n_units == 4


def test_failed_of_inspected():
    """Nelson's (1982) turbine wheels."""
    wheels = {
        "hours": [400, 1000, 1400, 1800, 2200, 2600, 3000, 3400, 3800, 4200, 4600],
        "failed": [0, 4, 2, 7, 5, 9, 9, 6, 22, 21, 21],
        "n": [39, 53, 33, 73, 30, 39, 42, 13, 34, 40, 36],
    }
    assert weibull(read(wheels)) == (2.176, 4678)
    passed = np.subtract(wheels["n"], wheels["failed"])
    assert read({"hours": wheels["hours"], "failed": wheels["failed"], "survived": passed}) == read(wheels)
    few = {"hours": [5, 9], "failed": [0, 1], "n": [20, 30]}
    with pytest.raises(DataError, match="inspected='n'.*count='n'"):
        read(few)
    assert read(few, count="n").n_failures == 30
    assert read(few, inspected="n").merged() == Lifetimes(
        lower=[0, 5, 9], upper=[9, None, None], count=[1, 20, 29]
    )
    for totals in ([50] * 4, [50, 47, 43, 38]):
        columns = {"hours": [1, 2, 3, 4], "failed": [2, 3, 5, 8], "n": totals}
        with pytest.raises(DataError, match="same units from row to row.*inspected='n'"):
            read(columns)
        assert read(columns, inspected="n").n_units == sum(totals)


def test_units_dead_on_arrival_are_set_aside_with_their_share():
    columns = {"days": [0, 20, 365], "failed": [1, 1, 0], "count": [12, 8, 480]}
    with pytest.raises(DataError, match=r"12 of 500 units \(2.4%\) dead on arrival.*invalid='drop'"):
        read(columns)
    with pytest.warns(UserWarning, match=r"12 of 500 units \(2.4%\) dead on arrival"):
        assert read(columns, invalid="drop").n_units == 488


RETURNS = [[3, 3, 5], [None, 2, 4], [None, None, 4]]


def nevada(shipped, returned, returns=RETURNS):
    table = pd.DataFrame(returns, columns=returned)
    return pd.concat([pd.DataFrame({"Period": shipped, "Shipments": [100, 140, 150]}), table], axis=1)


@pytest.mark.parametrize(
    ("periods", "unit"),
    [
        (["Jun", "Jul", "Aug", "Sep"], "months"),
        (["November", "December", "January", "February"], "months"),
        (["2023-11", "2023-12", "2024-01", "2024-02"], "months"),
        (["1999-10", "1999-11", "1999-12", "2000-01"], "months"),
        (["Nov-23", "Dec-23", "Jan-24", "Feb-24"], "months"),
        (list(pd.date_range("2023-11-30", periods=4, freq="ME")), "months"),
        (list(pd.date_range("2024-01-01", periods=4, freq="7D")), "weeks"),
        (["2023Q3", "2023Q4", "2024Q1", "2024Q2"], "quarters"),
        (["2020", "2021", "2022", "2023"], "years"),
        (["0", "1", "2", "3"], None),
    ],
)
def test_a_warranty_table(periods, unit, tmp_path):
    """ReliaSoft's example of a Nevada chart."""
    nevada(periods[:3], periods[1:]).to_csv(tmp_path / "returns.csv", index=False)
    lives = read_warranty(tmp_path / "returns.csv")
    assert weibull(lives) == (2.493, 6.695) and lives.unit == unit and lives.n_units == 390
    assert read_lifetimes(tmp_path / "returns.csv") == lives


def test_other_forms_of_a_warranty_table():
    months = ["Jun", "Jul", "Aug"], ["Jul", "Aug", "Sep"]
    lives = read_warranty(nevada(*months))
    by_age = nevada(months[0], [1, 2, 3], [[3, 3, 5], [2, 4, None], [4, None, None]])
    with_totals = nevada(*months).fillna(0).assign(Oct=None, Total=[11, 6, 4])
    with_totals.loc[3] = ["Total", 390, 3, 5, 13, None, 21]
    assert read_warranty(nevada(*months)[::-1]) == lives
    assert read_warranty(by_age) == read_warranty(with_totals) == lives
    at_once = read_warranty(nevada(months[1], months[1]))
    assert at_once.count[at_once.upper == 0.5].sum() == 9 and at_once.lower[~at_once.failed].min() == 0.5


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (nevada(["Jun", "Jul", "Aug"], ["Jul", "Aug", "Oct"]), "none missing"),
        (nevada(["Jun", "Sep", "Sep"], ["Jul", "Aug", "Sep"]), "before it was shipped"),
        (nevada(["Jun", "Jul", "late"], ["Jul", "Aug", "Sep"]), "not a period"),
        (nevada(["Jun", "Jul", "Aug"], ["2024-07", "2024-08", "2024-09"]), "in one way"),
        (nevada(["Jun", "Jul", "Aug"], ["Jul", "Aug", "Sep"]).assign(Shipments=10), "more units came back"),
        (pd.DataFrame({"time": [3], "failed": [1]}), "number shipped"),
    ],
)
def test_impossible_warranty_tables(table, message):
    with pytest.raises(DataError, match=message):
        read_warranty(table)


def test_one_date_of_service_for_all():
    lives = read(
        {"failed on": ["2024-01-11", None], "serial": ["a", "b"]}, in_service="2024-01-01", as_of="2024-01-31"
    )
    assert lives == Lifetimes([10, 30], failed=[1, 0])


@pytest.mark.parametrize(
    "columns",
    [
        {"failure time": [100, 200, 300], "S (MPa)": [250, 220, 200]},
        {"hours": [100, 200, 300], "failed": 1, "year tested": [2019, 2020, 2020]},
        {"months": [100, 200, 300], "qty": 1, "failed": 1, "x1": [0, 1, 0], "x2": [1, 0, 0]},
    ],
    ids=" ".join,
)
def test_covariates_are_not_taken_for_another_layout(columns):
    assert read(columns) == Lifetimes([100, 200, 300])


@pytest.mark.parametrize(
    ("columns", "doubt"),
    [
        ({"from": [0, 100, 300], "to": [100, 200, 300], "failed": [1, 1, 0]}, "lower='from' and upper='to'"),
        ({"start": [0, 5, 9, 0, 4], "stop": [5, 9, 12, 4, 6], "event": [0, 0, 1, 0, 0]}, "serial="),
        ({"hours": [10, 40], "failed": [1, 0], "Units": [3, 50]}, "count='Units'"),
        (
            {"Failure time": [10, 20], "Censoring time": [40, 50]},
            "'Censoring time' may give which rows are failures",
        ),
        ({"hours": [10, 20], "failure mode": ["wear", "none"]}, "mode='failure mode'"),
        ({"km": AGES, "type": MODES + ["removed", "over"] * 9, "failed": FAILED}, "pass mode='type'"),
    ],
)
def test_other_doubts(columns, doubt):
    with pytest.raises(DataError, match=doubt):
        read(columns)


def test_the_intervals_of_other_programs():
    expected = Lifetimes(lower=[0, 10, 30], upper=[10, 20, None], count=[2, 3, 50])
    starred = {"Start": ["*", 10, 30], "End": [10, 20, "*"], "Frequency": [2, 3, 50]}
    assert read(starred, lower="Start", upper="End") == expected
    states = {"Last Inspected": [0, 10, 20], "State F or S": list("FFS"), "State End Time": [10, 20, 30]}
    assert read(states | {"Number in State": [2, 3, 50]}, unit="hours") == expected


def test_dropping_a_cell_of_two_lists_keeps_its_neighbour():
    with pytest.warns(UserWarning, match="1 of 4 units"):
        lives = read({"Failures": [0, 20], "Suspensions": [400, 500]}, invalid="drop")
    assert lives == Lifetimes([20, 400, 500], failed=[1, 0, 0])
