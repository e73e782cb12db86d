"""LOO for lifetimes: by unit, or by group to judge the prediction of a new group."""

import threading
from concurrent.futures import CancelledError
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from ...models import LifetimeModel
from ...models.lifetime.problem import LifetimeProblem
from ..engines.settings import Settings
from ..engines.threads import side_by_side
from ..lifetime import compression
from ..lifetime.posterior import COMPRESS_ABOVE, LifetimePosterior
from ..lifetime.rows import Rows, of_group, owners_of
from ..lifetime.terms import Group, Terms, groups_of, split_terms
from . import folds
from .evidence import NO_EVIDENCE, Evidence
from .groups import by_integration, by_sums
from .loo import Loo, most_pareto_k, pointwise
from .repair import Densities
from .scorer import Scorer
from .screening import Screen

PROBES = 300
"""About how many draws a compression is made accurate at."""
KNOWN_POINTS = 4


class LifetimeScorer(Scorer):
    """An observation's position is that of its row among the `rows`, in which identical ones are merged."""

    model: LifetimeModel
    problem: LifetimeProblem
    units = ("unit", "group", "fold", "group_fold")

    @property
    def scores_modes(self) -> bool:
        return bool(self.model.traits.modes)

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

    @cached_property
    def evidence(self) -> Evidence:
        self.problem.require_normalised(NO_EVIDENCE)
        return self._by_bridge(LifetimePosterior.of(self.problem).approximated_at(self.draws))

    def dealt(self, by: str) -> folds.Folds:
        return folds.of_lives(self.data, by)

    def of_data_rows(self, rows: np.ndarray) -> np.ndarray:
        return self.log_likelihood(self.row_of_data[rows])

    def without(self, held_out: np.ndarray, settings: Settings) -> folds.Refit:
        refit = self.refit(replace(self.problem, counts=self.data.count - held_out), settings)
        return folds.Refit(refit.of_data_rows, refit.draws.count, refit.diagnostics.ok)

    def mended(self, scores: Loo) -> Loo:
        without = without_units if scores.by == "unit" else without_groups
        terms = int(np.minimum(np.bincount(self.owners), COMPRESS_ABOVE).sum())  # Once compressed.
        return self._by_densities(scores, terms, partial(without, self))

    def observations(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @cached_property
    def owners(self) -> np.ndarray:
        return owners_of(self.model, self.rows.group)

    def log_likelihood(self, positions: np.ndarray, draws: slice | np.ndarray = slice(None)) -> np.ndarray:
        rows, chosen = self.rows, self.draws.take(draws)
        result = np.empty((len(chosen[self.model.parameters[0]]), len(positions)))
        for group in np.unique(self.owners[positions]):
            mine = self.owners[positions] == group
            values = of_group(self.model, chosen, group)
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
    model, draws = scorer.model, scorer.draws
    exact = groups_of(model, scorer.data, by_group=True)
    groups = compression.compress(model, exact, draws.take(draws.spread(PROBES)))
    if model.varying:
        posterior = LifetimePosterior.of(scorer.problem, groups)
        return by_integration(scorer, posterior.in_plain_coordinates())
    values = of_group(model, draws, 0)
    return by_sums(scorer, np.column_stack([terms.log_likelihood(model, values) for terms in groups]))


def without_units(scorer: LifetimeScorer, doubtful: np.ndarray) -> Densities:
    """For each of these rows, without one of its units."""
    weight, positions = scorer.rows.weight, np.arange(len(scorer.counts))
    is_apart = np.isin(positions, doubtful)
    whole = _posterior(scorer, is_apart, weight * is_apart)

    def without(row: int) -> LifetimePosterior:
        return whole.with_terms(whole.groups, _by_owner(scorer, is_apart * weight - (positions == row)))

    return Densities(whole, without, whole.points(scorer.draws, scorer.draws.count))


def without_groups(scorer: LifetimeScorer, doubtful: np.ndarray) -> Densities:
    """Without its data, a group's own parameters follow the population."""
    nothing = np.zeros(len(scorer.counts))

    def without(group: int) -> LifetimePosterior:
        return _posterior(scorer, scorer.rows.group == group, nothing)

    return Densities(_posterior(scorer, nothing > 0, nothing), without)


def _by_owner(scorer: LifetimeScorer, weight: np.ndarray) -> tuple[Rows, ...]:
    rows = scorer.rows._replace(weight=weight)
    return tuple(rows.take((weight > 0) & (scorer.owners == each)) for each in np.unique(scorer.owners))


def _posterior(scorer: LifetimeScorer, is_apart: np.ndarray, weight_apart: np.ndarray) -> LifetimePosterior:
    """Under the priors that all the data gave. The rows that are apart stay exact, with their own weights."""
    model, data, draws = scorer.model, scorer.data, scorer.draws
    exact: list[Group] = [*_by_owner(scorer, scorer.rows.weight * ~is_apart)]
    groups = exact
    if scorer.rows.design.is_empty:
        others = data.replaced(count=data.count * ~is_apart[scorer.row_of_data])
        groups = exact = [*split_terms(others, bool(model.varying))]
    if Terms.of(exact).size > COMPRESS_ABOVE:
        groups = compression.compress(model, exact, draws.take(draws.spread(PROBES)))
    known = draws.take(draws.spread(KNOWN_POINTS))
    posterior = LifetimePosterior.of(scorer.problem, exact).with_terms(
        groups, _by_owner(scorer, weight_apart)
    )
    return replace(posterior.approximated_at(known), known=known)
