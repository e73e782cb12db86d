"""A column under an unknown name takes a role if its content settles that, and is refused if it might."""

import numpy as np
import pandas as pd
import pytest

from priorzoo import inference, models
from priorzoo.data import DataError, Lifetimes, Recurrences, read_lifetimes, read_recurrences

pytestmark = pytest.mark.quick
AGES, FAILED = np.array([172, 219, 340, 555, 605, *[700] * 9]), np.repeat([1, 0], [5, 9])
LIVES = Lifetimes(AGES, failed=FAILED).merged()


def read(columns, **options):
    return read_lifetimes(pd.DataFrame(columns), **options)


def weibull(lives):
    estimates = inference.mle(models.Weibull(), lives).estimates
    return pytest.approx((estimates["shape"], estimates["scale"]), rel=5e-4)


def coded(header, failure, survivor):
    return {"hours": AGES, header: [failure if failed else survivor for failed in FAILED]}


@pytest.mark.parametrize(
    "columns",
    [
        {"hours": AGES[:6], "failed": FAILED[:6], "No.": [1] * 5 + [9]},
        {"No.": range(1, 15), "hours": AGES, "failed": FAILED},
        {"N": range(1, 15), "hours": AGES, "failed": FAILED},
        {"Hours to failure": AGES, "failed": FAILED, "tags": [["a"]] * 14},
        coded("Result", "Fail", "Pass"),
        coded("category", "F", "C"),
        coded("Still running", "no", "yes"),
        coded("Broken", 1, 0),
        coded("failure mode", "bearing", None),
    ],
    ids=" ".join,
)
def test_content_that_settles_the_reading(columns):
    assert read(columns).merged() == LIVES


@pytest.mark.parametrize(
    ("columns", "remedy"),
    [
        (coded("Remarks", "bearing seized", "still running at end"), {"failed": "Remarks=bearing seized"}),
        (coded("Result", 0, 1), {"censored": "Result"}),
        (coded("Result", "x", None), {"failed": "Result=x"}),
        (coded("status", 1, 2), {"failed": "status=1"}),
    ],
)
def test_content_that_does_not(columns, remedy):
    with pytest.raises(DataError, match=f"column '{list(columns)[1]}'.*{next(iter(remedy))}="):
        read(columns)
    assert read(columns, **remedy).merged() == LIVES


def test_ignored_columns_are_named_among_what_was_left_out():
    columns = coded("Result", 0, 1) | {"lot": list("ab") * 7, "a, b": 3}
    for ignore in ["Result, LOT", ["Result", "lot"]]:
        lives = read(columns, ignore=ignore)
        assert lives == Lifetimes(AGES) and lives.reading.left_out == ["column 'a, b', 'Result', 'lot'"]
    with pytest.raises(DataError, match="no column named 'Reslut' for ignore="):
        read(columns, ignore="Reslut")


def test_a_column_without_a_header_can_be_named(tmp_path):
    pd.DataFrame({"": FAILED, "hours": AGES}).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(DataError, match="failed='column 1'"):
        read_lifetimes(tmp_path / "a.csv")
    assert read_lifetimes(tmp_path / "a.csv", failed="column 1").merged() == LIVES


def test_open_bounds_under_start_and_end():
    columns = {"start": ["NULL", 8, 15, 22], "end": [8, 15, 22, "NULL"], "count": [40, 30, 20, 10]}
    assert weibull(read(columns)) == (1.485, 12.79)


def test_a_life_table():
    columns = {"hours": [200, 400, 600, 800, 1000], "failed": [1, 11, 18, 15, 15], "n": [100, 99, 88, 70, 55]}
    assert weibull(read(columns)) == (2.173, 1030)
    withdrawn = read({"hours": [10, 20], "failed": [2, 3], "At risk": [50, 40]})
    assert (
        withdrawn.merged()
        == Lifetimes(lower=[0, 10, 10, 20], upper=[10, 20, None, None], count=[2, 3, 8, 37]).merged()
    )


def test_the_codes_of_meeker_and_escobar():
    expected = Lifetimes(lower=[0, 1, 2, 3], upper=[1, 2, 2, None], count=[4, 5, 1, 90])
    kinds = {"Status": ["Left", "Interval", "Failed", "Right"], "Count": [4, 5, 1, 90]}
    assert read({"Lower": [None, 1, 2, 3], "Upper": [1, 2, 2, None], **kinds}) == expected
    assert read({"Lower": [1, 1, 2, 3], "Upper": [1, 2, None, 3], **kinds}) == expected
    once = read({"Hours": [4, 4], "Censoring": ["Left", "Right"], "Count": [2, 7]})
    assert once == Lifetimes(lower=[0, 4], upper=[4, None], count=[2, 7])
    with pytest.raises(DataError, match="an interval needs two ages"):
        read({"Hours": [1, 2, 2, 3], **kinds})
    log = read_recurrences(pd.DataFrame({"Hours": [3, 8, 9], "Event type": ["Action", "Action", "End"]}))
    assert log == Recurrences.from_times([3, 8], end=9)


def test_spellings_of_one_label():
    lives = read({"time": [1, 2, 3, 4, 5], "supplier": ["ACME", "Acme", "Acme", "Be\u0301 1", "B\u00e91"]})
    assert lives.groups[0] == "Acme" and lives.group.tolist() == [0, 0, 0, 1, 1]
    assert lives.select(group="acme").n_units == 3
    assert len(read({"time": [1, 2], "lot": ["1 12", "11 2"]}).groups) == 2
    log = read_recurrences(pd.DataFrame({"asset": ["p1", "P 1", "p1"], "hours": [1, 2, 3]}))
    assert log.systems == ("p1",)
