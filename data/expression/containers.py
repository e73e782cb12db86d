"""The `Counts` and `Expression` containers."""

from typing import Any, Self

import numpy as np
import pandas as pd

from ..container import Container, positions
from ..errors import DataError, counted, listing
from .matrices import (
    aligned,
    labelled,
    refuse_cells,
    refuse_failed_samples,
    require_full_rank,
    require_raw_counts,
)


class GeneTable(Container):
    """`values` is genes by samples, and `design` is samples by coefficients."""

    values: np.ndarray
    design: np.ndarray
    genes: tuple[Any, ...]
    samples: tuple[Any, ...]
    coefficients: tuple[str, ...]

    def _store_tables(self, table: pd.DataFrame, design: Any, by_name: bool, **more: Any) -> None:
        frame = labelled(design, "design", "sample", "x")
        named = by_name and isinstance(design, pd.DataFrame)
        frame = aligned(frame, table.columns, "design", "sample", named)
        require_full_rank(frame)
        labels = {"genes": tuple(table.index.tolist()), "samples": tuple(table.columns.tolist())}
        matrices = {"values": table.to_numpy(), "design": frame.to_numpy(), **more}
        self.__setstate__(matrices | labels | {"coefficients": tuple(map(str, frame))})

    def select(self, *, gene: Any = None, sample: Any = None) -> Self:
        """Some genes, some samples, or both.

        Args:
            gene: A gene's name, or a list of them. By default, all.
            sample: The same for samples.

        Returns:
            A table of the same kind.

        Examples:
            >>> counts = data.simulated_hybrids(50)
            >>> counts.select(gene=list(counts.genes[:3])).values.shape
            (3, 16)
        """
        rows = _chosen(self.genes, gene, "gene")
        columns = _chosen(self.samples, sample, "sample")
        require_full_rank(self.design_frame().iloc[columns])
        matrices = {
            name: getattr(self, name)[np.ix_(rows, columns)]
            for name in {"values", "weights"} & set(self._fields)
        }
        labels = {
            "genes": tuple(self.genes[i] for i in rows),
            "samples": tuple(self.samples[i] for i in columns),
        }
        return self.replaced(design=self.design[columns], **matrices, **labels)

    def to_frame(self) -> pd.DataFrame:
        """The values as a table.

        Returns:
            Genes by samples.

        Examples:
            >>> data.simulated_hybrids(50).to_frame().shape
            (50, 16)
        """
        genes = pd.Index(self.genes, name="gene")
        samples = pd.Index(self.samples, name="sample")
        return pd.DataFrame(self.values, genes, samples, copy=True)

    def design_frame(self) -> pd.DataFrame:
        """The design as a table.

        Returns:
            Samples by coefficients.

        Examples:
            >>> list(data.simulated_hybrids(50).design_frame())
            ['intercept', 'parental_hd', 'hybrid', 'hybrid_hd', 'flow_cell']
        """
        samples = pd.Index(self.samples, name="sample")
        return pd.DataFrame(self.design, samples, list(self.coefficients), copy=True)

    def __repr__(self) -> str:
        size = f"{counted(len(self.genes), 'gene')}, {counted(len(self.samples), 'sample')}"
        return f"{type(self).__name__}({size}; coefficients {listing(self.coefficients)})"


def _chosen(labels: tuple[Any, ...], wanted: Any, noun: str) -> np.ndarray:
    if wanted is None:
        return np.arange(len(labels))
    return pd.unique(positions(labels, wanted, noun))


class Counts(GeneTable):
    """Read counts, with a design. DataFrames are matched by sample name.

    Args:
        values: Whole numbers, genes by samples.
        design: The regression's terms, samples by coefficients.

    Examples:
        >>> counts = data.Counts([[10, 12, 30, 33], [5, 4, 6, 5]], [[1, 0], [1, 0], [1, 1], [1, 1]])
        >>> counts.values.shape
        (2, 4)
    """

    _fields = ("values", "design", "genes", "samples", "coefficients")

    def __init__(self, values: Any, design: Any) -> None:
        table = labelled(values, "counts", "gene", "sample")
        why = "a count cannot be negative. For log expression, use Expression."
        refuse_cells(table, table.to_numpy() < 0, "counts", why)
        if empty := list(table.columns[table.sum() == 0]):
            raise DataError(f"Sample {listing(empty)} has no reads at all. Remove it.")
        require_raw_counts(table, "Give the raw counts or, for log expression, use Expression.")
        self._store_tables(table, design, isinstance(values, pd.DataFrame))
        refuse_failed_samples(table)


class Expression(GeneTable):
    """Log expression, with a design: what the gene models take. DataFrames are matched by name.

    Args:
        values: On the log2 scale, genes by samples.
        design: The regression's terms, samples by coefficients.
        weights: The precision of each value, relative to its gene's others. By default all are 1.

    Examples:
        >>> data.Expression([[7.1, 7.3, 9.0, 8.8]], [[1, 0], [1, 0], [1, 1], [1, 1]]).weights.tolist()
        [[1.0, 1.0, 1.0, 1.0]]
    """

    _fields = ("values", "weights", "design", "genes", "samples", "coefficients")
    weights: np.ndarray

    def __init__(self, values: Any, design: Any, weights: Any = None) -> None:
        table = labelled(values, "values", "gene", "sample")
        by_name = isinstance(values, pd.DataFrame)
        named = by_name and isinstance(weights, pd.DataFrame)
        if weights is None:
            weights = np.ones(table.shape)
        precision = labelled(weights, "weights", "gene", "sample")
        precision = aligned(precision, table.index, "weights", "gene", named)
        precision = aligned(precision.T, table.columns, "weights", "sample", named).T
        refuse_cells(precision, precision.to_numpy() <= 0, "weights", "a weight must be positive.")
        self._store_tables(table, design, by_name, weights=precision.to_numpy())
