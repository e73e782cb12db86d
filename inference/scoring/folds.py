"""Cross-validation by folds. They depend on the data alone, so that every model gets the same."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from ...data import DataError, Lifetimes
from ...data.expression.containers import Expression
from ...models.core.model import ImproperPosteriorError
from .loo import ELPD, PARETO_K, LogLikelihood, Loo, P, chunks, log_mean_exp, pointwise

FOLDS = 5
LIMIT = 0.7
"""In place of a Pareto k, a score has 0 if it can be trusted, and infinity if not. This lies between."""
FEWEST_EFFECTIVE = 10
"""A mean likelihood that rests on fewer draws may be far out."""
REMEDY = (
    "A refit did not converge, or these lie far from what it predicts. Try more draws, or the default by=."
)


class Refit(NamedTuple):
    """`log_likelihood` is of one observation in each of some rows of the data, at so many `draws`."""

    log_likelihood: LogLikelihood
    draws: int
    is_trusted: bool


class Folds(NamedTuple):
    """`held_out` is folds by rows of the data: how many of each row's observations a fold holds.

    If whole groups are held out, `group` names each row's. Its rows rise and fall together, so they are
    added up before the standard error is taken.
    """

    held_out: np.ndarray
    group: pd.Index | None = None

    @classmethod
    def by_observation(cls, counts: np.ndarray, failed: np.ndarray) -> Self:
        """Dealt in turn, so that the folds have like numbers of failures."""
        order = np.lexsort((np.random.default_rng(0).random(len(counts)), failed))
        ends = counts[order].cumsum()[np.argsort(order)]
        turns = np.arange(FOLDS)[:, None]
        return cls((ends + turns) // FOLDS - (ends - counts + turns) // FOLDS)

    @classmethod
    def by_group(cls, counts: np.ndarray, group: np.ndarray, labels: pd.Index) -> Self:
        if len(labels) < 2:
            raise DataError(f"Folds by {labels.name} need two or more {labels.name}s.")
        fold = np.random.default_rng(0).permutation(len(labels)) % FOLDS
        return cls(counts * (fold[group] == np.arange(FOLDS)[:, None]), labels[group])

    @np.errstate(all="ignore")
    def scores(self, refit: Callable[[int], Refit], within: LogLikelihood, by: str) -> Loo:
        """Each observation is predicted by the `refit` without its fold. `within` is of the whole fit."""
        counts = self.held_out.sum(axis=0)
        scores, refusal = np.zeros((len(counts), 3)), None
        for fold in np.flatnonzero(self.held_out.any(axis=1)):
            held = self.held_out[fold]
            try:
                log_likelihood, draws, is_trusted = refit(int(fold))
            except ImproperPosteriorError as error:
                scores[held > 0], refusal = np.nan, error
                continue
            for rows in chunks(np.flatnonzero(held), draws):
                values, share = log_likelihood(rows), held[rows] / counts[rows]
                effective = 1 / (special.softmax(values, axis=0) ** 2).sum(axis=0)
                elpd = log_mean_exp(values)
                scores[rows, ELPD] += share * elpd
                scores[rows, P] += share * (log_mean_exp(within(rows)) - elpd)
                scores[rows, PARETO_K] += np.where(is_trusted & ~(effective < FEWEST_EFFECTIVE), 0.0, np.inf)
        rows = np.flatnonzero(counts)
        if refusal and np.isnan(scores[rows, ELPD]).all():
            raise ImproperPosteriorError(f"No fold can be left out. {refusal}")
        if self.group is None:
            return Loo(pointwise(scores[rows], pd.Index(rows, name="row"), counts[rows]), by, LIMIT, REMEDY)
        codes, labels = self.group[rows].factorize()
        totals = np.column_stack([np.bincount(codes, counts[rows] * each) for each in scores[rows].T])
        return Loo(pointwise(totals, labels.rename(self.group.name)), by, LIMIT, REMEDY)


def of_lives(data: Lifetimes, by: str) -> Folds:
    if by == "fold":
        return Folds.by_observation(data.count, data.failed)
    return Folds.by_group(data.count, data.group, pd.Index(data.groups, name="group"))


def of_genes(data: Expression, by: str) -> Folds:
    each = np.ones(len(data.genes), dtype=int)
    return Folds.by_group(each, np.arange(len(each)), pd.Index(data.genes, name="gene"))
