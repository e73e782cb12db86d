"""TMM, voom and limma on the maize counts, beside R's edgeR and limma. Neither side's loading is timed."""

import shutil
import subprocess
import tempfile

import numpy as np

from priorzoo import data, inference

from harness import timed

SCRIPT = """suppressMessages(library(edgeR))
counts <- as.matrix(read.table('counts')); design <- as.matrix(read.table('design'))
pipeline <- function() eBayes(lmFit(voom(calcNormFactors(DGEList(counts)), design), design))
cat(min(replicate(3, system.time(pipeline())['elapsed'])))"""


def main():
    if not shutil.which("Rscript"):
        return print("This benchmark needs R with edgeR.")
    counts = data.maize()

    def pipeline():
        expression = data.voom(counts, keep_all=True)
        return [inference.limma(expression, name) for name in counts.coefficients]

    ours = min(timed(pipeline)[1] for _ in range(3))
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(f"{folder}/counts", counts.values, "%d")
        np.savetxt(f"{folder}/design", counts.design, "%d")
        theirs = float(
            subprocess.run(
                ["Rscript", "-"], input=SCRIPT, cwd=folder, capture_output=True, text=True, check=True
            ).stdout
        )
    print(f"ours {ours:.2f} s, R {theirs:.2f} s: {theirs / ours:.1f} times faster")


if __name__ == "__main__":
    main()
