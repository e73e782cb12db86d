"""What tests share: reference data, Monte Carlo tolerances and fresh processes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from arviz_stats.base import array_stats

ROOT = Path(__file__).resolve().parent.parent
REFERENCE = Path(os.environ.get("PRIORZOO_REFERENCE", ROOT.parent / "shared"))
Z = 4.5
"""Monte Carlo standard errors allowed: a correct comparison fails once in 150,000."""


def reference(*parts):
    """A file of the reference data, which is not distributed with the project."""
    path = REFERENCE.joinpath(*parts)
    if not path.exists():
        pytest.skip(f"the reference file {'/'.join(parts)} is absent; set PRIORZOO_REFERENCE to its folder")
    return path


def mean_and_error(draws):
    """Of an array whose first axes are chain and draw."""
    draws = np.asarray(draws, dtype=float)
    return draws.mean(axis=(0, 1)), array_stats.mcse(draws, chain_axis=0, draw_axis=1)


def assert_mean(draws, expected):
    mean, error = mean_and_error(draws)
    assert np.all(np.abs(mean - expected) <= Z * error), f"{mean} is not {expected} within {Z} x {error}"


def assert_same_distribution(first, second, name=""):
    """The share of draws below the pooled quartiles agrees, so heavy tails do no harm."""
    first, second = np.asarray(first), np.asarray(second)
    pooled = np.concatenate([draws.reshape(-1, *draws.shape[2:]) for draws in (first, second)])
    for cut in np.quantile(pooled, [0.25, 0.5, 0.75], axis=0):
        (one, one_error), (other, other_error) = mean_and_error(first <= cut), mean_and_error(second <= cut)
        assert np.all(np.abs(one - other) <= Z * np.hypot(one_error, other_error)), (
            f"{name}: {one} against {other}"
        )


def draw_genes(population, count, rng):
    """Genes' atoms or components, and their effects, from one draw of a problem's `population_of`."""
    if isinstance(population, dict):
        weights = np.exp(population["log_weight"])
        member = rng.choice(len(weights), count, p=weights).astype(np.int32)
        return member, {"coef": population["atom_coef"][member], "sigma": population["atom_sigma"][member]}
    member = rng.choice(len(population.mean), count, p=np.exp(population.log_weight)).astype(np.int32)
    mean, root = population.mean[member], population.root[member]
    point = mean + np.linalg.solve(root.mT, rng.normal(size=(*mean.shape, 1)))[..., 0]
    return member, {"coef": point[:, :-1] @ np.linalg.inv(population.basis).T, "sigma": np.exp(point[:, -1])}


def run_python(code, *arguments, **options):
    done = subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def run_r(script, *packages, cwd=None):
    """The numbers that an R script prints with show(...). Skips where R or a package is absent."""
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    prelude = [f"if (!suppressMessages(require({package}))) quit(status = 7)" for package in packages]
    prelude.append("show <- function(...) cat('\\nRESULT', sprintf('%.12g', c(...)), '\\n')")
    done = subprocess.run(
        ["Rscript", "-"], input="\n".join([*prelude, script]), capture_output=True, text=True, cwd=cwd
    )
    if done.returncode == 7:
        pytest.skip(f"R lacks one of {', '.join(packages)}")
    assert done.returncode == 0, done.stderr
    return [
        np.array(line.split()[1:], dtype=float)
        for line in done.stdout.splitlines()
        if line.startswith("RESULT")
    ]
