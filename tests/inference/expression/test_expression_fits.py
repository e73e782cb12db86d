import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import special, stats

from priorzoo import data, inference, models, report
from priorzoo.inference.expression import engines, loo
from priorzoo.models.expression.statistics import GeneStatistics
from priorzoo.report.cli import main

from helpers import draw_genes

COUNTS = data.simulated_hybrids(200)


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr(engines, "ATOM_SWEEPS", 1000)


@pytest.fixture(scope="module")
def fit():
    return inference.fit(models.NormalRegression(), data.voom(COUNTS), draws=400)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::priorzoo.inference.ConvergenceWarning")
@pytest.mark.parametrize(
    "model",
    [models.BNPRegression(), models.MixtureRegression(), models.MixtureRegression(components="symmetric")],
    ids=["atoms", "mixture", "symmetric"],
)
def test_a_huge_clear_effect_is_kept_and_the_rest_are_shrunk(model):
    rng, design = np.random.default_rng(0), np.column_stack([np.ones(8), np.repeat([-0.5, 0.5], 4)])
    truth = np.column_stack([rng.normal(5, 1, 600), np.append(24, 0.1 * rng.standard_t(3, 599))])
    values = truth @ design.T + rng.lognormal(-1, 0.4, (600, 1)) * rng.normal(size=(600, 8))
    effects = (
        inference.fit(model, data.Expression(values, design), draws=500, chains=2).effects().to_numpy()[:, 1]
    )
    least_squares = np.linalg.lstsq(design, values.T)[0][1]
    assert effects[0] == pytest.approx(least_squares[0], abs=0.5)
    assert np.mean((effects - truth[:, 1]) ** 2) < 0.5 * np.mean((least_squares - truth[:, 1]) ** 2)


def test_summaries_and_probabilities(fit):
    coef = fit.posterior["coef"]
    parental, hybrid, difference = (
        coef.sel(coefficient=name) for name in ["parental_hd", "hybrid", "hybrid_hd"]
    )
    parents, cross = [parental, -parental], hybrid - difference
    table = fit.heterosis(margin=0)
    assert table["high_second"].tolist() == pytest.approx(
        (cross > np.maximum(*parents)).mean(["chain", "draw"]).values
    )
    assert table["low_second"].tolist() == pytest.approx(
        (cross < np.minimum(*parents)).mean(["chain", "draw"]).values
    )
    both = ((hybrid > -0.1) & (hybrid < 0.05) & ~(fit.posterior["sigma"] > 1)).mean(["chain", "draw"])
    assert fit.probability("-0.1 < hybrid < 0.1 / 2 and not sigma > 1").tolist() == pytest.approx(
        both.values, abs=1e-3
    )
    summary = fit.gene_summary()["hybrid"]
    assert summary["mean"].tolist() == pytest.approx(hybrid.mean(["chain", "draw"]).values, abs=1e-5)
    assert summary["sd"].tolist() == pytest.approx(hybrid.std(["chain", "draw"]).values, rel=1e-4)
    assert (summary["r_hat"] < 1.1).all() and dict(fit.trace(["simulated3"]).posterior["coef"].sizes)[
        "gene"
    ] == 1


def test_gene_lists_are_the_longest_within_the_rate(fit):
    probability = fit.probability("abs(parental_hd) > 0.2").sort_values(ascending=False)
    found = len(fit.discoveries("abs(parental_hd) > 0.2", fdr=0.05))
    assert 1 - probability[:found].mean() <= 0.05 < 1 - probability[: found + 1].mean()


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').getcwd() > 0",
        "hybrid.real > 0",
        "hybrid",
        "hybird > 0",
        "hybrid == 0",
        "[hybrid][0] > 0",
        "log(hybrid) > 0",
        "hybrid >",
    ],
)
def test_a_hypothesis_is_never_run_as_code(fit, text):
    with pytest.raises(ValueError, match="Cannot read the hypothesis.*parental_hd"):
        fit.probability(text)


