"""A group's log likelihood as weighted sums of functions of age.

Each unit adds its log survival at exit and takes off that at entry. An exact failure adds its log hazard,
and a failure in an interval the log probability of failing there, having reached it.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from ...data import Lifetimes
from ...models import LifetimeModel, math
from ...models.core.problem import Values
from ...models.core.tracing import round_size
from ...models.math import Array
from ...models.predictors.design import Design
from .rows import BLOCK_VALUES, EXACT, INSPECTED, Rows

TILE, FEWEST_TILES = 8, 8


class Measure(NamedTuple):
    """Weights on increasing ages."""

    age: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, age: np.ndarray, weight: np.ndarray) -> Self:
        distinct, position = np.unique(age, return_inverse=True)
        total = np.bincount(position, weight, len(distinct))
        matters = (distinct > 0) & (total != 0)
        return cls(distinct[matters], total[matters])

    def take(self, rows: Array) -> "Measure":
        return Measure(self.age[rows], self.weight[rows])


class Inspected(NamedTuple):
    """Between inspections, each with its number of failures."""

    lower: np.ndarray
    upper: np.ndarray
    weight: np.ndarray


class GroupTerms(NamedTuple):
    """One group's terms. The weights of `entries` are negative."""

    exits: Measure
    entries: Measure
    failures: Measure
    intervals: Inspected

    @np.errstate(all="ignore")
    def log_likelihood(self, model: LifetimeModel, values: Values) -> np.ndarray:
        """For each row of `values`, in blocks that stay in the processor's cache."""
        hazard, rows = model.hazard_at(values), max(map(np.size, values.values()))
        step = max(BLOCK_VALUES // rows, 1)

        def total(term: Callable[..., np.ndarray], columns: Sequence[np.ndarray]) -> np.ndarray:
            result = np.zeros(rows)
            for first in range(0, len(columns[0]), step):
                *ages, weight = (column[first : first + step] for column in columns)
                result = result + np.einsum("ij,j->i", term(*ages), weight)
            return result

        exposure = total(hazard.cumulative, self.exits) + total(hazard.cumulative, self.entries)
        return (
            total(hazard.log_at, self.failures)
            + total(hazard.log_failure_within, self.intervals)
            - abs(exposure)
        )


Group: TypeAlias = GroupTerms | Rows


def groups_of(
    model: LifetimeModel, data: Lifetimes, by_group: bool | None = None, counts: np.ndarray | None = None
) -> list[Group]:
    """By default, the data are split only if some parameter varies. `counts` replace those of the rows."""
    by_group = bool(model.varying) if by_group is None else by_group
    counts = data.count if counts is None else counts
    if model.design_for(data).is_empty:
        return [*split_terms(data.replaced(count=counts), by_group)]
    rows, position = Rows.of(model, data)
    rows = rows._replace(weight=np.bincount(position, counts))
    parts = np.split(np.arange(len(rows.weight)), _edges(rows.group, by_group))
    return [rows.take(part[rows.weight[part] > 0]) for part in parts]


def split_terms(data: Lifetimes, by_group: bool) -> list[GroupTerms]:
    rows = data.merged()
    edges = _edges(rows.group, by_group)
    parts = [np.split(column, edges) for column in (rows.entry, rows.lower, rows.upper, rows.count)]
    return [_group_terms(*columns) for columns in zip(*parts, strict=True)]


def _edges(group: np.ndarray, by_group: bool) -> np.ndarray:
    """Where to split rows that are in order of group."""
    if not by_group:
        return np.empty(0, dtype=int)
    return np.flatnonzero(np.diff(group)) + 1


def _group_terms(entry: np.ndarray, lower: np.ndarray, upper: np.ndarray, count: np.ndarray) -> GroupTerms:
    net = Measure.of(np.concatenate([lower, entry]), np.concatenate([count, -count]))
    exact, inside = lower == upper, (lower < upper) & np.isfinite(upper)
    (starts, ends), position = np.unique([lower[inside], upper[inside]], axis=1, return_inverse=True)
    intervals = Inspected(starts, ends, np.bincount(position.ravel(), count[inside], len(starts)))
    exits, entries = net.take(net.weight > 0), net.take(net.weight < 0)
    return GroupTerms(exits, entries, Measure.of(lower[exact], count[exact]), intervals)


class Tiles(NamedTuple):
    """Terms in rows of equal length, each row of one group. Padding repeats a term with weight zero."""

    group: Array
    age: Array
    weight: Array
    lower: Array | None = None
    design: Design = Design()

    @classmethod
    def of(cls, columns: Sequence[np.ndarray]) -> Self | None:
        """`columns` has an array for each group, whose rows are age, weight and perhaps lower."""
        filled = {group: array for group, array in enumerate(columns) if array.size}
        if not filled:
            return None
        tiles = []
        for array in filled.values():
            padded = np.pad(array, [(0, 0), (0, -array.shape[1] % TILE)], mode="edge")
            padded[1, array.shape[1] :] = 0
            tiles.append(padded.reshape(len(array), -1, TILE))
        group = np.repeat(list(filled), [tile.shape[1] for tile in tiles])
        return cls(group, *np.concatenate(tiles, axis=1))

    @classmethod
    def joined(cls, parts: Sequence["Tiles | None"]) -> "Tiles | None":
        if not (present := [tiles for tiles in parts if tiles is not None]):
            return None
        *columns, designs = zip(*present, strict=True)
        group, age, weight, lower = (None if each[0] is None else np.concatenate(each) for each in columns)
        return cls(group, age, weight, lower, Design.joined(designs))

    def padded(self, rows: int) -> "Tiles":
        """With weightless tiles added, so that code compiled for that many rows serves."""
        source = np.minimum(np.arange(rows), len(self.group) - 1)
        weight = self.weight[source] * (np.arange(rows) == source)[:, None]
        lower = None if self.lower is None else self.lower[source]
        return Tiles(self.group[source], self.age[source], weight, lower, self.design.take(source))


class Terms(NamedTuple):
    survival: Tiles | None
    failures: Tiles | None
    intervals: Tiles | None

    @classmethod
    def of(cls, groups: Sequence[Any]) -> Self:
        if isinstance(groups[0], Rows):
            return cls(*_tiles_of_rows(groups))
        inspected = [group.intervals for group in groups]
        return cls(
            Tiles.of([np.hstack([group.exits, group.entries]) for group in groups]),
            Tiles.of([np.array(group.failures) for group in groups]),
            Tiles.of([np.array([each.upper, each.weight, each.lower]) for each in inspected]),
        )

    @classmethod
    def joined(cls, parts: Sequence["Terms"]) -> Self:
        return cls(*map(Tiles.joined, zip(*parts, strict=True)))

    def rounded(self) -> "Terms":
        """Padded, so that data of like size share compiled code."""
        return Terms(*(tiles and tiles.padded(round_size(len(tiles.group), FEWEST_TILES)) for tiles in self))

    def log_likelihood(self, model: LifetimeModel, values: Values, groups: int) -> Array:
        """Of each group. A value is one number, or one for each group."""

        def total(tiles: Tiles | None, term: str) -> Array:
            if tiles is None:
                return 0.0
            if tiles.design.is_empty:  # What the family works out of its parameters is then once for a group.
                hazard = model.hazard_at(values).take(tiles.group[:, None])
            else:
                hazard = model.hazard_at(values, tiles.design, tiles.group[:, None])
            ages = [tiles.age] if tiles.lower is None else [tiles.lower, tiles.age]
            return math.segment_sum(
                (tiles.weight * getattr(hazard, term)(*ages)).sum(axis=1), tiles.group, groups
            )

        # The exposure cannot be negative, though rounding or compression can make it.
        exposure = abs(total(self.survival, "cumulative"))
        return total(self.failures, "log_at") + total(self.intervals, "log_failure_within") - exposure

    @property
    def size(self) -> int:
        return sum(tiles.age.size for tiles in self if tiles is not None)


def _tiles_of_rows(groups: Sequence[Rows]) -> list[Tiles | None]:
    """Each term is tiled with the position of its row, which then finds its covariates."""
    design = Design.joined([rows.design for rows in groups])
    parts, first = [], 0
    for rows in groups:
        position = first + np.arange(len(rows.weight))
        has_run = rows.lower > rows.entry
        exits = np.array([rows.lower, rows.weight, position])
        entries = np.array([rows.entry, -rows.weight, position])
        survival = np.hstack([exits[:, has_run], entries[:, has_run & (rows.entry > 0)]])
        intervals = np.array([rows.upper, rows.weight, position])[:, rows.kind == INSPECTED]
        parts.append((survival, exits[:, rows.kind == EXACT], intervals))
        first += len(rows.weight)

    def tiled(columns: Sequence[np.ndarray], lower: np.ndarray | None) -> Tiles | None:
        if (tiles := Tiles.of(columns)) is None:
            return None
        position = np.asarray(tiles.lower, dtype=int)
        return tiles._replace(lower=None if lower is None else lower[position], design=design.take(position))

    lowers = [None, None, np.concatenate([rows.lower for rows in groups])]
    return list(map(tiled, zip(*parts, strict=True), lowers))
