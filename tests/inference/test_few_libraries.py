"""Sampling where little more than JAX is installed, as on many machines with a GPU."""

import re
import tomllib

import pytest

from helpers import ROOT, run_python

FOR_SAMPLING = {"formulaic", "jax", "numpy", "numpyro", "pandas", "scipy", "tqdm", "xarray"}
"""NumPyro brings tqdm."""
WITHOUT_THE_OTHERS = """
import sys, warnings
from importlib.machinery import PathFinder
find = PathFinder.find_spec
PathFinder.find_spec = lambda name, *rest: None if name in sys.argv[2:] else find(name, *rest)
from priorzoo import data, inference, models
genes, fleet = data.log_cpm(data.simulated_hybrids(40)), data.simulated_fleet(300, groups=2)
with warnings.catch_warnings(record=True) as caught:
    fit = inference.fit(*eval(sys.argv[1]), engine="gibbs", draws=20, chains=1)
print(fit.draws.count, caught[-1].category.__name__, caught[-1].message)"""


@pytest.mark.parametrize(
    "arguments",
    [
        "models.NormalRegression(), genes",
        pytest.param("models.BNPRegression(), genes", marks=pytest.mark.slow),
        pytest.param("models.GLFP(varying='wearout_time'), fleet", marks=pytest.mark.slow),
    ],
)
def test_sampling_needs_few_libraries_and_says_that_it_is_unchecked(arguments):
    required = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    others = {re.match(r"[\w-]+", each)[0].replace("-", "_") for each in required} - FOR_SAMPLING
    printed = run_python(WITHOUT_THE_OTHERS, arguments, *others)
    assert printed.startswith("20 ConvergenceWarning") and "arviz-stats is not installed" in printed
