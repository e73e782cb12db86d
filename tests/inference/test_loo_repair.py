"""Scores for which PSIS fails, against quadrature; and what happens when they cannot be repaired."""

import json

import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import special, stats

from priorzoo import data, inference, models
from priorzoo.inference.scoring import repair
from priorzoo.models.core import pm
from priorzoo.report.cli import main
from priorzoo.report.commands.comparison import ModelComparison

from helpers import Z

AGES = np.array([92, 97, 101, 104, 108, 111, 115, 119, 123, 900.0])
LIVES = data.Lifetimes(AGES)
CENTRE = float(np.log(AGES.mean()))
PRIORS = {"shape": dist.LogNormal(0.0, 1.0), "scale": dist.LogNormal(CENTRE, 4.0)}
SIGMA_PRIORS = {"sigma": PRIORS["shape"], "scale": PRIORS["scale"]}
FAMILIES = {
    "Weibull": (models.Weibull(priors=PRIORS), stats.gumbel_l),
    "log-normal": (models.LogNormal(priors=SIGMA_PRIORS), stats.norm),
    "log-logistic": (models.LogLogistic(priors=PRIORS | {"shape": dist.LogNormal(0.5, 1.0)}), stats.logistic),
}
REFIT_ERROR = 0.03
"""Of the logarithm of a ratio of two integrals, each from about 2,000 effective draws."""
MATCHING_ERROR = repair.LEAST_EFFECTIVE**-0.5


def by_quadrature(log_prior, terms):
    """Each observation's elpd, from a grid whose last axis is of observations."""

    def log_integral(part):
        return special.logsumexp(log_prior + part.sum(axis=-1))

    rows = range(terms.shape[-1])
    return np.array([log_integral(terms) - log_integral(np.delete(terms, row, axis=-1)) for row in rows])


def of_ten_lives(law):
    """`law` is that of the log of a life. Its width is sigma, or one over the shape."""
    typical = -0.5 if law is stats.logistic else 0.0
    location, log_width = np.meshgrid(np.linspace(2.5, 8, 500), np.linspace(-4.5, 2, 70))
    log_prior = stats.norm.logpdf(location, CENTRE, 4) + stats.norm.logpdf(log_width, typical)
    with np.errstate(over="ignore"):
        terms = law.logpdf(np.log(AGES), location[..., None], np.exp(log_width)[..., None]) - np.log(AGES)
    return by_quadrature(log_prior, terms)


def fit_families():
    return {name: inference.fit(model, LIVES) for name, (model, _) in FAMILIES.items()}


@pytest.mark.quick
def test_an_outlier_is_scored_as_by_quadrature_and_the_weights_follow():
    fits = fit_families()
    exact = {name: of_ten_lives(law) for name, (_, law) in FAMILIES.items()}
    assert [each.sum() for each in exact.values()] == pytest.approx([-77.4, -70.0, -63.8], abs=0.1)
    for name, fit in fits.items():
        assert fit.loo().pointwise["elpd"].to_numpy() == pytest.approx(exact[name], abs=Z * REFIT_ERROR)
    table = inference.compare(fits)
    assert list(table.index) == list(FAMILIES)[::-1] and not table["unreliable"].any()
    assert table["weight"]["log-logistic"] > 0.95 and table["weight"]["Weibull"] == 0
    assert inference.average(fits).weights.to_dict() == table["weight"].to_dict()


def test_moment_matching_agrees_with_quadrature(monkeypatch):
    monkeypatch.setattr(repair, "MOST_PARAMETERS", 0)
    model, law = FAMILIES["log-logistic"]
    found = inference.fit(model, LIVES).loo().pointwise["elpd"].iloc[-1]
    assert found == pytest.approx(of_ten_lives(law)[-1], abs=Z * MATCHING_ERROR)


def test_one_unit_of_a_row_is_left_out_under_the_priors_of_all_the_data():
    """With a known shape of 1, the rate's Gamma posterior is that of an inverse Gamma scale."""
    lives = data.Lifetimes([*np.linspace(0.5, 1.5, 400), 5000], count=[1] * 400 + [2])
    fit = inference.fit(models.Weibull(priors={"shape": 1.0, "scale": dist.InverseGamma(2.0, 1.0)}), lives)
    exact = stats.lomax.logpdf(5000, 2 + 401, scale=1 + 400 + 5000)
    assert fit.loo().pointwise["elpd"].iloc[-1] == pytest.approx(exact, abs=Z * REFIT_ERROR)


