"""What every model promises: simulate, fit with each engine, agree, score, save and load."""

import warnings

import numpy as np
import pytest
import xarray as xr

from priorzoo import inference, models

from helpers import assert_same_distribution
from zoo import CASES, sampled_cases


def fitted(model, sample, engine):
    """PyMC's sampler is slow, so it runs briefly; the comparisons scale with its Monte Carlo error."""
    if engine != "pymc":
        return inference.fit(model, sample, engine=engine)
    draws, warmup = (1200, 500) if isinstance(model, models.MixtureRegression) else (500, 300)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", inference.ConvergenceWarning)
        fit = inference.fit(model, sample, engine=engine, chains=2, draws=draws, warmup=warmup)
    assert fit.diagnostics().ess_bulk > 50 and fit.diagnostics().divergences <= 5
    return fit


def elpd_difference(one, other):
    """A score that LOO flags has no bounded Monte Carlo error, so it may be left out, if it is alone."""
    is_flagged = (one.pareto_k > one.most_k) | (other.pareto_k > other.most_k)
    differences = one.pointwise["count"] * (one.pointwise["elpd"] - other.pointwise["elpd"])
    judged = differences[~is_flagged] if is_flagged.sum() == 1 else differences
    return min(abs(differences.sum()), abs(judged.sum()))


@pytest.mark.filterwarnings("ignore:LOO is unreliable")
@pytest.mark.parametrize("name", sampled_cases(CASES, {"power law": pytest.mark.quick}))
def test_contract(name, tmp_path):
    case = CASES[name]
    sample = case.simulate()
    assert sample == case.simulate()
    fits = {engine: fitted(case.model, sample, engine) for engine in inference.engines(case.model)}
    assert ({"importance", "gibbs"} if name == "step" else {"nuts", "pymc", "gibbs"}) <= set(fits)
    first = next(iter(fits.values()))

    for engine, fit in fits.items():
        assert isinstance(fit, inference.Fit) and fit.engine == engine
        assert {n: v.dims for n, v in fit.posterior.items()} == {
            n: v.dims for n, v in first.posterior.items()
        }
        for parameter in case.model.parameters:
            assert_same_distribution(
                fit.posterior[parameter], first.posterior[parameter], f"{engine} {parameter}"
            )
        assert elpd_difference(fit.loo(), first.loo()) <= 0.5

    for parameter, truth in (case.truth or {}).items():
        below = (first.posterior[parameter] < np.asarray(truth)).mean(["chain", "draw"])
        assert ((below > 0.0005) & (below < 0.9995)).all(), parameter

    fit.save(tmp_path / "fit.nc")
    loaded = inference.load(tmp_path / "fit.nc")
    assert (loaded.model, loaded.data, loaded.engine, loaded.notes) == (
        fit.model,
        fit.data,
        fit.engine,
        fit.notes,
    )
    xr.testing.assert_identical(loaded.posterior, fit.posterior)
    assert loaded.loo().elpd == fit.loo().elpd
    assert repr(loaded) == repr(fit)


def test_every_model_is_under_contract():
    exported = [getattr(models, name) for name in models.__all__]
    zoo = {kind for kind in exported if hasattr(kind, "to_numpyro") and not kind.__name__.endswith("Model")}
    assert zoo <= {type(case.model) for case in CASES.values()}
