"""Run each contestant of a benchmark alone, in a cold process, and print what it measured."""

import json
import resource
import subprocess
import sys
import time

import numpy as np
from arviz_stats.base import array_stats


def timed(action):
    began = time.perf_counter()
    result = action()
    return result, time.perf_counter() - began


def least_ess(posterior, names):
    """The smallest bulk effective sample size over all elements of the named variables."""
    return min(
        float(np.min(array_stats.ess(np.asarray(posterior[n]), chain_axis=0, draw_axis=1))) for n in names
    )


def cold(contestant, *arguments):
    """Call a function of the running script in a new process."""
    command = [sys.executable, sys.argv[0], "--contestant", contestant.__name__, json.dumps(arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    result = json.loads(done.stdout.splitlines()[-1])
    figures = ", ".join(f"{name} {value:,.4g}" for name, value in result.items())
    print(f"{contestant.__name__}{list(arguments) or ''}: {figures}", flush=True)
    return result


def run(main):
    if sys.argv[1:2] != ["--contestant"]:
        return main()
    result = main.__globals__[sys.argv[2]](*json.loads(sys.argv[3]))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)
    print(json.dumps({name: float(value) for name, value in result.items()} | {"peak_gib": peak}))
