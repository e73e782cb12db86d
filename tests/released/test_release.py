"""Programs and files of release 0.1 keep working. `record.py` wrote the fixtures, with that release."""

import json

import pytest
import xarray as xr

from priorzoo import inference

from released import record

PINNED = {"hierarchical", "lfp", "atoms", "mixture", "normal", "weibull"}


def promised(name):
    return json.loads((record.FOLDER / f"{name}.json").read_text())


@pytest.mark.quick
@pytest.mark.parametrize("command", promised("flags"))
def test_released_flags_remain(command):
    assert set(promised("flags")[command]) <= set(record.flags(command))


@pytest.mark.parametrize(
    "case",
    [pytest.param(case, marks=() if case == "repairs" else pytest.mark.slow) for case in promised("json")],
)
def test_released_json_keys_remain(case):
    # The warnings are a list of texts, which is empty if there is nothing to warn of.
    assert set(promised("json")[case]) - {"/warnings/*"} <= set(record.json_keys(case))


@pytest.mark.quick
@pytest.mark.parametrize("name", promised("answers"))
def test_released_fits_open_whole_and_answer_as_they_did(name):
    fit, released = inference.load(record.FOLDER / f"{name}.nc"), promised("answers")[name]
    stored = xr.load_dataset(record.FOLDER / f"{name}.nc", group="posterior", engine="h5netcdf")
    for variable, draws in stored.items():
        xr.testing.assert_equal(fit.posterior[variable], draws)
    today = record.answers(fit)
    # The first line is the call, which also spells out any default prior that has since changed.
    first = int(name in PINNED)
    assert today["model"].splitlines()[first:] == released["model"].splitlines()[first:]
    assert today["rows"] == released["rows"]
    if name == "empirical-bayes":  # Its LOO was too low, as the changelog says.
        assert today["numbers"].pop(1) > released["numbers"].pop(1)
    assert today["numbers"] == pytest.approx(released["numbers"], rel=1e-4)
