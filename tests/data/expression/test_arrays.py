import numpy as np
import pandas as pd
import pytest

from priorzoo import data

from helpers import run_r

RNG = np.random.default_rng(0)
SETS = np.repeat([f"set{number:03}" for number in range(600)], np.tile([8, 11], 300))
LEVELS = pd.DataFrame(RNG.normal(8, 1.5, (600, 1)) + RNG.normal(0, 0.5, (600, 5)), np.unique(SETS))
SIGNAL = 2 ** LEVELS.loc[SETS] * RNG.lognormal(0, 0.4, (len(SETS), 1))
PM, MM = (share * SIGNAL + RNG.normal(100, 12, SIGNAL.shape) for share in (1, 0.3))


def test_against_affy_and_preprocesscore(tmp_path):
    PM.round().to_csv(tmp_path / "pm")
    MM.round().to_csv(tmp_path / "mm")
    script = """p <- read.csv('pm'); m <- read.csv('mm'); pm <- as.matrix(p[, -1]) * 1
    sets <- split(seq_len(nrow(p)), p[, 1])
    mm <- as.matrix(m[, -1]); show(t(normalize.quantiles(pm)))
    q <- log2(normalize.quantiles(rma.background.correct(pm)))
    show(sapply(sets, function(i) colSummarizeMedianpolish(q[i, ])$Estimates))
    probes <- function(i) new('ProbeSet', pm = pm[i, ], mm = mm[i, ])
    one <- function(i) generateExprVal.method.mas(pmcorrect.mas(probes(i)))$exprs
    show(log2(sapply(sets, one)))
    theta <- function(i) fit.li.wong(t(pm[i, ] - mm[i, ]), remove.outliers = FALSE)$theta
    show(log2(sapply(sets[1:40], theta)))"""
    quantile, rma, mas5, li_wong = run_r(script, "preprocessCore", "affy", cwd=tmp_path)
    assert data.normalise(PM.round().reset_index(drop=True)).to_numpy().ravel() == pytest.approx(quantile)
    assert data.summarise_probes(PM.round()).to_numpy().ravel() == pytest.approx(rma, abs=0.02)
    assert data.summarise_probes(PM.round(), MM.round(), "mas5").to_numpy().ravel() == pytest.approx(mas5)
    ours = data.summarise_probes(PM.round(), MM.round(), "li-wong")
    assert ours[:40].to_numpy().ravel() == pytest.approx(li_wong, abs=1e-3)


@pytest.mark.quick
@pytest.mark.parametrize("method", ["rma", "mas5", "li-wong"])
def test_summaries_follow_the_true_changes(method):
    bright = LEVELS.mean(axis=1) > 8
    found, true = (
        table.sub(table.mean(axis=1), axis=0)[bright]
        for table in (data.summarise_probes(PM, MM, method), LEVELS)
    )
    assert np.corrcoef(found.to_numpy().ravel(), true.to_numpy().ravel())[0, 1] > 0.98


@pytest.mark.quick
@pytest.mark.parametrize("method", ["total", "median", "lowess", "quantile", "vsn"])
def test_a_known_distortion_is_removed(method):
    rng = np.random.default_rng(1)
    truth = rng.normal(9, 1.5, (3000, 1))
    bend = 0 if method in ("total", "median", "vsn") else np.array([0, 0.2, -0.1]) * (truth - 9)
    distorted = data.Expression(
        truth + np.array([0, 1, -0.6]) + bend + rng.normal(0, 0.05, (3000, 3)), np.ones((3, 1))
    )
    assert data.normalise(distorted, method).values.std(axis=1, ddof=1).mean() < 0.055


@pytest.mark.quick
def test_vsn_makes_the_noise_the_same_at_all_levels():
    rng = np.random.default_rng(1)
    signal = 2 ** rng.uniform(3, 13, (4000, 1))
    intensity = [200, 300, 260, 400] + [1, 2, 0.7, 1.5] * (
        signal * rng.lognormal(0, 0.1, (4000, 4)) + rng.normal(0, 20, (4000, 4))
    )
    spread = (
        data.normalise(pd.DataFrame(np.log2(intensity)), "vsn")
        .var(axis=1)
        .groupby(np.log2(signal[:, 0]) // 2.7)
        .mean()
        ** 0.5
    )
    assert spread.tolist() == pytest.approx([0.1 / np.log(2)] * len(spread), rel=0.12)
