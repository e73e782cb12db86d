"""Run each contestant of a benchmark alone, in a cold process, and print what it measured."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

RELEASE = "d3c0259"
ROOT = Path(__file__).resolve().parent.parent


def timed(action):
    began = time.perf_counter()
    result = action()
    return result, time.perf_counter() - began


def peak_gib():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)


def least_ess(posterior, names):
    """The smallest bulk effective sample size over all elements of the named variables."""
    from arviz_stats.base import array_stats  # Here, so that no rival finds its imports done for it.

    return min(
        float(np.min(array_stats.ess(np.asarray(posterior[n]), chain_axis=0, draw_axis=1))) for n in names
    )


def p_of_uniform(ranks):
    """The least p-value of the Kolmogorov-Smirnov tests of the columns, with Bonferroni's correction.

    The ranks are also tested folded, which exposes intervals that are too narrow or too wide.
    """
    from scipy import stats

    forms = [form for _, column in ranks.items() for form in (column, abs(2 * column - 1))]
    return min(len(forms) * min(stats.kstest(form, "uniform").pvalue for form in forms), 1)


@contextmanager
def released_code():
    """A folder from which `priorzoo` imports as it was released. It needs the project's git history."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["git", "archive", "--prefix=priorzoo/", RELEASE, "data", "models", "inference", "report"]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield folder


def environment_for(code):
    return os.environ | ({"PYTHONPATH": code} if code else {})


def cold(contestant, *arguments, code=None):
    """Call a function of the running script in a new process, which may import `priorzoo` from `code`."""
    command = [sys.executable, sys.argv[0], "--contestant", contestant.__name__, json.dumps(arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=environment_for(code))
    if done.returncode:
        sys.exit(done.stderr)
    result = json.loads(done.stdout.splitlines()[-1])
    figures = ", ".join(f"{name} {value:,.4g}" for name, value in result.items())
    print(
        f"{contestant.__name__}{list(arguments) or ''}{', released' if code else ''}: {figures}", flush=True
    )
    return result


def run(main):
    if sys.argv[1:2] != ["--contestant"]:
        return main()
    result = main.__globals__[sys.argv[2]](*json.loads(sys.argv[3]))
    print(json.dumps({name: float(value) for name, value in result.items()} | {"peak_gib": peak_gib()}))
