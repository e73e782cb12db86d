"""Make the samples of an array experiment comparable (Chen 2004, sections 5.3 and 6.1.1)."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, listing
from .containers import Expression
from .matrices import labelled
from .voom import smooth

KEPT_SHARE, SLICES, TRIMMINGS = 0.9, 5, 5
GREATEST_LOG_INTENSITY = 100
LOWESS_SPAN = 0.4
LOG_FACTOR_BOUNDS = (-15, 15)


def normalise(expression: Any, method: str = "quantile") -> Any:
    """Make the log2 intensities of the samples comparable. Every method assumes that most genes do not
    change.

    Args:
        expression: An `Expression`, or a DataFrame of genes by samples.
        method: "quantile", "total" (equal sums of intensity), "median", "lowess" (each sample against the
            mean of all) or "vsn" (variance-stabilising; Huber et al. 2002).

    Returns:
        The same kind of table.

    Examples:
        >>> data.normalise(pd.DataFrame({"a": [1.0, 2.0, 3.0], "b": [3.0, 4.0, 5.0]}))["a"].tolist()
        [2.0, 3.0, 4.0]
    """
    if method not in METHODS:
        raise DataError(f"method must be one of {listing(METHODS)}, not {method!r}.")
    if not isinstance(expression, Expression | pd.DataFrame):
        raise DataError(
            f"normalise takes Expression or a DataFrame, not {type(expression).__name__}. For "
            f"counts, use voom."
        )
    if isinstance(expression, Expression):
        table = expression.to_frame()
    else:
        table = labelled(expression, "values", "gene", "sample")
    if method in ("total", "vsn") and table.to_numpy().max() > GREATEST_LOG_INTENSITY:
        raise DataError("These values are too large to be log2 intensities. Take their log2 first.")
    values = METHODS[method](table.to_numpy())
    if isinstance(expression, Expression):
        return expression.replaced(values=values)
    return pd.DataFrame(values, expression.index, expression.columns)


def _shifted(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    return values - levels + levels.mean()


def _lowess(values: np.ndarray) -> np.ndarray:
    level = values.mean(axis=1)
    trends = [np.interp(level, *smooth(level, sample - level, LOWESS_SPAN)) for sample in values.T]
    return np.column_stack([sample - trend for sample, trend in zip(values.T, trends, strict=True)])


def equal_quantiles(values: np.ndarray) -> np.ndarray:
    """Every sample gets the mean of the sorted samples. Tied values share their mean rank."""
    ranks = pd.DataFrame(values).rank().to_numpy() - 1
    return np.interp(ranks, np.arange(len(values)), np.sort(values, axis=0).mean(axis=1))


def _variance_stabilising(values: np.ndarray) -> np.ndarray:
    """arsinh(offset + factor * intensity) for each sample, by trimmed profile likelihood, on the log2
    scale.
    """
    from scipy import optimize

    intensity = 2 ** (values - np.median(values, axis=0))

    def loss(x: np.ndarray, rows: np.ndarray) -> tuple[float, np.ndarray]:
        offset, log_factor = x.reshape(2, -1)
        scaled = np.exp(log_factor) * intensity[rows]
        stabilised = np.arcsinh(offset + scaled)
        slope = 1 / np.hypot(1, offset + scaled)
        residual = stabilised - stabilised.mean(axis=1, keepdims=True)
        variance = np.mean(residual**2)
        pull = (residual * slope / variance + (offset + scaled) * slope**2) / residual.size
        gradient = np.append(pull.sum(axis=0), (pull * scaled).sum(axis=0) - 1 / len(offset))
        return np.log(variance) / 2 - np.log(slope).mean() - log_factor.mean(), gradient

    genes, samples = values.shape
    bounds = [(None, None)] * samples + [LOG_FACTOR_BOUNDS] * samples
    x = np.zeros(2 * samples)
    rows = np.ones(genes, dtype=bool)
    for _ in range(TRIMMINGS):
        x = optimize.minimize(loss, x, args=(rows,), jac=True, method="L-BFGS-B", bounds=bounds).x
        offset, log_factor = x.reshape(2, -1)
        stabilised = np.arcsinh(offset + np.exp(log_factor) * intensity)
        # The genes that change are trimmed within slices of intensity, so that no end of the range is lost.
        spread = pd.Series(stabilised.var(axis=1))
        ranks = stabilised.mean(axis=1).argsort().argsort()
        slices = ranks * SLICES // genes
        rows = (spread <= spread.groupby(slices).transform("quantile", KEPT_SHARE)).to_numpy()
    return (stabilised - log_factor.mean()) / np.log(2) - 1 + np.median(values, axis=0).mean()


METHODS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "total": lambda values: _shifted(values, np.log2((2**values).sum(axis=0))),
    "median": lambda values: _shifted(values, np.median(values, axis=0)),
    "lowess": _lowess,
    "quantile": equal_quantiles,
    "vsn": _variance_stabilising,
}
