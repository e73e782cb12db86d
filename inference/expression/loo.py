"""LOO for gene expression: a gene is predicted by the population, with its own effects integrated out."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...models.expression.statistics import GeneStatistics
from ..core.loo import Loo, chunks, log_mean_exp, most_pareto_k, pointwise, psis
from ..core.scorer import Scorer
from ..engines.settings import Settings
from .marginal import log_marginal

MOST_ATOM_TERMS, MOST_COMPONENT_TERMS = 3e8, 2e7
FEWEST_LOO_DRAWS = 125
FEWEST_SCREENED = 1000
MOST_RANGE = 2.0
"""A gene whose log likelihood varies less over the draws has weights with no tail to smooth."""
FOLDS = 5
FOLD_LIMIT = 0.7
"""In place of a Pareto k, a fold has 0 if its refit converged and infinity if not. This lies between."""


class ExpressionScorer(Scorer):
    units = ("gene", "fold")

    def observations(self) -> np.ndarray:
        return np.arange(len(self.data.genes))

    def log_likelihood(self, positions: np.ndarray, stride: int = 1) -> np.ndarray:
        return log_marginal(self._statistics.take(positions), self.population(stride), len(self.data.genes))

    def population(self, stride: int = 1) -> Any:
        """At every `stride`-th draw."""
        values = {name: self.draws.shaped(name)[::stride] for name in self.model.population_dims}
        return self.model.population_of(self.data, values)

    def leave_out(self, by: str) -> Loo:
        return self._by_fold() if by == "fold" else self._by_gene()

    @cached_property
    def _statistics(self) -> GeneStatistics:
        return GeneStatistics.of(self.data)

    @property
    def _index(self) -> pd.Index:
        return pd.Index(self.data.genes, name="gene")

    @property
    def _stride(self) -> int:
        """A large study is scored on fewer draws."""
        terms = len(self.data.genes) * self.draws["log_weight"].size
        most = MOST_ATOM_TERMS if self.model.has_atoms else MOST_COMPONENT_TERMS
        return int(np.clip(terms // most, 1, max(self.draws.count // FEWEST_LOO_DRAWS, 1)))

    def _by_gene(self) -> Loo:
        stride = self._stride
        count = len(range(0, self.draws.count, stride))
        order = np.argsort(self._statistics.estimate[:, 0])
        limit = most_pareto_k(count)
        parts = [self._scores(self.log_likelihood(chunk, stride)) for chunk in chunks(order, count)]
        scores = np.vstack(parts)
        remedy = "Such genes hold up an atom or component by themselves. by='fold' refits without them."
        return Loo(pointwise(scores[np.argsort(order)], self._index), "gene", limit, remedy)

    def _scores(self, values: np.ndarray) -> np.ndarray:
        """As `psis`, from draws by genes. Among thousands, most genes matter too little to need it."""
        with np.errstate(invalid="ignore"):
            elpd = -log_mean_exp(-values)
            scores = np.column_stack([elpd, log_mean_exp(values) - elpd, np.zeros(len(elpd))])
            is_slight = (np.ptp(values, axis=0) < MOST_RANGE) & (len(self.data.genes) >= FEWEST_SCREENED)
        others = np.flatnonzero(~is_slight)
        scores[others] = psis(lambda chunk: values[:, chunk], others, len(values), self.efficiency)
        return scores

    def _by_fold(self) -> Loo:
        """Each fifth of the genes is predicted by a fit to the others. All models use the same folds."""
        fold = np.random.default_rng(0).permutation(len(self.data.genes)) % FOLDS
        scores, sizes = np.zeros((len(fold), 3)), self.draws.posterior.sizes
        for number in np.unique(fold):
            problem = self.model.bind(self.data.select(gene=self._index[fold != number]))
            settings = Settings(sizes["draw"], chains=sizes["chain"], seed=self.seed + 1 + int(number))
            refit = self.refit(problem, settings)
            population = refit.population(self._stride)
            k = 0.0 if refit.diagnostics.ok else np.inf
            for rows in chunks(np.flatnonzero(fold == number), self.draws.count):
                elpd = log_mean_exp(log_marginal(self._statistics.take(rows), population, len(fold)))
                within = log_mean_exp(self.log_likelihood(rows, self._stride))
                scores[rows] = np.column_stack([elpd, within - elpd, np.full(len(rows), k)])
        remedy = "A refit did not converge: fit again with more draws."
        return Loo(pointwise(scores, self._index), "fold", FOLD_LIMIT, remedy)
