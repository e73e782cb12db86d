"""Whole commands, imports included, by today's code and by the released code in turn.

Name data sets to run only those. The LOO of a large fleet is "loo".
"""

import compileall
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np

from harness import ROOT, cold, environment_for, released_code, run, timed

COMMANDS = {"musa": ("repairs", 5), "fans": ("lifetimes", 5), "backblaze": ("lifetimes", 1)}
"""With the number of rounds. The ratio from five rounds varies by a tenth."""
UNITS = 200_000


def command_seconds(command, source, released):
    """Today's code with an empty cache, then with what that run kept; and the released code."""
    script = "import sys; from priorzoo.report.cli import launch; sys.exit(launch())"
    arguments = [sys.executable, "-c", script, command, source]
    with tempfile.TemporaryDirectory() as cache:
        places = [environment_for(code) for code in (None, None, released)]
        for place in places[:2]:
            place["JAX_COMPILATION_CACHE_DIR"] = cache
        return [
            timed(partial(subprocess.run, arguments, env=place, capture_output=True, check=True))[1]
            for place in places
        ]


def save_large_fit(path):
    """Three of the survivors are far too old, so that LOO has something to flag."""
    from priorzoo import data, inference, models

    rng = np.random.default_rng(0)
    life, watched = 1000 * rng.weibull(1.5, UNITS), rng.uniform(50, 600, UNITS)
    life[:3], watched[:3] = np.inf, [2e4, 5e4, 1e5]
    lives = data.Lifetimes(np.minimum(life, watched), failed=life < watched)
    inference.fit(models.Weibull(), lives).save(path)
    return {}


def large_loo(path):
    from priorzoo import inference

    fit = inference.load(path)
    warnings.simplefilter("ignore", inference.ConvergenceWarning)
    scores, seconds = timed(fit.loo)
    np.save(f"{path}.npy", np.column_stack([scores.pointwise["elpd"], scores.pareto_k > scores.most_k]))
    return {"seconds": seconds, "forecast_seconds": timed(lambda: fit.forecast(100))[1]}


def compare_loo(released):
    """Of the same draws. The release saves them, since it cannot read today's format."""
    with tempfile.TemporaryDirectory() as folder:
        path, seconds, scores = str(Path(folder, "fit.nc")), [], []
        cold(save_large_fit, path, code=released)
        for code in (None, released):
            seconds.append(cold(large_loo, path, code=code)["seconds"])
            scores.append(np.load(f"{path}.npy").T)
    (elpd, flagged), (released_elpd, released_flagged) = scores
    print(
        f"LOO takes {seconds[0] / seconds[1]:.1f} times as long; its elpd differs by "
        f"{(elpd - released_elpd).sum():.2g}; {flagged.sum():.0f} units are flagged, and "
        f"{(flagged != released_flagged).sum()} differently"
    )


def main():
    chosen = sys.argv[1:] or [*COMMANDS, "loo"]
    with released_code() as released:
        # As pip would on installing them.
        for folder in [released, *(ROOT / name for name in ("data", "models", "inference", "report"))]:
            compileall.compile_dir(folder, quiet=1)
        for source in (source for source in COMMANDS if source in chosen):
            command, rounds = COMMANDS[source]
            times = [command_seconds(command, source, released) for _ in range(rounds)]
            first, again, before = np.median(times, axis=0)
            print(
                f"{command} {source}: {first:.1f} s, then {again:.1f} s, against {before:.1f} s", flush=True
            )
        if "loo" in chosen:
            compare_loo(released)


if __name__ == "__main__":
    run(main)
