"""The posterior of a lifetime model without some units, under the priors that all the data gave it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core import by_terms
from ..core.repair import Densities
from . import compression
from .rows import Rows
from .surface import COMPRESS_ABOVE, LifetimeSurface
from .terms import Group, Terms, split_terms

PROBES = 300
"""About how many draws a compression is made accurate at."""
KNOWN_POINTS = 4


@dataclass(frozen=True, eq=False)
class Reweighted(LifetimeSurface):
    """Its `groups` lack some rows, which are kept `apart`, exact, and by group."""

    apart: tuple[Rows, ...] = ()

    def log_likelihoods(self, values: Any) -> np.ndarray:
        total = super().log_likelihoods(values)
        for group, rows in enumerate(self.apart):
            if len(rows.weight):
                total[:, group] += rows.log_likelihood(
                    self.model, compression.of_group(self.model, values, group)
                )
        return total


def terms_in(scorer: Any) -> int:
    """About how many the likelihood has, once it is compressed."""
    return int(np.minimum(np.bincount(scorer.owners), COMPRESS_ABOVE).sum())


def without_units(scorer: Any, doubtful: np.ndarray) -> Densities:
    """For each of these rows, without one of its units."""
    weight, positions = scorer.rows.weight, np.arange(len(scorer.counts))
    is_apart = np.isin(positions, doubtful)
    whole = _surface(scorer, is_apart)

    def without(row: int) -> Reweighted:
        return replace(whole, apart=_by_owner(scorer, is_apart * weight - (positions == row)))

    return Densities(whole, without, whole.points(scorer.draws))


def without_groups(scorer: Any, doubtful: np.ndarray) -> Densities:
    """Without its data, a group's own parameters follow the population."""
    whole = _surface(scorer, np.zeros(len(scorer.counts), dtype=bool))

    def without(group: int) -> Reweighted:
        return _guided(replace(_surface(scorer, scorer.rows.group == group), apart=()))

    return Densities(whole, without)


def of_variant(scorer: Any, by: str) -> Densities:
    data = scorer.data
    program = by_terms.of_variant(scorer.model, data, scorer.draws, data.count)
    if by == "unit":
        return program.densities(data.count, np.unique(scorer.row_of_data, return_index=True)[1])
    groups = [np.flatnonzero(data.group == group) for group in range(len(data.groups))]
    return program.densities(np.ones(len(data.count)), groups)


def _by_owner(scorer: Any, weight: np.ndarray) -> tuple[Rows, ...]:
    rows = scorer.rows._replace(weight=weight)
    return tuple(rows.take((weight > 0) & (scorer.owners == each)) for each in np.unique(scorer.owners))


def _surface(scorer: Any, is_apart: np.ndarray) -> Reweighted:
    model, data, draws = scorer.model, scorer.data, scorer.draws
    exact: list[Group] = [*_by_owner(scorer, scorer.rows.weight * ~is_apart)]
    groups = exact
    if scorer.rows.design.is_empty:
        others = data.replaced(count=data.count * ~is_apart[scorer.row_of_data])
        groups = exact = [*split_terms(others, bool(model.varying))]
    if Terms.of(exact).size > COMPRESS_ABOVE:
        groups = compression.compress(model, exact, draws.take(draws.spread(PROBES)))
    known, apart = draws.take(draws.spread(KNOWN_POINTS)), _by_owner(scorer, scorer.rows.weight * is_apart)
    return _guided(Reweighted(model.bind(data), exact, groups, known=known, apart=apart))


def _guided(surface: Reweighted) -> Reweighted:
    with np.errstate(all="ignore"):
        first = {name: values[:1] for name, values in (surface.known or {}).items()}
        return replace(surface, guides=surface.guides_at(first))
