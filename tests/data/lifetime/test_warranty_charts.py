"""Warranty charts as they are kept: with cover that ends, as running totals, or begun late."""

import numpy as np
import pandas as pd
import pytest

from priorzoo import inference, models
from priorzoo.data import DataError, Lifetimes, read_lifetimes, read_warranty

pytestmark = pytest.mark.quick
SHAPE, SCALE, SHIPPED, LOTS, COVER = 2.0, 40.0, 100_000, 18, 12
MONTHS = pd.period_range("2022-01", periods=LOTS + 1, freq="M").astype(str)
AGES = np.arange(1, LOTS + 1) - np.arange(LOTS)[:, None]
RETURNS = np.where(
    AGES > 0, -SHIPPED * np.diff(np.exp(-((np.stack([AGES - 1, AGES]) / SCALE) ** SHAPE)), axis=0)[0], np.nan
).round()


def chart(cells):
    table = pd.DataFrame(cells, columns=MONTHS[-cells.shape[1] :])
    return pd.concat([pd.DataFrame({"Month": MONTHS[:-1], "Shipped": SHIPPED}), table], axis=1)


def weibull(lives):
    estimates = inference.mle(models.Weibull(), lives).estimates
    return estimates["shape"], estimates["scale"]


def test_blanks_after_the_cover_are_unseen():
    seen = np.where(AGES <= COVER, RETURNS, np.nan)
    failures = ~np.isnan(seen)
    expected = Lifetimes(
        np.append(AGES[failures], AGES[:, -1].clip(max=COVER)),
        failed=np.arange(failures.sum() + LOTS) < failures.sum(),
        count=np.append(seen[failures], SHIPPED - np.nansum(seen, axis=1)),
    ).merged()
    lives = read_lifetimes(chart(seen), cumulative=False)
    assert lives == expected and lives.lower[lives.running].max() == COVER - 1
    zeros = chart(np.where(AGES > COVER, 0, RETURNS))
    with pytest.raises(DataError, match="no returns beyond age 12.*warranty=12"):
        read_warranty(zeros, cumulative=False)
    assert read_warranty(zeros, warranty=COVER, cumulative=False) == expected
    goodwill = read_warranty(chart(RETURNS), warranty=COVER, cumulative=False)
    assert goodwill == expected and "after the cover ended" in goodwill.reading.left_out[0]


def test_a_sparse_chart_whose_blanks_may_be_zeros():
    sparse = np.where((AGES > 0) & (AGES < 16) & (AGES % 3 == 0), 1, np.nan)
    with pytest.raises(DataError, match="warranty=15.*warranty=19"):
        read_warranty(chart(sparse))
    assert read_warranty(chart(sparse), warranty=24).lower.max() == LOTS


def test_running_totals():
    totals = chart(np.where(AGES > 0, np.nancumsum(RETURNS, axis=1), np.nan))
    with pytest.raises(DataError, match="cumulative=True"):
        read_warranty(totals)
    assert read_warranty(totals, cumulative=True) == read_warranty(chart(RETURNS), cumulative=False)
    late = read_warranty(totals.drop(columns=MONTHS[1:9]), cumulative=True)
    assert (late.n_units, late.n_failures) == (SHIPPED * LOTS, np.nansum(RETURNS))
    padded = chart(np.where(AGES > COVER, 0, totals.iloc[:, 2:]))
    with pytest.raises(DataError, match="cumulative=True"):
        read_warranty(padded, warranty=COVER)
    assert read_warranty(padded, cumulative=True) == read_warranty(totals, cumulative=True, warranty=COVER)
    with pytest.raises(DataError, match="cannot fall"):
        read_warranty(totals.assign(**{MONTHS[-1]: 1}), cumulative=True)


@pytest.mark.parametrize("cells", [RETURNS[:, 8:], np.where(np.arange(LOTS) < 8, np.nan, RETURNS)])
def test_records_that_begin_late(cells):
    lives = read_warranty(chart(cells), cumulative=False)
    assert lives.entry.max() == 8
    assert SHIPPED * LOTS - lives.n_units == pytest.approx(np.nansum(RETURNS[:, :8]), abs=LOTS)
    assert weibull(lives) == pytest.approx(weibull(read_warranty(chart(RETURNS), cumulative=False)), rel=0.05)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (chart(RETURNS), {"warranty": 0}, "whole number"),
        (chart(RETURNS), {"warranty": "a year"}, "whole number"),
        (chart(RETURNS[:, 8:])[:4], {}, "no shipment at age 1"),
        (chart(RETURNS).assign(**{MONTHS[1]: 0}), {}, "only zeros in its first periods"),
        (chart(RETURNS).assign(**{"2023-08": 0}), {}, "only zeros in its last periods"),
        (chart(RETURNS).assign(Later=3), {}, "ignore='Later'"),
        (chart(RETURNS).assign(**{MONTHS[9]: np.nan}), {}, "blank where many returns are usual"),
    ],
)
def test_charts_that_cannot_be_read(table, options, message):
    with pytest.raises(DataError, match=message):
        read_warranty(table, cumulative=False, **options)
