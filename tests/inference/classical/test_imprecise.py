import numpy as np
import pytest
from scipy import stats

from priorzoo import data, inference, report

pytestmark = pytest.mark.quick
RUNS = [3, 5, 4, 9, 14]
SAMPLES = {"runs": RUNS, "counts": [9, 5, 6, 2, 3], "regression": RUNS}


def test_the_worked_example_and_every_precise_model_of_its_set():
    fit = inference.imprecise_growth(RUNS, caution=1, growth=2)
    assert fit.cdf(10).iloc[0].tolist() == pytest.approx([0.648795, 0.719036], abs=1e-6)
    k = np.arange(1, 60)
    band, laws = fit.cdf(k), [stats.betanbinom(1, g + 5, 1 - g + 30 + 10, loc=1) for g in (0, 0.3, 1)]
    assert np.all((band["lower"] < laws[1].cdf(k)) & (laws[1].cdf(k) < band["upper"]))
    assert fit.expectation() == pytest.approx((laws[2].mean(), laws[0].mean()))


def test_counts_contain_the_whole_triangle_of_priors():
    fit, k = (
        inference.imprecise_growth(SAMPLES["counts"], "counts", caution=(2, 3), growth=0.5),
        np.arange(12),
    )
    band = fit.cdf(k)
    for alpha, beta in np.random.default_rng(0).dirichlet([1, 1, 1], 30)[:, :2] * [2, 3]:
        precise = stats.nbinom(alpha + 25, (beta + 5**0.5) / (beta + 6**0.5))
        assert np.all((band["lower"] <= precise.cdf(k)) & (precise.cdf(k) <= band["upper"]))
        assert fit.expectation()[0] < precise.mean() < fit.expectation()[1]
    grouped = data.Recurrences(start=np.arange(5) * 7, end=np.arange(1, 6) * 7, failures=SAMPLES["counts"])
    assert inference.imprecise_growth(grouped, "counts", caution=(2, 3), growth=0.5).cdf(k).equals(band)


def test_regression_contains_its_set_and_tends_to_least_squares():
    fit, y = (
        inference.imprecise_growth(RUNS, "regression", caution=2, growth=[-1, 2.5], resolution=0.5),
        np.linspace(5, 25, 9),
    )
    squares = np.sum((np.array(RUNS) - 0.25 + 1 - 2.5 * np.arange(1, 6)) ** 2)
    precise = stats.t.cdf(y, 7, 14, np.sqrt((squares + 2 * 6.0) / 7))
    assert np.all((fit.cdf(y)["lower"] <= precise) & (precise <= fit.cdf(y)["upper"]))
    noisy = 2 * np.arange(1, 41) + np.random.default_rng(0).normal(size=40)
    sharp = inference.imprecise_growth(noisy, "regression", caution=1e-9, resolution=0.01)
    assert sharp.growth[::-1] == pytest.approx(np.polyfit(np.arange(1, 41), noisy, 1), abs=0.03)


@pytest.mark.parametrize("kind", SAMPLES)
def test_bounds_are_ordered_and_close_with_caution_and_data(kind):
    def width(values, caution):
        band = inference.imprecise_growth(values, kind, caution=caution).cdf(np.arange(-20, 200))
        assert (
            (band["lower"] <= band["upper"]).all()
            and band["lower"].is_monotonic_increasing
            and band["upper"].is_monotonic_increasing
        )
        return (band["upper"] - band["lower"]).max()

    assert (
        width(SAMPLES[kind], 1e-7)
        < 1e-5
        < width(SAMPLES[kind] * 12, 1)
        < width(SAMPLES[kind], 1) / 3
        < width(SAMPLES[kind], 4) / 3
    )
    fit = inference.imprecise_growth(SAMPLES[kind], kind)
    for factor in (0.97, 1.03):
        assert (
            inference.imprecise_growth(SAMPLES[kind], kind, growth=fit.growth * factor).log_likelihood
            < fit.log_likelihood
        )
    upper, lower = report.plot_imprecise(fit).lines
    assert lower.get_ydata()[-1] > 0.9 and upper.get_ydata()[0] < 0.4


def test_refusals():
    with pytest.raises(data.DataError, match="Observation 2 is 0"):
        inference.imprecise_growth(data.musa())
    with pytest.raises(ValueError, match="caution"):
        inference.imprecise_growth(RUNS, caution=0)
    with pytest.raises(ValueError, match="must be 2 numbers"):
        inference.imprecise_growth(RUNS, "regression", growth=2.0)