@pytest.mark.slow
@pytest.mark.parametrize("careful", [True, False])
@pytest.mark.parametrize(
    "model", [models.BNPRegression(4), models.MixtureRegression(3)], ids=["atoms", "mixture"]
)
def test_a_genes_own_parameters_are_integrated_out(model, careful, monkeypatch):
    monkeypatch.setattr(loo, "SMALL_PROBLEM", np.inf if careful else 0)
    rng, design = np.random.default_rng(0), np.column_stack([np.ones(8), np.linspace(-1, 1, 8)])
    study = data.Expression(
        rng.normal(size=(5, 8)) + rng.normal(size=(5, 1)), design, rng.uniform(0.5, 2, (5, 8))
    )
    prior = model.bind(study).draw_prior((), rng)
    population = {name: prior[name] for name in model.bind(study).population_dims}
    _, drawn = draw_genes(model.bind(study).population_of(population), 400_000, rng)
    means, sigma = drawn["coef"] @ design.T, drawn["sigma"][:, None]
    terms = np.array(
        [
            stats.norm.logpdf(y, means, sigma / np.sqrt(w)).sum(axis=1)
            for y, w in zip(study.values, study.weights, strict=True)
        ]
    )
    error = np.sqrt((special.softmax(terms, axis=1) ** 2).sum(axis=1))
    one_draw = {name: np.asarray(value)[None] for name, value in population.items()}
    found = loo.log_marginal(GeneStatistics.of(study), model.bind(study).population_of(one_draw), 5)[0]
    assert np.all(np.abs(found - (special.logsumexp(terms, axis=1) - np.log(400_000))) < 4.5 * error)


@pytest.mark.slow
def test_folds_agree_with_loo_and_singleton_atoms_are_flagged(fit):
    assert fit.loo("fold").elpd == pytest.approx(
        fit.scorer.scores("gene").elpd, abs=2 * fit.scorer.scores("gene").p ** 0.5 + 10
    )
    with pytest.warns(inference.ConvergenceWarning) as caught:
        atoms = inference.fit(models.BNPRegression(16), fit.data, draws=200, chains=2)
        table = inference.compare({"atoms": atoms, "normal": fit})
    messages = " ".join(str(warning.message) for warning in caught)
    assert "truncation binds" in messages and "by='fold'" in messages and table.loc["atoms", "unreliable"] > 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*R-hat")
def test_a_default_truncation_that_binds_is_enlarged(fit):
    """At a concentration of 30, the last of 64 atoms has about exp(-2) of the weight."""
    model = models.BNPRegression(priors={"concentration": dist.Gamma(9e4, 3e3)})
    enlarged = inference.fit(model, fit.data.select(gene=fit.data.genes[:40]), draws=100, chains=2)
    assert model.mixture_size(40) == 64 < enlarged.model.truncation == enlarged.posterior.sizes["atom"]
    assert np.exp(enlarged.posterior["log_weight"][..., -1]).mean() < 0.01
    with pytest.warns(inference.ConvergenceWarning, match="truncation binds.*engine='gibbs'"):
        kept = inference.fit(model, enlarged.data, engine="nuts", draws=10, warmup=10, chains=1)
    assert kept.posterior.sizes["atom"] == 64


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*R-hat")
def test_a_discount_gets_all_the_atoms_that_it_needs_or_is_refused(fit, monkeypatch, tmp_path):
    """At a concentration of 10, the last of K atoms has about 20 / K of the weight if the discount is 0.5."""
    monkeypatch.setattr(engines, "ATOM_SWEEPS", 1)
    few, priors = fit.data.select(gene=fit.data.genes[:40]), {"concentration": dist.Gamma(1e4, 1e3)}
    run = {"draws": 50, "warmup": 20, "chains": 1}
    model = models.BNPRegression(discount=0.5, priors=priors)
    enlarged = inference.fit(model, few, **run)
    assert enlarged.model.truncation > 8 * model.mixture_size(40)
    assert np.exp(enlarged.posterior["log_weight"][..., -1]).mean() < 0.01
    enlarged.save(tmp_path / "fit.nc")
    assert inference.load(tmp_path / "fit.nc").model == enlarged.model
    with pytest.raises(ValueError, match="smaller discount"):
        inference.fit(models.BNPRegression(discount=0.8, priors=priors), few, **run)


