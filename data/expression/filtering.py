"""Which genes have enough reads to judge (Chen, Lun and Smyth 2016), and whether counts are counts."""

import numpy as np
import pandas as pd

from ..errors import DataError, listing

LEAST_READS, LEAST_TOTAL = 10, 15
LARGE_GROUP, SHARE_BEYOND = 10, 0.7
"""Of a group's samples beyond the first ten, this share must express a gene."""
ROUNDING = 1e-9
GREATEST_LOG = 30
FEWEST_GENES = 10
"""Fewer say nothing about what a table holds."""
FAILED_DEPTH = 0.02


def has_enough_reads(reads: np.ndarray, design: np.ndarray) -> np.ndarray:
    """By the rule of edgeR's `filterByExpr`, for each gene."""
    with_intercept = np.column_stack([np.ones(len(design)), design])
    leverage = np.diag(with_intercept @ np.linalg.pinv(with_intercept, rcond=ROUNDING))
    smallest_group = 1 / leverage.max()
    needed = min(smallest_group, LARGE_GROUP + SHARE_BEYOND * (smallest_group - LARGE_GROUP))
    depth = reads.sum(axis=0)
    is_seen = reads * np.median(depth) >= LEAST_READS * depth
    return (is_seen.sum(axis=1) >= needed - ROUNDING) & (reads.sum(axis=1) >= LEAST_TOTAL - ROUNDING)


def require_raw_counts(table: pd.DataFrame, remedy: str) -> None:
    """Estimated counts have fractions too, but some are large."""
    values = table.to_numpy()
    if len(table) < FEWEST_GENES or not (values > 0).any():
        return
    has_fractions = np.mean(values[values > 0] % 1 > 0) > 0.5
    if has_fractions and values.max() < GREATEST_LOG:
        raise DataError(
            f"These look like logarithms and not counts: they have fractions, and the greatest is "
            f"{values.max():.3g}. {remedy}"
        )
    if has_fractions and np.allclose(values.sum(axis=0), 1e6, rtol=1e-3):
        raise DataError(
            "Every sample sums to a million, so these look like CPM or TPM, which do not say how precise "
            "each value is. Give the raw counts."
        )


def refuse_failed_samples(table: pd.DataFrame) -> None:
    depth = table.sum()
    failed = depth[depth < FAILED_DEPTH * depth.median()]
    if len(table) >= FEWEST_GENES and len(failed):
        found = listing(f"{name} ({reads:,.0f})" for name, reads in failed.items())
        raise DataError(
            f"Sample {found} has very few reads, beside a median of {depth.median():,.0f}. A failed library "
            "can hide effects or invent them. To leave it out, pass "
            f"ignore={','.join(map(str, failed.index))!r} to read_counts."
        )
