"""Systems that were off watch for a while."""

import numpy as np
import pytest
from scipy import stats

from priorzoo import data, inference, models
from priorzoo.models.events.censoring import just_after

from helpers import Z, assert_same_distribution

SPELLS = np.array([[0.0, 20.0], [50.0, 60.0], [90.0, 100.0]])
SYSTEMS = 6
DESIGN = data.Recurrences(
    system=np.repeat(range(SYSTEMS), 3),
    start=np.tile(SPELLS[:, 0], SYSTEMS),
    end=np.tile(SPELLS[:, 1], SYSTEMS),
    failed=False,
)
FLEET = models.PowerLaw().simulate(DESIGN, {"shape": 1.5, "scale": 15.0}, seed=0)


def test_simulation_fills_only_the_spells():
    assert np.array_equal(FLEET.spells, DESIGN.spells)
    expected = SYSTEMS * np.diff((SPELLS / 15) ** 1.5).sum()
    assert abs(FLEET.n_failures - expected) < Z * np.sqrt(expected)


def test_the_likelihood_leaves_out_the_breaks():
    ages = FLEET.end[FLEET.failures > 0]
    shapes = np.linspace(0.5, 3, 2501)
    exposure = SYSTEMS * np.diff(SPELLS ** shapes[:, None, None]).sum(axis=(1, 2))
    profile = len(ages) * np.log(shapes / exposure) + shapes * np.log(ages).sum()
    estimate = inference.mle(models.PowerLaw(), FLEET).estimates["shape"]
    assert estimate == pytest.approx(shapes[profile.argmax()], abs=1e-3)


@pytest.mark.slow
def test_the_collapsed_sampler_agrees_with_the_declaration():
    model = models.PowerLaw(models.Hierarchical())
    gibbs, nuts = (inference.fit(model, FLEET, engine=engine).posterior for engine in ("gibbs", "nuts"))
    for name in ("shape", "scale"):
        assert_same_distribution(gibbs[name], nuts[name], name)


def test_the_clock_of_a_trend_test_stands_still_off_watch():
    log = data.Recurrences(start=[0, 4, 50, 53, 58], end=[4, 10, 53, 58, 60], failed=[1, 0, 1, 1, 0])
    laplace = (np.mean([4, 13, 18]) - 10) / (20 / np.sqrt(12 * 3))
    assert inference.trend_test(log).pvalue == pytest.approx(2 * stats.norm.sf(laplace))


def test_a_replicated_gap_ends_with_its_spell():
    replicates = inference.fit(models.PowerLaw(), FLEET).to_arviz("posterior_predictive")
    latest = replicates.posterior_predictive["exit_age"].max(["chain", "draw"])
    assert np.all(latest <= just_after(FLEET.spells[2][FLEET.spell]))
