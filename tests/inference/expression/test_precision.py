"""Fresh draws of the genes, and running until the chains agree."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from gene_study import DESIGN, study

from priorzoo import data, inference, models
from priorzoo.inference.expression import convergence, engines, loo
from priorzoo.inference.expression.given_sigma import Standardised
from priorzoo.models.expression.statistics import GeneStatistics

from helpers import Z

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::priorzoo.inference.ConvergenceWarning")]

MIXTURE = models.MixtureRegression(10)
LARGE = "abs(x2) > 0.5"


@pytest.fixture(scope="module")
def long_fit():
    return inference.fit(MIXTURE, study()[0], draws=8000, warmup=500)


def thinned(fit, step, **notes):
    every = {"draw": slice(None, None, step)}
    parts = fit.posterior.isel(every), fit.sample_stats.isel(every), fit.notes | notes
    return type(fit)(fit.model, fit.data, fit.engine, *parts)


def test_fresh_draws_are_as_good_as_a_long_chain(long_fit, tmp_path):
    fresh, stored = thinned(long_fit, 80, redraws=True), thinned(long_fit, 80)
    for hypothesis in (LARGE, "x1 + x2 > 6"):
        exact = long_fit.probability(hypothesis)
        undecided = exact.between(0.1, 0.9)
        errors = [(fit.probability(hypothesis) - exact)[undecided] for fit in (fresh, stored)]
        fresh_error, stored_error = (np.sqrt(np.mean(each**2)) for each in errors)
        assert fresh_error < min(0.01, stored_error / 2)
    spread = long_fit.posterior["coef"].std(["chain", "draw"]).to_numpy()
    assert np.sqrt(np.mean(((fresh.effects() - long_fit.effects()) / spread) ** 2)) < 0.025
    fresh.save(tmp_path / "fit.nc")
    assert inference.load(tmp_path / "fit.nc").probability(LARGE).equals(fresh.probability(LARGE))


def test_fresh_draws_serve_a_study_whose_draws_do_not_fit_in_memory(long_fit, monkeypatch):
    monkeypatch.setattr(engines, "KEPT_BYTES", 1.6e6)
    fits = [inference.fit(MIXTURE, long_fit.data, chains=4, seed=seed) for seed in range(10)]
    count, exact = fits[0].draws.count, long_fit.probability(LARGE).to_numpy()
    assert count < 300 and fits[0].probability(LARGE).mul(count).round(6).mod(1).any()
    # In one fit, a gene that depends on the population can have a Monte Carlo error of 0.05.
    errors = np.array([fit.probability(LARGE) - exact for fit in fits])
    assert np.abs(errors.mean(axis=0)).max() < 0.05
    assert np.mean(errors**2) < np.mean(exact * (1 - exact)) / count


def test_group_means_and_an_intercept_give_one_answer(long_fit):
    values, weights = long_fit.data.values, long_fit.data.weights
    means = data.Expression(values, np.column_stack([1 - DESIGN[:, 1], DESIGN[:, 1]]), weights)
    coef = inference.fit(MIXTURE, means, seed=1).posterior["coef"]
    effects = [coef[..., 1] - coef[..., 0], long_fit.posterior["coef"][..., 1]]
    # The components mix slowly and move all genes at once, which only the chains' own means show.
    one, other = (effect.mean("draw").to_numpy() for effect in effects)
    variance = sum(chains.var(axis=0, ddof=1) / len(chains) for chains in (one, other))
    assert np.mean((one.mean(axis=0) - other.mean(axis=0)) ** 2) < Z / 2 * variance.mean()


def test_the_shortcuts_of_a_large_study_keep_its_loo(long_fit, monkeypatch):
    careful = thinned(long_fit, 80).scorer.scores().pointwise
    monkeypatch.setattr(loo, "SMALL_PROBLEM", 0)
    monkeypatch.setattr(loo, "FEWEST_SCREENED", 0)
    quick = thinned(long_fit, 80).scorer.scores().pointwise
    assert (quick["pareto_k"] == 0).any() and (quick["elpd"] - careful["elpd"]).abs().max() < 0.02


@pytest.mark.parametrize(("gap", "precision"), [(1.0, np.float32), (1e-4, np.float64)])
def test_nearly_collinear_terms_are_not_rounded(gap, precision):
    design = np.column_stack([DESIGN, DESIGN[:, 1] + gap * np.tile([-1, 0, 1], 2)])
    expression, model = study(design=design)[0], models.NormalRegression()
    population = model.bind(expression).population_of(
        model.bind(expression).draw_prior((2,), np.random.default_rng(0))
    )
    assert Standardised.of(GeneStatistics.of(expression), population, True).errors.dtype == precision


def test_symmetric_components_learn_no_skew():
    expression, effect = study()
    skewed = expression.replaced(values=expression.values + np.outer(np.abs(effect) - effect, DESIGN[:, 1]))
    fit = inference.fit(models.MixtureRegression(10, components="symmetric", shared_noise=False), skewed)
    assert fit.posterior["component_mean"][..., 1].std() < 0.01
    with pytest.warns(UserWarning, match="symmetric"):
        fit.discoveries("x2 < -0.5")
    assert len(fit.discoveries(LARGE)) > 20


@pytest.mark.parametrize("chains", [1, 3])
def test_r_hat_is_that_of_arviz(chains):
    draws = np.random.default_rng(0).normal(size=(chains, 44, 5)).cumsum(axis=1)
    by_element = np.moveaxis(draws, 2, 0).reshape(5, max(chains, 2), -1)
    assert convergence.split_r_hat(draws) == pytest.approx(array_stats.rhat(by_element, method="split"))


def test_chains_that_disagree_run_on_unless_their_length_is_given(long_fit, monkeypatch):
    shares = iter([0.9, 0.95, 1.0])
    monkeypatch.setattr(engines, "converged_share", lambda r_hat: next(shares))
    assert inference.fit(MIXTURE, long_fit.data, warmup=100).notes["thin"] == 1
    fit = inference.fit(MIXTURE, long_fit.data)
    assert fit.notes["thin"] == 4 and (fit.effects() - long_fit.effects()).abs().max(axis=None) < 0.05


@pytest.mark.filterwarnings("ignore::priorzoo.inference.ConvergenceWarning")
def test_a_study_with_little_room_for_draws_still_has_loo(monkeypatch):
    monkeypatch.setattr(engines, "KEPT_BYTES", 1e4)
    fit = inference.fit(models.NormalRegression(), data.log_cpm(data.simulated_hybrids(60)))
    assert np.isfinite(fit.loo().elpd)
