"""`priorzoo genes maize` beside DESeq2, both from a cold start; and how far two seeds differ."""

import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from priorzoo import data

import gene_rivals
from harness import timed

UNDECIDED = (0.05, 0.95)


def command(folder, seed):
    table = folder / f"{seed}.csv"
    launch = "import sys; from priorzoo.report.cli import launch; sys.exit(launch())"
    arguments = [
        sys.executable,
        "-c",
        launch,
        "genes",
        "maize",
        "--json",
        "--out",
        table,
        "--seed",
        str(seed),
    ]
    done, seconds = timed(lambda: subprocess.run(arguments, capture_output=True, text=True, check=True))
    print(
        f"Seed {seed}: {seconds:.1f} s. Warnings: {json.loads(done.stdout)['warnings'] or 'none'}", flush=True
    )
    return pd.read_csv(table, index_col=0).filter(regex="(^|_)p_").to_numpy(), seconds


def main():
    gene_rivals.require_r()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        gene_rivals.write(data.expressed(data.maize()), folder)
        (first, seconds), (second, other_seconds) = command(folder, 0), command(folder, 1)
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (
            1 if sys.platform == "darwin" else 1024
        )
        deseq2 = timed(lambda: gene_rivals.run_in([folder], gene_rivals.DESEQ2))[1]
    ratio = max(seconds, other_seconds) / deseq2
    print(f"DESeq2: {deseq2:.1f} s. We take {ratio:.1f} times that, and {peak / 1e9:.2f} GB.")
    errors, mean = np.abs(first - second) / np.sqrt(2), (first + second) / 2
    undecided = errors[(mean > UNDECIDED[0]) & (mean < UNDECIDED[1])]
    print(
        f"Monte Carlo error of the {undecided.size:,} probabilities within {UNDECIDED}: root mean square "
        f"{np.sqrt(np.mean(undecided**2)):.4f}, 99th percentile {np.quantile(undecided, 0.99):.3f}, most "
        f"{undecided.max():.3f}. Of all {errors.size:,}, {np.mean(errors < 0.01):.1%} are within 0.01."
    )


if __name__ == "__main__":
    main()