@pytest.mark.parametrize("engine", ["nuts", "pymc"])
def test_gradient_engines_refuse_what_is_hopeless(engine):
    with pytest.raises(ValueError, match="Use engine='gibbs'"):
        inference.fit(models.BNPRegression(), data.voom(COUNTS), engine=engine)
    with pytest.raises(data.DataError, match="voom"):
        inference.fit(models.BNPRegression(), COUNTS, engine=engine)


def test_plots(fit):
    shrinkage = report.plot_shrinkage(fit, coefficient="hybrid").collections[0].get_offsets()
    assert shrinkage[:, 1].tolist() == pytest.approx(fit.effects()["hybrid"].tolist())
    assert shrinkage[:, 1].std() < shrinkage[:, 0].std()
    probability = np.random.default_rng(0).random(20_000)
    curve = report.plot_calibration(probability, np.random.default_rng(1).random(20_000) < probability).lines[
        -1
    ]
    assert curve.get_ydata() == pytest.approx(curve.get_xdata(), abs=0.05)
    assert len(report.plot(fit).axes) == 8


@pytest.mark.slow
def test_the_command(tmp_path, capsys):
    COUNTS.to_frame().astype(int).rename({"simulated1": "=1+1"}).to_csv(tmp_path / "counts.csv")
    COUNTS.design_frame().to_csv(tmp_path / "samples.csv")
    arguments = [
        "genes",
        str(tmp_path / "counts.csv"),
        "--samples",
        str(tmp_path / "samples.csv"),
        "--out",
        str(tmp_path / "genes.csv"),
    ]
    assert main([*arguments, "--formula", "~ hybrid + I(open('x', 'w'))"]) == 2
    assert main([*arguments, "--formula", "~ `p\\` + ` + abs(1 #\\` \n)"]) == 2
    assert capsys.readouterr().err.count("--formula may hold only") == 2
    assert main([*arguments, "--formula", "~ parental_hd + C(flow_cell)"]) == 0
    assert "mixture predicts held-out data best" in capsys.readouterr().out
    lines = (tmp_path / "genes.csv").read_text(encoding="utf-8-sig").splitlines()
    counts = data.read_counts(
        tmp_path / "counts.csv", tmp_path / "samples.csv", "~ parental_hd + C(flow_cell)"
    )
    assert len(lines) - 1 == len(data.expressed(counts).genes) < len(counts.genes)
    assert "parental_hd_mean" in lines[0] and lines[1].startswith("'=1+1,")


@pytest.mark.parametrize(
    "text", ["hybrid > 0", "abs(hybrid) > 0", "hybrid > abs(parental_hd)", "hybrid / parental_hd > 1"]
)
def test_a_list_without_a_margin_comes_with_a_warning(fit, text):
    for hypothesis in (text, fit.probability(text)):
        with pytest.warns(UserWarning, match="margin"):
            fit.discoveries(hypothesis)


def test_margins(fit):
    with pytest.warns(UserWarning, match="margin"):
        fit.discoveries(fit.heterosis(margin=0)["high_first"])
    assert fit.heterosis().equals(fit.heterosis(margin=0.5))
    wide = fit.heterosis(margin=0.2)["low_first"]
    assert wide.equals(fit.probability("hybrid + hybrid_hd + 0.2 < -abs(parental_hd)"))
    for hypothesis in (wide, "hybrid > 0.01", "abs(hybrid) < 0.1", "intercept > 12", "hybrid > sigma"):
        assert fit.discoveries(hypothesis)["fdr"].le(0.05).all()
