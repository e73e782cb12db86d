"""Repair logs as people bring them from other programs."""

import datetime

import numpy as np
import pandas as pd
import pytest

from priorzoo import data
from priorzoo.data import DataError, Recurrences, read_recurrences

pytestmark = pytest.mark.quick
AGES = {"p0": [802], "p1": [160, 480, 700], "p2": [431, 440]}
FLEET = Recurrences.from_times(AGES, end=1000)
LOG = pd.DataFrame([(name, age) for name in AGES for age in AGES[name]], columns=["asset", "hours"])
ROWS = pd.DataFrame(
    {
        "id": pd.Index(FLEET.systems)[FLEET.system],
        "start": FLEET.start,
        "stop": FLEET.end,
        "event": FLEET.failures,
    }
)


def read(columns, **options):
    return read_recurrences(pd.DataFrame(columns), **options)


def test_a_fleet_without_ends_is_questioned_until_they_are_given():
    for log in (LOG, LOG.assign(failed=1)):
        with pytest.raises(DataError, match="3 of the 3 systems have no end of observation.*until="):
            read(log)
    assert read(LOG, until=1000) == FLEET
    assert read(LOG, until="last") == Recurrences.from_times(AGES)
    ended = pd.concat([LOG.assign(failed=1), pd.DataFrame({"asset": ["p1"], "hours": [750], "failed": [0]})])
    assert read(ended, until=1000) == Recurrences.from_times(AGES, end=[1000, 750, 1000])


@pytest.mark.parametrize(("until", "message"), [(800, "p0 at 802"), ("2024-01-01", "as_of="), (-1, "an age")])
def test_an_impossible_end(until, message):
    with pytest.raises(DataError, match=message):
        read(LOG, until=until)


def test_times_that_may_be_gaps_beside_other_columns():
    gaps = {"aircraft": list("aaabbb"), "hours": [97, 28, 484, 33, 11, 162]}
    with pytest.raises(DataError, match="between failures, because row 1"):
        read(gaps, until="last")
    assert read(gaps, until=500).end.max() == 500  # As gaps, they would add up to more.
    assert read(gaps, until="last", between=True).end.tolist() == [97, 125, 609, 33, 44, 206]
    with pytest.raises(DataError, match="between failures"):
        read({"hours": [97, 28, 484], "failed": 1})
    with pytest.raises(DataError, match="between=True") as refusal:
        read({"hours": [97, 28, 484, 50], "failed": [1, 1, 1, 0]})
    assert "drop" not in str(refusal.value)


def test_shuffled_ages_below_their_ends_are_not_questioned():
    fleet = Recurrences.from_times({name: [1, 2, 3, 4] for name in "abcde"}, end=5)
    assert read(fleet.to_frame().sample(frac=1, random_state=0)) == fleet


@pytest.mark.parametrize(
    "names", [("start", "stop"), ("tstart", "tstop"), ("entry", "time"), ("start", "time"), ("time", "time2")]
)
def test_rows_of_start_stop_and_event_are_exact_times(names):
    assert read(ROWS.rename(columns=dict(zip(["start", "stop"], names, strict=True)))[::-1]) == FLEET


def test_events_that_may_be_counts_are_questioned():
    events = ROWS.rename(columns={"event": "events"})
    with pytest.raises(DataError, match="pass failed='events'.*pass failures='events'"):
        read(events)
    assert read(events, failed="events") == FLEET and read(events, failures="events").grouped


def test_spells_off_watch():
    rows = {"start": [0, 3, 5, 5, 20, 26], "stop": [3, 5, 5, 9, 24, 30], "event": [0, 1, 1, 0, 1, 0]}
    log = read(rows)
    assert (log.start.tolist(), log.end.tolist()) == ([0, 5, 5, 20, 26], [5, 5, 9, 24, 30])
    assert log.failures.tolist() == [1, 1, 0, 1, 0] and not log.grouped
    assert np.array_equal(log.spells[1:], [[0, 20, 26], [9, 24, 30]])
    assert read(log.to_frame()) == log
    with pytest.raises(DataError, match="overlaps"):
        read(rows | {"start": [0, 2, 5, 5, 20, 26]})


@pytest.mark.parametrize("installed", ["2021-01-04", datetime.date(2021, 1, 4), "Installed"])
def test_work_orders(installed):
    dates = pd.Timestamp("2021-01-04") + pd.to_timedelta(LOG["hours"], "D")
    orders = {"Work Order": range(len(LOG)), "Asset": LOG["asset"], "Date": dates, "Status": "Closed"}
    orders |= {"Installed": "2021-01-04"} if installed == "Installed" else {}
    assert read(orders, in_service=installed, as_of="2023-10-01") == FLEET
    with pytest.raises(DataError, match="no end of observation.*as_of="):
        read(orders, in_service=installed)
    typed = orders | {"Work Type": ["PM", "CM", "PM", "em", "PM", "CM"]}
    with pytest.raises(DataError, match="failed='Work Type=A,B'; it holds 'PM', 'CM', 'em'"):
        read(typed, in_service=installed, as_of="2023-10-01")
    corrective = read(typed, in_service=installed, as_of="2023-10-01", failed="Work Type=CM,EM")
    assert corrective == Recurrences.from_times({"p0": [], "p1": [160, 700], "p2": [440]}, end=1000)


