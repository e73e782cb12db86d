"""Separate fits share no random numbers, so their ratios and differences are as wide as they should be."""

import numpy as np
import pytest
from scipy import stats

from priorzoo import data, inference, models

from helpers import Z

pytestmark = pytest.mark.quick
FIRST = data.Lifetimes([412, 608, 655, 790, 871, 1020, 1190, 1444])
SECOND = data.Lifetimes([505, 640, 820, 905, 1111, 1240, 1395, 1760])


def assert_independent(first, second):
    first, second = np.ravel(first), np.ravel(second)
    assert abs(stats.spearmanr(first, second).statistic) < Z / np.sqrt(len(first))


def test_two_vendors():
    first, second = (inference.fit(models.Weibull(), lives).quantile(0.1) for lives in (FIRST, SECOND))
    assert_independent(first, second)
    low, high = np.quantile(first / second, [0.025, 0.975])
    assert low < 0.5 and high > 1.6


def test_two_priors_of_one_log():
    fits = [
        inference.fit(models.PowerLaw(each), data.musa())
        for each in (models.Noninformative(), models.Conjugate(1, 1))
    ]
    assert_independent(*(fit.posterior["shape"] for fit in fits))
    assert_independent(*(fit.reliability(5000, drift=1) for fit in fits))


def test_two_averages_do_not_take_the_same_model_at_the_same_draw():
    pair = {shape: models.Weibull(priors={"shape": shape}) for shape in (2, 3)}
    averages = [
        inference.average({name: inference.fit(model, lives) for name, model in pair.items()})
        for lives in (FIRST, SECOND)
    ]
    assert_independent(*(mixed.draws_of(lambda fit: fit.quantile(0.001)).answer for mixed in averages))


def test_the_same_fit_repeats_exactly_even_after_saving(tmp_path):
    fit = inference.fit(models.Weibull(), FIRST, seed=3)
    fit.save(tmp_path / "fit.nc")
    loaded = inference.load(tmp_path / "fit.nc")
    again = inference.fit(loaded.model, loaded.data, seed=loaded.notes["seed"])
    assert again.posterior.equals(fit.posterior) and loaded.stream == fit.stream
