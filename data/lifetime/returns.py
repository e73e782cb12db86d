"""From a warranty chart's cells to lives. A cell that nobody could have filled is unseen, not zero."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataError, counted
from ..tables.table import Table
from .container import Lifetimes
from .lives import lives_of

SAME_PERIOD_AGE = 0.5
"""A unit that comes back in the period of its shipment failed before this age."""
FEWEST_RISES, RISES_PER_FALL = 3, 8
"""So many rises suggest running totals, which a correction can lower."""
RECENT_AGES = 3
MISSED = 7
"""Where so many returns are expected, none come only once in a thousand times."""


class Chart(NamedTuple):
    """A row for each shipment, of `sizes` units, and a column for each period.

    `cells` holds the returns, or NaN for a blank, and `ages` holds the shipment's age there.
    `watched` is its age when the records end.
    """

    table: Table
    sizes: np.ndarray
    cells: np.ndarray
    ages: np.ndarray
    watched: np.ndarray

    @property
    def is_past(self) -> np.ndarray:
        return (self.ages > 0) & (self.ages <= self.watched[:, None])


def lives_in(chart: Chart, warranty: float | None, cumulative: bool | None) -> tuple[Lifetimes, list[str]]:
    """With what was left out."""
    chart = _each_periods_own(_from_first_record(chart), cumulative)
    table, sizes, cells, ages, watched = chart
    table.refuse(np.nansum(cells, axis=1) > sizes, 0, "more units came back than were shipped.")
    _refuse_holes(chart)
    cover = _cover(chart) if warranty is None else _periods(warranty)
    returns = np.nan_to_num(cells) * (ages <= cover)
    unseen = np.clip(ages[:, 0] - 1, 0, cover)
    # A running total includes the returns before its first column.
    entry = 0 * unseen if cumulative else unseen
    survivors = np.maximum(_entering(chart, returns, entry) - returns.sum(axis=1), 0)
    row, column = np.nonzero(returns)
    age = ages[row, column]
    last_seen = np.maximum(np.minimum(watched, cover), SAME_PERIOD_AGE if np.any(age == 0) else 0)
    columns = {
        "entry": np.append(entry[row], entry),
        "lower": np.append(np.where((column == 0) & (entry < unseen)[row], 0, age), last_seen),
        "upper": np.append(np.maximum(age, SAME_PERIOD_AGE), np.full(len(sizes), np.inf)),
        "count": np.append(returns[row, column], survivors),
    }
    lives = Lifetimes.from_contents(**lives_of(Table.of_arrays(table.source, **columns))).merged()
    lives = lives.replaced(cover=float(cover) if cover < np.inf else None)
    if np.any(watched >= cover):
        lives = lives.replaced(retired=~lives.failed & (lives.lower >= cover))
    lost = {
        "after the cover ended": np.nansum(cells) - returns.sum(),
        "from before the records, by estimate": sizes.sum() - lives.n_units,
    }
    return lives, [f"{counted(int(number), 'return')} {when}" for when, number in lost.items() if number > 0]


def within_periods(lives: Lifetimes) -> Lifetimes:
    """Each return of a chart lies somewhere in its period, and not at the very end of it."""
    earliest = SAME_PERIOD_AGE * np.any(lives.upper == SAME_PERIOD_AGE)
    start = np.maximum(lives.upper - 1, np.maximum(lives.entry, earliest))
    return lives.replaced(lower=np.where(lives.lower == lives.upper, start, lives.lower)).as_read(
        lives.reading
    )


def _periods(warranty: float) -> float:
    if not (periods := float(pd.to_numeric(warranty, errors="coerce"))) >= 1 or periods % 1:
        raise DataError(f"warranty must be a whole number of the chart's periods, not {warranty!r}.")
    return periods


def _from_first_record(chart: Chart) -> Chart:
    """Blank columns at the start are from before the records, unless a blank may be a zero."""
    writes_all = np.any(chart.cells[chart.ages > 0] == 0) or np.nanmin(chart.cells) >= MISSED
    first = np.argmax(~np.isnan(chart.cells).all(axis=0)) if writes_all else 0
    return chart._replace(cells=chart.cells[:, first:], ages=chart.ages[:, first:])


def _each_periods_own(chart: Chart, cumulative: bool | None) -> Chart:
    table, cells, ages = chart.table, chart.cells, chart.ages
    is_to_come = np.nancumsum(cells[:, ::-1], axis=1)[:, ::-1] > 0
    is_padding = ~is_to_come & (np.nancumsum(cells, axis=1) > 0)
    totals = np.where(is_padding, np.nan, cells)
    if cumulative:
        own = np.diff(pd.DataFrame(totals).ffill(axis=1).fillna(0), prepend=0)
        table.refuse((own < 0).any(axis=1), 0, "a running total cannot fall.")
        return chart._replace(cells=np.where(np.isnan(totals), np.nan, own))
    changes = np.diff(np.where(ages > 0, totals, np.nan))
    rises, falls = int(np.sum(changes > 0)), int(np.sum(changes < 0))
    if cumulative is None and rises >= max(FEWEST_RISES, RISES_PER_FALL * falls):
        raise DataError(
            f"{table.source}: the returns hardly fall from one period to the next. Pass cumulative=True if "
            "they are running totals, or cumulative=False if they are each period's own."
        )
    return chart


def _cover(chart: Chart) -> float:
    """The age beyond which the chart is blank, or infinity. In a sparse chart, a blank may also be a zero."""
    cells, ages, is_past = chart.cells, chart.ages, chart.is_past
    shipped, is_blank = np.broadcast_to(chart.sizes[:, None], ages.shape), is_past & np.isnan(cells)
    last = ages[cells > 0].max(initial=0)
    recent, beyond = is_past & (ages <= last) & (ages > last - RECENT_AGES), is_past & (ages > last)
    rate = np.nansum(cells[recent]) / max(shipped[recent].sum(), 1)
    filled_to = ages[~np.isnan(cells)].max()
    band = is_past & (ages > filled_to)
    writes_zeros = np.any(cells[is_past] == 0) and np.array_equal(is_blank, band)
    if band.any() and (writes_zeros or (filled_to == last and rate * shipped[band].sum() >= MISSED)):
        return float(filled_to)
    if rate * shipped[beyond].sum() >= (1 if band.any() else MISSED):
        raise DataError(
            f"{chart.table.source} has no returns beyond age {last}. If the cover ends there, pass "
            f"warranty={last}. If it goes on, give its length, as in warranty={ages.max() + 1}."
        )
    return np.inf


def _refuse_holes(chart: Chart) -> None:
    """Blanks, and empty periods at either end, where the other shipments of that age have many returns."""
    table, sizes, cells, ages, _ = chart
    rates = pd.Series(np.nan_to_num(cells / np.maximum(sizes[:, None], 1))[chart.is_past])
    usual = np.zeros(ages.shape)
    usual[chart.is_past] = rates.groupby(ages[chart.is_past]).transform("mean")
    usual *= sizes[:, None]
    is_hole = (np.isnan(cells) & (usual >= MISSED)).any(axis=1)
    table.refuse(is_hole, 0, "a cell is blank where many returns are usual. Fill it in, with 0 for none.")
    so_far = np.nansum(cells, axis=0).cumsum()
    for end, is_empty in {"first": so_far == 0, "last": np.append(0, so_far[:-1]) == so_far[-1]}.items():
        if usual[:, is_empty].sum() >= MISSED:
            raise DataError(
                f"{table.source} has only zeros in its {end} periods, where many returns are usual. If "
                "nothing was recorded then, leave those columns out with ignore=."
            )


def _entering(chart: Chart, returns: np.ndarray, entry: np.ndarray) -> np.ndarray:
    """How many of each shipment were left when its records began, by the product-limit estimate."""
    table, sizes, _, ages, _ = chart
    left, at_risk = sizes.astype(float), sizes - (returns * (ages == 0)).sum(axis=1)
    for age in range(1, int(entry.max()) + 1):
        is_seen = (chart.is_past & (ages == age)).any(axis=1)
        if not at_risk[is_seen].sum() > 0:
            raise DataError(
                f"{table.source} shows no shipment at age {age}. Add the earlier periods of return."
            )
        failures = (returns * (ages == age)).sum(axis=1)
        unseen = at_risk * (age <= entry) * failures.sum() / at_risk[is_seen].sum()
        left, at_risk = left - unseen, at_risk - unseen - failures
    return left.round()
