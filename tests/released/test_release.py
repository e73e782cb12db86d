"""Programs and files of release 0.1 keep working. `record.py` wrote the fixtures, with that release."""

import json

import pytest
import xarray as xr

from priorzoo import inference
from priorzoo.report.cli import parse

from released import record

INTERNAL = (".declare", ".log_prior", "KernelPrior.log_density")
"""Methods of the priors that took objects which no public name gave."""
PINNED = {"hierarchical", "lfp", "atoms", "mixture", "normal", "weibull"}


def promised(name):
    return json.loads((record.FOLDER / f"{name}.json").read_text())


@pytest.mark.quick
def test_released_names_take_the_same_arguments_and_new_ones_are_optional_keywords():
    today = record.interface()
    for name, released in promised("interface").items():
        if name.endswith(INTERNAL):
            continue
        assert name in today
        if released is None:
            continue
        names = [argument[0] for argument in released]
        # An argument that was required may gain a default.
        required = [old for old, _, default in released if default is None]
        kept = [
            [new, kind, None if new in required else default]
            for new, kind, default in today[name]
            if new in names
        ]
        assert sorted(kept) == sorted(released), name
        assert by_position(today[name]) == by_position(released), name
        assert all(default is not None for new, _, default in today[name] if new not in names), name


def by_position(arguments):
    return [name for name, kind, _ in arguments if kind != "KEYWORD_ONLY"]


@pytest.mark.quick
@pytest.mark.parametrize("command", promised("flags"))
def test_released_flags_remain(command):
    assert set(promised("flags")[command]) <= set(record.flags(command))


@pytest.mark.parametrize("command", promised("flags"))
def test_released_abbreviations_keep_their_meaning(command):
    flags = [flag for flag in promised("flags")[command] if flag.startswith("--")]
    values = {"--json": [], "--engine": ["nuts"], "--dayfirst": ["true"], "--between": ["true"]}
    values["--failure-date"] = ["broke_on"]
    for flag in set(flags) - {"--help"}:
        prefixes = [flag[:length] for length in range(3, len(flag))]
        unique = [each for each in prefixes if sum(other.startswith(each) for other in flags) == 1]
        value = values.get(flag, ["7"])
        for short in unique:
            assert parse([command, "file", short, *value]) == parse([command, "file", flag, *value])


@pytest.mark.parametrize("column", ["2024-01", "3", "1e3", "#"])
def test_failure_alone_names_a_column_whatever_its_spelling(column):
    short, full = (parse(["lifetimes", "file", flag, column]) for flag in ("--failure", "--failure-date"))
    assert short == full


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
    assert today["numbers"] == pytest.approx(released["numbers"], rel=1e-4)
