import numpy as np
import pandas as pd
import pytest
from scipy import stats

from priorzoo import data, inference, report

from helpers import Z, reference, run_r

DESIGN = pd.DataFrame({"intercept": 1, "treated": np.repeat([0, 1], 4)})


def study(values):
    return data.Expression(values, DESIGN)


@pytest.fixture(scope="module")
def mixed():
    """A fifth of the genes differ."""
    rng = np.random.default_rng(0)
    effect = np.where(np.arange(2000) < 400, rng.normal(0, 2, 2000), 0)
    noise = np.sqrt(1 / rng.chisquare(6, (2000, 1))) * rng.normal(size=(2000, 8))
    return study(rng.normal(8, 2, (2000, 1)) + effect[:, None] * DESIGN["treated"].to_numpy() + noise)


def test_limma_matches_the_reference_on_maize(downloads):
    expression, theirs = (
        data.voom(data.maize(), keep_all=True),
        pd.read_csv(reference("reference", "maize_voom_limma.csv"), index_col=0),
    )
    for name in expression.coefficients:
        ours = inference.limma(expression, name).loc[theirs.index]
        assert ours["effect"].tolist() == pytest.approx(theirs[f"coef_{name}"].tolist(), rel=1e-4)
        assert ours["statistic"].tolist() == pytest.approx(theirs[f"t_{name}"].tolist(), rel=1e-4)


def test_contrasts_f_log_odds_and_treat_against_r(mixed, tmp_path):
    np.savetxt(tmp_path / "y", mixed.values)
    script = """f <- lmFit(as.matrix(read.table('y')), cbind(1, rep(0:1, each = 4), rep(0:1, 4)))
    e <- eBayes(f); show(e$lods[, 2]); show(p.adjust(e$p.value[, 2], 'BH'))
    show(eBayes(contrasts.fit(f, c(0, 1, -2)))$t); show(e[, 2:3]$F); show(e[, 2:3]$F.p.value)
    r <- treat(f, lfc = 0.4); show(r$t[, 2]); show(r$p.value[, 2])"""
    blocked = data.Expression(mixed.values, DESIGN.assign(batch=np.tile([0, 1], 4)))
    plain, joint, beyond = (
        inference.limma(blocked, "treated"),
        inference.limma(blocked, ["treated", "batch"]),
        inference.limma(blocked, "treated", threshold=0.4),
    )
    contrast = inference.limma(blocked, {"treated": 1, "batch": -2})
    ours = (
        plain["log_odds"],
        plain["qvalue"],
        contrast["statistic"],
        joint["statistic"],
        joint["pvalue"],
        beyond["statistic"],
        beyond["pvalue"],
    )
    for column, theirs in zip(ours, run_r(script, "limma", cwd=tmp_path), strict=True):
        assert column.tolist() == pytest.approx(theirs, rel=1e-5)


def test_sam_welch_and_wilcoxon_against_r(mixed, tmp_path):
    np.savetxt(tmp_path / "y", mixed.values)
    script = """y <- as.matrix(read.table('y')); d <- list(x = y, y = rep(1:2, each = 4), logged2 = TRUE)
    s <- samr(d, resp.type = 'Two class unpaired', nperms = 70); show(s$tt)
    relabelled <- function(i) sort(samr:::ttest.func(y, 1 + (1:8 %in% i), s0 = s$s0)$tt)
    show(rowMeans(apply(combn(8, 4), 2, relabelled)))
    t <- samr.compute.delta.table(s, nvals = 100); show(max(t[which(t[, 'median FDR'] <= 0.05), '# called']))
    show(apply(y[1:50, ], 1, function(g) t.test(g[5:8], g[1:4])$p.value))
    show(apply(y[1:50, ], 1, function(g) wilcox.test(g[5:8], g[1:4])$p.value))"""
    score, expected, called, welch, wilcoxon = run_r(script, "samr", cwd=tmp_path)
    sam = inference.two_groups(mixed, "treated", "sam")
    assert sam["statistic"].tolist() == pytest.approx(score, rel=1e-6)
    assert np.sort(sam["expected"]) == pytest.approx(expected, abs=1e-6)
    # samr takes the median number of false calls and the thesis their mean, which is larger.
    assert 0.5 * called < (sam["qvalue"] <= 0.05).sum() <= called
    for method, theirs in {"welch": welch, "wilcoxon": wilcoxon}.items():
        assert inference.two_groups(mixed, "treated", method)["pvalue"][:50].tolist() == pytest.approx(theirs)


@pytest.mark.parametrize("family", ["gamma-gamma", "lognormal-normal"])
def test_ebarrays_recovers_the_true_posterior(family):
    rng, differs = np.random.default_rng(0), np.arange(6000) < 1500
    law = stats.gamma(3, scale=1 / 2) if family == "gamma-gamma" else stats.norm(7, 1.5)
    latent = law.rvs((6000, 2), random_state=rng)
    latent = np.repeat(np.where(differs[:, None], latent, latent[:, :1]), 4, axis=1)
    values = np.log2(rng.gamma(12, 1 / latent)) if family == "gamma-gamma" else rng.normal(latent, 0.4)
    nodes = law.ppf((np.arange(4000) + 0.5) / 4000)[:, None, None]
    each = (
        stats.gamma.pdf(2 ** values[::30], 12, scale=1 / nodes)
        if family == "gamma-gamma"
        else stats.norm.pdf(values[::30], nodes, 0.4)
    )
    apart, together = (
        each[..., :4].prod(axis=2).mean(axis=0) * each[..., 4:].prod(axis=2).mean(axis=0),
        each.prod(axis=2).mean(axis=0),
    )
    probability = inference.two_groups(study(values), "treated", family)["probability"]
    assert np.abs(probability[::30] - apart / (apart + 3 * together)).mean() < 0.01


@pytest.mark.quick
@pytest.mark.parametrize("method", ["cyber-t", "local-z", "sam"])
def test_null_p_values_are_not_too_small_when_noise_depends_on_level(method):
    rng = np.random.default_rng(0)
    level = rng.uniform(4, 12, (8000, 1))
    pvalue = inference.two_groups(study(level + 2 / level * rng.normal(size=(8000, 8))), "treated", method)[
        "pvalue"
    ]
    assert 0.025 < (pvalue < 0.05).mean() < 0.05 + Z * np.sqrt(0.05 * 0.95 / 8000)


@pytest.mark.quick
def test_lists_their_agreement_and_plots(mixed):
    results = {
        method: inference.two_groups(mixed, "treated", method)
        for method in ["fold-change", "welch", "cyber-t", "sam"]
    }
    results["limma"] = inference.limma(mixed, "treated")
    table, listed = inference.agreement(results), results["limma"]["qvalue"] <= 0.05
    assert table.loc["limma", "welch"] == (listed & (results["welch"]["qvalue"] <= 0.05)).sum()
    assert (
        table.loc["welch", "welch"] < min(table.loc["cyber-t", "cyber-t"], table.loc["limma", "limma"])
        and listed[400:].sum() < 0.1 * listed.sum()
    )
    assert results["fold-change"]["effect"].tolist() == pytest.approx(results["limma"]["effect"].tolist())
    for plot, name in [(report.plot_ma, "limma"), (report.plot_volcano, "limma"), (report.plot_sam, "sam")]:
        assert len(plot(results[name]).collections[1].get_offsets()) == table.loc[name, name]
    with pytest.warns(UserWarning, match="also differ in batch"):
        inference.two_groups(
            data.Expression(mixed.values, DESIGN.assign(batch=[0, 0, 0, 1, 0, 1, 1, 1])), "treated"
        )
