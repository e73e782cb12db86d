"""Covariates in the containers and their readers."""

import numpy as np
import pandas as pd
import pytest

from priorzoo import data

UNITS = pd.DataFrame(
    {"time": [5, 7, 9], "failed": [1, 0, 1], "group": list("aba"), "volts": [2.5, 3, 4], "lot": list("xyx")}
)
REPAIRS = pd.DataFrame(
    {"system": list("bbaa"), "time": [3, 9, 4, 8], "failed": [1, 0, 1, 0], "dose": [2, np.nan, 1, 1]}
)


def test_a_units_covariates_stay_with_it(tmp_path):
    UNITS.to_csv(tmp_path / "units.csv", index=False)
    lives = data.read_lifetimes(tmp_path / "units.csv", covariates=["volts", "lot"])
    assert lives.select(group="a").covariates.to_dict("list") == {"volts": [2.5, 4], "lot": ["x", "x"]}
    assert data.read_lifetimes(lives.to_frame(), covariates=lives.covariates.columns) == lives
    given = UNITS[["volts", "lot"]]
    assert (
        data.Lifetimes(UNITS["time"], failed=UNITS["failed"], group=UNITS["group"], covariates=given) == lives
    )


def test_a_system_has_one_value_which_one_row_may_give():
    fleet = data.read_recurrences(REPAIRS, covariates=["dose"])
    assert fleet.covariates["dose"].to_dict() == {"a": 1, "b": 2}
    assert fleet.select(system="b").covariates["dose"].to_dict() == {"b": 2}
    assert data.read_recurrences(fleet.to_frame(), covariates=["dose"]) == fleet
    by_system = pd.DataFrame({"dose": [1, 2]}, ["a", "b"])
    columns = {name: REPAIRS[name] for name in ("time", "system", "failed")}
    assert data.Recurrences(**columns, covariates=by_system) == fleet


@pytest.mark.parametrize(
    ("read", "table", "name", "message"),
    [
        (data.read_recurrences, REPAIRS.assign(dose=[2, 3, 1, 1]), "dose", "in system b, the rows disagree"),
        (data.read_recurrences, REPAIRS.assign(dose=[2, 2, None, None]), "dose", "has no value"),
        (data.read_lifetimes, UNITS.drop(columns="volts").assign(lot=["x", "", "y"]), "lot", "missing"),
        (data.read_lifetimes, UNITS, "amps", "amps"),
    ],
)
def test_a_bad_covariate_is_refused(read, table, name, message):
    with pytest.raises(data.DataError, match=message):
        read(table, covariates=[name])


@pytest.mark.parametrize("container", [data.Lifetimes, data.Recurrences])
def test_data_with_other_covariates_are_unequal_but_have_the_same_outcomes(container):
    first, same, other = (container([1, 2], covariates={"volts": [volts] * 2}) for volts in (5, 5, 9))
    assert first == same
    assert first != other
    assert first.digest() == other.digest()


def test_a_system_keeps_its_covariate_when_its_commonest_spelling_changes():
    log = pd.DataFrame(
        {
            "system": ["a", "A", "A", "B", "B"],
            "time": [3, 5, 9, 4, 9],
            "failures": [4, 1, 0, 1, 0],
            "dose": [1, 1, 1, 2, 2],
        }
    )
    histories = data.read_recurrences(log, time="time", covariates=["dose"])
    assert histories.covariates["dose"].to_dict() == {"a": 1, "B": 2}
