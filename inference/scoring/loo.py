"""Leave-one-out scores by ArviZ's Pareto-smoothed importance sampling (PSIS), a chunk at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from ...data.errors import counted, warn
from ...models.core.numerics import log_sum_exp
from ..core.diagnostics import MOST_PARETO_K, ConvergenceWarning

CHUNK_VALUES = 2**21
FEWEST_DRAWS = 100
COLUMNS = ["elpd", "p", "pareto_k"]
ELPD, P, PARETO_K = range(3)
"""The columns of an array of scores."""
SWAYING_P = 1.0
"""An observation that accounts for more effective parameters sways the fit by itself."""
ROUNDING = 1e-10
"""A log likelihood that varies less is constant, as fixed parameters can make it."""
LogLikelihood = Callable[[np.ndarray], np.ndarray]
"""From the positions of some observations to their log likelihood, draws by observations."""


@dataclass(frozen=True, repr=False)
class Loo:
    """How well a model predicts data that it has not seen, by leave-one-out cross-validation.

    Attributes:
        elpd: The log probability given to the held-out data. Higher is better.
        se: Its standard error.
        p: The effective number of parameters.
        n: The number of observations scored.
        unreliable: How many have a Pareto k too high to trust their score, and could not be scored afresh.
        by: What was left out.
        pointwise: A row for each distinct observation: its `elpd`, `p`, `pareto_k`, and the `count` of
            identical ones. `elpd` is missing where the model cannot predict without that observation.
            `pareto_k` is 0 where the observation was scored afresh.

    Examples:
        >>> inference.fit(models.Weibull(), data.generator_fans()).loo().n
        70
    """

    pointwise: pd.DataFrame
    by: str
    most_k: float
    remedy: str = "Try more draws, or a firmer prior."

    def _total(self, column: str) -> float:
        return float((self.pointwise[column] * self.pointwise["count"]).sum())

    @property
    def elpd(self) -> float:
        return self._total("elpd")

    @property
    def p(self) -> float:
        """The effective number of parameters."""
        return self._total("p")

    @property
    def se(self) -> float:
        scored = self.pointwise.dropna(subset="elpd")
        return standard_error(scored["elpd"].to_numpy(), scored["count"].to_numpy())

    @property
    def n(self) -> int:
        return int(self.pointwise["count"][self.pointwise["elpd"].notna()].sum())

    @property
    def pareto_k(self) -> pd.Series:
        return self.pointwise["pareto_k"]

    @property
    def unreliable(self) -> int:
        """How many observations have a Pareto k too high to trust."""
        return int(self.pointwise["count"][self.pareto_k > self.most_k].sum())

    def warn_if_unreliable(self, prefix: str = "") -> None:
        if self.unreliable:
            warn(
                f"{prefix}LOO is unreliable for {self.unreliable:,} of {counted(self.n, 'observation')} "
                f"(Pareto k above {self.most_k:.2f}), so its score may be too high. {self.remedy}",
                ConvergenceWarning,
            )

    def __repr__(self) -> str:
        return (
            f"LOO by {self.by}, over {counted(self.n, 'observation')}: elpd {self.elpd:,.2f} "
            f"(standard error {self.se:,.2f}), p {self.p:.2f}, {self.unreliable} unreliable"
        )


def standard_error(values: np.ndarray, counts: np.ndarray) -> float:
    """Of the sum of `values`, each repeated `counts` times."""
    with np.errstate(invalid="ignore"):
        return float(np.sqrt(counts @ (values - np.average(values, weights=counts)) ** 2))


def most_pareto_k(draws: int) -> float:
    """The limit of Vehtari et al. (2024) for a sample of this size."""
    if draws < FEWEST_DRAWS:
        raise ValueError(
            f"LOO needs at least {FEWEST_DRAWS} draws, and this fit has {draws}. Fit again with more draws=."
        )
    return min(1 - 1 / np.log10(draws), MOST_PARETO_K)


def chunks(positions: np.ndarray, draws: int) -> Iterator[np.ndarray]:
    step = max(CHUNK_VALUES // draws, 1)
    return (positions[first : first + step] for first in range(0, len(positions), step))


def log_mean_exp(values: np.ndarray) -> np.ndarray:
    return log_sum_exp(values, axis=0) - np.log(len(values))


def removal_weights(log_likelihood: np.ndarray, efficiency: float = 1.0) -> tuple[np.ndarray, float]:
    """Normalised log weights that take a likelihood out of the posterior draws, and their Pareto k."""
    from arviz_stats.base import array_stats

    if not np.isfinite(log_likelihood).all():
        return np.full(len(log_likelihood), -np.log(len(log_likelihood))), np.inf
    if np.ptp(log_likelihood) < ROUNDING:
        return special.log_softmax(-log_likelihood), 0.0
    try:
        with np.errstate(all="ignore"):
            # This psislw takes the log likelihood itself; ArviZ 0.23's function of that name, its negative.
            log_weights, k = array_stats.psislw(log_likelihood, r_eff=efficiency)
    except ValueError:  # The largest weights are all equal, so they have no tail to smooth.
        log_weights, k = special.log_softmax(-log_likelihood), 0.0
    if not np.isfinite(k):
        bounded = np.ptp(log_likelihood) < 1
        return special.log_softmax(-log_likelihood), 0.0 if bounded else np.inf
    return log_weights, float(k)


def psis(log_likelihood: LogLikelihood, positions: np.ndarray, draws: int, efficiency: float) -> np.ndarray:
    """For each position, a row of elpd, p and Pareto k."""
    rows = [np.empty((0, 3))]
    for chunk in chunks(positions, draws):
        values = np.asfortranarray(log_likelihood(chunk))
        log_weights, k = zip(*(removal_weights(column, efficiency) for column in values.T), strict=True)
        elpd = log_sum_exp(np.array(log_weights).T + values, axis=0)
        with np.errstate(invalid="ignore"):
            rows.append(np.column_stack([elpd, log_mean_exp(values) - elpd, k]))
    return np.concatenate(rows)


def pointwise(scores: np.ndarray, index: pd.Index, counts: np.ndarray | int = 1) -> pd.DataFrame:
    return pd.DataFrame(scores, index=index, columns=COLUMNS).assign(count=counts)
