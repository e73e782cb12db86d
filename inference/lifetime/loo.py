"""LOO for lifetimes: by unit, or by group to judge the prediction of a new group."""

import threading
from concurrent.futures import CancelledError
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from ...data import DataError
from ..core import marginals
from ..core.loo import Loo, most_pareto_k, pointwise, psis
from ..core.scorer import Scorer
from ..core.screening import Screen
from ..engines.threads import side_by_side
from . import compression, held_out
from .posterior import LifetimePosterior
from .rows import Rows
from .terms import groups_of


class LifetimeScorer(Scorer):
    """An observation's position is that of its row among the `rows`, in which identical ones are merged."""

    units = ("unit", "group")

    @cached_property
    def _merged(self) -> tuple[Rows, np.ndarray]:
        return Rows.of(self.model, self.data)

    @property
    def rows(self) -> Rows:
        return self._merged[0]

    @property
    def row_of_data(self) -> np.ndarray:
        return self._merged[1]

    @cached_property
    def counts(self) -> np.ndarray:
        return self.rows.weight.astype(np.int64)

    def leave_out(self, by: str) -> Loo:
        return by_unit(self) if by == "unit" else by_group(self)

    def mended(self, scores: Loo) -> Loo:
        without = held_out.without_units if scores.by == "unit" else held_out.without_groups
        return self._by_densities(scores, held_out.terms_in(self), partial(without, self))

    def observations(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @cached_property
    def owners(self) -> np.ndarray:
        """For each row, the group whose parameters it has."""
        return self.rows.group if self.model.varying else np.zeros_like(self.rows.group)

    def log_likelihood(self, positions: np.ndarray, draws: slice | np.ndarray = slice(None)) -> np.ndarray:
        rows, chosen = self.rows, self.draws.take(draws)
        result = np.empty((len(chosen[self.model.parameters[0]]), len(positions)))
        for group in np.unique(self.owners[positions]):
            mine = self.owners[positions] == group
            values = compression.of_group(self.model, chosen, group)
            result[:, mine] = rows.take(positions[mine]).each_log_likelihood(self.model, values)
        return result

    def by_row(self, scores: Loo) -> Loo:
        if scores.by != "unit":
            return scores
        return replace(
            scores, pointwise=scores.pointwise.iloc[self.row_of_data].assign(count=self.data.count)
        )


def by_unit(scorer: LifetimeScorer) -> Loo:
    """One unit is left out, not one row. Identical units are computed once."""
    rows, counts, limit = scorer.rows, scorer.counts, most_pareto_k(scorer.draws.count)
    kinds = list(pd.Series(counts).groupby([scorer.owners, np.isfinite(rows.upper)]).indices.values())
    scores = np.empty((len(counts), 3))
    interrupted = threading.Event()

    def log_likelihood(positions: np.ndarray, draws: slice | np.ndarray = slice(None)) -> np.ndarray:
        if interrupted.is_set():
            raise CancelledError
        return scorer.log_likelihood(positions, draws)

    def score(alike: np.ndarray) -> None:
        rng = np.random.default_rng([scorer.seed, alike[0]])
        screen = Screen(log_likelihood, scorer.draws.count, scorer.efficiency, int(counts.sum()), rng)
        scores[alike] = screen.scores(alike, counts[alike])

    side_by_side(score, kinds, stop=interrupted)
    columns = {
        "group": pd.Index(scorer.data.groups)[rows.group],
        "entry": rows.entry,
        "lower": rows.lower,
        "upper": rows.upper,
    }
    remedy = "These units sway the fit: check them for errors, or use firmer priors."
    index = pd.MultiIndex.from_frame(pd.DataFrame(columns))
    return Loo(pointwise(scores, index, counts), "unit", limit, remedy)


def by_group(scorer: LifetimeScorer) -> Loo:
    """A group's own parameters are integrated out at each draw of the rest, and PSIS does the remainder."""
    if len(scorer.data.groups) < 2:
        raise DataError("by='group' needs two or more groups.")
    model, draws = scorer.model, scorer.draws
    exact = groups_of(model, scorer.data, by_group=True)
    groups = compression.compress(model, exact, draws.take(draws.spread(held_out.PROBES)))
    if model.varying:
        plate = marginals.Plate.of(LifetimePosterior.of(model.bind(scorer.data), groups).unguided(), "group")
        scores, count = marginals.scores_by(plate, draws, scorer.efficiency, scorer.seed)
    else:
        values, count = compression.of_group(model, draws, 0), draws.count
        each = np.column_stack([compression.group_log_likelihood(model, terms, values) for terms in groups])
        scores = psis(lambda chunk: each[:, chunk], np.arange(len(groups)), count, scorer.efficiency)
    remedy = "A large group decides the shared parameters, so the draws cannot stand in for a fit without it."
    index = pd.Index(scorer.data.groups, name="group")
    return Loo(pointwise(scores, index), "group", most_pareto_k(count), remedy)
