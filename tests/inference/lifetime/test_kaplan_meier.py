import numpy as np
import pytest
from scipy import stats

from priorzoo import data, inference, models

pytestmark = pytest.mark.quick


def test_against_scipy():
    fans = data.generator_fans()
    table = inference.kaplan_meier(fans)
    theirs = stats.ecdf(stats.CensoredData.right_censored(fans.time, ~fans.failed)).cdf
    assert table["cdf"].tolist() == pytest.approx(theirs.evaluate(table["time"]))
    upper = theirs.confidence_interval(0.95).high.evaluate(table["time"])
    assert (table["cdf"] + 1.959964 * table["se"]).tolist() == pytest.approx(upper)
    assert ((table["lower"] > 0) & (table["lower"] < table["cdf"]) & (table["cdf"] < table["upper"])).all()


def test_entry_ages_and_the_truncation_adjustment():
    lives = data.Lifetimes([4, 6, 9, 9], failed=[1, 1, 1, 0], entry=[2, 2, 4, 3], count=[1, 1, 1, 2])
    table = inference.kaplan_meier(lives)
    assert table["at_risk"].tolist() == [4, 4, 3]
    assert table["cdf"].tolist() == pytest.approx([1 / 4, 1 - 9 / 16, 1 - 9 / 24])
    fit = inference.fit(models.Weibull(), lives)
    before = np.median(stats.weibull_min.cdf(2, fit.posterior["shape"], scale=fit.posterior["scale"]))
    assert inference.kaplan_meier(lives, fit=fit)["cdf"].tolist() == pytest.approx(
        before + (1 - before) * table["cdf"]
    )


def test_estimates_that_mislead_are_mentioned():
    with pytest.warns(UserWarning, match="before others entered"):
        inference.kaplan_meier(data.Lifetimes([2, 9], entry=[0, 5]))
    with pytest.warns(UserWarning, match="overlap"):
        inference.kaplan_meier(data.Lifetimes(lower=[0, 2], upper=[5, 8]))