def test_a_group_that_sways_the_fit_is_scored_in_closed_form():
    lives = data.Lifetimes([1, 2, 3, 2, 400, 500], group=list("aabbcc"))
    fit = inference.fit(models.Weibull(priors={"shape": 1.0, "scale": dist.InverseGamma(2.0, 1.0)}), lives)
    exact = stats.lomax.logpdf([400, 500], [6, 7], scale=[9, 409]).sum()
    assert fit.loo("group").pointwise["elpd"]["c"] == pytest.approx(exact, abs=Z * REFIT_ERROR)


def test_a_long_gap_between_repairs_is_scored_as_by_quadrature():
    ends = np.array([*range(1, 11), 200.0])
    model = models.MusaOkumoto()
    model = model.with_prior(dict.fromkeys(model.parameters, dist.LogNormal(0.0, 2.0)))
    history = data.Recurrences(ends)
    grid = np.meshgrid(*[np.linspace(-9, 9, 200)] * 2)
    values = {name: np.exp(axis)[..., None] for name, axis in zip(model.parameters, grid, strict=True)}
    exact = by_quadrature(stats.norm.logpdf(grid, 0, 2).sum(axis=0), model.log_likelihood(history, **values))
    last = inference.fit(model, history).loo().pointwise.iloc[-1]
    assert last["pareto_k"] == 0 and last["elpd"] == pytest.approx(exact[-1], abs=Z * REFIT_ERROR)


def in_numpyro():
    shape, scale = (numpyro.sample(name, prior) for name, prior in PRIORS.items())
    numpyro.sample("age", dist.Weibull(scale, shape), obs=AGES)


def in_pymc():
    with pm.Model() as graph:
        pm.Weibull("age", pm.LogNormal("shape", 0, 1), pm.LogNormal("scale", CENTRE, 4), observed=AGES)
    return graph


class Variant(models.Weibull):
    def numpyro_model(self, units, priors):
        super().numpyro_model(units, priors)


@pytest.mark.parametrize(
    "build",
    [
        lambda: in_numpyro,
        pytest.param(in_pymc, marks=pytest.mark.slow),
        pytest.param(lambda: FAMILIES["Weibull"][0].to_numpyro(LIVES), marks=pytest.mark.slow),
        pytest.param(lambda: Variant(priors=PRIORS), marks=pytest.mark.slow),
    ],
    ids=["numpyro", "pymc", "extension", "variant"],
)
def test_a_model_of_ones_own_is_repaired_and_stays_so_when_saved(build, tmp_path):
    inference.fit(build(), LIVES, engine="importance").save(tmp_path / "fit.nc")
    found = inference.load(tmp_path / "fit.nc").loo().pointwise["elpd"].to_numpy()
    assert found == pytest.approx(of_ten_lives(stats.gumbel_l), abs=Z * REFIT_ERROR)


@pytest.fixture
def no_budget(monkeypatch):
    monkeypatch.setattr(repair, "BUDGET", 0)


@pytest.mark.parametrize("weigh", [inference.compare, inference.average])
def test_a_doubt_that_could_change_the_result_is_refused(weigh, no_budget):
    with pytest.raises(data.DataError, match="1 of 10 units under .* could change the weights"):
        weigh(fit_families())


def test_a_doubt_that_cannot_change_the_result_is_a_footnote(no_budget):
    candidates = {"free": FAMILIES["Weibull"][0], "hopeless": models.Weibull(priors={"shape": 1, "scale": 1})}
    comparison = ModelComparison.of(candidates, LIVES, "auto")
    pressing, [note] = comparison.doubts(comparison.table["weight"].to_dict())
    assert not pressing and note.startswith("The score of free is doubtful") and "cannot change" in note


def test_a_command_leaves_out_what_it_cannot_score_and_shows_one_weight(no_budget, tmp_path, capsys):
    (tmp_path / "lives.csv").write_text("\n".join(["hours,failed", *(f"{age},1" for age in AGES)]))
    assert main(["lifetimes", str(tmp_path / "lives.csv"), "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert any("was left out: its score is doubtful for 1 of 10 units" in note for note in facts["notes"])
    assert {key for row in facts["comparison"] for key in row if "weight" in key} == {"weight"}
    assert sum(row["weight"] for row in facts["comparison"]) == pytest.approx(1)
