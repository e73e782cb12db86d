"""Checks on labelled matrices of genes, samples and coefficients."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from ..errors import LONG_LISTING, DataError, listing

RANK_TOLERANCE = 1e-9
LEAST_LOADING = 1e-6
"""A column with more than this in the design's null space is one of the dependent ones."""
GREATEST_LOG = 30
FEWEST_GENES = 10
"""Fewer say nothing about what a table holds."""
FAILED_DEPTH = 0.02


def labelled(matrix: Any, name: str, row: str, column: str) -> pd.DataFrame:
    """A DataFrame of finite numbers with distinct labels. An array's are made up, as in "gene1"."""
    if not isinstance(matrix, pd.DataFrame):
        array = np.asarray(matrix, dtype=object if isinstance(matrix, list) else None)
        if array.ndim != 2:
            raise DataError(
                f"The {name} must be a table with a row for each {row}, not an array of shape {array.shape}."
            )
        rows = [f"{row}{number + 1}" for number in range(array.shape[0])]
        columns = [f"{column}{number + 1}" for number in range(array.shape[1])]
        matrix = pd.DataFrame(array, rows, columns)
    if matrix.empty:
        raise DataError(f"The table of {name} is empty.")
    index, header = _plain_labels(matrix.index), _plain_labels(matrix.columns)
    for labels, noun in [(index, row), (header, "column")]:
        if labels.has_duplicates:
            raise DataError(
                f"The {name} table names {noun} {listing(labels[labels.duplicated()].unique())} more "
                f"than once. Make the names distinct."
            )
    is_numeric = all(dtype.kind in "biuf" for dtype in matrix.dtypes)
    converted = matrix if is_numeric else matrix.apply(pd.to_numeric, errors="coerce")
    numbers = converted.to_numpy(dtype=float, na_value=np.nan)
    why = f"this is not a finite number. Labels belong in the index, and a {row} with gaps must be removed."
    refuse_cells(matrix, ~np.isfinite(numbers), name, why)
    return pd.DataFrame(numbers, index, header)


def _plain_labels(labels: pd.Index) -> pd.Index:
    """Whole numbers, or else text."""
    flat = labels.to_flat_index()
    return flat if flat.dtype.kind in "iu" else flat.map(str)


def refuse_cells(table: pd.DataFrame, bad: np.ndarray, name: str, why: str) -> None:
    if bad.any():
        row, column = np.argwhere(bad)[0]
        others = f" and {bad.sum() - 1:,} more cells" if bad.sum() > 1 else ""
        raise DataError(
            f"The {name}, row {table.index[row]}, column {table.columns[column]} "
            f"({table.iat[row, column]}){others}: {why}"
        )


def aligned(table: pd.DataFrame, labels: pd.Index, name: str, noun: str, by_name: bool) -> pd.DataFrame:
    """`table` with its rows in the order of `labels`: by name, unless one side is a bare array."""
    if not by_name:
        if len(table) != len(labels):
            raise DataError(f"The {name} has {len(table):,} {noun}s, but the data have {len(labels):,}.")
        return table.set_axis(labels)
    have, need = table.index.map(str), labels.map(str)
    unmatched = {
        f"Missing from the {name}": need.difference(have),
        f"Only in the {name}": have.difference(need),
    }
    if found := [f"{where}: {listing(names)}" for where, names in unmatched.items() if len(names)]:
        raise DataError(
            f"The {noun}s are matched by name, and these do not match. {'. '.join(found)}. Correct "
            f"or remove them."
        )
    return table.iloc[have.get_indexer(need)].set_axis(labels)


def require_full_rank(design: pd.DataFrame) -> None:
    matrix = design.to_numpy()
    lengths = np.linalg.norm(matrix, axis=0)
    redundant = linalg.null_space(matrix / np.where(lengths > 0, lengths, 1.0), rcond=RANK_TOLERANCE)
    if redundant.size:
        names = design.columns[np.abs(redundant).max(axis=1) > LEAST_LOADING]
        raise DataError(
            f"The design is not of full rank: the columns {listing(names, LONG_LISTING)} are linearly "
            "dependent, so their effects cannot be told apart. Remove one of them."
        )
    if len(matrix) <= matrix.shape[1]:
        raise DataError(
            f"The design has as many coefficients as samples ({len(matrix)}), so no noise can be "
            f"estimated. Use fewer terms."
        )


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