def test_other_work_in_a_log_of_ages():
    log = LOG.assign(kind=["PM", "CM", "PM", "CM", "CM", "PM"])
    with pytest.raises(DataError, match="other work.*until="):
        read(log, failed="kind=CM")
    expected = Recurrences.from_times({"p0": [], "p1": [160, 700], "p2": [431]}, end=1000)
    assert read(log, failed="kind=CM", until=1000) == read(log, censored="kind=pm", until=1000) == expected
    with pytest.raises(DataError, match="has no 'cn'. It has 'pm', 'cm'"):
        read(log, failed="kind=CN", until=1000)


def test_counts_on_repairs():
    engines = {"engine": list("AAABBC"), "days": [410, 900, 1200, 700, 1100, 1000]}
    expected = Recurrences.from_times({"A": [410, 410, 900], "B": [700] * 3, "C": []}, end=[1200, 1100, 1000])
    events = ["Replacement", "Replacement", "End", "Replacement", "End", "End"]
    assert read(engines | {"count": [2, 1, 1, 3, 1, 1], "event": events}) == expected
    with pytest.raises(DataError, match="time='days'.*end='days'"):
        read(engines | {"count": [2, 1, 0, 3, 0, 0]})
    assert read(engines | {"count": [2, 1, 0, 3, 0, 0]}, time="days") == expected


def test_counts_by_period_are_grouped():
    expected = Recurrences(start=range(5), end=range(1, 6), failures=[5, 3, 4, 1, 1])
    assert read({"week": range(1, 6), "faults": [5, 3, 4, 1, 1]}) == expected
    assert read({"upto": [3, 4, 9], "faults": [5, 3, 4]}, end="upto").start.tolist() == [0, 3, 4]
    with pytest.raises(DataError, match="running totals"):
        read({"week": range(1, 6), "faults": [5, 8, 12, 13, 14]})
    assert read({"week": range(1, 6), "faults": [5, 8, 12, 13, 14]}, cumulative=True) == expected
    with pytest.raises(DataError, match="Add a column 'start'"):
        read({"week": range(21, 26), "faults": [5, 3, 4, 1, 1]})


def test_repairs_from_start_to_end_are_questioned():
    repairs = {"start": [100, 300, 700, 900], "end": [104, 302, 710, 903], "failed": 1}
    with pytest.raises(DataError, match="pass time='start'"):
        read(repairs)
    assert read(repairs, time="start") == Recurrences(repairs["start"])


def test_a_work_order_is_one_failure_unless_it_says_that_it_is_none():
    orders, dates = (
        {"Date": ["2021-03-04", "2021-05-04"]},
        {"in_service": "2021-01-04", "as_of": "2023-01-01"},
    )
    with pytest.raises(DataError, match="failures='Qty'.*ignore='Qty'"):
        read(orders | {"Qty": [12, 2]}, **dates)
    assert read(orders | {"Qty": [12, 2]}, ignore="Qty", **dates).n_failures == 2
    assert read(orders | {"Qty": [12, 2]}, failures="Qty", **dates).n_failures == 14
    with pytest.raises(DataError, match="other work.*failed='Failure=Y'"):
        read(orders | {"Failure": ["Y", "N"]}, **dates)


@pytest.mark.parametrize("weeks", [[0, 1, 2, 3], [23, 24, 26, 27]])
def test_periods_that_do_not_count_from_one_are_refused(weeks):
    with pytest.raises(DataError, match="column 'start'") as refusal:
        read({"week": weeks, "failures": [5, 0, 3, 2]})
    assert "drop" not in str(refusal.value)


@pytest.mark.parametrize(
    ("column", "doubt"),
    [
        ({"Work order": ["W1", "W1", "W2"]}, "one repair on several rows"),
        ({"Status": ["Closed", "CANCELLED", "Closed"]}, "cancelled"),
        ({"Sold on": ["2022-01-01", "2022-01-01", None]}, "last_seen='Sold on'"),
    ],
)
def test_work_orders_that_may_not_all_count(column, doubt):
    orders = {"Asset": list("aab"), "Date": ["2021-03-04", "2021-03-04", "2021-05-04"], "Work": "CM"} | column
    with pytest.raises(DataError, match=doubt):
        read(orders, in_service="2021-01-04", as_of="2023-01-01", failed="Work=CM")


def test_a_closing_markdown_fence_is_no_system(tmp_path):
    (tmp_path / "log.csv").write_text("```csv\nsystem,date\na,2020-03-01\na,2020-05-01\nb,2020-04-01\n```\n")
    log = data.read_recurrences(tmp_path / "log.csv", in_service="2020-01-01", as_of="2021-01-01")
    assert log.systems == ("a", "b")
