"""The table that every method returns, and the agreement between several."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ...data import Counts, DataError, Expression

TWOFOLD = 1.0


def require_expression(expression: Any) -> None:
    if not isinstance(expression, Expression):
        hint = " Use data.voom(data.expressed(counts))." if isinstance(expression, Counts) else ""
        raise DataError(f"This method takes Expression, not {type(expression).__name__}.{hint}")
    if len(expression.genes) < 3:
        raise DataError("These methods need at least three genes.")


def gene_table(
    expression: Expression, effect: np.ndarray, statistic: np.ndarray, **more: Any
) -> pd.DataFrame:
    """With Benjamini and Hochberg's q-values, where there are p-values and no others."""
    columns = {"effect": effect, "statistic": statistic, **more}
    table = pd.DataFrame(columns, pd.Index(expression.genes, name="gene"))
    if "pvalue" in table and "qvalue" not in table:
        tested = table["pvalue"].dropna()
        table.insert(3, "qvalue", pd.Series(stats.false_discovery_control(tested), tested.index, float))
    return table.assign(level=expression.values.mean(axis=1))


def expected_false_share(probability: pd.Series) -> pd.Series:
    """For each gene, surest first: the Bayesian false discovery rate of the list that ends with it."""
    return (1 - probability.sort_values(ascending=False, kind="stable")).expanding().mean()


def selected(result: pd.DataFrame | pd.Series, fdr: float) -> pd.Series:
    """Which genes a method lists at this rate. Fold change has no rate, and lists those beyond twofold."""
    if not 0 < fdr < 1:
        raise ValueError(f"fdr must lie between 0 and 1, such as 0.05, not {fdr!r}.")
    table = result.to_frame("probability") if isinstance(result, pd.Series) else result
    if "probability" in table:
        return expected_false_share(table["probability"]).reindex(table.index) <= fdr
    return table["qvalue"] <= fdr if table["qvalue"].notna().any() else table["effect"].abs() >= TWOFOLD


def agreement(results: Mapping[str, pd.DataFrame | pd.Series], fdr: float = 0.05) -> pd.DataFrame:
    """How many genes each pair of methods both list.

    Args:
        results: By name, a method's table, or the Series from a fit's `probability`.
        fdr: The false discovery rate of every list.

    Returns:
        Methods by methods. The diagonal is the length of each list.

    Examples:
        >>> genes = data.voom(data.expressed(data.simulated_hybrids(200)))
        >>> limma, welch = inference.limma(genes, "parental_hd"), inference.two_groups(genes, "parental_hd")
        >>> inference.agreement({"limma": limma, "Welch": welch}).shape
        (2, 2)
    """
    lists = pd.DataFrame({name: selected(result, fdr) for name, result in results.items()})
    if lists.isna().any(axis=None):
        raise DataError("These results are for different genes. Apply every method to the same Expression.")
    return lists.astype(int).T @ lists.astype(int)
