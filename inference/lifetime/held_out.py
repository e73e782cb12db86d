"""The posterior of a lifetime model without some units, under the priors that all the data gave it."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..core.repair import Densities
from . import compression
from .posterior import COMPRESS_ABOVE, LifetimePosterior
from .rows import Rows
from .terms import Group, Terms, split_terms

PROBES = 300
"""About how many draws a compression is made accurate at."""
KNOWN_POINTS = 4


def terms_in(scorer: Any) -> int:
    """About how many the likelihood has, once it is compressed."""
    return int(np.minimum(np.bincount(scorer.owners), COMPRESS_ABOVE).sum())


def without_units(scorer: Any, doubtful: np.ndarray) -> Densities:
    """For each of these rows, without one of its units."""
    weight, positions = scorer.rows.weight, np.arange(len(scorer.counts))
    is_apart = np.isin(positions, doubtful)
    whole = _posterior(scorer, is_apart, weight * is_apart)

    def without(row: int) -> LifetimePosterior:
        return whole.with_terms(whole.groups, _by_owner(scorer, is_apart * weight - (positions == row)))

    return Densities(whole, without, whole.points(scorer.draws, scorer.draws.count))


def without_groups(scorer: Any, doubtful: np.ndarray) -> Densities:
    """Without its data, a group's own parameters follow the population."""
    nothing = np.zeros(len(scorer.counts))

    def without(group: int) -> LifetimePosterior:
        return _posterior(scorer, scorer.rows.group == group, nothing)

    return Densities(_posterior(scorer, nothing > 0, nothing), without)


def _by_owner(scorer: Any, weight: np.ndarray) -> tuple[Rows, ...]:
    rows = scorer.rows._replace(weight=weight)
    return tuple(rows.take((weight > 0) & (scorer.owners == each)) for each in np.unique(scorer.owners))


def _posterior(scorer: Any, is_apart: np.ndarray, weight_apart: np.ndarray) -> LifetimePosterior:
    """The rows that are apart stay exact, and take their own weights."""
    model, data, draws = scorer.model, scorer.data, scorer.draws
    exact: list[Group] = [*_by_owner(scorer, scorer.rows.weight * ~is_apart)]
    groups = exact
    if scorer.rows.design.is_empty:
        others = data.replaced(count=data.count * ~is_apart[scorer.row_of_data])
        groups = exact = [*split_terms(others, bool(model.varying))]
    if Terms.of(exact).size > COMPRESS_ABOVE:
        groups = compression.compress(model, exact, draws.take(draws.spread(PROBES)))
    known = draws.take(draws.spread(KNOWN_POINTS))
    posterior = LifetimePosterior.of(model.bind(data), exact).with_terms(
        groups, _by_owner(scorer, weight_apart)
    )
    return replace(posterior.guided_at(known), known=known)
