"""R's DESeq2 and edgeR on counts with a design. The last coefficient is the one of interest."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

THRESHOLD = 0.5
READ = """
counts <- as.matrix(read.csv(file.path(folder, "counts.csv"), row.names = 1))
design <- as.matrix(read.csv(file.path(folder, "design.csv"), row.names = 1))
last <- ncol(design)
"""
DESEQ2 = f"""
samples <- data.frame(design[, -1, drop = FALSE], row.names = colnames(counts))
study <- DESeq2::DESeqDataSetFromMatrix(counts, samples, reformulate(names(samples)))
study <- DESeq2::DESeq(study, quiet = TRUE)
tested <- DESeq2::results(study, lfcThreshold = {THRESHOLD}, alpha = 0.05)
"""
THE_REST = f"""
shrunk <- DESeq2::lfcShrink(study, coef = last, type = "normal", quiet = TRUE)
scaled <- edgeR::calcNormFactors(edgeR::DGEList(counts))
quasi <- edgeR::glmQLFit(edgeR::estimateDisp(scaled, design, tagwise = FALSE), design)
quasi <- edgeR::glmTreat(quasi, coef = last, lfc = {THRESHOLD})$table
write.csv(file = file.path(folder, "results.csv"), data.frame(row.names = rownames(counts),
    DESeq2.effect = shrunk$log2FoldChange, DESeq2.fdr = tested$padj,
    edgeR.effect = quasi$logFC, edgeR.fdr = p.adjust(quasi$PValue, "BH")))
"""
NAMES = ("DESeq2", "edgeR")


def require_r():
    check = ["Rscript", "-e", "library(DESeq2); library(edgeR)"]
    if not shutil.which("Rscript") or subprocess.run(check, capture_output=True).returncode:
        print("This needs R with DESeq2 and edgeR.")
        sys.exit()


def write(counts, folder):
    folder.mkdir(exist_ok=True)
    counts.to_frame().astype(int).to_csv(folder / "counts.csv")
    counts.design_frame().to_csv(folder / "design.csv")


def run_in(folders, script):
    program = f"for (folder in commandArgs(TRUE)) {{{READ}{script}}}"
    subprocess.run(
        ["Rscript", "-", *map(str, folders)], input=program, text=True, capture_output=True, check=True
    )


def results(studies):
    """For each study, each rival's table of `effect` and `fdr` by gene."""
    with tempfile.TemporaryDirectory() as root:
        folders = [Path(root, str(number)) for number in range(len(studies))]
        for counts, folder in zip(studies, folders, strict=True):
            write(counts, folder)
        run_in(folders, DESEQ2 + THE_REST)
        tables = [pd.read_csv(folder / "results.csv", index_col=0) for folder in folders]
    return [
        {name: table.filter(like=name).set_axis(["effect", "fdr"], axis=1) for name in NAMES}
        for table in tables
    ]
