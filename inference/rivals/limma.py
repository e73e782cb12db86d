"""Linear models with moderated variances (Smyth 2004), and the threshold test (McCarthy and Smyth 2009)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from ...data import Expression
from ...data.container import weight_vector
from ...models.expression.statistics import GeneStatistics
from ...models.math import LEAST_DOUBLE
from .results import gene_table, require_expression

PROPORTION = 0.01
"""The share of genes that the log odds assume to differ."""
EFFECT_SD_RANGE = np.array([0.1, 4.0])
MOST_PRIOR_DEGREES = 1e9
"""It stands for infinity in the F distribution."""


def limma(expression: Expression, coefficient: Any, *, threshold: float = 0.0) -> pd.DataFrame:
    """Smyth's moderated t test of each gene, with precision weights.

    Args:
        expression: The log expression, as from `voom`.
        coefficient: A name, or a contrast such as `{"a": 1, "b": -1}`. A list of them gives the moderated F
            test that all are zero, and `effect` is then the largest.
        threshold: Test for an effect beyond this size (TREAT).

    Returns:
        By gene, the `effect`, `statistic`, `pvalue` and `qvalue`.

    Examples:
        >>> genes = data.voom(data.expressed(data.simulated_hybrids(200)))
        >>> {"effect", "qvalue"} <= set(inference.limma(genes, "hybrid"))
        True
    """
    require_expression(expression)
    several = isinstance(coefficient, list | tuple)
    wanted = coefficient if several else [coefficient]
    contrasts = np.array([_contrast(expression, each) for each in wanted])
    if not 0 <= threshold < np.inf or (several and threshold):
        raise ValueError("threshold must be zero or more, and applies to one coefficient or contrast.")
    if np.linalg.matrix_rank(contrasts) < len(contrasts):
        raise ValueError("The contrasts must be non-zero and linearly independent.")
    genes = GeneStatistics.of(expression)
    degrees = genes.degrees
    prior_degrees, prior_variance = _variance_prior(genes.squares / degrees, degrees)
    share = degrees / (degrees + prior_degrees)
    variance = share * genes.squares / degrees + (1 - share) * prior_variance
    total_degrees = min(degrees + prior_degrees, degrees * len(variance))
    effects = genes.estimate @ contrasts.T
    unscaled = contrasts @ np.linalg.solve(genes.information, contrasts.T)
    if several:
        explained = (effects * np.linalg.solve(unscaled, effects[..., None])[..., 0]).sum(axis=1)
        statistic = explained / len(contrasts) / variance
        largest = np.take_along_axis(effects, np.abs(effects).argmax(axis=1)[:, None], 1)[:, 0]
        pvalue = special.fdtrc(len(contrasts), degrees + min(prior_degrees, MOST_PRIOR_DEGREES), statistic)
        table = gene_table(expression, largest, statistic, pvalue=pvalue)
    else:
        effect, se = effects[:, 0], np.sqrt(unscaled[:, 0, 0] * variance)
        beyond, opposite = (np.abs(effect) - threshold) / se, (np.abs(effect) + threshold) / se
        pvalue = special.stdtr(total_degrees, -beyond) + special.stdtr(total_degrees, -opposite)
        columns = {"pvalue": np.minimum(pvalue, 1), "se": se}
        if not threshold:
            columns["log_odds"] = _log_odds(effect / se, unscaled[:, 0, 0], total_degrees, prior_variance)
        table = gene_table(expression, effect, np.sign(effect) * np.maximum(beyond, 0), **columns)
    table.attrs = {"prior_degrees": float(prior_degrees), "prior_variance": float(prior_variance)}
    return table


def _contrast(expression: Expression, wanted: Any) -> np.ndarray:
    weights = dict(wanted) if isinstance(wanted, Mapping | pd.Series) else {wanted: 1.0}
    return weight_vector(expression.coefficients, weights)


def _variance_prior(variances: np.ndarray, degrees: int) -> tuple[float, float]:
    """The scaled inverse chi-square law of the true variances, by the moments of their logs."""
    variances = np.maximum(variances, 1e-5 * (np.median(variances) or 1.0))
    logs = np.log(variances) - special.digamma(degrees / 2) + np.log(degrees / 2)
    excess = logs.var(ddof=1) - special.polygamma(1, degrees / 2)
    if excess <= 1e-8:
        return np.inf, variances.mean()
    half = np.exp(optimize.brentq(lambda x: special.polygamma(1, np.exp(x)) - excess, -10, 20, xtol=1e-13))
    return 2 * half, np.exp(logs.mean() + special.digamma(half) - np.log(half))


def _log_odds(t: np.ndarray, unscaled: np.ndarray, degrees: float, prior_variance: float) -> np.ndarray:
    """The variance of the non-zero effects is matched to the largest t statistics."""
    top = np.argsort(-np.abs(t), kind="stable")[: int(np.ceil(PROPORTION / 2 * len(t)))]
    share = max(len(top) / len(t), PROPORTION)
    null = 2 * stats.t.sf(np.abs(t[top]), degrees)
    target = ((np.arange(len(top)) + 0.5) / len(t) - (1 - share) * null) / share
    matched = unscaled[top] * ((t[top] / stats.t.isf(np.maximum(target, LEAST_DOUBLE) / 2, degrees)) ** 2 - 1)
    least, most = EFFECT_SD_RANGE**2 / prior_variance
    effect_variance = np.clip(np.where(target > null, matched, 0.0), least, most).mean()
    ratio = 1 + effect_variance / unscaled
    return (
        special.logit(PROPORTION)
        - np.log(ratio) / 2
        + (1 + degrees) / 2 * np.log((t**2 + degrees) / (t**2 / ratio + degrees))
    )
