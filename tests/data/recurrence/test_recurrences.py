import pickle

import numpy as np
import pandas as pd
import pytest

from priorzoo import data
from priorzoo.data import DataError, Recurrences, read_recurrences

pytestmark = pytest.mark.quick


def test_published_tables():
    musa, valves = data.musa(), data.valve_seats()
    assert (musa.n_failures, musa.end[-1], musa.failures[-1]) == (38, 67_344, 1)
    assert np.log(67_344 / musa.end).sum() == pytest.approx(95.495004)
    assert (len(valves.systems), valves.n_failures) == (41, 48)
    assert (np.bincount(valves.system, valves.failures) == 0).sum() == 17


def test_gaps_with_delayed_entry_ties_and_a_system_without_failure():
    table = {
        "system": list("babaa"),
        "time": [9, 7, 30, 7, 20],
        "failed": [1, 1, 0, 1, 0],
        "entry": [0, 5, 0, None, 5],
    }
    frame = pd.concat([pd.DataFrame(table), pd.DataFrame({"system": ["c"], "time": [4], "failed": [0]})])
    histories = read_recurrences(frame)
    assert histories.start.tolist() == [5, 7, 7, 0, 9, 0]
    assert histories.end.tolist() == [7, 7, 20, 9, 30, 4]
    assert histories.failures.tolist() == [1, 1, 0, 1, 0, 0]
    assert read_recurrences(histories.to_frame()) == histories
    assert histories.select(system="b") == Recurrences.from_times({"b": [9]}, end=30)


def test_grouped_counts_round_trip():
    grouped = Recurrences(start=[5, 0], end=[9, 5], failures=[2, 3])
    assert grouped.grouped and grouped.failures.tolist() == [3, 2]
    assert read_recurrences(grouped.to_frame()) == grouped


def test_containers_are_immutable_and_own_their_arrays():
    times = np.array([1.0, 2.0])
    histories = Recurrences(times)
    times[0] = 1.5
    assert histories.end[0] == 1
    with pytest.raises(ValueError, match="read-only"):
        pickle.loads(pickle.dumps(histories)).end[0] = 3
    with pytest.raises(AttributeError, match="immutable"):
        histories.unit = "hours"


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"time": [-3, 4, 7]}, r"row 0 \(-3\).*negative"),
        ({"time": [1, np.nan]}, "row 1 .*missing"),
        ({"time": [1, np.inf]}, "row 1 .*finite"),
        ({"time": [4, 7], "entry": [5, 5]}, "row 0 .*not after"),
        ({"time": [4, 7], "entry": [1, 2]}, "one entry age"),
        ({"time": [4, 7], "failed": [0, 1]}, "row 1 .*after its system's end"),
        ({"time": [4, 7], "failed": [1, 2]}, "row 1 .*expected 1/0"),
        ({"time": [4, 7], "c": [1, 0]}, "does not say"),
        ({"time": [4, 7], "failed": [1, 1], "censored": [0, 1]}, "contradicts"),
        ({"start": [0, 3], "end": [4, 6], "failures": [1, 1]}, "overlaps"),
        ({"start": [0], "end": [4], "failures": [1.5]}, "whole number"),
        ({"age": [4], "hours": [5]}, "could each be the time"),
        ({"x": [4], "y": [5]}, "must give either"),
        ({"time": []}, "no rows"),
    ],
)
def test_impossible_tables_are_refused(columns, message):
    with pytest.raises(DataError, match=message):
        read_recurrences(pd.DataFrame(columns))


def test_a_refusal_names_file_row_and_column(tmp_path):
    (tmp_path / "log.csv").write_text("Pump log\n\nHours,Broke\n3,1\n\nsoon,1\n")
    with pytest.raises(DataError, match=r"log.csv, column 'Hours', row 6 \(soon\): this is not a number"):
        read_recurrences(tmp_path / "log.csv", failed="Broke")


def test_flags_mean_what_their_name_says():
    expected = Recurrences.from_times([4], end=7)
    assert read_recurrences(pd.DataFrame({"time": [4, 7], "censored": [0, 1]})) == expected
    assert read_recurrences(pd.DataFrame({"time": [4, 7], "event": [True, False]})) == expected
    assert read_recurrences(pd.DataFrame({"time": [4, 7], "c": [0, 1]}), censored="c") == expected
    assert read_recurrences(pd.DataFrame({"time": [4, 7], "status": ["F", "S"]})) == expected


def test_times_that_look_like_gaps_are_refused():
    with pytest.raises(DataError, match="between failures"):
        Recurrences.from_times([5, 3, 8])


@pytest.mark.parametrize("systems", [3, 300])
def test_shuffled_rows_are_sorted_whether_histories_are_long_or_short(systems):
    rng = np.random.default_rng(0)
    system, time = rng.integers(systems, size=900), rng.uniform(1, 99, 900).round()
    log = data.Recurrences(time, system=system)
    assert np.array_equal(log.end, time[np.lexsort((time, [log.systems.index(s) for s in system]))])
