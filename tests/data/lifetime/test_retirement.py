import pickle

import pandas as pd
import pytest

from priorzoo import data

pytestmark = pytest.mark.quick


def register(**columns):
    return pd.DataFrame(
        {"installed": "2020-01-01", "failure date": ["2021-01-01", None, None, None], **columns}
    )


def test_the_container_keeps_retirement_through_selection_frames_and_pickles():
    lives = data.Lifetimes([5, 7, 9], failed=[1, 0, 0], retired=[0, 1, 0], group=list("aab"), count=[1, 4, 2])
    assert lives.running.tolist() == [False, False, True] and "4 retired" in repr(lives)
    assert lives.select(group="a").retired.tolist() == [False, True]
    for copy in (data.read_lifetimes(lives.to_frame()), pickle.loads(pickle.dumps(lives))):
        assert copy == lives and copy.retired.tolist() == [False, True, False]


def test_a_unit_cannot_both_fail_and_retire():
    with pytest.raises(data.DataError, match="counts as failed"):
        data.Lifetimes([5, 7], failed=[1, 0], retired=[1, 0])
    with pytest.raises(data.DataError, match="counts as failed.*failed="):
        data.read_lifetimes(pd.DataFrame({"time": [5, 7], "retired": [1, 0]}))
    lives = data.read_lifetimes(pd.DataFrame({"time": [5, 7], "failed": [1, 0], "retired": [1, 1]}))
    assert lives.retired.tolist() == [False, True]


@pytest.mark.parametrize(
    ("columns", "options", "retired"),
    [
        ({"removed": [None, "2022-05-01", None, None]}, {"as_of": "2024-01-01"}, [1]),
        ({"Scrap date": [None, "2023-12-30", None, None]}, {"as_of": "2024-01-01"}, [1]),
        ({"retired": [None, "2022-05-01", None, "2023-12-30"]}, {"as_of": "2024-01-01"}, [1, 3]),
        ({"retired": [None, "2023-05-01", "2023-05-20", "2023-06-01"]}, {"as_of": "2024-01-01"}, [1, 2, 3]),
        ({"last seen": [None, "2023-12-30", "2023-12-31", "2024-01-01"]}, {"as_of": "2024-01-01"}, []),
        ({"last seen": [None, "2023-12-11", "2023-12-20", "2024-01-01"]}, {}, []),
        ({"last seen": [None, "2022-05-01", "2023-12-20", "2024-01-01"]}, {}, [1]),
        ({"last seen": [None, "2022-05-01", "2024-01-01", "2024-01-01"], "retired": list("0001")}, {}, [3]),
    ],
    ids=[
        "removed",
        "scrapped",
        "dates of retirement",
        "all retired",
        "three days of visits",
        "a round of visits",
        "missed a round",
        "marked",
    ],
)
def test_dates_tell_which_units_are_retired(columns, options, retired):
    assert data.read_lifetimes(register(**columns), **options).retired.nonzero()[0].tolist() == retired


def test_a_unit_missing_from_a_census_is_retired():
    seen = ["2023-12-30", *["2024-01-01"] * 9]
    lives = data.read_lifetimes(pd.DataFrame({"installed": "2020-01-01", "last seen": seen, "failed": 0}))
    assert lives.retired.nonzero()[0].tolist() == [0]


def test_a_column_that_only_has_the_name_is_refused_until_it_is_ignored():
    table = pd.DataFrame({"time": [5, 7, 9], "failed": 0, "retired": [0, 1, 2]})
    with pytest.raises(data.DataError, match="left service.*ignore='retired'"):
        data.read_lifetimes(table)
    assert data.read_lifetimes(table, ignore="retired").retired is None


def test_dates_that_cannot_tell():
    assert data.read_lifetimes(register(), as_of="2024-01-01").retired is None
    stale = register(last_seen=[None, "2021-05-01", "2022-05-01", "2024-01-01"])
    with pytest.raises(data.DataError, match="2 of the 3 survivors.*retired='dates'.*retired='none'"):
        data.read_lifetimes(stale)
    assert [data.read_lifetimes(stale, retired=rule).n_retired for rule in ("dates", "none")] == [2, 0]


def test_a_drive_missing_from_the_last_snapshot_is_retired():
    def day(number, drives, failed=""):
        readings = {
            "model": "m",
            "failure": [int(each in failed) for each in drives],
            "smart_9_raw": 24 * number,
        }
        return pd.DataFrame({"date": f"2020-01-0{number}", "serial_number": list(drives), **readings})

    lives = data.read_snapshots([day(3, "c"), day(1, "abc"), day(2, "abc", failed="a")])
    assert (lives.retired.tolist(), lives.running.tolist()) == ([False, True, False], [False, False, True])


def test_dates_under_another_name_may_be_retirements():
    table = register(Out=[None, "2023-12-30", None, None])
    with pytest.raises(data.DataError, match="retired='Out'"):
        data.read_lifetimes(table, as_of="2024-01-01")
    assert data.read_lifetimes(table, as_of="2024-01-01", retired="Out").n_retired == 1
